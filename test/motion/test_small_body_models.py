import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from nav_nodes.estimators.small_body.config import OctreeConfig
from nav_nodes.estimators.small_body.rbpf import hypotheses
from nav_nodes.estimators.small_body.rbpf.maps import LandmarkStore
from nav_nodes.estimators.small_body.rbpf.octree import Octrees
from nav_nodes.estimators.small_body.rbpf.population import log_p_values
from nav_nodes.geometry.pose import Pose, rotation_matrix
from nav_nodes.motion.odometry_track import OdometryConfig
from nav_nodes.motion.relative_pose import RelativeMotion, RelativePose
from nav_nodes.simulation.sensors import drifting_odometry
from nav_nodes.stage import NANOSECONDS
from support import random_pose


@pytest.mark.parametrize("messages_per_frame", [1, 5])
def test_the_covariance_of_legs_agrees_with_monte_carlo(messages_per_frame):
    rng, config = np.random.default_rng(0), OdometryConfig(0.0, 0.05, 0.3)
    mount, truth = random_pose(rng, 3), [Pose.identity()]
    for _ in range(10):
        truth.append(truth[-1] @ Pose(rotation_matrix([0, 0.04, 0]), np.array([35.0, 0, 1])))
    nees = []
    for _ in range(150):
        motion, whole = RelativeMotion(config, np.zeros(3), 1.0), RelativePose()
        for index, pose in enumerate(drifting_odometry(rng, truth, config)):
            motion.add(index * NANOSECONDS, pose)
            if index % messages_per_frame == 0:
                whole = whole @ motion.since_last_frame(index * NANOSECONDS).seen_from(mount, mount)
        error = whole.start_from_end.step_to(mount.inverse() @ truth[-1] @ mount)
        nees.append(error @ np.linalg.solve(whole.covariance(), error))
    assert np.mean(nees) == pytest.approx(6, abs=0.9)


@pytest.mark.parametrize("samples", [1, 2, 3], ids=["five", "and-seven", "and-eight"])
def test_each_minimal_solver_finds_the_scaled_motion_and_the_bracket_keeps_only_that(samples):
    rng, motion = np.random.default_rng(1), Pose(rotation_matrix([0.01, -0.2, 0.03]), np.array([140.0, 8, 12]))
    points = rng.uniform([-200, -200, 600], [200, 200, 850], (40, 3))
    later = motion.apply_inverse(points)
    matches = hypotheses.Matches(points / points[:, 2:], later / later[:, 2:], np.array([7]), later[[7], 2])
    offset, covariance = np.array([2, -1, 1, 0.002, 0, -0.003]), np.diag(np.repeat([2, 0.005], 3) ** 2)
    steps = hypotheses.from_images(rng, matches, motion.moved(-offset), samples)
    kept = steps[hypotheses.inside_bracket(steps, covariance)]
    np.testing.assert_allclose(kept, np.tile(offset, (samples, 1)), atol=0.1)
    assert len(steps) > len(kept)


def test_the_likelihood_is_a_two_sided_test():
    scores = np.array([-3.0, -0.5, 0, 1.96])
    np.testing.assert_allclose(np.exp(log_p_values(scores)), stats.chi2.sf(scores**2, 1))


@given(st.integers(0, 1000))
def test_shared_octrees_equal_a_dense_grid_for_each_particle(seed):
    rng, config = np.random.default_rng(seed), OctreeConfig(depth=3, free=1e-9, obstacle=1 - 1e-9, gain=0.2)
    trees, grids = Octrees(config, np.full(3, 4.0), 1.0, 5), np.full((5, 8, 8, 8), 0.5)
    for _ in range(6):
        parents, points, evidence = rng.integers(5, size=5), rng.uniform(-1, 9, (5, 30, 3)), float(rng.integers(2))
        trees.select(parents)
        trees.update(points, np.full(30, evidence))
        grids = grids[parents]
        for grid, cells in zip(grids, np.floor(points).astype(int), strict=True):
            for cell in map(tuple, cells[((cells >= 0) & (cells < 8)).all(axis=1)]):
                grid[cell] += config.gain * (evidence - grid[cell])
    centres = np.tile(np.indices((8, 8, 8)).reshape(3, -1).T + 0.5, (5, 1, 1))
    np.testing.assert_allclose(trees.probabilities(np.arange(5), centres), grids.reshape(5, -1), atol=1e-6)


def test_cells_merge_when_they_agree_and_split_when_they_turn_mixed():
    trees = Octrees(OctreeConfig(depth=4, gain=0.6), np.full(3, 8.0), 1.0, 1)
    block = np.indices((4, 4, 4)).reshape(3, -1).T[None] + 0.5
    trees.update(block, np.ones(64))
    assert (trees.octets, len(trees.obstacles(0)[1])) == (11, 0)
    trees.update(block, np.ones(64))
    centres, sides = trees.obstacles(0)
    assert (trees.octets, centres.tolist(), sides.tolist()) == (2, [[2, 2, 2]], [4])
    for _ in range(2):
        trees.update(block[:, :1], np.zeros(1))
    corner, *others = trees.probabilities(np.zeros(1, int), block)[0]
    assert trees.octets == 4
    assert corner < min(others)


def test_copies_of_a_particle_share_its_maps_until_they_write():
    rng, count = np.random.default_rng(2), 200
    trees, store = Octrees(OctreeConfig(), np.zeros(3), 1.0, count), LandmarkStore(count)
    points = rng.uniform(-30, 30, (count, 300, 3))
    trees.update(points, np.ones(300))
    store.add(np.arange(300), points, 0.0)
    apart = trees.octets
    trees.select(np.full(count, 17))
    store.select(np.full(count, 17))
    trees.update(rng.uniform(-30, 30, (count, 1, 3)), np.ones(1))
    store.move(np.array([4]), points[:, [4]])
    assert trees.octets <= 1.1 * apart / count + 6 * count
    np.testing.assert_array_equal(store.points(slice(None), np.array([4])), points[:, [4]])
    np.testing.assert_array_equal(store.points(3, np.arange(5, 300)), points[17, 5:])
