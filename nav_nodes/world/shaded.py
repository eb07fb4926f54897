"""A DEM under a known Sun as a reference map."""

import numpy as np

from nav_nodes.world.dem import Dem
from nav_nodes.world.reference_map import MapWindow, ReferenceMap
from nav_nodes.world.shading import Sun, shade, slopes

_LONGEST_SHADOW = 256  # cells
_STEEPEST_SLOPE = 0.6  # about the angle of repose; it bounds how far off a shadow's source is sought


class ShadedDem(ReferenceMap):
    name = "shaded DEM"

    def __init__(self, dem: Dem, sun: Sun) -> None:
        super().__init__(dem)
        self.sun = sun

    def render(self, low: np.ndarray, high: np.ndarray, level: int) -> MapWindow:
        """Reads further towards the Sun, for the ridges whose shadows reach in."""
        east, north, up = self.sun.direction
        cells = _LONGEST_SHADOW * (0.125 if up > _STEEPEST_SLOPE * np.hypot(east, north) else 1)
        sunward = np.array([east, north]) * cells * self.dem.cell * 2**level
        grid = self.dem.window(low + np.minimum(sunward, 0), high + np.maximum(sunward, 0), level)
        return MapWindow(grid, shade(grid, self.sun), level)

    def cross_lit(self, window: MapWindow) -> np.ndarray:
        p, q = slopes(window.grid)
        return p * self.sun.direction[1] - q * self.sun.direction[0]
