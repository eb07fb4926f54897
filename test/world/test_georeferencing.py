import csv
import tracemalloc

import numpy as np
import pyogrio
import pytest
import rasterio
from hypothesis import given
from hypothesis import strategies as st
from rasterio.transform import Affine
from rasterio.warp import transform

from nav_nodes import api
from nav_nodes.errors import InputError
from nav_nodes.world.catalogue_file import CatalogueSource, read_catalogue
from nav_nodes.world.dem import Dem, DemSource
from support import true_poses, write_raster

MOON = 1737.4e3
LONGLAT = f"+proj=longlat +R={MOON}"


def direction(latitude, longitude):
    latitude, longitude = np.radians(latitude), np.radians(longitude)
    return np.stack([np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude), np.sin(latitude)], -1)


def relief(directions):
    return 1000 * np.sin(directions @ [5, 3, 4])


@pytest.fixture(scope="module")
def globes(tmp_path_factory):
    """One Moon: from 0 in degrees, from -180 as radii, and in metres."""
    folder, (rows, columns), degree = (
        tmp_path_factory.mktemp("globes"),
        np.indices((360, 720)) / 2 + 0.25,
        MOON * np.pi / 180,
    )
    east, west = (relief(direction(90 - rows, columns - first)) for first in (0, 180))
    return [
        write_raster(folder / "east.tif", east, Affine(0.5, 0, 0, 0, -0.5, 90), crs=LONGLAT),
        write_raster(folder / "radii.tif", west + MOON, Affine(0.5, 0, -180, 0, -0.5, 90), crs=LONGLAT),
        write_raster(
            folder / "km.tif",
            east,
            Affine.scale(degree) * Affine(0.5, 0, -180, 0, -0.5, 90),
            0.001,
            MOON / 1000,
            crs=f"+proj=eqc +lon_0=180 +R={MOON}",
        ),
    ]


@given(
    st.sampled_from([-90, -89.5, -40, 0, 63]), st.sampled_from([-180, -75.3, -0.2, 0, 179.9, 285]), st.integers(0, 2)
)
def test_heights_round_any_origin_are_the_bodys_own(globes, latitude, longitude, form):
    dem, xy = (
        Dem(DemSource(dem=globes[form], origin_deg=(latitude, longitude))),
        np.array([[0, 0], [4e4, 1e4], [-3e4, -5e4]]),
    )
    up = direction(latitude, longitude)
    east = np.array([-np.sin(np.radians(longitude)), np.cos(np.radians(longitude)), 0])
    places = up + xy / MOON @ [east, np.cross(up, east)]
    expected = relief(places / np.linalg.norm(places, axis=1, keepdims=True))
    assert dem.cell == pytest.approx(MOON * np.pi / 360, rel=0.001)
    np.testing.assert_allclose(
        dem.overview(np.zeros(2), 6e4, 100).height_at(xy), expected, atol=12 if abs(latitude) > 89 else 2
    )


@pytest.mark.parametrize("origin", [(18.4, 77.4), (18.0, 75.0), (89.9, 10.0)])
def test_a_reprojected_raster_has_its_own_bounds_and_any_overview_of_it_takes_little_memory(tmp_path, origin):
    north, west = origin[0] + 0.1, origin[1] - 0.1
    cells = Affine(0.001, 0, west, 0, -0.001, north)
    path = write_raster(tmp_path / "dem.tif", np.full((200, 300), 70, np.int16), cells, crs=LONGLAT)
    dem = Dem(DemSource(dem=path, origin_deg=origin))
    outline = dem.georeference.to_map(*np.meshgrid(north - np.linspace(0, 0.2, 9), west + np.linspace(0, 0.3, 9)))
    low, high = outline.min(axis=(0, 1)), outline.max(axis=(0, 1))
    assert (dem.bounds[0] <= low).all() and (dem.bounds[1] >= high).all()
    assert np.ptp(dem.bounds, axis=0).max() < 1.1 * (high - low).max()
    tracemalloc.start()
    for radius in (1e4, 1e5, 1e7):
        dem.overview(np.zeros(2), radius, 16)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100e6


