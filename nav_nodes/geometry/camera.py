"""Camera models in the optical frame: x right, y down, z forward, pixel centres at integers."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import cv2
import numpy as np

from nav_nodes.errors import InputError
from nav_nodes.files.pictures import check_image_size
from nav_nodes.geometry.pose import Pose, skew

_COEFFICIENT_COUNTS = {
    "plumb_bob": (4, 5, 8),
    "rational_polynomial": (8, 12, 14),
    "equidistant": (4,),
    "cahvor": (6,),
    "cahvore": (7,),
}
_AIMING_STEPS = 50


@dataclass(frozen=True)
class Pinhole:
    width: int
    height: int
    fx: float
    fy: float
    cx: float
    cy: float

    @property
    def matrix(self) -> np.ndarray:
        return np.array([[self.fx, 0, self.cx], [0, self.fy, self.cy], [0, 0, 1.0]])

    @property
    def corners(self) -> np.ndarray:
        return np.array([[0, 0], [1, 0], [1, 1], [0, 1]]) * [self.width - 1.0, self.height - 1.0]

    def zoomed(self, factor: float) -> "Pinhole":
        return replace(self, fx=float(self.fx * factor), fy=float(self.fy * factor))

    def project(self, points: np.ndarray) -> np.ndarray:
        """Pixels of camera-frame points. Points behind the camera land far outside the image."""
        depth = points[..., 2:]
        pixels = points[..., :2] / np.maximum(depth, 1e-9) * [self.fx, self.fy] + [self.cx, self.cy]
        return np.where(depth > 1e-9, pixels, -1e9)

    def rays(self, pixels: np.ndarray) -> np.ndarray:
        """Camera-frame points at unit depth."""
        plane = (pixels - [self.cx, self.cy]) / [self.fx, self.fy]
        return np.concatenate([plane, np.ones_like(plane[..., :1])], axis=-1)

    def contains(self, pixels: np.ndarray, margin: float = 0.0) -> np.ndarray:
        x, y = pixels[..., 0], pixels[..., 1]
        return (x >= margin) & (y >= margin) & (x <= self.width - 1 - margin) & (y <= self.height - 1 - margin)

    def projection_jacobians(self, points: np.ndarray) -> np.ndarray:
        """Of the pixels of N camera-frame points, by those points: (N, 2, 3)."""
        depth = np.where(points[:, 2] > 1e-3, points[:, 2], np.inf)  # a point behind the camera pulls on nothing
        jacobians = np.zeros((len(points), 2, 3))
        jacobians[:, 0, 0], jacobians[:, 1, 1] = self.fx / depth, self.fy / depth
        jacobians[:, :, 2] = -points[:, :2] * [self.fx, self.fy] / depth[:, None] ** 2
        return jacobians

    def observe(self, map_from_camera: Pose, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Pixels of N map points, with Jacobians by the pose (N, 2, 6) and by the points (N, 2, 3)."""
        local = map_from_camera.apply_inverse(points)
        by_point = (self.projection_jacobians(local).reshape(-1, 3) @ map_from_camera.rotation.T).reshape(-1, 2, 3)
        by_pose = np.concatenate([-by_point, by_point @ skew(points - map_from_camera.position)], axis=2)
        return self.project(local), by_pose, by_point


