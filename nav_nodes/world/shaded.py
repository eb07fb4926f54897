"""A DEM under a known Sun as a reference map. Its shaded windows are kept while the vehicle stays over them."""

import numpy as np

from nav_nodes.world.dem import Dem
from nav_nodes.world.reference_map import MapWindow, TerrainView
from nav_nodes.world.shading import Sun, shade, slopes

_SLACK = 0.4  # of the window's width, read ahead on each side
_LONGEST_SHADOW = 256  # cells
_STEEPEST_SLOPE = 0.6  # about the angle of repose; it bounds how far off a shadow's source is sought


class ShadedDem:
    def __init__(self, dem: Dem, sun: Sun) -> None:
        self.dem, self.sun = dem, sun
        self._kept: dict[int, tuple[np.ndarray, np.ndarray, MapWindow]] = {}

    def window(self, low: np.ndarray, high: np.ndarray, level: int) -> MapWindow:
        kept = self._kept.get(level)
        if kept is None or (low < kept[0]).any() or (high > kept[1]).any():
            slack = _SLACK * (high - low)
            kept = self._kept[level] = low - slack, high + slack, self._shade(low - slack, high + slack, level)
        whole = kept[2]
        corners = whole.grid.to_cells(np.array([low, high, [low[0], high[1]], [high[0], low[1]]]))
        column, row = np.maximum(np.floor(corners.min(axis=0)), 0).astype(int)
        columns, rows = np.ceil(corners.max(axis=0)).astype(int) + 1 - [column, row]
        shading = whole.image[row : row + rows, column : column + columns]
        return MapWindow(whole.grid.crop(column, row, columns, rows), shading, level)

    def cross_lit(self, window: MapWindow) -> np.ndarray:
        p, q = slopes(window.grid)
        return p * self.sun.direction[1] - q * self.sun.direction[0]

    def view(self, stamp: int, centre: np.ndarray, radius: float) -> TerrainView:
        grid = self.dem.overview(centre, radius, 400)
        shading = shade(grid, self.sun)
        known = np.isfinite(shading)
        return TerrainView(stamp, grid.points[known], shading[known])

    def _shade(self, low: np.ndarray, high: np.ndarray, level: int) -> MapWindow:
        """Reads further towards the Sun, for the ridges whose shadows reach in."""
        east, north, up = self.sun.direction
        cells = _LONGEST_SHADOW * (0.125 if up > _STEEPEST_SLOPE * np.hypot(east, north) else 1)
        sunward = np.array([east, north]) * cells * self.dem.cell * 2**level
        grid = self.dem.window(low + np.minimum(sunward, 0), high + np.maximum(sunward, 0), level)
        return MapWindow(grid, shade(grid, self.sun), level)