@pytest.mark.parametrize("level", [3, 9, 10])
def test_a_coarse_cell_is_the_mean_of_its_fine_ones_however_many_parts_it_is_read_in(tmp_path, level):
    heights, side = np.random.default_rng(0).normal(size=(1024, 2048)).astype(np.float32), 2**level
    dem = Dem(write_raster(tmp_path / "dem.tif", heights))
    coarse = dem.window(*dem.bounds, level).heights
    expected = heights.reshape(1024 // side, side, -1, side).mean(axis=(1, 3), dtype=float)
    np.testing.assert_allclose(coarse[np.isfinite(coarse)], expected.ravel(), atol=1e-7)


def test_a_hole_spreads_no_false_heights_when_reprojected(tmp_path):
    stored = np.full((40, 40), 10, np.int16)
    stored[20, 20] = -32768
    path = write_raster(tmp_path / "dem.tif", stored, Affine(0.001, 0, 10, 0, -0.001, 50), crs=LONGLAT)
    heights = Dem(DemSource(dem=path, origin_deg=(49.98, 10.02))).overview(np.zeros(2), 250, 100).heights
    assert 0 < np.isnan(heights).sum() < 25
    np.testing.assert_allclose(heights[np.isfinite(heights)], 10)


def test_a_stretched_projection_is_named_and_reprojecting_keeps_the_start_and_grid_north(shared):
    path, start = shared / "data/mars-louth/louth_1m.tif", np.array([1143760.0, 280110.0])
    native, true = Dem(path), Dem(DemSource(dem=path, reproject_at=tuple(start)))
    scale = 1 + (np.linalg.norm(start) / 2 / 3396190) ** 2
    assert (
        f"{scale - 1:.1%} from true scale at the start; to reproject it there, set map.reproject_at"
        in native.concerns(start)["scale"]
    )
    assert not true.concerns(start)
    steps = np.random.default_rng(0).uniform(-300, 300, (200, 2))
    heights = [
        dem.overview(start, 400, 1000).height_at(start + steps * factor) for dem, factor in ((native, scale), (true, 1))
    ]
    np.testing.assert_allclose(*heights, atol=0.3)


def test_three_real_forms_of_lola_agree(shared):
    names = ("moon/LDEM_4.LBL", "moon/LDEM_4.IMG", "dem-formats/ldem_4_reduced.cub", "dem-formats/moon_dem.tif")
    stored = np.fromfile(shared / "data/moon/LDEM_4.IMG", "<i2").reshape(720, 1440)
    for name in names:  # on the floor of Mare Imbrium, at a cell's centre
        dem = Dem(DemSource(dem=shared / "data" / name, origin_deg=(35.125, -20.125)))
        assert dem.overview(np.zeros(2), 5e4, 100).height_at(np.zeros(2)) == pytest.approx(
            stored[219, 1359] / 2, abs=30
        )


def test_real_isis_and_envi_files_give_their_heights_and_holes(shared):
    def heights(name, **keys):
        dem = Dem(DemSource(dem=shared / "data" / name, **keys))
        return dem.window(*dem.bounds).heights

    assert np.isfinite(heights("dem-formats/Ares4_Marth_Crater_3557E_126N_ngate_03_lowres.cub")).sum() == pytest.approx(
        0.59 * 23 * 8, abs=1
    )
    empty = Dem(shared / "data/dem-formats/DTM_Zumba_1m_forPDS_lowres.cub")
    assert "no heights" in empty.concerns(np.mean(empty.bounds, axis=0))["start"]
    gale = heights("mars-gale/clipped-envi3.hdr", height_scale=80 / 65535, height_offset=-4400)
    assert (np.nanmin(gale), np.nanmax(gale)) == pytest.approx((-4400, -4320))


def test_real_catalogues_in_degrees_put_copernicus_in_one_place(shared):
    head, named = (shared / "data/craters" / name for name in ("HeadCraters.csv", "moon_craters_km.csv"))
    with pytest.raises(InputError, match=r"is in degrees; set map.origin_deg"):
        read_catalogue(CatalogueSource(craters=head))
    with pytest.raises(InputError, match=r"'Diameter' may be in m or in km"):
        read_catalogue(CatalogueSource(craters=named, origin_deg=(0, 0)))
    for path in (head, named):
        crater = read_catalogue(CatalogueSource(craters=path, origin_deg=(9.12, 339.92), size_unit="km")).near(
            np.zeros(2), 0
        )[0]
        np.testing.assert_allclose([*crater.centre, crater.radius], [0, 15.2e3, 48e3], atol=2e3)


@pytest.mark.slow
def test_a_flight_over_a_dem_in_degrees_gives_latitudes_and_a_track(flight, tmp_path):
    mars, poses = "+proj=longlat +R=3396190", true_poses(flight)
    with rasterio.open(flight / "dem.tif") as file:
        heights, placed = file.read(1), Affine.translation(*-poses[0].position[:2]) * file.transform
    degree, origin = 3396190 * np.pi / 180, (-50.0, 200.0)
    in_degrees = (
        Affine.translation(*origin[::-1]) * Affine.scale(1 / degree / np.cos(np.radians(50)), 1 / degree) * placed
    )
    settings = {"map.dem": write_raster(tmp_path / "dem.tif", heights, in_degrees, crs=mars), "map.origin_deg": origin}
    api.run(
        flight / "bag",
        tmp_path,
        site=flight / "site.yaml",
        settings=settings | {"initial.position": [3, -2, poses[0].position[2]]},
        end=15,
    )
    last, moved = (
        list(csv.DictReader((tmp_path / "states.csv").read_text().splitlines()))[-1],
        poses[15].position - poses[0].position,
    )
    expected = np.ravel(transform("+proj=aeqd +lat_0=-50 +lon_0=-160 +R=3396190", mars, moved[:1], moved[1:2]))
    np.testing.assert_allclose([float(last["longitude_deg"]), float(last["latitude_deg"])], expected, atol=0.5 / degree)
    track = pyogrio.read_info(tmp_path / "track.geojson", force_total_bounds=True)
    assert "3396190" in track["crs"]
    assert track["geometry_type"].startswith("LineString")
    np.testing.assert_allclose(track["total_bounds"], [-160, -50] * 2, atol=0.003)


@pytest.mark.parametrize(("offset", "height"), [(1737.4, -2500), (1737.0, 1734.5)])
def test_a_copy_that_has_lost_its_unit_of_km_shows_it_by_its_offset(tmp_path, offset, height):
    stored = np.full((40, 40), -2.5, np.float32)
    dem = Dem(write_raster(tmp_path / "a.tif", stored, offset=offset, crs=f"+proj=eqc +R={MOON}"))
    assert np.nanmedian(dem.window(*dem.bounds).heights) == pytest.approx(height)


def test_a_picture_of_heights_is_refused_until_it_is_given_a_scale(tmp_path):
    path = write_raster(tmp_path / "a.tif", np.full((40, 40), 100, np.uint8))
    with pytest.raises(InputError, match="as a picture does"):
        Dem(path)
    dem = Dem(DemSource(dem=path, height_scale=3.0))
    assert np.nanmedian(dem.window(*dem.bounds).heights) == 300
