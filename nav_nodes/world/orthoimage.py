"""An orthoimage as a reference map, relit for the present Sun.

An image is albedo, which stays, and shading, which moves with the Sun. Where a DEM resolves the relief, the old
shading is regressed out and the new is put in. Finer shading is a slope towards the old Sun, so each spatial frequency
gets Wiener's gain for the slope towards the new one.
"""

from dataclasses import dataclass

import cv2
import numpy as np
import scipy

from nav_nodes.world.dem import Dem, DemSource
from nav_nodes.world.grid import HeightGrid
from nav_nodes.world.reference_map import MapWindow, ReferenceMap
from nav_nodes.world.shading import Sun, shade, slopes

_RESOLVED = 0.7  # of the DEM's cell: a level with smaller cells shows relief that the DEM lacks
_FIT_CELLS, _LEAST_FIT_CELLS = 128, 1000  # a side of the window that the old Sun is fitted to; and its known cells
_DETAIL, _BROAD = 1.5, 8.0  # cells: the blurs that are taken away for that fit, and before the filter
_RELIEF_SHARES = 0.1, 0.9


class DrapedImage(Dem):
    """An image's lattice, with the heights of a DEM or of level ground."""

    def __init__(self, source: DemSource, dem: Dem | None, level_height: float) -> None:
        super().__init__(source, "map.image", is_picture=True)
        self._dem, self._level_height = dem, level_height

    def window(self, low: np.ndarray, high: np.ndarray, level: int = 0) -> HeightGrid:
        return self.picture(low, high, level).grid

    def picture(self, low: np.ndarray, high: np.ndarray, level: int) -> MapWindow:
        image = super().window(low, high, level)
        heights = self._heights_under(self._dem, image) if self._dem else self._level_height + 0 * image.heights
        return MapWindow(HeightGrid(heights, image.origin, image.axes), image.heights.astype(np.float32), level)

    @staticmethod
    def _heights_under(dem: Dem, image: HeightGrid) -> np.ndarray:
        level, xy = max(round(np.log2(image.cell / dem.cell)), 0), image.points[..., :2]
        margin = 2 * dem.cell * 2**level
        ground = dem.window(xy.min(axis=(0, 1)) - margin, xy.max(axis=(0, 1)) + margin, level)
        if not np.isfinite(ground.heights).any():
            return np.full(image.heights.shape, np.nan)
        mean, cells = np.nanmean(ground.heights), ground.to_cells(xy).astype(np.float32)
        relief = cv2.remap((ground.heights - mean).astype(np.float32), cells[..., 0], cells[..., 1], cv2.INTER_CUBIC)
        return mean + relief.astype(float)


@dataclass(frozen=True)
class OldShading:
    by_slopes: np.ndarray
    """The image's brightness over its mean, by dz/dx and dz/dy."""
    share: float
    """Of the variance of its fine detail."""


class Orthoimage(ReferenceMap):
    name = "orthoimage"

    def __init__(self, image: DrapedImage, dem: Dem | None, sun: Sun | None, old_azimuth_deg: float | None) -> None:
        """With no `sun`, or with neither a DEM nor the azimuth of its own Sun, it is used as it is."""
        super().__init__(image)
        self._image, self._dem_cell, self._sun = image, dem.cell if dem else np.inf, sun
        self._old: OldShading | None = None
        if sun and not dem and old_azimuth_deg is not None:
            self._old = OldShading(_by_slopes(Sun(old_azimuth_deg, sun.elevation_deg)), 0.5)

    def render(self, low: np.ndarray, high: np.ndarray, level: int) -> MapWindow:
        window = self._image.picture(low, high, level)
        if not self._sun or not (known := np.isfinite(window.grid.heights + window.image)).any():
            return window
        if not self._old and np.isfinite(self._dem_cell):
            self._old = self._fit(window.grid.points[known].mean(axis=0)[:2])
        if not self._old:
            return window
        is_resolved = window.grid.cell > _RESOLVED * self._dem_cell
        relit = (_reshaded if is_resolved else _filtered)(window, self._old, self._sun)
        return MapWindow(window.grid, relit.astype(np.float32), level)

    def _fit(self, centre: np.ndarray) -> OldShading | None:
        level = max(round(np.log2(self._dem_cell / self.dem.cell)), 0)
        reach = _FIT_CELLS / 2 * self.dem.cell * 2**level
        window = self._image.picture(centre - reach, centre + reach, level)
        columns = np.column_stack([_detail(each, _DETAIL).ravel() for each in (*slopes(window.grid), window.image)])
        columns = columns[np.isfinite(columns).all(axis=1)]
        if len(columns) < _LEAST_FIT_CELLS or not columns[:, 2].any():
            return None
        gains = np.linalg.lstsq(columns[:, :2], columns[:, 2], rcond=None)[0]
        share = np.var(columns[:, :2] @ gains) / np.var(columns[:, 2])
        return OldShading(gains / _brightness(window), float(np.clip(share, *_RELIEF_SHARES)))


def _by_slopes(sun: Sun) -> np.ndarray:
    """By Lambert's law."""
    return -sun.direction[:2] / sun.direction[2]


def _brightness(window: MapWindow) -> float:
    return float(np.nanmean(np.abs(window.image))) or 1.0


def _detail(values: np.ndarray, blur: float) -> np.ndarray:
    known = np.isfinite(values)
    sums = cv2.GaussianBlur(np.dstack([np.where(known, values, 0), known]).astype(np.float32), (0, 0), blur)
    return values - sums[..., 0] / np.maximum(sums[..., 1], 1e-6)


def _reshaded(window: MapWindow, old: OldShading, sun: Sun) -> np.ndarray:
    albedo = window.image / _brightness(window) - np.dstack(slopes(window.grid)) @ old.by_slopes
    return albedo + shade(window.grid, sun) / sun.direction[2]


def _filtered(window: MapWindow, old: OldShading, sun: Sun) -> np.ndarray:
    detail, shape = _detail(window.image, _BROAD), tuple(map(scipy.fft.next_fast_len, window.image.shape))
    frequencies = np.meshgrid(np.fft.rfftfreq(shape[1]), np.fft.fftfreq(shape[0]))
    waves = np.dstack(frequencies) @ np.linalg.inv(window.grid.axes)
    waves /= np.linalg.norm(waves, axis=2, keepdims=True) + 1e-300
    then, now = (waves @ each / (np.linalg.norm(old.by_slopes) + 1e-9) for each in (old.by_slopes, _by_slopes(sun)))
    albedo, relief = 1 - old.share, 2 * old.share  # a cosine's mean square is a half
    gain = (albedo + relief * then * now) / (albedo + relief * then**2)
    relit = scipy.fft.irfft2(scipy.fft.rfft2(np.nan_to_num(detail), shape) * gain.astype(np.float32), shape)
    return relit[: len(detail), : detail.shape[1]] + 0 * detail
