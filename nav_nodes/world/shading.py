"""How terrain looks under the Sun: Lambert's law and cast shadows."""

from dataclasses import dataclass

import cv2
import numpy as np

from nav_nodes.parameters import parameter
from nav_nodes.world.grid import HeightGrid


@dataclass(frozen=True)
class Sun:
    azimuth_deg: float = parameter(help="towards the Sun, clockwise from grid north", unit="deg", low=-360, high=360)
    elevation_deg: float = parameter(help="the Sun's angle above the horizon", unit="deg", low=0.1, high=90)

    @property
    def direction(self) -> np.ndarray:
        """The unit vector that points at the Sun, in the map."""
        azimuth, elevation = np.radians([self.azimuth_deg, self.elevation_deg])
        return np.array([np.sin(azimuth) * np.cos(elevation), np.cos(azimuth) * np.cos(elevation), np.sin(elevation)])


def slopes(grid: HeightGrid) -> tuple[np.ndarray, np.ndarray]:
    """dz/dx and dz/dy of every cell."""
    by_row, by_column = np.gradient(grid.heights)
    inverse = np.linalg.inv(grid.axes)
    return by_column * inverse[0, 0] + by_row * inverse[1, 0], by_column * inverse[0, 1] + by_row * inverse[1, 1]


def shade(grid: HeightGrid, sun: Sun) -> np.ndarray:
    """Direct sunlight on each cell, from 0 to 1; NaN in and beside holes."""
    p, q = slopes(grid)
    east, north, up = sun.direction
    # The normal is (-p, -q, 1). Equation 3 of Wan, Shao and Li has these signs reversed.
    incidence = (up - p * east - q * north) / np.sqrt(1 + p**2 + q**2)
    return (np.maximum(incidence, 0) * sunlit(grid, sun)).astype(np.float32)


def sunlit(grid: HeightGrid, sun: Sun) -> np.ndarray:
    """1 where the Sun is in view, 0 in the shadow of other cells of the grid, and between at the edge."""
    known = np.isfinite(grid.heights)
    if not known.any():
        return grid.heights
    heights = np.where(known, grid.heights - grid.heights[known].min(), 0).astype(np.float32)
    azimuth = np.radians(sun.azimuth_deg)
    step = np.linalg.solve(grid.axes, [np.sin(azimuth), np.cos(azimuth)])
    metres = 1 / np.abs(step).max()
    step, drop = step * metres, float(metres * np.tan(np.radians(sun.elevation_deg)))

    def sunward(surface: np.ndarray, steps: int) -> np.ndarray:
        move = np.column_stack([np.eye(2), step * steps])
        flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
        return cv2.warpAffine(surface, move, surface.shape[::-1], flags=flags) - drop * steps

    # The top of the shadow volume over each cell. Each pass doubles the distance searched.
    ceiling, steps = sunward(heights, 1), 1
    while steps * drop < heights.max() and steps < max(heights.shape):
        ceiling = np.maximum(ceiling, sunward(ceiling, steps))
        steps *= 2
    return np.where(known, np.clip(0.5 + (heights - ceiling) / drop, 0, 1), np.nan)
