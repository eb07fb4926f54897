"""What a calibration file says of a camera, whatever its format."""

import re
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from nav_nodes.errors import InputError
from nav_nodes.geometry.camera import Lens, Pinhole
from nav_nodes.geometry.pose import Pose

_MODEL_ALIASES = {
    **dict.fromkeys(("", "none", "plumb_bob", "plumb-bob", "radtan", "radial-tangential", "brown"), "plumb_bob"),
    **dict.fromkeys(("equi", "fisheye", "kannala_brandt", "kannala-brandt", "kb4"), "equidistant"),
}


@dataclass(frozen=True, eq=False)
class CameraModel:
    lens: Lens
    has_size: bool = True
    """False where the file gives no image size, and the images' own is taken."""
    reference: Literal["body", "imu", "rig"] = "rig"
    """The frame in which the file places the camera."""
    reference_from_camera: Pose | None = None
    rectified: Pinhole | None = None
    topic: str = ""
    time_shift: float = 0.0
    """The IMU's clock minus the camera's, in seconds."""

    def lens_for(self, width: int, height: int) -> Lens:
        if self.has_size:
            return self.lens
        return replace(self.lens, pinhole=replace(self.lens.pinhole, width=width, height=height))


def assignments(text: str) -> dict[str, str]:
    """The lines of the form `name = value`, without their comments."""
    return dict(re.findall(r"^[ \t]*(\w+)[ \t]*=[ \t]*([^#\n]*)", text, re.MULTILINE))


def matrix(value: Any, *shape: int) -> np.ndarray:
    """A finite array of that shape, from text, nested lists, or the mapping with `data` that ROS and OpenCV write."""
    data = value["data"] if isinstance(value, dict) else value
    array = np.array(data.split() if isinstance(data, str) else data, float).reshape(shape)
    if not np.isfinite(array).all():
        raise ValueError("a number is not finite")
    return array


def lens_from(size: Any, camera_matrix: np.ndarray, model: str, coefficients: Any) -> Lens:
    (fx, skew, cx), (below, fy, cy), last = camera_matrix.tolist()
    if below or any(last[:2]):
        raise InputError("the camera matrix must be [fx, s, cx, 0, fy, cy, 0, 0, 1], row by row")
    model, coefficients = _MODEL_ALIASES.get(model.lower(), model.lower()), tuple(map(float, coefficients))
    if model in ("plumb_bob", "rational_polynomial"):
        coefficients = coefficients if any(coefficients) else (0.0,) * 5
        model = "rational_polynomial" if len(coefficients) >= 8 else "plumb_bob"
    elif model == "equidistant" and not any(coefficients[4:]):
        coefficients = (*coefficients, 0.0, 0.0, 0.0, 0.0)[:4]
    width, height = map(int, size)
    return Lens(Pinhole(width, height, fx, fy, cx, cy), model, coefficients, skew)


def intrinsic_matrix(fx: float, fy: float, cx: float, cy: float) -> np.ndarray:
    return np.array([[fx, 0, cx], [0, fy, cy], [0, 0, 1]], float)


def rigid(rotation: np.ndarray, position: np.ndarray) -> Pose:
    """A pose whose rotation is made orthonormal again, since a printed matrix is rounded."""
    if not np.allclose(rotation @ rotation.T, np.eye(3), atol=5e-3) or np.linalg.det(rotation) < 0:
        raise InputError(f"{rotation.round(3).tolist()} is not a rotation")
    return Pose.from_xyzw(position, Pose(rotation, position).xyzw)


def homogeneous(value: Any) -> Pose:
    transform = matrix(value, 4, 4)
    if np.abs(transform[3, :3]).max() > 1e-9:
        raise InputError("a transform's last row must be 0, 0, 0, 1; is it transposed?")
    return rigid(transform[:3, :3], transform[:3, 3])


def projection_mount(rectification: np.ndarray, projection: np.ndarray) -> Pose | None:
    """The camera's pose in the rectified left camera's frame, from ROS's R and P. None if they are invalid."""
    if (
        not (np.abs([*rectification.ravel(), *projection.ravel()]) < 1e9).all()
        or not projection[0, 0] > 0
        or not np.abs(rectification @ rectification.T - np.eye(3)).max() < 1e-3
    ):
        return None
    return Pose(rectification, np.append(-projection[:2, 3], 0) / projection[0, 0])
