import tracemalloc

import numpy as np
import pytest
import rasterio
from rasterio.transform import Affine

from nav_nodes.errors import InputError
from nav_nodes.world.dem import Dem
from nav_nodes.world.grid import HeightGrid
from nav_nodes.world.shading import Sun, shade, sunlit
from support import write_raster

NORTH_UP = Affine(2, 0, 1e6, 0, -2, 5e5)
TRANSFORMS = [NORTH_UP, Affine(2, 0, 1e6, 0, 3, 5e5), NORTH_UP * Affine.rotation(25)]


def plane(x, y):
    return 0.1 * (x - 1e6) - 0.2 * (y - 5e5) - 3000


def sloping_dem(path, transform):
    rows, columns = np.indices((64, 80))
    return Dem(write_raster(path, plane(*(transform * (columns + 0.5, rows + 0.5))), transform))


@pytest.mark.parametrize("level", [0, 2])
@pytest.mark.parametrize("transform", TRANSFORMS)
def test_heights_lie_where_the_georeferencing_puts_them(tmp_path, transform, level):
    centre = np.array(transform * (40, 32))
    grid = sloping_dem(tmp_path / "dem.tif", transform).window(centre - 20, centre + 20, level)
    xy = centre + np.random.default_rng(0).uniform(-20, 20, (50, 2))
    np.testing.assert_allclose(grid.height_at(xy), plane(*xy.T), atol=1e-3, rtol=0)


@pytest.mark.parametrize("transform", TRANSFORMS)
def test_shading_is_the_cosine_between_normal_and_sun(tmp_path, transform):
    centre = np.array(transform * (40, 32))
    grid = sloping_dem(tmp_path / "dem.tif", transform).window(centre - 20, centre + 20)
    normal, east_sun = np.array([-0.1, 0.2, 1]) / np.sqrt(1.05), np.array([np.sqrt(0.5), 0, np.sqrt(0.5)])
    np.testing.assert_allclose(shade(grid, Sun(90, 45))[5:-5, 5:-5], normal @ east_sun, atol=1e-4)


@pytest.mark.parametrize(("hole", "declared"), [(-32768, None), (-3.4e38, None), (np.nan, None), (-9999, -9999)])
def test_holes_are_masked_before_scaling_and_resampling(tmp_path, hole, declared):
    stored = np.full((16, 16), 10, np.float32)
    stored[5, 5] = hole
    dem = Dem(write_raster(tmp_path / "dem.tif", stored, scale=0.5, offset=100, nodata=declared))
    for level in (0, 1):
        heights = dem.window(*dem.bounds, level).heights
        assert (heights == 105).sum() == (16 >> level) ** 2 - 1
        assert np.isnan(heights[heights != 105]).all()


def test_a_window_of_a_huge_dem_takes_little_memory(tmp_path):
    layout = {"transform": NORTH_UP, "dtype": "float32", "tiled": True, "sparse_ok": True}
    with rasterio.open(tmp_path / "huge.tif", "w", "GTiff", 40_000, 40_000, 1, **layout) as file:
        file.write(np.full((256, 256), 7, np.float32), 1, window=((20_000, 20_256), (20_000, 20_256)))
    centre = np.array(NORTH_UP * (20_128, 20_128))
    tracemalloc.start()
    grid = Dem(tmp_path / "huge.tif").window(centre - 100, centre + 100)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (grid.heights == 7).all()
    assert peak < 5e6


def test_unusable_rasters_are_refused_with_the_cause(tmp_path):
    with pytest.raises(InputError, match="no file"):
        Dem(tmp_path / "absent.tif")
    (tmp_path / "text.tif").write_text("not a raster")
    with pytest.raises(InputError, match="not a raster"):
        Dem(tmp_path / "text.tif")
    with pytest.raises(InputError, match="not in metres"):
        Dem(write_raster(tmp_path / "degrees.tif", np.zeros((4, 4)), Affine(0.1, 0, 10, 0, -0.1, 20), crs="EPSG:4326"))


@pytest.mark.parametrize(("azimuth", "side"), [(90, -1), (270, 1)])
def test_a_wall_casts_a_shadow_of_the_right_length_away_from_the_sun(azimuth, side):
    heights = np.zeros((20, 201))
    heights[:, 100] = 20
    grid = HeightGrid(heights, np.zeros(2), np.diag([1.0, -1.0]))
    dark = np.flatnonzero(sunlit(grid, Sun(azimuth, 20))[10] < 0.5) - 100
    assert (np.sign(dark) == side).all()
    assert len(dark) == pytest.approx(20 / np.tan(np.radians(20)), abs=1.5)


def test_rays_meet_the_first_surface_and_miss_off_the_map():
    heights = np.zeros((100, 100))
    heights[:, 60:70] = 50
    grid = HeightGrid(heights, np.zeros(2), np.eye(2))
    lengths = grid.intersect(np.array([10, 50, 100.0]), np.array([[0, 0, -1], [1.1, 0, -1], [-1, 0, -1], [0, 0, 1.0]]))
    np.testing.assert_allclose(lengths, [100, 50, np.nan, np.nan], atol=0.01)
