"""An elevation raster's cells as metres of height, with NaN in its holes."""

import re
import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Literal

import numpy as np

from nav_nodes.errors import InputError
from nav_nodes.files.columns import LENGTH
from nav_nodes.files.rasters import offline, open_raster
from nav_nodes.lazy import LazyModule
from nav_nodes.parameters import parameter
from nav_nodes.world.georeference import degrees_crs, read_crs

rasterio = LazyModule("rasterio")
_TILE, _TILES_KEPT = 64, 16  # cells, and tiles
_MOST_BLOCK_CELLS = 2**28
_UNDECLARED_NODATA = (-32768, -32767, -32766, -32765, -32764, -99999, -999999)  # the first five are ISIS's too
_STEEPEST_MEAN_SLOPE = 1.0  # 45 degrees; loose ground rests at about 35
_PROBES, _PROBE_SIDE = [3, 2, 4, 1, 5, 0, 6], 16  # from the middle outwards


@dataclass(frozen=True, kw_only=True)
class RasterConfig:
    height_scale: float | None = parameter(
        None, help="metres for each stored unit, if the file is wrong or silent", low=-1e6, high=1e6
    )
    height_offset: float | None = parameter(
        None, help="the same for the height of a stored 0", unit="m", low=-1e9, high=1e9
    )
    nodata: float | None = parameter(None, help="a stored value that marks a hole, if the file does not declare it")
    x_axis: Literal["as_declared", "east", "west"] = parameter(
        "as_declared", help="which way the file's x or longitude grows; GeoTIFF can declare only east"
    )
    in_metres: bool = parameter(False, help="a map with no coordinate system is in metres, though it might be degrees")


