"""A camera's view of a whole body in sunlight."""

import cv2
import numpy as np

from nav_nodes.geometry.camera import Pinhole
from nav_nodes.geometry.pose import Pose
from nav_nodes.simulation.orbiter.globe import Globe, sample, solid_noise
from nav_nodes.simulation.reflectance import oren_nayar

_COARSE = 4  # rays are followed for every fourth pixel; the surface between them is smooth
_EXPOSURE = 170
_DETAIL_CONTRAST = 0.1


class GlobeRenderer:
    """Lengths are in radii, and everything is in the body's frame."""

    def __init__(self, globe: Globe, camera: Pinhole, nearest: float) -> None:
        """`nearest` is the least altitude, which sets how fine the ground's texture must be."""
        self._globe, self._camera, self._detail_cell = globe, camera, max(1.5 * nearest / camera.fx, 5e-5)
        columns, rows = (
            _COARSE * (np.arange(-(-side // _COARSE) + 2) - 0.5) - 0.5 for side in (camera.width, camera.height)
        )
        rays = camera.rays(np.dstack(np.meshgrid(columns, rows)))
        self._rays = rays / np.linalg.norm(rays, axis=2, keepdims=True)

    def render(self, body_from_camera: Pose, sun: np.ndarray) -> np.ndarray:
        """Grey levels before noise."""
        rays, eye = self._rays @ body_from_camera.rotation.T, body_from_camera.position
        points, hits = self._globe.meet(eye, rays)
        lit = np.clip(30 * (points @ sun / np.linalg.norm(points, axis=2)) + 1, 0, 1) * hits
        if not lit.any():
            return np.zeros((self._camera.height, self._camera.width), np.float32)
        x, y, z = (self._fine(points[..., axis]) for axis in range(3))
        nx, ny, nz, albedo = cv2.split(sample(self._globe.paint, x, y, z))
        (sx, sy, sz), (vx, vy, vz) = sun.tolist(), (self._fine(-rays[..., axis]) for axis in range(3))
        radiance = oren_nayar(nx * sx + ny * sy + nz * sz, nx * vx + ny * vy + nz * vz, self._fine(-rays @ sun))
        # Detail finer than a pixel fades out, as it would blur.
        pixel = (np.linalg.norm(eye) - 1) / self._camera.fx
        contrast = float(_DETAIL_CONTRAST / (1 + (pixel / (2 * self._detail_cell)) ** 2))
        albedo *= 1 + contrast * solid_noise(self._globe.tile, x, y, z, self._detail_cell)
        return cv2.GaussianBlur(_EXPOSURE * albedo * radiance * self._fine(lit), (5, 5), 0.7)

    def _fine(self, coarse: np.ndarray) -> np.ndarray:
        fine = cv2.resize(coarse.astype(np.float32), None, fx=_COARSE, fy=_COARSE, interpolation=cv2.INTER_LINEAR)
        return fine[_COARSE : _COARSE + self._camera.height, _COARSE : _COARSE + self._camera.width]
