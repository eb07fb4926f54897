"""North, latitudes and westings, in each of the conventions that users have."""

import shutil

import numpy as np
import pyproj
import pytest
import rasterio
from rasterio.transform import Affine

from nav_nodes.errors import InputError
from nav_nodes.formats.runs.track_file import TrackFile
from nav_nodes.formats.site import load_site
from nav_nodes.world.catalogue_file import CatalogueSource, read_catalogue
from nav_nodes.world.dem import Dem, DemSource
from nav_nodes.world.georeference import Georeference
from support import Bench, write_raster

A, B = 3396190.0, 3376200.0
MARS = f"+a={A} +b={B}"
SLOPE = np.add.outer(np.zeros(40), np.arange(40.0))


def planetocentric(latitude):
    """From the point's Cartesian coordinates, as PROJ gives them."""
    x, _, z = pyproj.Transformer.from_pipeline(f"+proj=cart {MARS}").transform(0, latitude, 0)
    return float(np.degrees(np.arctan2(z, x)))


@pytest.mark.parametrize(("pole", "xy"), [(90, (3e5, 4e5)), (90, (-2e5, -1e5)), (-90, (3e5, -4e5))])
def test_true_north_on_a_polar_grid_is_along_the_meridian(pole, xy):
    found = Georeference(pyproj.Proj(f"+proj=stere +lat_0={pole} {MARS}")).true_north_deg(np.array(xy))
    assert found == pytest.approx(np.degrees(np.arctan2(*(-np.sign(pole) * np.array(xy)))), abs=0.01)


def test_a_sun_from_true_north_is_taken_by_name_and_suggested(flight, tmp_path):
    copy, p = shutil.copytree(flight, tmp_path / "polar"), load_site(flight / "site.yaml").parameters
    x, y, _ = p.initial.position
    with rasterio.open(
        copy / p.map.dem.name, "r+"
    ) as file:  # the pole is 50 km along x, a quarter turn from grid north
        file.crs = f"+proj=stere +lat_0=90 +x_0={x + 5e4} +y_0={y} +R={A}"
    from_true_north = {"sun.azimuth_deg": p.sun.azimuth_deg - 90}
    named = Bench(copy, 10, from_true_north | {"sun.azimuth_from": "true_north"}).play()
    assert (named.statuses[-1], named.errors[-1] < 0.5) == ("tracking", True)
    for mistake in (from_true_north, {"sun.azimuth_from": "true_north"}):
        flown = Bench(copy, 16, mistake).play()
        assert "tracking" not in flown.statuses
        assert "sun.azimuth_from" in flown.estimates[-1].reason


def test_true_north_needs_a_coordinate_system(flight, tmp_path):
    dem = write_raster(tmp_path / "plain.tif", SLOPE)
    with pytest.raises(InputError, match="does not say where that is"):
        Bench(flight, 1, {"map.dem": str(dem), "sun.azimuth_from": "true_north"})


@pytest.fixture
def patch_of_mars(tmp_path):
    """400 m a side, round 45 degrees planetographic and 70 east. Its height is its column."""
    crs = f"+proj=stere +lat_0=45 +lon_0=70 {MARS}"
    return write_raster(tmp_path / "dem.tif", SLOPE, Affine(10, 0, -200, 0, -10, 200), crs=crs)


def test_planetocentric_latitudes_are_taken_and_given_back(patch_of_mars, tmp_path):
    dem = Dem(DemSource(dem=patch_of_mars, origin_deg=(planetocentric(45), 70), latitudes="planetocentric"))
    assert dem.concerns(np.zeros(2)) == {}
    np.testing.assert_allclose(dem.georeference.to_degrees(np.zeros(2)), [45, 70], atol=1e-9)
    latitude, _ = TrackFile(tmp_path / "track.geojson", dem.georeference).add(np.zeros(3))
    assert float(latitude) == pytest.approx(planetocentric(45), abs=1e-8)


def test_a_map_and_a_catalogue_in_planetocentric_degrees_keep_true_distances(tmp_path):
    low, high = planetocentric(45), planetocentric(45.1)
    north = pyproj.Geod(a=A, b=B).inv(70, 45, 70, 45.1)[2]
    rows = np.add.outer(low + 0.2 - 0.01 * (np.arange(40) + 0.5), np.zeros(40))  # each cell's height is its latitude
    file = write_raster(
        tmp_path / "dem.tif", rows, Affine(0.01, 0, 69.8, 0, -0.01, low + 0.2), crs=f"+proj=longlat {MARS}"
    )
    grid = Dem(DemSource(dem=file, origin_deg=(low, 70), latitudes="planetocentric")).overview(
        np.array([0, north]), 2e3, 64
    )
    points = grid.points.reshape(-1, 3)
    points = points[np.isfinite(points[:, 2])]
    assert np.polyval(np.polyfit(points[:, 1], points[:, 2], 1), north) == pytest.approx(high, abs=5e-5)
    (tmp_path / "craters.csv").write_text(f"id,lat,lon,diameter (m)\na,{high},70,10\n")
    source = CatalogueSource(
        craters=tmp_path / "craters.csv", crs=f"+proj=stere +lat_0=45 +lon_0=70 {MARS}", latitudes="planetocentric"
    )
    assert read_catalogue(source).near(np.array([0, north]), 1.0)


@pytest.mark.parametrize(
    ("origin", "advice"), [((planetocentric(45), 70), "map.latitudes: planetocentric"), ((45, -70), "to the east")]
)
def test_the_convention_that_puts_the_start_on_the_map_is_suggested(patch_of_mars, origin, advice):
    assert advice in Dem(DemSource(dem=patch_of_mars, origin_deg=origin)).concerns(np.zeros(2))["start"]


def test_a_westing_is_negated_if_declared_or_named_and_otherwise_suggested(tmp_path):
    crs, start = pyproj.CRS("IAU_2015:49911"), np.array([-1e6 - 105, 0])
    file = write_raster(tmp_path / "west.tif", SLOPE, Affine(10, 0, 1e6, 0, -10, 200), crs=crs.to_wkt())
    assert "map.x_axis: west" in Dem(file).concerns(start)["start"]
    (tmp_path / "west.vrt").write_text(
        f"""<VRTDataset rasterXSize="40" rasterYSize="40"><SRS>{crs.to_wkt()}</SRS>
        <GeoTransform>1e6, 10, 0, 200, 0, -10</GeoTransform><VRTRasterBand dataType="Float64" band="1"><SimpleSource>
        <SourceFilename relativeToVRT="1">west.tif</SourceFilename></SimpleSource></VRTRasterBand></VRTDataset>"""
    )
    for dem in (Dem(DemSource(dem=file, x_axis="west")), Dem(tmp_path / "west.vrt")):
        points = dem.overview(start, 30, 64).points
        np.testing.assert_allclose(points[..., 2], (-points[..., 0] - 1e6) / 10 - 0.5)
        assert dem.georeference.to_degrees(start)[1] == pytest.approx(np.degrees(start[0] / A))
