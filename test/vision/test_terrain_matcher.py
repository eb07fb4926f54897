from dataclasses import replace

import cv2
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from nav_nodes.geometry.camera import Lens, Pinhole
from nav_nodes.geometry.pose import Pose
from nav_nodes.sensors.measurements import Frame
from nav_nodes.simulation.aerial.scenario import TerrainScenario
from nav_nodes.simulation.aerial.world import procedural_world
from nav_nodes.simulation.rasters import write_raster
from nav_nodes.simulation.render import GroundRenderer, pixel_rays
from nav_nodes.vision.terrain.fixes import FixRequest
from nav_nodes.vision.terrain.matcher import CorrelationConfig, TerrainMatcher
from nav_nodes.vision.terrain.projection import Orthophoto
from nav_nodes.vision.terrain.stage import PhaseCorrelation
from nav_nodes.world.dem import Dem
from nav_nodes.world.grid import HeightGrid
from nav_nodes.world.maps import MapConfig, OptionalSun, SiteMaps
from nav_nodes.world.shaded import ShadedDem
from nav_nodes.world.shading import Sun, slopes
from support import NADIR, texture

CAMERA, SUN = Pinhole(320, 320, 320.0, 320.0, 159.5, 159.5), Sun(200, 25)


def spread(metres, degrees):
    return np.diag(np.repeat([metres, np.radians(degrees)], 3) ** 2)


def matcher(dem, sun=SUN):
    return TerrainMatcher([ShadedDem(dem, sun)], CorrelationConfig(), lambda _: 0.25 * dem.cell)


@pytest.fixture(scope="module")
def scene(tmp_path_factory):
    rng, path = np.random.default_rng(7), tmp_path_factory.mktemp("scene") / "dem.tif"
    world = procedural_world(rng, np.full(2, 2e6 - 220), np.full(2, 2e6 + 220), TerrainScenario())
    world.write_dem(path)
    truth = Pose(NADIR, np.array([2e6, 2e6, world.ground.heights.mean() + 130])).moved(np.array([0, 0, 0, 0.05, 0, 2]))
    image = GroundRenderer(world.ground, 110 * world.brightness(rng, SUN, 0.15), pixel_rays(Lens(CAMERA))).render(truth)
    return Dem(path), image.clip(0, 255).astype(np.uint8), truth


@pytest.mark.parametrize("seed", range(4))
def test_a_frame_is_found_from_ten_cells_and_five_degrees_off(scene, seed):
    dem, image, truth = scene
    guess = truth.moved(np.sqrt(spread(10, 5)) @ np.random.default_rng(seed).normal(size=6))
    fix = matcher(dem).match(image, CAMERA, FixRequest(0, guess, spread(10, 5)))
    error = fix.map_from_camera.step_to(truth)
    assert fix.refusal == ""
    assert np.linalg.norm(error[:3]) < 1
    assert error @ np.linalg.solve(fix.covariance, error) < 22.5
    assert np.abs(CAMERA.observe(truth, fix.ties.points)[0] - fix.ties.pixels).max() < 1


def test_a_patch_of_ground_keeps_its_id(scene):
    dem, image, truth = scene
    requests = [FixRequest(0, truth.moved(np.array([dx, 0, 0, 0, 0, 0])), spread(3, 0.5)) for dx in (-3, 4)]
    first, second = (matcher(dem).match(image, CAMERA, request).ties for request in requests)
    _, a, b = np.intersect1d(first.ids, second.ids, return_indices=True)
    assert len(a) > 10
    np.testing.assert_allclose(first.points[a], second.points[b], atol=1e-6, rtol=0)


@pytest.mark.parametrize(
    ("step", "sigma", "reason"),
    [
        ((5000, 0, 0), 3, "off_map"),
        ((0, 0, -300), 3, "off_map"),
        ((0, 0, -112), 1, "footprint_too_small"),
        ((0, 0, 0), 900, "too_uncertain"),
    ],
)
def test_a_hopeless_request_is_refused_with_its_reason(scene, step, sigma, reason):
    dem, image, truth = scene
    fix = matcher(dem).match(image, CAMERA, FixRequest(0, truth.moved(np.array([*step, 0, 0, 0])), spread(sigma, 1)))
    assert (fix.refusal, len(fix.ties.ids)) == (reason, 0)


def test_other_ground_gives_no_fix(scene):
    dem, image, truth = scene
    for other in (image[::-1], image.T, texture(0, 320), np.full_like(image, 77)):
        for region in (spread(0.2, 0.1), spread(5, 2)):
            assert matcher(dem).match(other, CAMERA, FixRequest(0, truth, region)).refusal


@pytest.mark.parametrize(("error", "refusal"), [(30, ""), (90, "sun_wrong"), (180, "sun_wrong")])
def test_a_rough_sun_serves_and_a_wrong_one_is_named(scene, error, refusal):
    dem, image, truth = scene
    sun = replace(SUN, azimuth_deg=SUN.azimuth_deg - error)
    assert matcher(dem, sun).match(image, CAMERA, FixRequest(0, truth, spread(5, 2))).refusal == refusal


