"""The true ground, finer than its DEM, and the DEM that the vehicle is given."""

from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np

from nav_nodes.errors import InputError
from nav_nodes.simulation.aerial.scenario import TerrainScenario
from nav_nodes.simulation.rasters import write_raster
from nav_nodes.simulation.relief import fractal, holes_filled, mars_relief
from nav_nodes.world.dem import Dem
from nav_nodes.world.grid import HeightGrid
from nav_nodes.world.shading import Sun, shade

SITE = np.array([4_590_000.0, 1_093_000.0])
"""Procedural terrain lies as far from its projection's origin as real sites do."""
_SITE_HEIGHT = -2500.0
_MARS = "+proj=eqc +lat_ts=18.44 +R=3396190 +units=m"  # true to scale at the site
_FINER = 2
_MOST_CELLS = 8_000_000
_SKY_LIGHT = 0.12


@dataclass(frozen=True)
class World:
    ground: HeightGrid
    dem: HeightGrid
    crs: str | None

    def brightness(self, rng: np.random.Generator, sun: Sun, albedo_contrast: float) -> np.ndarray:
        """Each cell's brightness, scaled to a mean of 1."""
        albedo = np.exp(albedo_contrast * fractal(rng, self.ground.heights.shape, 1.2, 300))
        light = albedo * (shade(self.ground, sun) + _SKY_LIGHT * sun.direction[2])
        return light / light.mean()

    def direct_share(self, sun: Sun) -> np.ndarray:
        """How much of each cell's brightness a shadow takes away. The rest is light from the sky."""
        direct = shade(self.ground, sun)
        return direct / (direct + _SKY_LIGHT * sun.direction[2])

    def write_dem(self, path: Path) -> None:
        write_raster(path, self.dem, self.crs)


def procedural_world(rng: np.random.Generator, low: np.ndarray, high: np.ndarray, scenario: TerrainScenario) -> World:
    _check_size(low, high, scenario.cell)
    columns, rows = np.ceil((high - low) / scenario.cell).astype(int).tolist()
    shape = rows * _FINER, columns * _FINER
    heights = _SITE_HEIGHT + mars_relief(rng, shape, scenario.cell / _FINER, scenario.roughness)
    mapped = cv2.resize(heights, (columns, rows), interpolation=cv2.INTER_AREA)
    mapped += scenario.dem_noise_cells * scenario.cell * fractal(rng, mapped.shape, 1.5, 12)
    dem = HeightGrid(mapped, np.array([low[0], high[1]]), np.diag([scenario.cell, -scenario.cell]))
    return World(_finer(dem, heights), dem, _MARS)


def world_from_dem(rng: np.random.Generator, low: np.ndarray, high: np.ndarray, source: Dem) -> World:
    """The true ground has detail that the DEM lacks, and is bridged where the DEM has holes."""
    _check_size(low, high, source.cell)
    dem = source.window(low, high)
    holes = np.isnan(dem.heights)
    if holes.mean() > 0.5:
        raise InputError("terrain.dem has no heights under most of the flight; crop it to the part that has")
    filled = dem.heights
    if holes.any():
        filled = np.where(holes, cv2.GaussianBlur(holes_filled(filled), (0, 0), 3), filled)
    level = filled.mean()
    heights = level + cv2.resize(filled - level, None, fx=_FINER, fy=_FINER, interpolation=cv2.INTER_CUBIC)
    heights += 0.02 * source.cell * fractal(rng, heights.shape, 1.5, 6)
    return World(_finer(dem, heights), dem, source.crs)


def _finer(dem: HeightGrid, heights: np.ndarray) -> HeightGrid:
    return HeightGrid(heights, dem.to_map(np.full(2, 0.5 / _FINER - 0.5)), dem.axes / _FINER)


def _check_size(low: np.ndarray, high: np.ndarray, cell: float) -> None:
    cells = (high - low) / cell
    if cells.prod() > _MOST_CELLS or cells.max() > 16_000:
        raise InputError(
            f"the flight covers {cells[0]:.0f} x {cells[1]:.0f} DEM cells, more than the simulator holds; "
            "use fewer frames, a lower flight.speed or flight.altitude, or the circular pattern"
        )
