"""What a CameraInfo says of its camera. A driver repeats it with every frame, so each one is worked out only once."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from nav_nodes.calibration.model import lens_from, projection_mount
from nav_nodes.geometry.camera import Lens, Pinhole
from nav_nodes.geometry.pose import Pose

_CAMERAS_KEPT = 8


@dataclass(frozen=True)
class CameraInfo:
    """The camera as its images are delivered: after the region of interest and binning."""

    size: tuple[int, int]
    offset: tuple[int, int]
    binning: tuple[int, int]
    model: str
    d: tuple[float, ...]
    k: tuple[float, ...]
    r: tuple[float, ...]
    p: tuple[float, ...]

    @cached_property
    def lens(self) -> Lens:
        """Raises InputError if it is invalid."""
        return lens_from(self.size, self._as_delivered(np.reshape(self.k, (3, 3))), self.model, self.d)

    @cached_property
    def rig_from_camera(self) -> Pose | None:
        return projection_mount(np.reshape(self.r, (3, 3)), np.reshape(self.p, (3, 4)))

    @cached_property
    def rectified(self) -> Pinhole | None:
        projection = np.reshape(self.p, (3, 4))
        if not 1 <= min(projection[0, 0], projection[1, 1]) <= np.abs(projection).max() < 1e7:
            return None
        return Pinhole(*self.size, *self._as_delivered(projection[:, :3])[[0, 1, 0, 1], [0, 1, 2, 2]].tolist())

    def _as_delivered(self, intrinsics: np.ndarray) -> np.ndarray:
        (fx, skew, cx), (_, fy, cy) = intrinsics[:2].tolist()
        (left, top), (across, down) = self.offset, self.binning
        first = [fx / across, skew / across, (cx - left - (across - 1) / 2) / across]
        return np.array([first, [0, fy / down, (cy - top - (down - 1) / 2) / down], [0, 0, 1]])


_known = lru_cache(_CAMERAS_KEPT)(CameraInfo)


def read_camera_info(message: Any) -> CameraInfo:
    roi, across, down = message.roi, max(message.binning_x, 1), max(message.binning_y, 1)
    size = (roi.width or message.width) // across, (roi.height or message.height) // down
    matrices = (tuple(np.array(getattr(message, name), float).tolist()) for name in "dkrp")
    return _known(size, (roi.x_offset, roi.y_offset), (across, down), message.distortion_model, *matrices)
