"""The strapdown on a round, turning body, the map's curvature, and map points."""

from dataclasses import replace

import numpy as np
import pyproj
import pytest
from rasterio.transform import Affine

from nav_nodes.aids.map.points import MapPoints, map_point_model
from nav_nodes.aids.range.model import Ranging
from nav_nodes.aids.range.over_dem import Plane, plane_model
from nav_nodes.errors import InputError
from nav_nodes.filter.state import FilterState, MountedCamera
from nav_nodes.geometry.camera import Pinhole
from nav_nodes.geometry.pose import Pose, rotation_matrix
from nav_nodes.missions import aerial
from nav_nodes.motion.imu_state import SIZE, Inertial
from nav_nodes.motion.preintegration import Preintegrated
from nav_nodes.motion.strapdown import Strapdown
from nav_nodes.parameters import build, flatten
from nav_nodes.sensors.imu import ImuDriver
from nav_nodes.sensors.measurements import GroundRange, ImuSample
from nav_nodes.simulation.lander.approach.trajectory import SITES, Approach
from nav_nodes.simulation.lander.scenario import ApproachScenario
from nav_nodes.vision.terrain.fixes import TerrainFix, Ties, tie_ids
from nav_nodes.world.body import FlatBody, RoundBody, SurfaceConfig, TurningSite
from nav_nodes.world.curvature import Curvature
from nav_nodes.world.relief import Relief
from support import NADIR, finite_differences, random_pose, write_raster

MARS = SITES["mars"]
BODY = SurfaceConfig(None, MARS.mu, MARS.radius, 0, MARS.spin_rate).body_at((MARS.latitude_deg, 0))


def integrated(start, samples, body, origin=(0, 0, 0)):
    strapdown = Strapdown(start, ImuDriver(), body, np.array(origin, float))
    for sample in samples:
        strapdown.add(sample)
    return strapdown


@pytest.fixture(scope="module")
def flight():
    """Its samples come from differences in an inertial frame, with no formula for Coriolis's force."""
    approach, seconds = Approach(ApproachScenario(), MARS, -2500, np.random.default_rng(0)), np.arange(3001) / 50
    rows = approach.inertial(seconds, Pose.identity())
    samples = [ImuSample(round(t * 1e9), "imu", row) for t, row in zip(seconds, rows, strict=True)]
    first, last = approach.poses(seconds[[0, -1]])
    return Inertial(0, first, approach.velocity(0), np.zeros(6), samples[0]), samples, last


@pytest.mark.parametrize("body", [BODY, FlatBody(3.7)], ids=["round", "flat"])
def test_the_result_does_not_depend_on_how_often_it_is_read(flight, body):
    start, samples = flight[0], flight[1][1:100] + flight[1][130:200]  # with an outage
    together, singly = integrated(start, samples, body), integrated(start, [], body)
    for sample in samples:
        singly.add(sample)
        assert singly.state.stamp == sample.stamp and singly.state.sample is sample
    np.testing.assert_allclose(together.state.pose.step_to(singly.state.pose), 0, atol=1e-8)
    np.testing.assert_allclose(together.state.velocity, singly.state.velocity, atol=1e-9)
    for ours, theirs in zip(together.take(), singly.take(), strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-7, atol=1e-12 * np.abs(theirs).max())


def test_a_minute_of_descent_integrates_to_the_true_path_which_a_flat_body_misses(flight):
    start, samples, last = flight
    local = replace(start, pose=Pose(start.pose.rotation, np.zeros(3)))
    end = integrated(local, samples[1:], BODY, start.pose.position).state.pose
    assert np.linalg.norm(end.position + start.pose.position - last.position) < 0.1
    assert np.abs(end.step_to(last)[3:]).max() < 1e-5
    flat = integrated(start, samples[1:], FlatBody(MARS.mu / MARS.radius**2)).state.pose
    assert np.linalg.norm(flat.position - last.position) > 20


def test_preintegration_follows_the_round_body_too(flight):
    start, samples, _ = flight
    interval = Preintegrated(Strapdown(start, ImuDriver(), BODY))
    interval.extend(samples[1:101], samples[100].stamp)
    end, true = interval.apply(start, np.zeros(SIZE))[0], integrated(start, samples[1:101], BODY).state
    assert np.abs(end.pose.step_to(true.pose) / np.repeat([2e-3, 1e-7], 3)).max() < 1
    np.testing.assert_allclose(end.velocity, true.velocity, atol=2e-3)