class Raster:
    def __init__(self, path: Path, config: RasterConfig, is_picture: bool = False) -> None:
        """A picture's colours are averaged."""
        self.path, self._file = path, open_raster(path)
        with offline():
            self._describe(config, is_picture)

    def _describe(self, config: RasterConfig, is_picture: bool) -> None:
        path = self.path
        file, self.size = self._file, np.array([self._file.width, self._file.height])
        self._tile = lru_cache(_TILES_KEPT)(self._read_tile)
        self._bands = [1, 2, 3] if is_picture and file.count >= 3 else [1]
        has_alpha = file.count == 2 and rasterio.enums.MaskFlags.alpha in file.mask_flag_enums[0]
        if not is_picture and file.count != 1 and not has_alpha:
            raise InputError(
                f"{path} has {file.count} bands; give a raster with one band of heights, not a picture of them"
            )
        if not is_picture and file.dtypes[0] == "uint8" and file.scales[0] == 1 and config.height_scale is None:
            raise InputError(
                f"{path} has 8 bits and no scale, as a picture does; if it holds heights, set map.height_scale"
            )
        if file.transform.is_identity or file.transform.is_degenerate:
            raise InputError(f"{path} has no georeferencing; give it a cell size and an origin")
        if np.prod(file.block_shapes[0], dtype=float) > _MOST_BLOCK_CELLS:
            raise InputError(f"{path} is stored in one enormous block; tile it with gdal_translate -co TILED=YES")
        self.axes = np.array(file.transform).reshape(3, 3)[:2, :2]
        self.corner = np.array([file.transform.c, file.transform.f])
        self.crs = read_crs(file.crs.to_wkt()) if file.crs else None
        if self.crs and not (self.crs.is_projected or self.crs.is_geographic):
            self.crs = None
        self._face_east(config)
        self._nodata = [value for value in (file.nodata, config.nodata, *_UNDECLARED_NODATA) if value is not None]
        self._is_masked = rasterio.enums.MaskFlags.per_dataset in file.mask_flag_enums[0]
        self._scale, self._offset = file.scales[0], file.offsets[0]
        if (self._scale, self._offset) == (1, 0) and config.height_scale is None:
            self._nodata += [-9999, 32767]  # where values are scaled, these are ordinary ones
        self._scale, self._offset = self._to_heights(config)
        if not (self.crs or config.in_metres) and self._may_be_in_degrees(is_picture):
            raise InputError(
                f"{path} has no coordinate system, and may be in degrees; give it one with gdal_edit -a_srs, "
                f"or set map.in_metres if its cells really are {np.abs(self.axes).max():.3g} m wide"
            )

    def read(self, column: int, row: int, columns: int, rows: int) -> np.ndarray:
        """Small windows come from a tile that is kept, since each frame asks for many and a read is slow to start."""
        left, top = column // _TILE * _TILE, row // _TILE * _TILE
        is_inside = min(column, row) >= 0 and ((column + columns, row + rows) <= self.size).all()
        if is_inside and max(columns, rows) <= _TILE:
            with suppress(InputError):  # the damage may lie outside the window
                tile = self._tile(int(left), int(top))
                return tile[row - top : row - top + rows, column - left : column - left + columns].copy()
        return self._read(column, row, columns, rows)

    def _read_tile(self, left: int, top: int) -> np.ndarray:
        """Twice as wide as the spacing of tiles, so that it holds any small window that begins in its first half."""
        return self._read(left, top, *np.minimum(2 * _TILE, self.size - (left, top)))

    def _read(self, column: int, row: int, columns: int, rows: int) -> np.ndarray:
        window = rasterio.windows.Window(int(column), int(row), int(columns), int(rows))
        try:
            with offline():
                stored = self._file.read(self._bands, window=window)
                holes = self._file.read_masks(1, window=window) == 0 if self._is_masked else False
        except rasterio.errors.RasterioError as error:
            raise InputError(f"{self.path} is damaged ({error}); replace it") from None
        with np.errstate(over="ignore"):
            marks = np.array(self._nodata, stored.dtype if stored.dtype.kind == "f" else float)
        heights = stored.mean(axis=0) if len(stored) > 1 else stored[0].astype(float)
        heights[holes | ~(np.abs(heights) < 1e30) | np.isin(stored, marks).all(axis=0)] = np.nan
        return heights * self._scale + self._offset

    def _face_east(self, config: RasterConfig) -> None:
        """Negates a westing, which with a northing would make the map a mirror image."""
        is_declared = bool(self.crs and {axis.direction for axis in self.crs.axis_info} == {"west", "north"})
        if self.crs and is_declared:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", UserWarning)  # that a PROJ string loses details, as the axes' here
                words = [word for word in self.crs.to_proj4().split() if not word.startswith("+axis=")]
            self.crs = degrees_crs(self.crs) if self.crs.is_geographic else read_crs(" ".join(words))
        if config.x_axis == "west" or (config.x_axis == "as_declared" and is_declared):
            self.axes[0], self.corner[0] = -self.axes[0], -self.corner[0]

    def _to_heights(self, config: RasterConfig) -> tuple[float, float]:
        """Planetary products often hold radii, and some hold kilometres."""
        if config.height_scale is not None and config.height_offset is not None:
            return config.height_scale, config.height_offset
        radius = self.crs.ellipsoid.semi_major_metre if self.crs and self.crs.ellipsoid else np.nan
        typical, unit = self._typical() if self.crs else np.nan, self._stated_unit()
        if unit is None:  # an offset that is the body's radius in km shows the unit; a mere height like it does not
            unit = 1e3 if abs(1e3 * self._offset / radius - 1) < (0.005 if self._scale != 1 else 1e-5) else 1.0
        scale = self._scale * unit
        offset = self._offset * unit - (radius if abs(typical * unit / radius - 1) < 0.5 else 0)
        return (
            scale if config.height_scale is None else config.height_scale,
            offset if config.height_offset is None else config.height_offset,
        )

    def _typical(self) -> float:
        if self._offset:
            return float(self._offset)
        return next((float(np.nanmedian(values)) for values in self._probes() if np.isfinite(values).any()), np.nan)

    def _probes(self) -> Iterator[np.ndarray]:
        """Small windows from all over the raster."""
        side = np.minimum(self.size, _PROBE_SIDE)
        places = np.linspace([0, 0], self.size - side, len(_PROBES)).astype(int)[_PROBES]
        return (self._read(column, row, *side) for row in places[:, 1] for column in places[:, 0])

    def _may_be_in_degrees(self, is_picture: bool) -> bool:
        """Whether its corners could be longitudes and latitudes, and no gentle slopes show them to be metres.

        A degree is tens of kilometres on a planet, so its relief would be sheer if the degrees were read as metres.
        """
        corners = (np.array([[0, 0], [0, 1], [1, 0], [1, 1]]) * self.size) @ self.axes.T + self.corner
        cell = np.linalg.norm(self.axes, axis=0)
        slack = np.minimum(cell, 1.0)  # a grid whose nodes lie on the poles overhangs them
        if (np.abs(corners) - slack > (360, 90)).any():
            return False
        is_global = (np.abs(np.ptp(corners, axis=0) - (360, 180)) <= slack).all()  # a small body's degrees are short
        if is_picture or is_global:
            return True
        slopes = np.concatenate(
            [np.diff(values, axis=1 - axis).ravel() / cell[axis] for values in self._probes() for axis in (0, 1)]
        )
        slopes = slopes[np.isfinite(slopes)]
        return bool(not len(slopes) or np.abs(slopes).mean() > _STEEPEST_MEAN_SLOPE)

    def _stated_unit(self) -> float | None:
        """GDAL does not pass on a PDS3 label's."""
        name = self._file.units[0] or ""
        if not name and self._file.driver == "PDS":
            with Path(self._file.name).open("rb") as label:
                found = re.search(
                    rb"""OBJECT\s*=\s*IMAGE\s.*?^\s*UNIT\s*=\s*["']?(\w+)""",
                    label.read(2**16),
                    re.DOTALL | re.MULTILINE,
                )
            name = found[1].decode() if found else ""
        return LENGTH.get(name.lower().removeprefix("us survey "))
