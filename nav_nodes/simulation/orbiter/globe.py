"""A whole body's relief and albedo, as equirectangular maps from 180 W with north up."""

from pathlib import Path

import cv2
import numpy as np

from nav_nodes.errors import InputError
from nav_nodes.simulation.orbiter.scenario import SurfaceScenario
from nav_nodes.simulation.relief import fractal

_ROWS = 1536
_CRATERS = 2500
_TILE = 512
_RELIEF_PER_STEP = 0.02  # radii between the lowest and the highest ground, for each step that a ray takes
_REFINEMENTS = 6  # inside the step in which a ray meets the ground


def directions(rows: int) -> np.ndarray:
    """The unit vector of every cell of a map."""
    latitudes = (np.pi * (0.5 - (np.arange(rows) + 0.5) / rows)).astype(np.float32)[:, None]
    longitudes = (np.pi * ((np.arange(2 * rows) + 0.5) / rows - 1)).astype(np.float32)
    across = np.cos(latitudes)
    return np.dstack(np.broadcast_arrays(across * np.cos(longitudes), across * np.sin(longitudes), np.sin(latitudes)))


def sample(layer: np.ndarray, x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
    """A map's values in these body-fixed directions."""
    per_radian = np.float32(len(layer) / np.pi)
    columns = (np.arctan2(y, x) + np.float32(np.pi)) * per_radian - np.float32(0.5)
    rows = (np.arctan2(np.sqrt(x * x + y * y), z) * per_radian - np.float32(0.5)).clip(0, len(layer) - 1)
    return cv2.remap(layer, columns, rows, cv2.INTER_LINEAR, borderMode=cv2.BORDER_WRAP)


def solid_noise(tile: np.ndarray, x: np.ndarray, y: np.ndarray, z: np.ndarray, cell: float) -> np.ndarray:
    """A tiling texture laid on from three sides, so that it has no seam or pole. `cell` is in the points' units."""
    x, y, z = (axis * np.float32(1 / cell) for axis in (x, y, z))
    layers = (cv2.remap(tile, a, b, cv2.INTER_LINEAR, borderMode=cv2.BORDER_WRAP) for a, b in ((x, y), (y, z), (z, x)))
    return (next(layers) + next(layers) + next(layers)) / np.float32(np.sqrt(3))


class Globe:
    """Lengths are in radii of the body."""

    def __init__(self, rng: np.random.Generator, scenario: SurfaceScenario, radius: float) -> None:
        up = directions(_ROWS)
        x, y, z = (np.ascontiguousarray(up[..., axis]) for axis in range(3))
        if scenario.relief_map:
            relief = _read_map("surface.relief_map", scenario.relief_map)
            heights = (relief * scenario.relief_scale + scenario.relief_offset) / radius
            if not np.abs(heights).max() < 0.5:
                raise InputError(
                    "surface.relief_map's heights reach half the radius; check surface.relief_scale and .relief_offset"
                )
            heights = cv2.GaussianBlur(heights, (0, 0), 1.0)
        else:
            hills = solid_noise(fractal(rng, (1024, 1024), 2.2, 500), x, y, z, 2.1 / 1024)
            heights = scenario.flattening * (1 / 3 - z**2) + scenario.relief * hills
            _add_craters(rng, heights, up)
        if scenario.albedo_map:
            albedo = _read_map("surface.albedo_map", scenario.albedo_map)
        else:
            albedo = np.exp(0.2 * solid_noise(fractal(rng, (1024, 1024), 1.4, 400), x, y, z, 2.1 / 1024))
        self.radii = (1 + heights).astype(np.float32)
        self.paint = np.dstack([_normals(up, self.radii), albedo / (albedo.mean() + 1e-9)]).astype(np.float32)
        """The surface's normal, and its albedo."""
        self.tile = fractal(rng, (_TILE, _TILE), 1.3, 30)
        self._shell = float(self.radii.min()) - 1e-5, float(self.radii.max()) + 1e-5

    def meet(self, eye: np.ndarray, rays: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Where an image of unit rays first meets the ground, and which do. One that misses gives its lowest point.

        Each is followed in steps through the shell that holds all the ground, so that slopes and the limb are right.
        """
        closest = -rays @ eye
        miss = eye @ eye - closest**2
        inner, outer = (np.sqrt(np.maximum(radius**2 - miss, 0)) for radius in self._shell)
        start = np.maximum(closest - outer, 0)
        end = np.maximum(np.where(inner > 0, closest - inner, closest + outer), 0)

        def height(distance: np.ndarray) -> np.ndarray:
            x, y, z = ((eye[axis] + distance * rays[..., axis]).astype(np.float32) for axis in range(3))
            return np.sqrt(miss + (distance - closest) ** 2) - sample(self.radii, x, y, z)

        distances = np.linspace(start, end, 3 + int(np.ptp(self._shell) / _RELIEF_PER_STEP))
        heights = np.array([height(each) for each in distances])
        hits = (heights < 0).any(axis=0)
        first = np.where(hits, (heights < 0).argmax(axis=0), heights.argmin(axis=0))
        bracket = np.array([np.maximum(first - hits, 0), first])
        (near, far), (above, below) = (np.take_along_axis(each, bracket, 0) for each in (distances, heights))
        for _ in range(_REFINEMENTS):  # by false position
            middle = near + (far - near) * above / np.maximum(above - below, 1e-12)
            is_above = (there := height(middle)) > 0
            near, above = np.where(is_above, (middle, there), (near, above))
            far, below = np.where(is_above, (far, below), (middle, there))
        return eye + rays * middle[..., None], np.asarray(hits)


def _read_map(key: str, name: str) -> np.ndarray:
    try:
        content = np.fromfile(Path(name), np.uint8)
    except OSError as error:
        raise InputError(f"{key}: cannot read {name}: {error.strerror}") from None
    image = cv2.imdecode(content, cv2.IMREAD_GRAYSCALE | cv2.IMREAD_ANYDEPTH) if len(content) else None
    if image is None or abs(image.shape[1] / image.shape[0] - 2) > 0.01:
        raise InputError(f"{key}: {name} must be an image of the whole body, twice as wide as it is high")
    method = cv2.INTER_AREA if len(image) > _ROWS else cv2.INTER_CUBIC
    return cv2.resize(np.nan_to_num(image.astype(np.float32)), (2 * _ROWS, _ROWS), interpolation=method)


def _add_craters(rng: np.random.Generator, heights: np.ndarray, up: np.ndarray) -> None:
    for _ in range(_CRATERS):
        radius = min(0.005 / rng.uniform() ** 0.55, 0.15)
        latitude, column = np.arcsin(rng.uniform(-1, 1)), rng.integers(2 * _ROWS)
        row, reach = min(int((0.5 - latitude / np.pi) * _ROWS), _ROWS - 1), int(2.5 * radius * _ROWS / np.pi) + 1
        wide = min(int(reach / max(np.cos(min(abs(latitude) + 2.5 * radius, np.pi / 2)), 1e-3)), _ROWS - 1)
        rows = np.arange(max(row - reach, 0), min(row + reach, _ROWS))
        patch = np.ix_(rows, np.arange(column - wide, column + wide) % (2 * _ROWS))
        r = np.linalg.norm(up[patch] - up[row, column], axis=2) / radius
        depth = rng.uniform(0.1, 1) * min(0.25 * radius, 0.002 + 0.02 * radius)
        heights[patch] += depth * (np.minimum(r**4 - 1, 0) + 0.3 * np.maximum(np.maximum(r, 1) ** -3 - 2.5**-3, 0))


def _normals(up: np.ndarray, radii: np.ndarray) -> np.ndarray:
    points = up * radii[..., None]
    normals = np.cross(np.gradient(points, axis=0), np.roll(points, -1, axis=1) - np.roll(points, 1, axis=1))
    return normals / np.linalg.norm(normals, axis=2, keepdims=True)
