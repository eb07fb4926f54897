"""The search of a whole map, orthoimages under another Sun, and maps that agree only coarsely."""

from dataclasses import astuple, replace

import cv2
import numpy as np
import pytest

from nav_nodes.geometry.camera import Lens, Pinhole
from nav_nodes.geometry.pose import Pose
from nav_nodes.simulation.aerial.scenario import TerrainScenario
from nav_nodes.simulation.aerial.world import procedural_world
from nav_nodes.simulation.rasters import write_raster
from nav_nodes.simulation.relief import fractal
from nav_nodes.simulation.render import GroundRenderer, pixel_rays
from nav_nodes.simulation.sensors import exposed
from nav_nodes.vision.terrain import sweep
from nav_nodes.vision.terrain.fixes import FixRequest
from nav_nodes.vision.terrain.matcher import CorrelationConfig, TerrainMatcher
from nav_nodes.vision.terrain.relocalisation import Relocaliser
from nav_nodes.world.grid import HeightGrid
from nav_nodes.world.maps import MapConfig, OptionalSun, SiteMaps
from nav_nodes.world.shading import Sun, shade
from support import NADIR

CAMERA, SUN, HEIGHT = Pinhole(240, 240, 240.0, 240.0, 119.5, 119.5), Sun(200, 25), 90.0
ANYWHERE = np.diag([500, 500, 5, 0.03, 0.03, np.pi]) ** 2
NEAR = np.diag([4, 4, 2, 0.01, 0.01, 0.01]) ** 2


def relocaliser(sun=SUN, **config):
    maps, stated = SiteMaps(MapConfig(**config)), OptionalSun(*astuple(sun)) if sun else OptionalSun()
    return Relocaliser(TerrainMatcher(maps.references(stated, np.zeros(2)), CorrelationConfig(), maps.height_sigma))


def world_of(seed, reach=220.0):
    return procedural_world(np.random.default_rng(seed), np.full(2, -reach), np.full(2, reach), TerrainScenario())


class Flight:
    def __init__(self, ground, brightness):
        self._ground, self._renderer = ground, GroundRenderer(ground, brightness, pixel_rays(Lens(CAMERA)))

    def fixes(self, finder, seed, frames=4, covariance=ANYWHERE, reach=90):
        """Along a line from a random place. The estimator has its steps right, and its start as wrong as it says."""
        rng = np.random.default_rng(seed)
        start = Pose(NADIR, np.zeros(3)).moved(np.r_[rng.uniform(-reach, reach, 2), 0, 0, 0, rng.uniform(-3, 3)])
        start = start.moved(np.r_[0, 0, self._ground.height_at(start.position[:2]) + HEIGHT, 0, 0, 0])
        believed = start.moved(np.sqrt(np.diag(covariance)) * rng.uniform(-1, 1, 6) * [0.4, 0.4, 1, 1, 1, 1])
        for frame in range(frames):
            step = Pose(np.eye(3), np.array([13.0 * frame, 0, 0]))
            truth = start @ step
            clearance = truth.position[2] - self._ground.height_at(truth.position[:2])
            request = FixRequest(frame, believed @ step, covariance, float(clearance))
            yield finder.match(exposed(rng, self._renderer.render(truth), 1.5), CAMERA, request), truth


@pytest.fixture(scope="module")
def scene(tmp_path_factory):
    world, path = world_of(7), tmp_path_factory.mktemp("scene") / "dem.tif"
    world.write_dem(path)
    return world, path, Flight(world.ground, 110 * world.brightness(np.random.default_rng(0), SUN, 0.12))


def error_of(fix, truth):
    return np.linalg.norm(fix.map_from_camera.position - truth.position)


@pytest.mark.parametrize("seed", range(3))
def test_a_place_is_found_at_any_heading_and_given_only_once_it_is_confirmed(scene, seed):
    found = list(scene[2].fixes(relocaliser(dem=scene[1]), seed))
    assert [fix.refusal for fix, _ in found] == ["unconfirmed", "unconfirmed", "", ""]
    assert error_of(*found[-1]) < 1.5


def test_a_map_that_is_too_large_for_one_frame_is_swept_over_several(scene, monkeypatch):
    monkeypatch.setattr(sweep, "_TILE_CELLS", 200)
    monkeypatch.setattr(sweep, "_MOST_TILES", 1)
    found = list(scene[2].fixes(relocaliser(dem=scene[1]), 4, frames=12, reach=60))
    assert found[0][0].refusal == "too_uncertain"
    assert error_of(*found[-1]) < 1.5


