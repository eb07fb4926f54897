"""An elevation model on disk, read a window at a time."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import cv2
import numpy as np

from nav_nodes.errors import InputError
from nav_nodes.parameters import Vector2, parameter
from nav_nodes.world.georeference import Georeference, Latitudes, pyproj
from nav_nodes.world.grid import HeightGrid
from nav_nodes.world.raster import Raster, RasterConfig
from nav_nodes.world.reprojection import Reprojected

_MOST_SAMPLES = 2**18  # read at once
_STATISTICS_CELLS = 128  # a side
_SAMPLES_ACROSS = 8  # of a coarse cell, where each sample has to be reprojected


@dataclass(frozen=True, kw_only=True)
class DemSource(RasterConfig):
    dem: Path | None = parameter(None, help="the elevation raster: GeoTIFF, PDS3, ISIS or ENVI")
    origin_deg: Vector2 | None = parameter(
        None,
        help="latitude and east longitude; the map is then x east and y north of there",
        unit="deg",
        low=-360,
        high=360,
    )
    latitudes: Latitudes = parameter("planetographic", help="of origin_deg, of a map in degrees, and in the results")
    reproject_at: Vector2 | None = parameter(
        None, help="x and y of a projected DEM, round which to make it true to scale", unit="m", low=-1e9, high=1e9
    )

    def __post_init__(self) -> None:
        if self.origin_deg and self.reproject_at:
            raise InputError("map.origin_deg and map.reproject_at each place the map; keep one")


class Dem:
    """Level n of the model has cells 2**n times as wide, on a lattice that is the same for every window."""

    def __init__(self, source: DemSource | Path, key: str = "map.dem", is_picture: bool = False) -> None:
        """`key` is the parameter that named the file, for messages. A picture's heights are its brightness."""
        source = DemSource(dem=source) if isinstance(source, Path) else source
        self._key, self._source, self._is_picture = key, source, is_picture
        assert source.dem
        try:
            raster = Raster(source.dem, source, is_picture)
            self.georeference = _georeference(raster, source)
        except InputError as error:
            raise InputError(f"{key}: {error}") from None
        self._is_native = not (self.georeference and (source.origin_deg or source.reproject_at))
        self._raster: Raster | Reprojected = raster
        if self.georeference and not self._is_native and not _is_projected_as(raster, self.georeference):
            self._raster = Reprojected(raster, self.georeference)
        self.axes, self._corner = self._raster.axes, self._raster.corner
        self._covered = np.array([[0, 0], raster.size])
        """The first (column, row) that may have a height, and the one after the last."""
        if isinstance(self._raster, Reprojected):
            self._covered = self._raster.covered()
        self.cell = float(np.sqrt(abs(np.linalg.det(self.axes))))
        self.crs = raster.crs.to_wkt() if raster.crs and self._is_native else None

    def concerns(self, start: np.ndarray, sigma: float = 0.0) -> dict[str, str]:
        """What is wrong with it as a map for a flight from there, give or take `sigma`, by subject."""
        name, found = self._raster.path.name, {}
        is_near = (np.abs(start - start.clip(*self.bounds)) < 3 * sigma).all() and 3 * sigma > 64 * self.cell
        if not (is_near or self._covers(start)):
            low, high = (", ".join(f"{value:.0f}" for value in corner) for corner in self.bounds)
            cause = f"it spans ({low}) to ({high})" if self._is_native else "check the map's origin"
            cause = next((f"it has some with {setting}" for setting in self._conventions_that_cover(start)), cause)
            found["start"] = f"{name} has no heights near initial.position, so no fix can come from there; {cause}"
        elif self.georeference and (concern := self.georeference.scale_concern(start)):
            remedy = f"to reproject it there, set map.reproject_at to [{start[0]:.0f}, {start[1]:.0f}]"
            remedy = remedy if self._is_native else "put the map's origin nearer"
            found["scale"] = f"the projection of {name} {concern}; {remedy}"
        return found

    def _covers(self, xy: np.ndarray) -> bool:
        return bool(np.isfinite(self.overview(xy, 64 * self.cell, 64).heights).any())

    def _conventions_that_cover(self, xy: np.ndarray) -> Iterator[str]:
        source = self._source
        latitudes: Latitudes = "planetocentric" if source.latitudes == "planetographic" else "planetographic"
        others = {
            f"map.latitudes: {latitudes}": replace(source, latitudes=latitudes),
            "map.x_axis: east": replace(source, x_axis="east"),
            "map.x_axis: west": replace(source, x_axis="west"),
        }
        if origin := source.origin_deg:
            others[f"map.origin_deg: [{origin[0]}, {-origin[1]}], as a longitude to the east"] = replace(
                source, origin_deg=(origin[0], -origin[1])
            )
        for setting, other in others.items():
            with suppress(InputError):
                if Dem(other, self._key, self._is_picture)._covers(xy):
                    yield setting

    @property
    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """The lowest and the highest map x and y."""
        corners = np.array(list(itertools.product(*self._covered.T))) @ self.axes.T + self._corner
        return corners.min(axis=0), corners.max(axis=0)

    def level_for(self, extent: float, most_cells: int) -> int:
        """The finest level at which `extent` metres take at most `most_cells`."""
        return max(0, int(np.ceil(np.log2(max(extent, self.cell) / (self.cell * most_cells)))))

    def lattice_index(self, xy: np.ndarray, level: int) -> np.ndarray:
        """The (column, row) of the cells that hold map points."""
        return np.floor((xy - self._corner) @ np.linalg.inv(self.axes).T / 2**level).astype(np.int64)

    def window(self, low: np.ndarray, high: np.ndarray, level: int = 0) -> HeightGrid:
        """The heights over a box of map x and y. Whatever is off the model is NaN."""
        index = self.lattice_index(np.array([low, high, [low[0], high[1]], [high[0], low[1]]]), level)
        first, end, factor = index.min(axis=0) - 1, index.max(axis=0) + 2, 2**level
        heights = np.full(tuple(end - first)[::-1], np.nan)
        left, top = np.maximum(first, self._covered[0] // factor).tolist()
        right, bottom = np.minimum(end, self._covered[1] // factor).tolist()
        if right > left and bottom > top:
            block = self._read(left, top, right - left, bottom - top, factor)
            heights[top - first[1] : bottom - first[1], left - first[0] : right - first[0]] = block
        return HeightGrid(heights, self.axes @ ((first + 0.5) * factor) + self._corner, self.axes * factor)

    def overview(self, centre: np.ndarray, radius: float, most_cells: int) -> HeightGrid:
        """A square window, as fine as `most_cells` a side allows."""
        return self.window(centre - radius, centre + radius, self.level_for(2 * radius, most_cells))

    def height_percentiles(self, low: np.ndarray, high: np.ndarray, percentiles: Sequence[float]) -> np.ndarray:
        """Of its part in a box of map x and y; NaN if it has none."""
        low, high = np.maximum(low, self.bounds[0]), np.minimum(high, self.bounds[1])
        heights = np.zeros(0)
        if (low < high).all():
            heights = self.window(low, high, self.level_for((high - low).max(), _STATISTICS_CELLS)).heights
        known = heights[np.isfinite(heights)]
        return np.percentile(known, percentiles) if len(known) else np.full(len(percentiles), np.nan)

    def _read(self, column: int, row: int, columns: int, rows: int, factor: int) -> np.ndarray:
        """The means over squares of `factor` cells a side. It is read in parts, so no window takes much memory."""
        raster, stride = self._raster, 1
        read: Callable[..., np.ndarray] = raster.read
        if isinstance(raster, Reprojected):
            stride = max(factor // _SAMPLES_ACROSS, 1)
            read = partial(raster.read, stride=stride)
        if columns * rows * (factor // stride) ** 2 > _MOST_SAMPLES:
            return self._read_in_parts(column, row, columns, rows, factor)
        try:
            heights = read(column * factor, row * factor, columns * factor, rows * factor)
        except InputError as error:
            raise InputError(f"{self._key}: {error}") from None
        return heights if factor == 1 else cv2.resize(heights, (columns, rows), interpolation=cv2.INTER_AREA)

    def _read_in_parts(self, column: int, row: int, columns: int, rows: int, factor: int) -> np.ndarray:
        if rows > 1:
            halves = (row, rows // 2), (row + rows // 2, rows - rows // 2)
            return np.vstack([self._read(column, first, columns, count, factor) for first, count in halves])
        if columns > 1:
            halves = (column, columns // 2), (column + columns // 2, columns - columns // 2)
            return np.hstack([self._read(first, row, count, 1, factor) for first, count in halves])
        return self._read(2 * column, 2 * row, 2, 2, factor // 2).mean(keepdims=True)


def _is_projected_as(raster: Raster, georeference: Georeference) -> bool:
    """Whether its own coordinates are the map's, so that it need not be resampled."""
    if not raster.crs or raster.crs.is_geographic:
        return False
    points = np.array([[0, 0], [0, 1], [1, 0], [1, 1], [0.5, 0.5]]) * raster.size @ raster.axes.T + raster.corner
    errors = georeference.to_map(*Georeference(pyproj.Proj(raster.crs)).to_degrees(points)) - points
    return bool((np.abs(errors) < 1e-3 * np.abs(raster.axes).max()).all())


def _georeference(raster: Raster, source: DemSource) -> Georeference | None:
    crs, path = raster.crs, raster.path
    if crs is None:
        if source.origin_deg or source.reproject_at:
            raise InputError(f"{path} has no coordinate system, so it cannot be reprojected; give it one")
        return None
    if source.origin_deg:
        return Georeference.round_point(crs, *source.origin_deg, source.latitudes)
    if crs.is_geographic or crs.axis_info[0].unit_conversion_factor != 1:
        raise InputError(
            f"{path} is not in metres; set map.origin_deg to the start's [latitude, "
            "longitude], and initial.position to [0, 0, height]"
        )
    native = Georeference(pyproj.Proj(crs), latitudes=source.latitudes)
    return native.true_at(np.array(source.reproject_at)) if source.reproject_at else native
