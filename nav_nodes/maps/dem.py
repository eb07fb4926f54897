"""An elevation model on disk, read a window at a time."""

import warnings
from pathlib import Path

import cv2
import numpy as np
import rasterio
from rasterio.errors import NotGeoreferencedWarning, RasterioError
from rasterio.windows import Window

from nav_nodes.errors import InputError
from nav_nodes.maps.grid import HeightGrid

_BLOCK_CACHE_BYTES = 16 * 2**20  # GDAL would otherwise keep up to 5 % of the machine's memory
_STRIP_CELLS = 2**22
_UNDECLARED_NODATA = (-32768.0, -32767.0)


class Dem:
    """Level n of the model has cells 2**n times as wide, on a lattice that is the same for every window."""

    def __init__(self, path: Path, key: str = "map.dem") -> None:
        """`key` is the parameter that named the file, for messages."""
        self._path, self._key = path, key
        if not path.is_file():
            raise InputError(f"{key}: there is no file {path}; give the path of an elevation raster")
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", NotGeoreferencedWarning)
                self._raster = rasterio.open(path)
        except RasterioError as error:
            raise InputError(f"{key}: {path} is not a raster that GDAL reads ({error}); give a GeoTIFF") from None
        transform, crs = self._raster.transform, self._raster.crs
        if transform.is_identity or transform.is_degenerate:
            raise InputError(f"{key}: {path} has no georeferencing; give it a cell size and an origin in metres")
        if crs and (crs.is_geographic or (crs.is_projected and crs.linear_units_factor[1] != 1)):
            raise InputError(f"{key}: {path} is not in metres; project it first, for instance with gdalwarp")
        self._axes = np.array([[transform.a, transform.b], [transform.d, transform.e]])
        self._corner = np.array([transform.c, transform.f])
        self._size = np.array([self._raster.width, self._raster.height])
        self.cell = float(np.sqrt(abs(transform.determinant)))
        self.crs = crs

    @property
    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """The lowest and the highest map x and y."""
        corners = (np.array([[0, 0], [0, 1], [1, 0], [1, 1]]) * self._size) @ self._axes.T + self._corner
        return corners.min(axis=0), corners.max(axis=0)

    def level_for(self, extent: float, most_cells: int) -> int:
        """The finest level at which `extent` metres take at most `most_cells`."""
        return max(0, int(np.ceil(np.log2(max(extent, self.cell) / (self.cell * most_cells)))))

    def lattice_index(self, xy: np.ndarray, level: int) -> np.ndarray:
        """The (column, row) of the cells that hold map points."""
        return np.floor((xy - self._corner) @ np.linalg.inv(self._axes).T / 2**level).astype(np.int64)

    def window(self, low: np.ndarray, high: np.ndarray, level: int = 0) -> HeightGrid:
        """The heights over a box of map x and y. Whatever is off the model is NaN."""
        index = self.lattice_index(np.array([low, high, [low[0], high[1]], [high[0], low[1]]]), level)
        first, end, factor = index.min(axis=0) - 1, index.max(axis=0) + 2, 2**level
        heights = np.full(tuple(end - first)[::-1], np.nan)
        (left, top), (right, bottom) = np.maximum(first, 0), np.minimum(end, self._size // factor)
        if right > left:
            strip = max(1, _STRIP_CELLS // ((right - left) * factor**2))
            for row in range(top, bottom, strip):
                block = self._read(left, row, right - left, min(strip, bottom - row), factor)
                heights[row - first[1] : row - first[1] + len(block), left - first[0] : right - first[0]] = block
        return HeightGrid(heights, self._axes @ ((first + 0.5) * factor) + self._corner, self._axes * factor)

    def overview(self, centre: np.ndarray, radius: float, most_cells: int) -> HeightGrid:
        """A square window, as fine as `most_cells` a side allows."""
        return self.window(centre - radius, centre + radius, self.level_for(2 * radius, most_cells))

    def _read(self, column: int, row: int, columns: int, rows: int, factor: int) -> np.ndarray:
        try:
            with rasterio.Env(GDAL_CACHEMAX=_BLOCK_CACHE_BYTES):
                stored = self._raster.read(
                    1, window=Window(*(np.array([column, row, columns, rows]) * factor).tolist())
                )
        except RasterioError as error:
            raise InputError(f"{self._key}: {self._path} is damaged ({error}); replace it") from None
        holes = ~(np.abs(stored) < 1e30) | np.isin(stored, _UNDECLARED_NODATA)
        if self._raster.nodata is not None:
            holes |= stored == self._raster.nodata
        heights = np.where(holes, np.nan, stored.astype(float)) * self._raster.scales[0] + self._raster.offsets[0]
        return heights if factor == 1 else cv2.resize(heights, (int(columns), int(rows)), interpolation=cv2.INTER_AREA)
