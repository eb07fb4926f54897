"""A stereo partner's view of the landmarks, against plain projection and finite differences."""

import numpy as np

from nav_nodes.aids.stereo.disparity import PixelPairs, Rig, disparity_model
from nav_nodes.filter.state import AnchoredLandmarks, FilterState, MountedCamera, PoseClones
from nav_nodes.geometry.camera import Pinhole
from nav_nodes.geometry.epipolar import triangulate
from nav_nodes.geometry.pose import Pose, rotation_matrix
from nav_nodes.motion.imu_state import Inertial
from nav_nodes.navigation.calibration import CAMERA_SIZE, CAMERAS
from nav_nodes.sensors.measurements import ImuSample
from support import finite_differences, random_pose

FIRST, SECOND = Pinhole(640, 480, 500.0, 510.0, 320.0, 240.0), Pinhole(800, 600, 620.0, 615.0, 390.0, 310.0)
FIRST_FROM_SECOND = Pose(rotation_matrix(np.array([0.05, -0.1, 0.4])), np.array([0.3, -0.2, 0.05]))
ROWS = np.arange(6)


def scene():
    """The landmarks are anchored a step behind the camera, and the pairs are their exact pixels."""
    rng = np.random.default_rng(0)
    imu = Inertial(0, random_pose(rng), rng.normal(size=3), np.zeros(6), ImuSample(0, "imu", 0.1 * rng.normal(size=6)))
    rig = Rig(MountedCamera(0, FIRST, random_pose(rng, 0.3)), SECOND, FIRST_FROM_SECOND, "rig")
    first = imu.pose @ rig.first.platform_from_camera
    anchor = first @ Pose(rotation_matrix(np.full(3, 0.05)), np.array([0.2, 0.1, -0.5]))
    coordinates = rng.uniform([-0.3, -0.3, 0.05], [0.3, 0.3, 0.3], (len(ROWS), 3))
    state = FilterState.unmapped(imu, time_offsets=np.zeros(1), **{CAMERAS: np.zeros(CAMERA_SIZE), "rig": np.zeros(7)})
    state = state.replaced(clones=PoseClones.of([anchor]), landmarks=AnchoredLandmarks(ROWS, coordinates, 0 * ROWS))
    local = first.apply_inverse(state.points)
    seconds = SECOND.project(FIRST_FROM_SECOND.apply_inverse(local))
    return state, rig, PixelPairs(ROWS, FIRST.project(local), seconds, np.full(len(ROWS), 0.5)), local[:, 2]


def test_exact_pixels_fit_and_give_the_depths():
    state, rig, pairs, depths = scene()
    np.testing.assert_allclose(disparity_model(rig, pairs, ROWS, state)[0], 0, atol=1e-8)
    np.testing.assert_allclose(
        triangulate(FIRST.rays(pairs.firsts), SECOND.rays(pairs.seconds), FIRST_FROM_SECOND), 1 / depths
    )


def test_the_jacobian_agrees_with_finite_differences():
    state, rig, pairs, _ = scene()
    error = np.zeros(state.size)
    error[state.at("rig")] = 0.02
    error[state.camera_columns(rig.first)[3]] = 0.01
    state = state.corrected(error)
    numerical = finite_differences(lambda step: disparity_model(rig, pairs, ROWS, state.corrected(step))[0], state.size)
    np.testing.assert_allclose(disparity_model(rig, pairs, ROWS, state)[1].dense(state.size), -numerical, atol=1e-4)