@dataclass(frozen=True)
class Lens:
    """A real camera: a pinhole behind one of ROS's distortion models, or JPL's CAHVOR or CAHVORE."""

    pinhole: Pinhole
    model: str = "plumb_bob"
    coefficients: tuple[float, ...] = (0.0,) * 5
    """For CAHVOR, the vectors O and R, with O in the optical frame. For CAHVORE, those and the linearity: its vector E
    moves only the entrance pupil, which does not matter for distant ground."""
    skew: float = 0.0
    """The camera matrix's second element, in pixels."""

    def __post_init__(self) -> None:
        camera = self.pinhole
        numbers = camera.fx, camera.fy, camera.cx, camera.cy, self.skew, *self.coefficients
        if not all(abs(number) < 1e7 for number in numbers):
            raise InputError("the calibration holds numbers that are not finite, or enormous")
        if min(camera.fx, camera.fy) < 1 or min(camera.width, camera.height) < 1:
            raise InputError("the calibration has no focal length or no image size; calibrate the camera")
        check_image_size(camera.width, camera.height)
        if self.model not in _COEFFICIENT_COUNTS:
            raise InputError(f"lens model {self.model!r} is not supported; use {', '.join(_COEFFICIENT_COUNTS)}")
        if len(self.coefficients) not in _COEFFICIENT_COUNTS[self.model]:
            raise InputError(f"lens model {self.model!r} cannot have {len(self.coefficients)} coefficients")

    @property
    def distorts(self) -> bool:
        return self.model == "equidistant" or any(self.coefficients) or bool(self.skew)

    def resized(self, width: int, height: int) -> "Lens":
        """The lens of the same view, resampled to that size. The coefficients act on rays, so they do not change."""
        camera = self.pinhole
        across, down = width / camera.width, height / camera.height
        # The image's edge stays in place, and it lies half a pixel before the first pixel's centre.
        cx, cy = (camera.cx + 0.5) * across - 0.5, (camera.cy + 0.5) * down - 0.5
        pinhole = Pinhole(width, height, camera.fx * across, camera.fy * down, cx, cy)
        return replace(self, pinhole=pinhole, skew=self.skew * across)

    def distort(self, rays: np.ndarray) -> np.ndarray:
        """Raw pixels of N camera-frame points."""
        camera, coefficients = self.pinhole, np.array(self.coefficients)
        if self.model.startswith("cahvor"):
            pixels = camera.project(_bent(rays, coefficients[:3], coefficients[3:6], *coefficients[6:]))
        else:
            project = cv2.fisheye.projectPoints if self.model == "equidistant" else cv2.projectPoints
            projected = project(rays.reshape(-1, 1, 3), np.zeros(3), np.zeros(3), camera.matrix, coefficients)
            pixels = projected[0].reshape(-1, 2)
        pixels[:, 0] += self.skew * (pixels[:, 1] - camera.cy) / camera.fy
        return pixels

    def corrected(self) -> Pinhole:
        """The ideal camera of the same size, zoomed in until the raw image fills all of it."""
        corners = self.pinhole.corners
        border = np.linspace(corners, np.roll(corners, 1, axis=0), 16).reshape(-1, 2)
        for ideal in self._ideal_cameras():
            if self.pinhole.contains(self.distort(ideal.rays(border)), margin=-0.5).all():
                return ideal
        raise InputError("the lens model maps the view outside the image; check the distortion coefficients")

    def _ideal_cameras(self) -> Iterator[Pinhole]:
        """The widest first. A tile from the side of a larger image must also be aimed at its own middle."""
        camera = self.pinhole
        yield from map(camera.zoomed, np.arange(1.0, 3.0, 0.005))
        if camera.contains(np.array([camera.cx, camera.cy])):
            return
        middle = camera.corners.mean(axis=0, keepdims=True)
        ray = camera.rays(middle)
        for _ in range(_AIMING_STEPS):
            ray = (ray + camera.rays(middle) - camera.rays(self.distort(ray))).clip(-100, 100)
        for ideal in map(camera.zoomed, np.geomspace(0.1, 3.0, 400)):
            cx, cy = (middle - ray[:, :2] * [ideal.fx, ideal.fy])[0].tolist()
            yield replace(ideal, cx=cx, cy=cy)

    def correction_maps(self, ideal: Pinhole) -> tuple[np.ndarray, np.ndarray]:
        """For `cv2.remap`: where each pixel of `ideal` lies in the raw image."""
        camera, size = self.pinhole, (ideal.width, ideal.height)
        if self.model.startswith("cahvor"):
            maps, columns = np.empty((2, ideal.height, ideal.width), np.float32), np.arange(ideal.width)
            for row in range(ideal.height):
                maps[:, row] = self.distort(ideal.rays(np.column_stack([columns, np.full_like(columns, row)]))).T
            return maps[0], maps[1]
        make = cv2.fisheye.initUndistortRectifyMap if self.model == "equidistant" else cv2.initUndistortRectifyMap
        across, down = make(camera.matrix, np.array(self.coefficients), np.eye(3), ideal.matrix, size, cv2.CV_32FC1)
        return across + np.float32(self.skew / camera.fy) * (down - np.float32(camera.cy)), down


def _bent(rays: np.ndarray, axis: np.ndarray, radial: np.ndarray, linearity: float = 1.0) -> np.ndarray:
    """Rays as they leave the lens, after Gennery, "Generalized Camera Calibration Including Fish-Eye Lenses".

    A linearity of 1 is a perspective lens, and 0 an equidistant fisheye.
    """
    along = rays @ axis[:, None]
    across = rays - along * axis
    lengths = np.linalg.norm(across, axis=1, keepdims=True)
    angles = np.arctan2(lengths, along)
    radii = (np.tan if linearity > 0 else np.sin)(linearity * angles) / linearity if linearity else angles
    return axis + (1 + np.polyval(radial[::-1], radii**2)) * radii * across / np.maximum(lengths, 1e-300)