def test_the_transition_on_a_small_and_fast_body_matches_finite_differences():
    rng, body = np.random.default_rng(1), TurningSite(RoundBody(3e4, 100, 0.01, 0.2), 0.7)
    samples = [ImuSample(k * 10**7, "imu", rng.normal(size=6) * [0.3, 0.3, 0.3, 2, 2, 2]) for k in range(60)]
    start = Inertial(0, random_pose(rng), rng.normal(size=3), 0.01 * rng.normal(size=6), samples[0])
    nominal = integrated(start, samples[1:], body, (5, 0, 20))

    def final_error(error):
        end, state = nominal.state, integrated(start.corrected(error), samples[1:], body, (5, 0, 20)).state
        rotation = rotation_matrix(turn := end.pose.step_to(state.pose)[3:])
        shift, change = state.pose.position - rotation @ end.pose.position, state.velocity - rotation @ end.velocity
        return np.r_[turn, shift, change, error[9:]]

    np.testing.assert_allclose(nominal.transition, finite_differences(final_error, SIZE, 1e-4), atol=2e-3)


def test_the_curvature_is_projs():
    sphere, points = f"+R={MARS.radius} +lat_0=18.44 +lon_0=77.45", np.array([[3e4, -8e4, -2600], [0, 0, 10.0]])
    steps = f"+step +inv +proj=stere {sphere} +step +proj=cart +R={MARS.radius} +step +proj=topocentric {sphere}"
    expected = np.transpose(pyproj.Transformer.from_pipeline(f"+proj=pipeline {steps}").transform(*points.T))
    curvature = Curvature(MARS.radius)
    np.testing.assert_allclose(curvature.to_map(points), expected, atol=1e-5)
    np.testing.assert_allclose(curvature.to_projected(expected), points, atol=1e-5)
    axes = finite_differences(lambda step: curvature.to_map(points[0] + step), 3, 1.0)
    np.testing.assert_allclose(curvature.map_from_level(points[0]), axes, atol=1e-3)


@pytest.mark.parametrize(
    ("body", "message"),
    [(SurfaceConfig(mu=1e13), "body.gravity is missing"), (SurfaceConfig(None, 1e13, 1e6), "origin_deg")],
)
def test_half_a_body_is_refused(body, message):
    with pytest.raises(InputError, match=message):
        body.body_at(None)


def test_a_helicopter_at_rest_on_a_turned_polar_grid_stays_put_with_the_bodys_spin_and_oblateness(flight_site):
    crs, xy = f"+proj=stere +lat_0=90 +lon_0=0 +R={MARS.radius}", np.array([1.5e6, -1e6])
    body = {"body.mu": MARS.mu, "body.radius": MARS.radius, "body.j2": 2e-3, "body.spin_rate": MARS.spin_rate}
    world = flight_site(crs, xy, body)
    latitude = np.radians(pyproj.Proj(crs)(*xy, inverse=True)[1])
    north, sine = np.append(-xy / np.linalg.norm(xy), 0), np.sin(latitude)
    rate = MARS.spin_rate * (np.cos(latitude) * north + [0, 0, sine])
    gravity = MARS.mu / MARS.radius**2 * (1 - 1.5 * 2e-3 * (3 * sine**2 - 1))
    gravity -= MARS.spin_rate**2 * MARS.radius * (1 - sine**2)
    samples = [ImuSample(k * 10**8, "imu", np.array([*rate, 0, 0, gravity])) for k in range(600)]
    start = Inertial(0, Pose.identity(), np.zeros(3), np.zeros(6), samples[0])
    assert np.linalg.norm(integrated(start, samples[1:], world).state.pose.position) < 0.1
    assert np.linalg.norm(integrated(start, samples[1:], FlatBody(MARS.mu / MARS.radius**2)).state.pose.position) > 10
    with pytest.raises(InputError, match="need the latitude"):
        flight_site(None, xy, body)


