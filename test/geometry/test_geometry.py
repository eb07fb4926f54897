import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from nav_nodes.errors import InputError
from nav_nodes.geometry.camera import Lens, Pinhole
from nav_nodes.geometry.pose import Pose, carry_covariance, rotation_matrices
from nav_nodes.geometry.resection import resect
from support import NADIR, finite_differences, random_pose

CAMERA = Pinhole(640, 480, 500.0, 510.0, 322.0, 236.0)


def matrix(pose):
    return np.block([[pose.rotation, pose.position[:, None]], [0, 0, 0, 1]])


def test_poses_compose_and_invert_as_matrices_do():
    rng = np.random.default_rng(0)
    a, b = random_pose(rng), random_pose(rng)
    np.testing.assert_allclose(matrix(a @ b.inverse()), matrix(a) @ np.linalg.inv(matrix(b)), atol=1e-12)
    np.testing.assert_allclose(matrix(a.moved(a.step_to(b))), matrix(b), atol=1e-12)


def test_rounding_does_not_build_up_in_products():
    pose = random_pose(np.random.default_rng(1), reach=1e6)
    start = pose.position
    for _ in range(200):
        pose = pose @ (pose.inverse() @ pose)
    np.testing.assert_allclose(pose.position, start, atol=1e-5, rtol=0)


@pytest.mark.parametrize("quaternion", [[0, 0, 0, 0], [0, 0, 0, 2], [np.nan, 0, 0, 1], [1e200, 0, 0, 1]])
def test_what_is_no_rotation_is_refused(quaternion):
    with pytest.raises(InputError, match="unit quaternion"):
        Pose.from_xyzw([0, 0, 0], quaternion)


def test_carried_covariance_matches_finite_differences():
    rng = np.random.default_rng(2)
    pose, mount, root = random_pose(rng), random_pose(rng), rng.normal(size=(6, 6))
    jacobian = finite_differences(lambda step: (pose @ mount).step_to(pose.moved(step) @ mount), 6)
    carried = carry_covariance(root @ root.T, (pose @ mount).position - pose.position)
    np.testing.assert_allclose(carried, jacobian @ root @ root.T @ jacobian.T, rtol=1e-5, atol=1e-5)


def test_projection_agrees_with_opencv_and_its_jacobians_with_finite_differences():
    rng = np.random.default_rng(3)
    pose = random_pose(rng)
    local = rng.uniform([-5, -5, 10], [5, 5, 20], (6, 3))
    points = pose.apply(local)
    pixels, by_pose, by_point = CAMERA.observe(pose, points)
    np.testing.assert_allclose(pixels, cv2.projectPoints(local, np.zeros(3), np.zeros(3), CAMERA.matrix, None)[0][:, 0])
    np.testing.assert_allclose(
        by_pose, finite_differences(lambda d: CAMERA.observe(pose.moved(d), points)[0], 6), atol=1e-4
    )
    np.testing.assert_allclose(
        by_point, finite_differences(lambda d: CAMERA.observe(pose, points + d)[0], 3), atol=1e-4
    )


@pytest.mark.parametrize(
    ("model", "coefficients"),
    [("plumb_bob", (-0.2, 0.05, 0.001, 0, 0)), ("plumb_bob", (0.2, 0, 0, 0, 0)), ("equidistant", (0.02, 0, 0, 0))],
)
def test_a_corrected_image_has_no_blank_border(model, coefficients):
    lens = Lens(CAMERA, model, coefficients)
    assert CAMERA.contains(np.dstack(lens.correction_maps(lens.corrected())), margin=-0.6).all()


def test_an_unknown_lens_is_refused_by_name():
    with pytest.raises(InputError, match="double_sphere"):
        Lens(CAMERA, "double_sphere", (0.1, 0.2))


def test_resection_is_consistent_by_monte_carlo_despite_outliers():
    rng, truth, nees = np.random.default_rng(4), Pose(NADIR, np.array([1e6, 0, 100])), []
    spread = np.diag([0.05, 0.05, 1.0])
    prior = np.diag([5, 5, 5, 0.05, 0.05, 0.05])
    for _ in range(150):
        points = rng.uniform([-40, -40, -10], [40, 40, 10], (60, 3)) + np.array([1e6, 0, 0])
        pixels = CAMERA.observe(truth, points)[0] + 0.3 * rng.normal(size=(60, 2))
        pixels[:6] += 60
        mapped, covariances = points + rng.normal(size=(60, 3)) @ spread, np.tile(spread**2, (60, 1, 1))
        fit = resect(CAMERA, pixels, 0.3, mapped, covariances, truth.moved(prior @ rng.normal(size=6)), prior**2)
        assert not fit.inliers[:6].any()
        error = fit.map_from_camera.step_to(truth)
        nees.append(error @ np.linalg.solve(fit.covariance, error))
    assert 4 < np.mean(nees) < 7.5


@given(st.integers(0, 10**6), st.sampled_from([0, 1e-9, 1e-4, 1, np.pi - 1e-7]))
def test_quaternions_and_rotation_vectors_equal_scipys(seed, angle):
    axis = np.random.default_rng(seed).normal(size=3)
    turn = Rotation.from_rotvec(angle * axis / np.linalg.norm(axis))
    pose = Pose.from_xyzw(np.zeros(3), -turn.as_quat())
    np.testing.assert_allclose(
        [pose.rotation, *rotation_matrices(turn.as_rotvec()[None])], [turn.as_matrix()] * 2, atol=1e-14
    )
    np.testing.assert_allclose(pose.xyzw, turn.as_quat(canonical=True), atol=1e-14)
    np.testing.assert_allclose(Pose.identity().step_to(pose)[3:], turn.as_rotvec(), rtol=1e-9, atol=1e-15)
