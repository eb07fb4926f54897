"""A disparity image, and the geometry that turns it into points."""

from dataclasses import dataclass

import numpy as np

from nav_nodes.geometry.camera import Pinhole


@dataclass(frozen=True, eq=False)
class RectifiedRig:
    camera: Pinhole
    """Shared by both rectified images."""
    baseline: float
    rectified_from_left: np.ndarray

    @property
    def focal_baseline(self) -> float:
        """Depth times disparity."""
        return self.camera.fx * self.baseline

    def points(self, pixels: np.ndarray, disparities: np.ndarray) -> np.ndarray:
        """In the left camera's own optical frame."""
        return self.camera.rays(pixels) * (self.focal_baseline / disparities)[..., None] @ self.rectified_from_left


@dataclass(frozen=True, eq=False)
class Disparity:
    """A frame that gave no disparities has neither values nor rig."""

    stamp: int
    frame_id: str
    values: np.ndarray | None = None
    """Float32 pixels, for the rectified left image; negative in holes."""
    rig: RectifiedRig | None = None


@dataclass(frozen=True, eq=False)
class RectifiedPair:
    """The images that a disparity was found from. A frame that gave none has none of them."""

    disparity: Disparity
    left: np.ndarray | None = None
    right: np.ndarray | None = None

    @property
    def stamp(self) -> int:
        return self.disparity.stamp


@dataclass(frozen=True, eq=False)
class Cloud:
    stamp: int
    frame_id: str
    points: np.ndarray
    brightness: np.ndarray
