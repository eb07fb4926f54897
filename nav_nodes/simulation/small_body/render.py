"""A camera's view of a small body in sunlight, with its own shadows."""

import cv2
import numpy as np
from scipy.ndimage import gaussian_filter
from scipy.spatial.transform import Rotation

from nav_nodes.geometry.camera import Pinhole
from nav_nodes.geometry.pose import Pose
from nav_nodes.simulation.reflectance import hapke
from nav_nodes.simulation.small_body.scenario import BodyScenario
from nav_nodes.simulation.small_body.shape import Surface

_TILE = 96
_ROW = 1024
_SCALES = 8
_SCALE_STEP = 3.0
_COARSEST = 1 / 40  # of the body's length, for one cell of the tile
_SLOPE = 0.07  # of each scale of the bumps, which only shade
_BRIGHTEST = 190


class BodyRenderer:
    """Everything is in the body's frame."""

    def __init__(self, rng: np.random.Generator, scenario: BodyScenario, surface: Surface, camera: Pinhole) -> None:
        self._scenario, self._surface, self._camera = scenario, surface, camera
        rays = camera.rays(np.dstack(np.meshgrid(np.arange(camera.width), np.arange(camera.height))).reshape(-1, 2))
        self._rays = rays / np.linalg.norm(rays, axis=1, keepdims=True)
        tile = gaussian_filter(rng.standard_normal((_TILE,) * 3 + (4,), np.float32), (1, 1, 1, 0), mode="wrap")
        self._slices = np.pad(tile / tile.std(), [(0, 1)] * 3 + [(0, 0)], mode="wrap").reshape(-1, _TILE + 1, 4)
        self._turns = Rotation.from_quat(rng.normal(size=(_SCALES, 4))).as_matrix()

    def render(self, body_from_camera: Pose, sun: np.ndarray) -> np.ndarray:
        """Grey levels before noise. The exposure follows the ground that is lit."""
        eye, surface, rays = body_from_camera.position, self._surface, self._rays @ body_from_camera.rotation.T
        offset = surface.centre - eye
        near = np.flatnonzero(offset @ offset - (rays @ offset) ** 2 < surface.radius**2)
        hits, image = surface.cast(eye, rays[near]), np.zeros(len(rays), np.float32)
        if hits.met.any():
            rays = rays[near[hits.met]]
            points = eye + rays * hits.distances[:, None]
            slant = np.sqrt(np.maximum(-(hits.normals * rays).sum(axis=1), 0.05))
            pattern = self._pattern(points, hits.distances / slant / self._camera.fx)
            normals = hits.normals + _SLOPE * pattern[:, :3]
            normals /= np.linalg.norm(normals, axis=1, keepdims=True)
            radiance = np.maximum(normals @ sun, 0)
            if self._scenario.reflectance == "hapke":
                radiance = hapke(radiance, -(normals * rays).sum(axis=1), -rays @ sun)
            radiance *= np.exp(self._scenario.albedo_contrast * pattern[:, 3])
            # Lifted off the facet, or a smooth surface would shadow itself along every edge.
            radiance[surface.blocked(points + 0.03 * surface.facet * hits.normals, sun)] = 0
            image[near[hits.met]] = _BRIGHTEST * radiance / max(np.percentile(radiance, 98), 0.05)
        return cv2.GaussianBlur(image.reshape(self._camera.height, -1), (5, 5), 0.7)

    def _pattern(self, points: np.ndarray, footprints: np.ndarray) -> np.ndarray:
        """Bumps and albedo at every scale. Detail finer than a pixel fades out, as it would blur."""
        pattern = np.zeros((len(points), 4), np.float32)
        folded = np.resize(points, (-(-len(points) // _ROW), _ROW, 3))  # OpenCV takes no very long rows
        for scale, turn in enumerate(self._turns):
            cell = self._surface.length * _COARSEST / _SCALE_STEP**scale
            shares = np.exp(-((footprints / (1.5 * cell)) ** 2)).astype(np.float32)
            if shares.max() > 0.02:
                pattern += shares[:, None] * self._noise(folded @ turn / cell).reshape(-1, 4)[: len(points)]
        return pattern

    def _noise(self, cells: np.ndarray) -> np.ndarray:
        """A solid tile, interpolated between its slices. Unlike a flat texture, it has no streaks on any slope."""
        x, y, z = (np.mod(cells[..., axis], _TILE).astype(np.float32) for axis in range(3))
        level = np.floor(z)
        low, high = (cv2.remap(self._slices, x, y + (_TILE + 1) * at, cv2.INTER_LINEAR) for at in (level, level + 1))
        return low + (z - level)[..., None] * (high - low)