def test_a_request_that_overtakes_its_image_is_answered_when_that_arrives(scene):
    dem, image, truth = scene
    stage = PhaseCorrelation(matcher(dem))
    assert stage.on_request(FixRequest(5, truth, spread(1, 0.5))) == []
    assert stage.on_frame(Frame(5, "camera", image, CAMERA))[0].refusal == ""
    assert stage.on_request(FixRequest(4, truth, spread(1, 0.5)))[0].refusal == "frame_missing"


def fit_sun(dem, image, camera, pose):
    grid = dem.overview(pose.position[:2], 4000, 400)
    photo, (p, q) = Orthophoto(image, camera, 4).on(grid, pose), slopes(grid)
    seen = np.isfinite(photo + p + q)
    normals = np.column_stack([-p[seen], -q[seen], np.ones(seen.sum())])
    east, north, up = np.linalg.lstsq(normals / np.linalg.norm(normals, axis=1)[:, None], photo[seen], rcond=None)[0]
    return Sun(np.degrees(np.arctan2(east, north)), np.degrees(np.arctan2(up, np.hypot(east, north))))


def test_real_survey_photographs_are_placed_within_a_cell(shared):
    folder, camera = shared / "data/survey-photos", Pinhole(640, 1152, 833.33, 833.33, 319.5, 575.5)
    dem, lines = Dem(folder / "dem.tif"), (folder / "camera_pos_ori.txt").read_text().splitlines()
    assert len(lines) == 4
    for bearing, (name, *numbers) in enumerate(map(str.split, lines)):
        position, angles = np.array(numbers, float).reshape(2, 3)
        truth = Pose(Rotation.from_euler("XYZ", angles, degrees=True).as_matrix() @ NADIR, position)
        image = cv2.imread(str(folder / f"{name}.tif"), cv2.IMREAD_GRAYSCALE)
        start = truth.moved(3 * dem.cell * np.array([np.cos(2 * bearing), np.sin(2 * bearing), 0, 0, 0, 0]))
        fix = matcher(dem, fit_sun(dem, image, camera, start)).match(
            image, camera, FixRequest(0, start, spread(3 * dem.cell, 0.5))
        )
        assert fix.refusal == ""
        assert np.linalg.norm((fix.map_from_camera.position - position)[:2]) < dem.cell


def survey_errors(shared, folder, attitude_sigma_deg):
    """Of each photograph over the DEM alone, and against an orthoimage of each other one."""
    data, camera = shared / "data/survey-photos", Pinhole(640, 1152, 833.33, 833.33, 319.5, 575.5)
    dem, photographs, errors = Dem(data / "dem.tif"), [], {}
    for name, *numbers in map(str.split, (data / "camera_pos_ori.txt").read_text().splitlines()):
        position, angles = np.array(numbers, float).reshape(2, 3)
        pose = Pose(Rotation.from_euler("XYZ", angles, degrees=True).as_matrix() @ NADIR, position)
        photographs.append((pose, cv2.imread(str(data / f"{name}.tif"), cv2.IMREAD_GRAYSCALE)))
    coarse = dem.window(*dem.bounds)
    fine = HeightGrid(np.zeros(3 * np.array(coarse.heights.shape)), coarse.to_map(np.full(2, -1 / 3)), coarse.axes / 3)
    fine = replace(fine, heights=coarse.height_at(fine.points[..., :2]))
    for number, (pose, image) in enumerate(photographs):
        write_raster(
            folder / f"{number}.tif", replace(fine, heights=Orthophoto(image, camera, 1).on(fine, pose)), dem.crs
        )
    for number, (truth, image) in enumerate(photographs):
        start = truth.moved(3 * dem.cell * np.array([np.cos(2 * number), np.sin(2 * number), 0, 0, 0, 0]))
        request = FixRequest(0, start, spread(3 * dem.cell, attitude_sigma_deg))
        matchers = {"dem": matcher(dem, fit_sun(dem, image, camera, start))}
        for other in {0, 1, 2, 3} - {number}:
            maps = SiteMaps(MapConfig(dem=data / "dem.tif", image=folder / f"{other}.tif"))
            matchers[other] = TerrainMatcher(
                maps.references(OptionalSun(), np.zeros(2)), CorrelationConfig(), maps.height_sigma
            )
        for name, fix in ((name, each.match(image, camera, request)) for name, each in matchers.items()):
            if not fix.refusal:
                errors[number, name] = float(np.linalg.norm((fix.map_from_camera.position - truth.position)[:2]))
    return errors


def test_real_survey_photographs_are_placed_on_each_others_orthoimages(shared, tmp_path):
    errors = survey_errors(shared, tmp_path, 0.1)
    on_images = {key: error for key, error in errors.items() if key[1] != "dem"}
    print({key: round(error, 1) for key, error in errors.items()})
    assert len(on_images) == 12  # even where they share a tenth of their ground
    assert np.median(list(on_images.values())) < 24  # a cell of the DEM
