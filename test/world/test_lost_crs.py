"""A map in degrees whose coordinate system was lost must not open as a map of a few metres."""

import numpy as np
import pytest
from rasterio.transform import Affine

from nav_nodes.errors import InputError
from nav_nodes.world.maps import MapConfig, SiteMaps
from support import write_raster

JEZERO = Affine(1 / 128, 0, 77, 0, -1 / 128, 19)
LOST = 'LOCAL_CS["GCS Name = Mars (2015) / Ocentric",UNIT["metre",1]]'  # as GDAL reads such a GeoTIFF
RELIEF = np.random.default_rng(0).normal(0, 1, (36, 72))


@pytest.mark.parametrize("key", ["dem", "image"])
@pytest.mark.parametrize(
    ("transform", "crs", "relief"),
    [
        (JEZERO, None, 5),
        (JEZERO, LOST, 5),
        (Affine(1, 0, 280, 0, -1, 90.5), None, 100),
        (Affine(5, 0, -180, 0, -5, 90), None, 1),  # the whole of a small body
    ],
)
def test_degrees_are_not_taken_for_metres(tmp_path, key, transform, crs, relief):
    path = write_raster(tmp_path / "map.tif", relief * RELIEF, transform, crs=crs)
    with pytest.raises(InputError, match=rf"map\.{key}: .*may be in degrees.*gdal_edit.*map\.in_metres"):
        SiteMaps(MapConfig(**{key: path}))
    assert SiteMaps(MapConfig(**{key: path}, in_metres=True)).cells == [pytest.approx(transform.a)]


def test_a_test_bed_opens_by_its_slopes_and_an_image_by_its_extent(tmp_path):
    dem = write_raster(tmp_path / "dem.tif", 0.002 * RELIEF, JEZERO)
    image = write_raster(tmp_path / "image.tif", RELIEF, Affine(3, 0, 0, 0, -3, 0))
    assert SiteMaps(MapConfig(dem=dem, image=image)).cells == pytest.approx([3, 1 / 128])


def test_a_real_copy_that_lost_its_system_is_refused(shared):
    with pytest.raises(InputError, match="may be in degrees"):
        SiteMaps(MapConfig(dem=shared / "data/dem-formats/degrees_without_crs.tif"))
