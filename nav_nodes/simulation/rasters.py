"""Writes the maps that a simulated vehicle is given."""

from pathlib import Path

import numpy as np
import rasterio
from rasterio.transform import Affine

from nav_nodes.world.grid import HeightGrid


def write_raster(path: Path, grid: HeightGrid, crs: str | None, kind: type = np.float32) -> None:
    """As a GeoTIFF: of heights, or of grey levels if `kind` is `np.uint8`."""
    (a, b), (d, e) = grid.axes
    x, y = grid.to_map(np.array([-0.5, -0.5]))
    values = np.rint(grid.heights).clip(0, 255) if kind is np.uint8 else grid.heights
    layout = {"tiled": True, "compress": "deflate", "nodata": None if kind is np.uint8 else np.nan, "dtype": kind}
    with rasterio.open(path, "w", "GTiff", *values.shape[::-1], 1, crs, Affine(a, b, x, d, e, y), **layout) as file:
        file.write(values.astype(kind), 1)
