"""A camera over a height field that has its brightness, or up to four other layers, painted on."""

import cv2
import numpy as np

from nav_nodes.geometry.camera import Lens, Pinhole
from nav_nodes.geometry.pose import Pose
from nav_nodes.world.grid import HeightGrid

_MARCH_STEPS = 10
_REFINEMENTS = 3
_LEAST_DESCENT = 0.05  # of a ray at unit depth; a flatter one is bent down to meet the ground


def ideal_lens(width: int, height: int, field_of_view_deg: float, centre: tuple[float, float] | None = None) -> Lens:
    """With no distortion. The field of view is across the image, and the centre is by default its middle."""
    focal = width / 2 / np.tan(np.radians(field_of_view_deg / 2))
    return Lens(Pinhole(width, height, focal, focal, *(centre or ((width - 1) / 2, (height - 1) / 2))))


def pixel_rays(lens: Lens) -> np.ndarray:
    """The camera-frame ray of every raw pixel, at unit depth."""
    camera = lens.pinhole
    pixels = np.dstack(np.meshgrid(np.arange(camera.width), np.arange(camera.height))).reshape(-1, 2)
    rays = camera.rays(pixels)
    if lens.model == "equidistant":  # the iteration alone would be slow to reach a fisheye's corners
        rays[:, :2] = cv2.fisheye.undistortPoints(1.0 * pixels[None], camera.matrix, np.array(lens.coefficients))[0]
    for _ in range(8 if lens.distorts else 0):
        rays[:, :2] += (pixels - lens.distort(rays)) / [camera.fx, camera.fy]
    return rays.reshape(camera.height, camera.width, 3)


class GroundRenderer:
    """For views that see only ground. Beyond the grid, the world is its mirror image."""

    def __init__(self, ground: HeightGrid, layers: np.ndarray, rays: np.ndarray) -> None:
        self._ground, self._layers, self._rays = ground, layers.astype(np.float32), rays.astype(np.float32)
        self._level = float(ground.heights.mean())
        self._heights = (ground.heights - self._level).astype(np.float32)
        self._lowest, self._highest = float(self._heights.min()), float(self._heights.max())

    def render(self, map_from_camera: Pose) -> np.ndarray:
        return self._traced(map_from_camera)[0]

    def render_with_points(self, map_from_camera: Pose) -> tuple[np.ndarray, np.ndarray]:
        """Also the ground that each pixel sees, along the map's axes but measured from the camera."""
        layers, rays, drops = self._traced(map_from_camera)
        return layers, rays * (drops / np.maximum(-rays[..., 2], _LEAST_DESCENT))[..., None]

    def _traced(self, map_from_camera: Pose) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        # Float32 cannot hold map coordinates, so rays are followed in cells, by how far they have dropped.
        rays = self._rays @ map_from_camera.rotation.T.astype(np.float32)
        descent = np.maximum(-rays[..., 2:], _LEAST_DESCENT)
        spread = rays[..., :2] @ np.linalg.inv(self._ground.axes).T.astype(np.float32) / descent
        across, down = np.ascontiguousarray(spread[..., 0]), np.ascontiguousarray(spread[..., 1])
        column, row = self._ground.to_cells(map_from_camera.position[:2]).tolist()
        height = float(map_from_camera.position[2] - self._level)

        def sample(layer: np.ndarray, drop: np.ndarray | float, method: int = cv2.INTER_LINEAR) -> np.ndarray:
            return cv2.remap(layer, column + drop * across, row + drop * down, method, borderMode=cv2.BORDER_REFLECT)

        drops = np.linspace(max(height - self._highest - 0.01, 0), height - self._lowest + 0.01, _MARCH_STEPS).tolist()
        above = np.full(across.shape, drops[0], np.float32)
        clear = np.ones(across.shape, bool)
        for drop in drops[1:]:
            clear &= height - drop > sample(self._heights, drop)
            above[clear] = drop
        below = above + (drops[1] - drops[0])
        gap_above, gap_below = (height - drop - sample(self._heights, drop) for drop in (above, below))
        for _ in range(_REFINEMENTS + 1):  # regula falsi
            hit = above + (below - above) * gap_above / np.maximum(gap_above - gap_below, 1e-6)
            gap = height - hit - sample(self._heights, hit)
            above, gap_above = np.where(gap > 0, hit, above), np.where(gap > 0, gap, gap_above)
            below, gap_below = np.where(gap > 0, below, hit), np.where(gap > 0, gap_below, gap)
        return sample(self._layers, hit, cv2.INTER_CUBIC), rays, hit
