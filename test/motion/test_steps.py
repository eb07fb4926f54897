"""Steps of wheels and cameras against finite differences, and the crater localiser's view of the filter."""

import numpy as np
import pytest

from nav_nodes.aids.craters.belief import EDGE, XY, DeadReckoning
from nav_nodes.filter.filter import Filter
from nav_nodes.filter.state import POSE, PoseClones
from nav_nodes.geometry.pose import Pose, rotation_matrix
from nav_nodes.motion.odometry import OdometryMotion
from nav_nodes.motion.odometry_track import OdometryConfig
from nav_nodes.motion.speed_bounds import SpeedBounds
from nav_nodes.motion.steps import VisualSteps, Wheels, step_residuals, wheel_priors
from nav_nodes.navigation.blocks import Blocks
from nav_nodes.navigation.calibration import with_priors
from nav_nodes.navigation.state import NavigationState, isotropic
from nav_nodes.solvers.jacobian import Jacobian
from nav_nodes.stage import Stage
from support import finite_differences, random_pose

SECOND = 10**9
STEP = Pose(rotation_matrix([0.02, -0.03, 0.2]), np.array([0.8, 0.1, 0.05]))
CAMERAS = VisualSteps(bias=0.005, drift=1e-4, focal=0.004, mount=0.002, bias_length=None)


def rover(start, steps=8):
    """A filter at its start, and wheels that have reported a step each second."""
    wheels, odom = Wheels("odom", OdometryConfig(bias_length=1e9)), Pose.identity()
    for second in range(steps + 1):
        wheels.track.add(second * SECOND, odom)
        odom = odom @ STEP
    mean = Blocks(pose=start, velocity=np.zeros(3), angular_velocity=np.zeros(3))
    prior = with_priors(
        NavigationState("map", 0, mean, isotropic(0.5, 0.01, 1, 1)), wheel_priors("odom", wheels.config)
    )
    model = OdometryMotion(wheels, CAMERAS, SpeedBounds(None), Stage())
    return Filter(model, prior, wheels.inner_priors | CAMERAS.inner_priors), wheels


@pytest.mark.parametrize("source", ["wheels", "cameras"])
def test_a_steps_jacobians_match_finite_differences(source):
    ekf, wheels = rover(random_pose(np.random.default_rng(0)))
    ekf.predict_to(3 * SECOND)
    state, start = ekf.state, ekf.state.motion.pose @ STEP.inverse()

    def model(error, start_error):
        at, clone = state.corrected(error), PoseClones.of([start]).corrected(start_error)
        step = CAMERAS.step(at, STEP, np.eye(6))
        if source == "wheels":
            step = wheels.step(at, wheels.track.read(2 * SECOND), wheels.track.read(3 * SECOND))
        return step_residuals(step, Pose(clone.rotations[0], clone.positions[0]), at.motion.pose)

    residuals, by_core, by_start = model(np.zeros(state.size), np.zeros(6))
    np.testing.assert_allclose(residuals, 0, atol=1e-9)
    np.testing.assert_allclose(by_core, -finite_differences(lambda e: model(e, np.zeros(6))[0], state.size), atol=1e-6)
    np.testing.assert_allclose(by_start, -finite_differences(lambda e: model(np.zeros(state.size), e)[0], 6), atol=1e-6)


def test_dead_reckonings_covariance_matches_a_monte_carlo():
    rng, start = np.random.default_rng(1), Pose(rotation_matrix([0, 0.1, 1]), np.array([3e5, -2e5, 40]))
    ekf, wheels = rover(start)
    ekf.predict_to(8 * SECOND)
    state, config, errors = ekf.navigation_state(), wheels.config, []
    for _ in range(1500):
        pose = start.moved(rng.normal(size=6) * np.repeat([0.5, 0.01], 3))
        scale, slip, climb = config.bias_fraction * rng.normal(size=3)
        x, y, _ = STEP.position
        biased = (1 + scale) * STEP.position + [-slip * y, slip * x, climb * np.hypot(x, y)]
        for _ in range(8):
            noise = config.noise_fraction * np.linalg.norm(STEP.position) * rng.normal(size=3)
            turn = rotation_matrix(np.radians(config.rotation_sigma_deg) * rng.normal(size=3))
            pose = pose @ Pose(STEP.rotation @ turn, biased + noise)
        errors.append(state.pose.step_to(pose))
    whitened = np.linalg.solve(np.linalg.cholesky(state.covariance[:6, :6]), np.transpose(errors))
    np.testing.assert_allclose(whitened @ whitened.T / 1500, np.eye(6), atol=0.12)


def test_the_localisers_motion_carries_a_shift_of_the_position_through_predictions_and_updates():
    ekf, wheels = rover(Pose(rotation_matrix([0, 0, 1]), np.array([30.0, -20, 0])))
    reckoning = DeadReckoning(ekf, wheels.block)
    before = reckoning.belief
    ekf.predict_to(4 * SECOND)
    ekf.update(lambda state: (np.zeros(3), Jacobian.of(1000 * np.eye(6)[POSE][:3])))  # an attitude that agrees
    ekf.predict_to(8 * SECOND)
    motion, state = reckoning.take_motion(), ekf.navigation_state()
    after = before.moved(motion)
    np.testing.assert_allclose(after.mean[XY], state.pose.position[XY])
    np.testing.assert_allclose(after.covariance[XY, XY], state.covariance[XY, XY], rtol=1e-6)
    np.testing.assert_allclose(motion.transition[:, : EDGE + 1], np.eye(len(after.mean), EDGE + 1), atol=1e-9)
    assert np.linalg.eigvalsh(motion.noise).min() > -1e-12
    # A scale error of 1 moves the rover by the whole of its travel.
    np.testing.assert_allclose(motion.transition[XY, EDGE + 1], after.mean[XY] - before.mean[XY], atol=1e-3)
