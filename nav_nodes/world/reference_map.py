"""What map matching asks of a reference map: how the ground should look from above, and where it is."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from nav_nodes.world.dem import Dem
from nav_nodes.world.grid import HeightGrid

_SLACK = 0.4  # of a window's width, read ahead on each side
_VIEW_CELLS = 400


@dataclass(frozen=True, eq=False)
class MapWindow:
    grid: HeightGrid
    image: np.ndarray
    """The brightness of each cell of the grid, in any unit; NaN where it is unknown."""
    level: int

    def cropped(self, low: np.ndarray, high: np.ndarray) -> "MapWindow":
        corners = self.grid.to_cells(np.array([low, high, [low[0], high[1]], [high[0], low[1]]]))
        column, row = np.maximum(np.floor(corners.min(axis=0)), 0).astype(int)
        columns, rows = np.ceil(corners.max(axis=0)).astype(int) + 1 - [column, row]
        image = self.image[row : row + rows, column : column + columns]
        return MapWindow(self.grid.crop(column, row, columns, rows), image, self.level)


@dataclass(frozen=True, eq=False)
class TerrainView:
    """The map round the vehicle, for display."""

    stamp: int
    points: np.ndarray
    brightness: np.ndarray


class ReferenceMap(ABC):
    """Its windows are kept while the vehicle stays over them."""

    name = "the map"

    def __init__(self, dem: Dem) -> None:
        self.dem = dem
        """The ground that its image lies on, with a height for each of that image's cells."""
        self._kept: dict[int, tuple[np.ndarray, np.ndarray, MapWindow]] = {}

    @abstractmethod
    def render(self, low: np.ndarray, high: np.ndarray, level: int) -> MapWindow:
        """Over at least a box of map x and y, with cells 2**level times as wide as its own."""

    def cross_lit(self, window: MapWindow) -> np.ndarray | None:
        """The window as if lit from the side. A frame that fits this better shows that the map's lighting is wrong."""
        return None

    def window(self, low: np.ndarray, high: np.ndarray, level: int) -> MapWindow:
        kept = self._kept.get(level)
        if kept is None or (low < kept[0]).any() or (high > kept[1]).any():
            slack = _SLACK * (high - low)
            kept = self._kept[level] = low - slack, high + slack, self.render(low - slack, high + slack, level)
        return kept[2].cropped(low, high)

    def view(self, stamp: int, centre: np.ndarray, radius: float) -> TerrainView:
        low, high = centre - radius, centre + radius
        window = self.render(low, high, self.dem.level_for(2 * radius, _VIEW_CELLS)).cropped(low, high)
        known = np.isfinite(window.image + window.grid.heights)
        return TerrainView(stamp, window.grid.points[known], window.image[known])
