"""A raster seen through another projection, a window at a time."""

import numpy as np

from nav_nodes.world.georeference import Georeference, degrees_crs, from_planetographic, planetographic, pyproj
from nav_nodes.world.raster import Raster

_MOST_CELLS = 2**22  # of the raster, read at once
_HALF_SIDE = 2**19  # cells of the new lattice, each way from its origin
_OUTLINE_SAMPLES = 65  # along each side of the raster


class Reprojected:
    """Has a `Raster`'s attributes. Holes are masked before resampling, so no height is made from one."""

    def __init__(self, raster: Raster, georeference: Georeference) -> None:
        assert raster.crs
        self.path, self._raster, self._georeference = raster.path, raster, georeference
        degrees = degrees_crs(raster.crs)
        self._from_degrees = pyproj.Transformer.from_crs(degrees, raster.crs, always_xy=True).transform
        self._turn = self._columns_in_a_turn()
        steps = self._cells(georeference.anchor + np.array([[101.0, 0], [100, 1], [100, 0]]))  # off a pole
        per_metre = np.nan_to_num(self._round(steps[:2] - steps[2]))
        # Meridians crowd towards a pole, and the rows do not.
        cell = 1 / max(float(np.linalg.norm(per_metre[:, 1] if self._turn else per_metre / 2**0.5)), 1e-9)
        half = min(_HALF_SIDE, int(degrees.ellipsoid.semi_major_metre / cell) + 1) if degrees.ellipsoid else _HALF_SIDE
        self.size, self.axes = np.full(2, 2 * half), np.diag([cell, -cell])
        self.corner = georeference.anchor - self.axes @ [half, half]

    def covered(self) -> np.ndarray:
        """The first (column, row) of the lattice that the raster may cover, and the one after the last."""
        raster, steps = self._raster, np.linspace(0, 1, _OUTLINE_SAMPLES)
        plane = (np.dstack(np.meshgrid(steps, steps)).reshape(-1, 2) * raster.size) @ raster.axes.T + raster.corner
        longitudes, latitudes = self._from_degrees(plane[:, 0], plane[:, 1], direction="INVERSE")
        if raster.crs and raster.crs.is_geographic:
            latitudes = planetographic(latitudes, raster.crs, self._georeference.latitudes)
        cells = (self._georeference.to_map(latitudes, longitudes) - self.corner) / np.diag(self.axes)
        if not np.isfinite(cells).all():  # it reaches past its projection's edge, so its outline is not known
            return np.array([[0, 0], self.size])
        margin = np.ptp(cells, axis=0) / _OUTLINE_SAMPLES + 1  # the outline may bulge between samples
        return np.clip([cells.min(axis=0) - margin, cells.max(axis=0) + margin], 0, self.size).astype(int)

    def read(self, column: int, row: int, columns: int, rows: int, stride: int = 1) -> np.ndarray:
        """One sample from the middle of each square of `stride` cells a side."""
        across, down = np.arange(column, column + columns, stride), np.arange(row, row + rows, stride)
        lattice = np.dstack(np.meshgrid(across, down)).reshape(-1, 2) + stride / 2
        return self._sample(self._cells(lattice @ self.axes + self.corner)).reshape(len(down), len(across))

    def _columns_in_a_turn(self) -> float:
        """Of longitude, for a raster whose columns are meridians; otherwise 0."""
        x = np.array(
            [self._from_degrees(longitude, latitude)[0] for longitude, latitude in ((10, 0), (11, 0), (10, 40))]
        )
        is_cylindrical = np.isfinite(x).all() and np.isclose(x[0], x[2]) and not self._raster.axes[0, 1]
        others = (
            np.diff([self._from_degrees(longitude, 0)[0] for longitude in (10, 11, 50, 51)])[::2]
            if is_cylindrical
            else [0]
        )
        return 360 * float(np.abs(others).min() / abs(self._raster.axes[0, 0]))

    def _cells(self, xy: np.ndarray) -> np.ndarray:
        """The raster's (column, row), with centres at integers. Longitudes may run from 0 or from -180."""
        latitudes, longitudes = self._georeference.to_degrees(xy)
        if (crs := self._raster.crs) and crs.is_geographic:
            latitudes = from_planetographic(latitudes, crs, self._georeference.latitudes)
        plane = np.stack(self._from_degrees(longitudes, latitudes), axis=-1)
        cells = (np.where(np.isfinite(plane), plane, np.nan) - self._raster.corner) @ np.linalg.inv(
            self._raster.axes
        ).T - 0.5
        middle = (self._raster.size - 1) / 2
        return middle + self._round(cells - middle)

    def _round(self, steps: np.ndarray) -> np.ndarray:
        """The short way round the body."""
        if self._turn:
            steps[..., 0] = (steps[..., 0] + self._turn / 2) % self._turn - self._turn / 2
        return steps

    def _sample(self, cells: np.ndarray) -> np.ndarray:
        """By Catmull and Rom's cubic. Bilinear heights have creases, which shading would show."""
        size, is_global = self._raster.size, abs(self._turn - self._raster.size[0]) < 0.01
        inside = np.flatnonzero(((cells >= -0.5) & (cells <= size - 0.5)).all(axis=1))
        heights = np.full(len(cells), np.nan)
        if not len(inside):
            return heights
        corners = np.floor(cells[inside]).astype(int)
        first, last = corners.min(axis=0), corners.max(axis=0)
        if (last - first + 4).prod() > _MOST_CELLS:
            axis = int(np.argmax(last - first))
            low = corners[:, axis] <= (first[axis] + last[axis]) // 2
            for part in (inside[low], inside[~low]):
                heights[part] = self._sample(cells[part])
            return heights
        columns, rows = (np.arange(first[axis] - 1, last[axis] + 3) for axis in range(2))
        columns, rows = columns % size[0] if is_global else columns.clip(0, size[0] - 1), rows.clip(0, size[1] - 1)
        runs = np.split(columns, np.flatnonzero(np.diff(columns) < 0) + 1)
        block = np.hstack(
            [
                self._raster.read(run[0], rows[0], run[-1] - run[0] + 1, rows[-1] - rows[0] + 1)[:, run - run[0]]
                for run in runs
            ]
        )[rows - rows[0]]
        across, down = (_weights(cells[inside, axis] - corners[:, axis]) for axis in range(2))
        column, row = (corners - first).T
        heights[inside] = sum(down[j] * sum(across[i] * block[row + j, column + i] for i in range(4)) for j in range(4))
        return heights


def _weights(t: np.ndarray) -> list[np.ndarray]:
    return [
        ((2 - t) * t - 1) * t / 2,
        ((3 * t - 5) * t * t + 2) / 2,
        ((4 - 3 * t) * t + 1) * t / 2,
        (t - 1) * t * t / 2,
    ]
