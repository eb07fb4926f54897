"""Europa's equator as Gonzalez Felício et al. model it: its shape, its albedo and its temperature."""

import cv2
import numpy as np

from nav_nodes.simulation.relief import add_crater, fractal
from nav_nodes.world.grid import HeightGrid
from nav_nodes.world.shading import Sun, shade

CELL = 0.35  # m
_SUN, _JUPITER = 50.0, 0.0898  # W/m^2; Jupiter's includes the sunlight that it reflects
_BOND_ALBEDO, _EMISSIVITY, _STEFAN_BOLTZMANN = 0.68, 0.94, 5.670e-8
_DIFFUSION = 0.6  # m


def terrain(rng: np.random.Generator, low: np.ndarray, high: np.ndarray) -> HeightGrid:
    """Hills, craters, blocks, crevasses and fields of penitentes, with about 30 m between lowest and highest."""
    columns, rows = np.ceil((high - low) / CELL).astype(int).tolist()
    shape, area = (rows, columns), rows * columns * CELL**2
    heights = 4.5 * fractal(rng, shape, 2.3, 900) + 0.02 * fractal(rng, shape, 1.3, 12)
    for _ in range(round(area / 3000)):
        radius = min(2 / rng.uniform() ** 0.6, 30)
        add_crater(heights, rng.uniform(0, shape[::-1]), radius / CELL, radius * rng.uniform(0.08, 0.3))
    steps = np.zeros(shape, np.float32)
    for _ in range(round(area / 700)):
        side = min(0.8 / rng.uniform() ** 0.5, 7)
        centre = rng.uniform(0, shape[::-1]).tolist()
        box = centre, (side / CELL, rng.uniform(0.5, 1) * side / CELL), rng.uniform(0, 180)
        cv2.fillConvexPoly(steps, np.rint(cv2.boxPoints(box)).astype(np.int32), (0.4 * side,))
    for line in _lines(rng, shape, round(area / 30_000)):
        cv2.polylines(steps, [line], False, (-rng.uniform(1, 3),), int(rng.integers(3, 9)))
    # Blades that run east and west, as the noon Sun carves them.
    blades = np.abs(np.sin(np.arange(rows, dtype=np.float32)[:, None] * 0.5 + 1.5 * fractal(rng, shape, 2.5, 40)))
    heights += cv2.GaussianBlur(steps, (0, 0), 1.2) - 0.5 * blades * np.clip(fractal(rng, shape, 3.0, 400) - 0.7, 0, 1)
    return HeightGrid(heights.astype(float) - heights.mean(), low, CELL * np.eye(2))


def albedo(rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    """Relative to the mean: blotches, and dark striae that have no relief."""
    striae = np.zeros(shape, np.float32)
    for line in _lines(rng, shape, round(shape[0] * shape[1] * CELL**2 / 8000)):
        cv2.polylines(striae, [line], False, (rng.uniform(0.05, 0.2),), int(rng.integers(2, 10)))
    return np.exp(0.06 * fractal(rng, shape, 1.2, 100)) - cv2.GaussianBlur(striae, (0, 0), 1.5)


def temperature(ground: HeightGrid, relative_albedo: np.ndarray, sun: Sun) -> np.ndarray:
    """In kelvin: a grey body in balance with the light that it absorbs, smoothed for conduction."""
    absorbed = (1 - np.clip(_BOND_ALBEDO * relative_albedo, 0, 0.95)) * (_SUN * shade(ground, sun) + _JUPITER)
    kelvin = (absorbed / (_EMISSIVITY * _STEFAN_BOLTZMANN)) ** 0.25
    return cv2.GaussianBlur(kelvin.astype(np.float32), (0, 0), _DIFFUSION / CELL)


def _lines(rng: np.random.Generator, shape: tuple[int, ...], count: int) -> list[np.ndarray]:
    headings = rng.uniform(0, 2 * np.pi, (count, 1)) + np.cumsum(rng.normal(0, 0.08, (count, 30)), axis=1)
    offsets = np.cumsum(20 * np.dstack([np.cos(headings), np.sin(headings)]), axis=1)
    return list((rng.uniform(0, shape[::-1], (count, 1, 2)) + offsets).astype(np.int32))
