"""What map matching asks of a reference map: how the ground should look from above, and where it is."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from nav_nodes.world.dem import Dem
from nav_nodes.world.grid import HeightGrid


@dataclass(frozen=True, eq=False)
class MapWindow:
    grid: HeightGrid
    image: np.ndarray
    """The brightness of each cell of the grid, in any unit; NaN where it is unknown."""
    level: int


@dataclass(frozen=True, eq=False)
class TerrainView:
    """The map round the vehicle, for display."""

    stamp: int
    points: np.ndarray
    brightness: np.ndarray


class ReferenceMap(Protocol):
    dem: Dem
    """The ground that its image lies on."""

    def window(self, low: np.ndarray, high: np.ndarray, level: int) -> MapWindow:
        """Over a box of map x and y, with cells 2**level times as wide as the DEM's."""

    def cross_lit(self, window: MapWindow) -> np.ndarray:
        """The window as if lit from the side. A frame that fits this better shows that the map's lighting is wrong."""

    def view(self, stamp: int, centre: np.ndarray, radius: float) -> TerrainView: ...