def dunes(rng, folder, number):
    """A DEM of dunes that repeat both ways, and ground that is the same with another albedo."""
    y, x = np.mgrid[-220:220:0.5, -220:220:0.5]
    along, across = np.exp(1j * rng.uniform(0, np.pi)) * (x + 1j * y), rng.uniform(25, 60)
    phase = 2 * np.pi * along.real / rng.uniform(8, 25) + 1.5 * np.sin(2 * np.pi * along.imag / across)
    ground = HeightGrid(0.6 * np.sin(phase) + 0.2 * np.sin(2 * phase), np.full(2, -220.0), 0.5 * np.eye(2))
    heights = cv2.resize(ground.heights, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)
    heights += 0.03 * fractal(rng, heights.shape, 1.5, 12)
    write_raster(folder / f"{number}.tif", HeightGrid(heights, np.full(2, -219.75), np.eye(2)), None)
    return Flight(ground, 200 * (shade(ground, SUN) + 0.05) * np.exp(0.1 * fractal(rng, x.shape, 1.2, 300)))


@pytest.mark.parametrize("starts", [1, pytest.param(11, marks=pytest.mark.long)])
@pytest.mark.parametrize("ground", ["the wrong map", "dunes"])
@pytest.mark.slow
def test_no_start_gives_a_false_fix(scene, tmp_path, ground, starts):
    refusals = []
    for seed in range(starts):
        if not seed % 10 and ground == "dunes":
            flight = dunes(np.random.default_rng(seed), tmp_path, seed // 10)
        elif not seed % 10:
            flight = scene[2]
            world_of(100 + seed).write_dem(tmp_path / f"{seed // 10}.tif")
        refusals += [fix.refusal for fix, _ in flight.fixes(relocaliser(dem=tmp_path / f"{seed // 10}.tif"), seed)]
    assert "" not in refusals
    assert ("ambiguous" if ground == "dunes" else "no_match") in refusals


@pytest.mark.slow
def test_dunes_where_one_wrong_place_passes_the_local_search_give_no_fix(tmp_path):
    flight = dunes(np.random.default_rng(90), tmp_path, 0)
    assert {fix.refusal for fix, _ in flight.fixes(relocaliser(dem=tmp_path / "0.tif"), 97)} == {"ambiguous"}


@pytest.mark.parametrize("offset", [0, 90, 180])
def test_an_orthoimage_under_any_sun_is_relit_and_beats_a_coarse_dem(scene, tmp_path, offset):
    world, _, flight = scene
    brightness = 110 * world.brightness(np.random.default_rng(0), Sun(SUN.azimuth_deg + offset, 40), 0.12)
    image = replace(world.dem, heights=cv2.resize(brightness, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA))
    heights = cv2.resize(world.dem.heights, None, fx=0.25, fy=0.25, interpolation=cv2.INTER_AREA)
    write_raster(tmp_path / "image.tif", image, None, np.uint8)
    write_raster(tmp_path / "dem.tif", HeightGrid(heights, world.dem.to_map(np.full(2, 1.5)), 4 * world.dem.axes), None)
    for fix, truth in flight.fixes(relocaliser(dem=tmp_path / "dem.tif", image=tmp_path / "image.tif"), 0, 3, NEAR):
        assert (fix.refusal, fix.ties.layer) == ("", (0, 0))
        assert np.abs(CAMERA.observe(truth, fix.ties.points)[0] - fix.ties.pixels).mean() < 1


def test_an_image_of_other_ground_gives_way_to_the_dem(scene, tmp_path):
    world, path, flight = scene
    noise = 120 + 30 * fractal(np.random.default_rng(0), world.dem.heights.shape, 1.0, 50)
    write_raster(tmp_path / "image.tif", replace(world.dem, heights=noise), world.crs, np.uint8)
    for fix, truth in flight.fixes(relocaliser(dem=path, image=tmp_path / "image.tif"), 0, 2, NEAR):
        assert fix.refusal == ""
        assert error_of(fix, truth) < 1.5


def test_a_dem_whose_fine_detail_is_false_is_matched_at_a_coarser_level_with_a_wider_covariance(scene, tmp_path):
    world, path, flight = scene
    noise = np.random.default_rng(0).normal(0, 5, world.dem.heights.shape)
    means = cv2.resize(noise, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)
    noise -= np.kron(means, np.ones((2, 2)))  # none of it is left at the next level
    write_raster(tmp_path / "dem.tif", replace(world.dem, heights=world.dem.heights + noise), None)
    (coarse, truth), (fine, _) = (
        next(flight.fixes(relocaliser(dem=dem), 0, 1, NEAR)) for dem in (tmp_path / "dem.tif", path)
    )
    assert (coarse.ties.layer, fine.ties.layer) == ((0, 1), (0, 0))
    assert np.trace(coarse.covariance[:3, :3]) > 2 * np.trace(fine.covariance[:3, :3])
    error = coarse.map_from_camera.step_to(truth)
    assert error @ np.linalg.solve(coarse.covariance, error) < 22.5
