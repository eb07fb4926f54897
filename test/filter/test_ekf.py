"""The shared EKF against the textbook's dense formulas."""

import numpy as np
import pytest

from nav_nodes.filter.scale import UNOBSERVABLE_SCALE, scale_direction, scale_reader
from nav_nodes.filter.state import AnchoredLandmarks, PoseClones
from nav_nodes.geometry.pose import Pose
from nav_nodes.navigation.blocks import Blocks
from nav_nodes.solvers import kalman
from nav_nodes.solvers.ekf import Ekf
from nav_nodes.solvers.jacobian import Jacobian


@pytest.fixture
def ekf():
    """Its errors are: position 0 to 3, bias 3, a clone 4 to 10, and two landmarks 10 to 16."""
    landmarks = AnchoredLandmarks(np.arange(2), np.array([[0, 0.1, 0.5], [0.2, 0, 0.3]]), np.zeros(2, int))
    clones = PoseClones.of([Pose(np.eye(3), np.array([1.0, 2, 3]))])
    root = np.random.default_rng(0).normal(size=(16, 16))
    return Ekf(Blocks(position=np.ones(3), bias=np.zeros(1), clones=clones, landmarks=landmarks), root @ root.T / 100)


def test_a_block_in_the_middle_is_predicted_alone(ekf):
    transition, noise = np.eye(16), np.zeros((16, 16))
    transition[3, 3], noise[3, 3] = 0.9, 0.04
    expected = transition @ ekf.covariance @ transition.T + noise
    ekf.predict("bias", np.ones(1), np.array([[0.9]]), np.array([[0.04]]))
    np.testing.assert_allclose(ekf.covariance, expected)
    assert ekf.state["bias"] == 1


def test_a_clone_joins_its_table_and_leaves_no_trace(ekf):
    before, jacobian = ekf.covariance.copy(), np.random.default_rng(1).normal(size=(6, 4))
    whole = np.insert(np.eye(16), 10, np.pad(jacobian, ((0, 0), (0, 12))), axis=0)
    ekf.augment("clones", PoseClones.of([Pose.identity()]), jacobian)
    np.testing.assert_allclose(ekf.covariance, whole @ before @ whole.T, atol=1e-12)
    assert ekf.state.columns("landmarks", np.array([1])).tolist() == [[19, 20, 21]]
    ekf.marginalise(clones=np.array([False, True]), landmarks=np.array([True, False]))
    kept = np.r_[:10, 13:16]
    np.testing.assert_array_equal(ekf.covariance, before[np.ix_(kept, kept)])
    assert ekf.state["landmarks"].ids.tolist() == [1]


def biased_height(state):
    jacobian = np.zeros((1, state.size))
    jacobian[0, [2, state.at("bias").start]] = 10
    return 10 * (1.5 - state["position"][2] - state["bias"]), jacobian


def test_a_linear_update_is_kalmans(ekf):
    (residual, jacobian), before = biased_height(ekf.state), ekf.covariance.copy()
    gain = before @ jacobian.T / (jacobian @ before @ jacobian.T + 1)
    assert ekf.nis(biased_height) == pytest.approx((residual**2 / (jacobian @ before @ jacobian.T + 1)).item())
    assert ekf.update(biased_height)
    np.testing.assert_allclose(np.append(ekf.state["position"] - 1, ekf.state["bias"]), (gain @ residual)[:4])
    np.testing.assert_allclose(ekf.covariance, (np.eye(16) - gain @ jacobian) @ before, atol=1e-12)


def test_the_constraint_carries_the_unobservable_direction_to_the_new_estimate(ekf):
    state, before = ekf.state, ekf.covariance.copy()
    update, constrained = (
        kalman.iterated_update(before, ekf.linearised(biased_height)),
        Ekf(state, before.copy(), UNOBSERVABLE_SCALE),
    )
    constrained.apply(update)
    old, new = scale_direction(state), scale_direction(constrained.state)
    change = np.eye(16) + np.outer(new - old, scale_reader(state, before))
    np.testing.assert_allclose(change @ old, new)
    np.testing.assert_allclose(constrained.covariance, change @ (before - update.root.T @ update.root) @ change.T)


@pytest.fixture
def blocks():
    """A Jacobian whose observations share some of their own columns, and the same as a matrix."""
    rng, columns = np.random.default_rng(3), np.array([[4, 5, 10], [4, 5, 13], [6, 6, 15]])
    jacobian = Jacobian(rng.normal(size=(3, 2, 4)), rng.normal(size=(3, 2, 3)), columns)
    matrix = np.pad(jacobian.by_core, ((0, 0), (0, 0), (0, 12))) + jacobian.by_own @ np.eye(16)[columns]
    return jacobian, matrix


def test_a_jacobian_in_blocks_acts_as_its_matrix(ekf, blocks):
    (jacobian, matrix), factors = blocks, np.random.default_rng(4).normal(size=(3, 5, 2))
    rows = matrix.reshape(6, 16)
    np.testing.assert_allclose(jacobian.dense(16), rows)
    np.testing.assert_allclose(jacobian @ ekf.covariance, rows @ ekf.covariance)
    np.testing.assert_allclose(jacobian[np.array([False, True, True])] @ np.arange(16.0), rows[2:] @ np.arange(16))
    np.testing.assert_allclose(jacobian.chained(factors).summed().dense(16), (factors @ matrix).sum(axis=0))
    each = matrix @ ekf.covariance @ matrix.transpose(0, 2, 1)
    np.testing.assert_allclose(jacobian.covariances(rows @ ekf.covariance), each)


def test_a_robust_update_is_kalmans_without_the_outlier(ekf, blocks):
    (jacobian, matrix), residuals = blocks, np.array([[0.5, -1], [40, 0], [1, 0.2]])

    def model_of(chosen):
        return lambda step: (residuals[chosen].ravel() - jacobian[chosen] @ step, jacobian[chosen])

    update, inliers = kalman.robust_update(ekf.covariance, (residuals.ravel(), jacobian), model_of, 14.0)
    assert inliers.tolist() == [True, False, True]
    rows = matrix[inliers].reshape(4, 16)
    gain = ekf.covariance @ rows.T @ np.linalg.inv(rows @ ekf.covariance @ rows.T + np.eye(4))
    np.testing.assert_allclose(update.correction, gain @ residuals[inliers].ravel())
    np.testing.assert_allclose(update.root.T @ update.root, gain @ rows @ ekf.covariance, atol=1e-12)


def test_a_state_that_has_stopped_growing_keeps_its_covariance_in_two_buffers(ekf):
    before, buffers = ekf.covariance.copy(), []
    for _ in range(5):
        ekf.augment("clones", PoseClones.of([Pose.identity()]), np.eye(6))
        buffers.append(ekf.covariance.base)
        ekf.marginalise(clones=np.array([False, True]))
        buffers.append(ekf.covariance.base)
    np.testing.assert_array_equal(ekf.covariance, before)
    assert all(buffer is not None for buffer in buffers)
    assert len(set(map(id, buffers))) == 2  # the list keeps each alive, so no id is given twice
