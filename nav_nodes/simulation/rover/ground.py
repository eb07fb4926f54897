"""Cratered ground with rocks. It is made a tile at a time, so a traverse may be of any length."""

from dataclasses import dataclass
from functools import lru_cache

import cv2
import numpy as np

from nav_nodes.simulation.relief import fractal
from nav_nodes.world.grid import HeightGrid

CELL = 0.1  # m
_BLOCK = 50.0  # m; unmapped craters and rocks are drawn for each block from a seed of its own
_LARGEST_UNMAPPED = 7.0  # m
_APRON = 2.5  # radii


@dataclass(frozen=True)
class Bowl:
    centre: np.ndarray
    radius: float
    depth: float
    lobes: np.ndarray
    """Complex amplitudes of the rim's harmonics 2, 3 and so on, as shares of the radius."""

    def rim_radius(self, bearings: np.ndarray) -> np.ndarray:
        waves = (abs(lobe) * np.cos(n * bearings + np.angle(lobe)) for n, lobe in enumerate(self.lobes.tolist(), 2))
        return self.radius * sum(waves, np.ones_like(bearings))

    def heights(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        r = np.hypot(x, y) / (self.rim_radius(np.arctan2(y, x)) if len(self.lobes) else self.radius)
        apron = np.maximum(np.maximum(r, 1) ** -3 - _APRON**-3, 0)
        return self.depth * (np.minimum(r**2 - 1, 0) + 0.15 * apron)


def landmark_bowl(rng: np.random.Generator, centre: np.ndarray, radius: float, irregularity: float) -> Bowl:
    lobes = irregularity * (rng.normal(size=4) + 1j * rng.normal(size=4))
    return Bowl(centre, radius, 2 * radius * rng.uniform(0.12, 0.2), lobes)


class LunarGround:
    def __init__(
        self, rng: np.random.Generator, base: HeightGrid, bowls: list[Bowl], crater_density: float, rock_density: float
    ) -> None:
        self._base, self._bowls, self._densities = base, bowls, (crater_density, rock_density)
        self._level = float(base.heights.mean())
        self._relief = (base.heights - self._level).astype(np.float32)
        self._seed = int(rng.integers(2**32))
        self._roughness = 0.015 * fractal(rng, (1024, 1024), 2.0, 40)
        self._clutter = lru_cache(64)(self._block)

    def tile(self, low: np.ndarray, high: np.ndarray) -> HeightGrid:
        first, end = np.floor(low / CELL).astype(int), np.ceil(high / CELL).astype(int) + 1
        columns, rows = (np.arange(first[axis], end[axis]) for axis in range(2))
        x, y = CELL * columns, CELL * rows
        roughness = self._roughness[np.ix_(rows % 1024, columns % 1024)]
        heights = self._level + self._base_at(np.dstack(np.meshgrid(x, y))) + roughness
        corner, far = np.floor((low - 10) / _BLOCK).astype(int), np.floor((high + 10) / _BLOCK).astype(int)
        blocks = [self._clutter(i, j) for i in range(corner[0], far[0] + 1) for j in range(corner[1], far[1] + 1)]

        def around(centre: np.ndarray, reach: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            across, down = (
                slice(*np.searchsorted(axis, [at - reach, at + reach])) for axis, at in zip((x, y), centre, strict=True)
            )
            return heights[down, across], x[across] - centre[0], y[down, None] - centre[1]

        for bowl in (*self._bowls, *(bowl for bowls, _ in blocks for bowl in bowls)):
            patch, dx, dy = around(bowl.centre, 1.1 * _APRON * bowl.radius)
            if patch.size:
                patch += bowl.heights(dx, dy)
        for *centre, radius in np.concatenate([rocks for _, rocks in blocks]):
            patch, dx, dy = around(np.array(centre), radius)
            patch += np.sqrt(np.maximum(radius**2 - dx**2 - dy**2, 0))
        smooth = self._level + cv2.GaussianBlur(heights - self._level, (0, 0), 0.7)
        return HeightGrid(smooth, CELL * first, CELL * np.eye(2))

    def _base_at(self, xy: np.ndarray) -> np.ndarray:
        cells = self._base.to_cells(xy).astype(np.float32)
        stepped = cv2.remap(self._relief, cells[..., 0], cells[..., 1], cv2.INTER_CUBIC, borderMode=cv2.BORDER_REFLECT)
        return cv2.blur(stepped, (7, 7))  # OpenCV 4 interpolates in steps of a 32nd of a cell

    def _block(self, i: int, j: int) -> tuple[list[Bowl], np.ndarray]:
        """Sizes follow power laws, as on the Moon."""
        rng = np.random.default_rng([self._seed, i % 2**32, j % 2**32])
        craters, rocks = (rng.poisson(density * _BLOCK**2) for density in self._densities)
        centres = _BLOCK * (rng.uniform(size=(craters, 2)) + np.array([i, j]))
        radii = np.minimum(0.5 * rng.uniform(size=craters) ** -0.5, _LARGEST_UNMAPPED / 2)
        depths = 2 * radii * rng.uniform(0.04, 0.18, craters)
        bowls = [Bowl(at, radius, depth, np.zeros(0)) for at, radius, depth in zip(centres, radii, depths, strict=True)]
        sizes = np.minimum(0.15 * rng.uniform(size=rocks) ** -0.4, 0.8)
        return bowls, np.column_stack([_BLOCK * (rng.uniform(size=(rocks, 2)) + np.array([i, j])), sizes])
