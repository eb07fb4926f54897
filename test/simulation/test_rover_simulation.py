import numpy as np
import pytest

from nav_nodes import api
from nav_nodes.geometry.camera import Lens, Pinhole
from nav_nodes.geometry.pose import Pose, rotation_matrix
from nav_nodes.motion.odometry_track import OdometryConfig
from nav_nodes.simulation.reflectance import hapke
from nav_nodes.simulation.render import pixel_rays
from nav_nodes.simulation.rover.render import SurfaceRenderer
from nav_nodes.simulation.rover.route import plan_route
from nav_nodes.simulation.rover.scenario import RouteScenario
from nav_nodes.simulation.sensors import drifting_odometry
from nav_nodes.world.grid import HeightGrid
from nav_nodes.world.shading import Sun
from support import true_poses, write_raster


@pytest.mark.parametrize(
    ("pattern", "degrees", "clearance"), [("half_survey", 180, 10), ("full_survey", 360, 10), ("straight", 0, 3)]
)
def test_routes_go_round_or_past_their_landmark(pattern, degrees, clearance):
    route = plan_route(np.random.default_rng(0), RouteScenario(pattern, spacing=100), np.array([7.0, 5.0]))
    offsets = route.stops - route.centres[0]
    gaps = np.linalg.norm(offsets, axis=1) - 7
    assert gaps.min() > clearance - 0.01
    if degrees:
        circling = offsets[np.abs(gaps - 10) < 1e-6]
        assert np.degrees(np.ptp(np.unwrap(np.arctan2(circling[:, 1], circling[:, 0])))) == pytest.approx(degrees)


@pytest.mark.parametrize("pattern", ["straight", "half_survey"])
def test_a_continuous_drive_takes_the_same_way_in_short_steps(pattern):
    stops, drive = (
        plan_route(np.random.default_rng(0), RouteScenario(pattern, spacing=40, step=step), np.array([7.0, 5.0]))
        for step in (0, 0.8)
    )
    np.testing.assert_allclose(drive.stops[drive.last_stops], stops.stops[stops.last_stops])
    assert np.linalg.norm(np.diff(drive.stops, axis=0), axis=1).max() < 0.8 + 1e-6
    assert np.degrees(np.abs(np.diff(drive.headings)).max()) < 8 + 1e-6


def test_the_sun_throws_a_steps_shadow_where_geometry_puts_it():
    heights = np.zeros((400, 600))
    heights[:, 150:] = -1
    pose = Pose(rotation_matrix([-np.pi / 2, 0, 0]) @ rotation_matrix([0, np.pi / 2, 0]), np.array([5, 20, 2.0]))
    renderer = SurfaceRenderer(np.random.default_rng(0), pixel_rays(Lens(Pinhole(160, 400, 800.0, 800.0, 79.5, 0.0))))
    sun = Sun(270, np.degrees(np.arctan(1 / 10)))  # from behind, so the shadow ends 20 m ahead
    (image,) = renderer.render(HeightGrid(heights, np.zeros(2), 0.1 * np.eye(2)), [pose], sun)
    dark = 70 + np.flatnonzero(image[70:200, 80] < 0.3 * image[100, 80])
    np.testing.assert_allclose([dark.min(), dark.max()], [800 * 3 / 20, 800 * 2 / 10], atol=3)


def test_odometry_drifts_by_its_stated_share():
    truth = [Pose(np.eye(3), np.array([10.0 * k, 0, 0])) for k in range(11)]
    *_, end = drifting_odometry(np.random.default_rng(0), truth, OdometryConfig(0.03, 0, 0, 1e9))
    assert np.linalg.norm(end.position - truth[-1].position) == pytest.approx(3, rel=0.01)


def test_regolith_surges_at_opposition():
    head_on, near, beside = (hapke(np.array(0.5), np.array(0.5), np.cos(np.radians(phase))) for phase in (0, 10, 20))
    assert head_on / near > 1.3 > near / beside > 1


def test_a_step_throws_its_shadow_where_geometry_puts_it():
    heights = np.zeros((400, 600))
    heights[:, 150:] = -1  # the ground drops 10 m ahead
    camera = Pinhole(160, 400, 800.0, 800.0, 79.5, 0.0)
    pose = Pose(rotation_matrix([-np.pi / 2, 0, 0]) @ rotation_matrix([0, np.pi / 2, 0]), np.array([5, 20, 2.0]))
    renderer = SurfaceRenderer(np.random.default_rng(0), pixel_rays(Lens(camera)))
    (image,) = renderer.render(HeightGrid(heights, np.zeros(2), 0.1 * np.eye(2)), [pose], np.array([5, 20, 1.0]))
    dark = 70 + np.flatnonzero(image[70:, 80] < 0.5**2.2 * image[100, 80])
    np.testing.assert_allclose([dark.min(), dark.max()], [800 * 3 / 20, 800 * 2 / 10], atol=3)


def test_the_rover_stands_on_a_users_dem(tmp_path):
    dem = write_raster(tmp_path / "dem.tif", np.tile(0.2 * np.arange(150.0), (150, 1)) + 700)
    settings = {
        "terrain.dem": str(dem),
        "route.landmarks": 1,
        "route.spacing": 20,
        "camera.width": 128,
        "camera.height": 96,
    }
    poses = true_poses(api.simulate("rover", tmp_path / "drive", settings=settings | {"terrain.crater_density": 0}))
    for pose in poses:
        assert pose.position[2] == pytest.approx(700 + 0.1 * (pose.position[0] - 1e6 - 1), abs=0.1)