@pytest.fixture
def flight_site(tmp_path):
    def body_of(crs, xy, settings):
        cells = Affine(10, 0, xy[0] - 100, 0, -10, xy[1] + 100)
        dem = write_raster(tmp_path / "dem.tif", np.zeros((20, 20), np.float32), cells, crs=crs)
        start = {
            "position": [*xy, 50],
            "orientation_xyzw": [0, 0, 0, 1],
            "position_sigma": 1,
            "orientation_sigma_deg": 1,
        }
        values = {
            "mission": "aerial",
            "map.dem": dem,
            "sun.azimuth_deg": 0,
            "sun.elevation_deg": 30,
            "slam.use_imu": True,
        }
        built = build(aerial.AerialParameters, values | flatten({"initial": start}) | settings)
        return aerial.MISSION.stage_named("ekf_slam").navigation.body(built)

    return body_of


def test_map_points_measure_the_pose_less_the_maps_error_and_relief():
    rng, camera = np.random.default_rng(2), Pinhole(640, 480, 500.0, 510.0, 320.0, 240.0)
    mounted, origin = MountedCamera(0, camera, Pose(rotation_matrix([0.1, 0, 1]), np.ones(3))), np.array([4e6, 1e6, 0])
    sample = ImuSample(0, "imu", np.zeros(6))
    imu = Inertial(0, Pose(NADIR, np.array([20, 5, 900.0])), np.array([40, 10, -10.0]), np.zeros(6), sample)
    errors, relief = np.array([3, -2, 1, 0, 0, 0.5, 0.2]), np.array([0.002, -0.001, 0.0015])
    state = FilterState.unmapped(imu, time_offsets=np.zeros(1), cameras=np.zeros(5), map_errors=errors, relief=relief)
    pose = state.camera_pose(mounted)[0]
    pixels = rng.uniform(20, 460, (12, 2))
    stated = pose.apply(rng.uniform(800, 950, (12, 1)) * camera.rays(pixels)) + origin - [3.5, -1.8, 1]
    by_relief = Relief(0.03).height_jacobian(pose.position + origin, 900, stated)
    stated[:, 2] -= relief[0] * 450 + (stated - pose.position - origin)[:, :2] @ relief[1:]
    ties = Ties(tie_ids((1, 2), 0, np.arange(24).reshape(12, 2)), pixels, stated, np.tile(np.eye(3), (12, 1, 1)))
    near = Pose(pose.rotation, pose.position + origin).moved(np.array([-3, 2, -0.5, 0, 0, 1e-5]))
    fix = TerrainFix(0, "", 9, near, np.eye(6), ties)
    points = MapPoints.of(fix, mounted, np.arange(6.0), origin, by_relief, np.ones(12))

    def model(at):
        return map_point_model(points, at)

    assert np.abs(model(state)[0]).max() < 0.01
    numeric = -finite_differences(lambda error: model(state.corrected(error))[0], state.size, 1e-6)
    np.testing.assert_allclose(model(state)[1].dense(state.size), numeric, rtol=0.01, atol=1)
    assert np.abs(numeric[:, state.at("map_errors")]).max(axis=0).astype(bool).tolist() == [1, 1, 1, 0, 0, 1, 1]


def test_a_range_to_a_plane_is_zero_on_it_and_has_its_jacobian():
    imu = Inertial(0, Pose(NADIR, np.array([20, 5, 90.0])), np.zeros(3), np.zeros(6), ImuSample(0, "imu", np.zeros(6)))
    errors = {
        "altimeter_scale": np.array([0.01]),
        "map_errors": np.array([3, -2, 1, 0.5, 0.2]),
        "altimeter_ground": np.array([0.4]),
    }
    state, beam = FilterState.unmapped(imu, **errors), Pose(rotation_matrix([0.2, -1.3, 0]), np.ones(3))
    hit = (imu.pose @ beam).apply(np.array([80, 0, 0])) - [3.5, -1.8, 1.2]

    def model(at):
        return plane_model(
            Ranging("altimeter", GroundRange(0, "", 80.8, 2), beam), Plane(hit, np.array([0.2, -0.4, 1]), 0.5, 0), at
        )

    assert model(state)[0] == pytest.approx(0, abs=1e-9)
    numeric = -finite_differences(lambda error: model(state.corrected(error))[0], state.size)
    np.testing.assert_allclose(model(state)[1].dense(state.size), numeric, atol=1e-5)
