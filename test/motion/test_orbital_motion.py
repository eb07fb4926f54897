"""The filter on an orbit: its prediction, its attitude, and its atlas."""

import copy

import numpy as np
import pytest

from nav_nodes.aids.atlas.fusion import ATLAS_PRIORS, AtlasFusion, AtlasSettings
from nav_nodes.filter.filter import Filter
from nav_nodes.filter.state import MountedCamera
from nav_nodes.geometry.camera import Pinhole
from nav_nodes.geometry.moving_frames import Frames
from nav_nodes.geometry.pose import Pose, angle_of, rotation_matrix
from nav_nodes.missions import site_of
from nav_nodes.motion.orbit_propagation import coast
from nav_nodes.motion.orbital import ORBIT_AND_FORCES, SIZE, OrbitalMotion
from nav_nodes.motion.unknown_forces import UnknownForces, UnknownForcesConfig
from nav_nodes.navigation.state import ATTITUDE
from nav_nodes.sensors.measurements import Attitude
from nav_nodes.stage import Counters
from nav_nodes.vision.tracking import Tracks
from nav_nodes.world.atlas import Atlas
from nav_nodes.world.forces import Forces
from nav_nodes.world.surroundings import SteadySpin
from support import finite_differences

SECOND = 10**9
DOWN = rotation_matrix([0, -np.pi / 2, 0])
SITE = site_of(
    {
        "mission": "orbiter",
        "body.mu": 4.9e12,
        "body.radius": 1.7e6,
        "body.j2": 0.01,
        "body.spin_rate": 2e-4,
        "initial.position": [2.2e6, 0, 0],
        "initial.velocity": [0, 1400, 300],
        "initial.orientation_xyzw": Pose(DOWN, np.zeros(3)).xyzw.tolist(),
        "initial.position_sigma": 1e3,
        "initial.velocity_sigma": 1,
        "initial.orientation_sigma_deg": 0.1,
        "star_tracker.sigma_deg": 0.005,
    }
)
FORCES = Forces(SITE.parameters.body, SteadySpin(SITE.parameters.body, 0))
ESTIMATOR = SITE.mission.stage_named("orbital_slam")


def started(white_noise=0.0):
    """The world's axes were the map's an hour before."""
    motion = OrbitalMotion(UnknownForces(UnknownForcesConfig(), FORCES, white_noise), -3600 * SECOND)
    prior = ESTIMATOR.prior(SITE.parameters)
    return Filter(motion, prior.predicted(0, np.eye(3), np.zeros((3, 3))), ATLAS_PRIORS)


def test_it_gives_back_its_start_and_follows_the_orbit_of_the_map_that_does_not_turn():
    ekf, prior = started(), ESTIMATOR.prior(SITE.parameters)
    np.testing.assert_allclose(ekf.navigation_state().covariance[:9, :9], prior.covariance[:9, :9], atol=1e-6)
    ekf.predict_to(2000 * SECOND)
    state = ekf.navigation_state()
    expected = coast(FORCES, np.append(prior.pose.position, prior.velocity), 0, 2000 * SECOND)[0]
    np.testing.assert_allclose(np.append(state.pose.position, state.velocity), expected, atol=1e-3)
    np.testing.assert_allclose(state.pose.rotation, DOWN, atol=1e-12)


def test_the_transition_matches_finite_differences():
    start = started()
    start.state = start.state.corrected(1e-3 * np.eye(start.state.size)[10])
    sigmas = np.repeat([1e-3, 1e3, 1, 1e-5, 1, 1], 3)

    def predicted(error):
        ekf = copy.deepcopy(start)
        ekf.state = ekf.state.corrected(np.pad(error * sigmas, (0, ekf.state.size - SIZE)))
        ekf.append("probe", np.zeros(SIZE), np.eye(SIZE, ekf.state.size), np.eye(SIZE))
        ekf.predict_to(60 * SECOND)
        return ekf

    def readout(error):
        state = predicted(error).navigation_state()
        return np.append(nominal.navigation_state().pose.step_to(state.pose), state.velocity)

    nominal = predicted(np.zeros(SIZE))
    by_start = nominal.model.map_jacobian(nominal.state.motion)[:9] @ nominal.covariance[:SIZE, -SIZE:] * sigmas
    units = np.repeat([1e3, 1e-3, 1], 3)[:, None]
    np.testing.assert_allclose(by_start / units, finite_differences(readout, SIZE, 1e-2) / units, atol=2e-3)


