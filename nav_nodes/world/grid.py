"""A rectangle of heights held in memory."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np


@dataclass(frozen=True, eq=False)
class HeightGrid:
    """Cells are addressed as (column, row), with centres at integers. Holes are NaN."""

    heights: np.ndarray
    origin: np.ndarray
    """Map x and y of the first cell's centre."""
    axes: np.ndarray
    """2 x 2: its columns are the map steps of one column and of one row."""

    @property
    def cell(self) -> float:
        return float(np.sqrt(abs(np.linalg.det(self.axes))))

    def to_map(self, cells: np.ndarray) -> np.ndarray:
        return cells @ self.axes.T + self.origin

    def to_cells(self, xy: np.ndarray) -> np.ndarray:
        return (xy - self.origin) @ np.linalg.inv(self.axes).T

    @cached_property
    def points(self) -> np.ndarray:
        """Map coordinates of every cell, shaped (rows, columns, 3)."""
        rows, columns = np.indices(self.heights.shape)
        return np.dstack([self.to_map(np.dstack([columns, rows])), self.heights])

    @cached_property
    def _span(self) -> tuple[float, float]:
        known = self.heights[np.isfinite(self.heights)]
        return (known.min(), known.max()) if known.size else (np.nan, np.nan)

    def crop(self, column: int, row: int, columns: int, rows: int) -> "HeightGrid":
        heights = self.heights[row : row + rows, column : column + columns]
        return HeightGrid(heights, self.to_map(np.array([column, row])), self.axes)

    def height_at(self, xy: np.ndarray) -> np.ndarray:
        """Bilinear heights; NaN off the grid and beside a hole."""
        cells = self.to_cells(xy)
        last = np.array(self.heights.shape[::-1]) - 1
        inside = ((cells >= 0) & (cells <= last)).all(axis=-1)
        cells = np.where(inside[..., None], cells, 0.0)
        corner = np.minimum(cells.astype(int), last - 1)
        column, row = corner[..., 0], corner[..., 1]
        across, down = cells[..., 0] - column, cells[..., 1] - row
        top = self.heights[row, column] * (1 - across) + self.heights[row, column + 1] * across
        bottom = self.heights[row + 1, column] * (1 - across) + self.heights[row + 1, column + 1] * across
        return np.where(inside, top * (1 - down) + bottom * down, np.nan)

    def slope_at(self, xy: np.ndarray, reach: float) -> np.ndarray:
        """dz/dx and dz/dy, by differences `reach` metres to each side."""
        steps = reach * np.eye(2)
        around = xy[..., None, :]
        return (self.height_at(around + steps) - self.height_at(around - steps)) / (2 * reach)

    def intersect(self, origin: np.ndarray, directions: np.ndarray) -> np.ndarray:
        """How many times its length each of N rays runs to the ground; NaN if it meets none."""
        lowest, highest = self._span
        descent = np.where(directions[:, 2] < -1e-3, -directions[:, 2], np.nan)
        near, far = np.maximum(origin[2] - highest - 1e-3, 0.0) / descent, (origin[2] - lowest + 1e-3) / descent
        rays = np.arange(len(directions))
        for _ in range(2):  # find the first crossing coarsely, then finely
            lengths = np.linspace(near, far, 33, axis=1)
            points = origin + lengths[..., None] * directions[:, None]
            clearance = points[..., 2] - self.height_at(points[..., :2])
            crossings = (clearance[:, :-1] > 0) & (clearance[:, 1:] <= 0)
            first = crossings.argmax(axis=1)
            near = np.where(crossings.any(axis=1), lengths[rays, first], np.nan)
            far = lengths[rays, first + 1]
        above, below = clearance[rays, first], clearance[rays, first + 1]
        return near + (far - near) * above / np.maximum(above - below, 1e-12)