def test_a_long_coast_with_no_attitude_leaves_the_orbits_covariance_as_it_is():
    ekf, prior = started(), ESTIMATOR.prior(SITE.parameters)
    ekf.model.forces = UnknownForces(UnknownForcesConfig(0, 0), FORCES)
    for hour in range(1, 25):
        ekf.predict_to(hour * 3600 * SECOND)
    transition = coast(FORCES, np.append(prior.pose.position, prior.velocity), 0, ekf.stamp)[1]
    expected = transition @ np.diag(np.repeat([1e6, 1], 3)) @ transition.T
    np.testing.assert_allclose(ekf.navigation_state().covariance[:3, :3], expected[:3, :3], rtol=1e-3)
    assert ekf.navigation_state().sigma(ATTITUDE) == pytest.approx(1)


def test_a_stored_landmark_keeps_the_covariance_that_it_would_have_in_the_filter():
    ekf, camera = started(1e-2), MountedCamera(0, Pinhole(640, 480, 500.0, 500.0, 320.0, 240.0), Pose.identity())
    ekf.add_landmarks(camera, np.arange(1), np.array([[100, 300, 2e-6]]), np.array([[0.1, 0.1, 1e-7]]))
    atlas = AtlasFusion(
        AtlasSettings(100, 100, 0.4, 13.8, 1e3),
        ekf,
        Atlas.empty(0),
        lambda: ekf.model.map_jacobian(ekf.state.motion)[ORBIT_AND_FORCES],
        Counters(),
    )
    atlas._histories = {0: type("History", (), {"descriptor": np.ones(128), "observations": 0})}
    atlas._stored = atlas._as_stored(np.arange(1))
    for step in range(1, 6):
        ekf.predict_to(300 * step * SECOND)
    stored, kept = atlas._carried(), atlas._as_stored(np.arange(1))
    np.testing.assert_allclose(stored.points, kept.points)
    explained = [each.regressions[0] @ atlas._core_covariance() @ each.regressions[0].T for each in (stored, kept)]
    np.testing.assert_allclose(explained[0], explained[1], rtol=1e-5)
    np.testing.assert_allclose(stored.covariances + stored.drifts, kept.covariances, rtol=1e-5)


def attitude_rows(offsets, readings_a_frame=1):
    """Each row's error and sigma, and the stage, for a steady turn with those offsets about another axis."""
    stage, rows = ESTIMATOR.start(SITE.parameters, Frames()), []
    for number, offset in enumerate(offsets):
        stamp, steady = (
            number * 10 * SECOND // readings_a_frame,
            rotation_matrix([0, 0, 0.01 * number / readings_a_frame]),
        )
        stage.on_reading(
            "star_tracker", Attitude(stamp, "base_link", rotation_matrix([offset, 0, 0]) @ steady @ DOWN, 0)
        )
        if not number % readings_a_frame:
            row = stage.on_frame("camera", Tracks(stamp, "base_link", None, *np.zeros((4, 0))))[0]
            rows.append((angle_of(row.map_from_base.rotation @ (steady @ DOWN).T), row.joint.sigma(ATTITUDE)))
    return *np.array(rows).T, stage


def test_one_wild_attitude_is_not_published_but_a_slew_is_followed():
    errors, sigmas, _ = attitude_rows([0, 0, 0, 0.2, 0, 0])
    assert errors.max() < 1e-5
    assert sigmas[3] > 0.19 > 0.001 > sigmas[4]
    followed, sigmas, _ = attitude_rows([0, 0, 0, 0.1, 0.2, 0.3, 0.4])
    np.testing.assert_allclose(followed[4:], [0.2, 0.3, 0.4], rtol=0.02)
    assert sigmas[3] > 0.09 > 0.001 > sigmas[4:].max()


def test_a_fast_star_tracker_is_thinned_out():
    errors, sigmas, stage = attitude_rows(np.zeros(401), readings_a_frame=100)
    assert stage.used["attitudes"] < 12
    assert errors.max() < 1e-5
    assert sigmas.max() < 1e-4
