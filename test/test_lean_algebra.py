"""The quick stand-ins for SciPy and NumPy give what those give."""

import subprocess
import sys

import numpy as np
import pytest
from scipy import linalg, stats
from scipy.spatial.transform import Rotation

from nav_nodes.chi_square import chi_square_tail
from nav_nodes.geometry import quaternions
from nav_nodes.geometry.pose import cross_rows, rotation_matrices
from nav_nodes.matrices import (
    block_diagonal,
    is_positive_definite,
    least_squares_root,
    solve_lower,
    solve_upper,
    symmetric_inverse,
)
from nav_nodes.rows import is_in
from nav_nodes.solvers import kalman


@pytest.mark.parametrize("degrees", [1, 2, 3, 6, 9, 29])
def test_the_chi_square_tail(degrees):
    values = [0, 1e-9, 0.3, degrees, 10 * degrees, 200, 1e9, np.inf]
    np.testing.assert_allclose([chi_square_tail(x, degrees) for x in values], stats.chi2.sf(values, degrees), 1e-10)
    assert chi_square_tail(np.nan, degrees) == 0


@pytest.mark.parametrize(("rows", "columns"), [(1, 5), (40, 7), (101, 3), (130, 520)])
def test_a_triangular_solution_holds_for_rows_of_any_size(rows, columns):
    rng = np.random.default_rng(0)
    scales = 10 ** rng.uniform(-9, 9, (rows, 1))
    lower = scales * (np.tril(rng.normal(size=(rows, rows)), -1) / rows + np.eye(rows))
    right = scales * rng.normal(size=(rows, columns))
    np.testing.assert_allclose(solve_lower(lower, right), linalg.solve_triangular(lower, right, lower=True), atol=1e-12)


@pytest.mark.parametrize("prior", [1.0, 1e-4, 1e-7])
def test_least_squares_where_only_a_weak_prior_holds_one_direction(prior):
    rng, size = np.random.default_rng(0), 70
    weak = linalg.orth(rng.normal(size=(size, 1)))
    jacobian = np.vstack([rng.normal(size=(200, size)) @ (np.eye(size) - weak @ weak.T), prior * weak.T])
    truth = rng.normal(size=size)
    root, target = least_squares_root(jacobian, jacobian @ truth)
    np.testing.assert_allclose(solve_upper(root, target), truth, atol=1e-4)
    assert np.linalg.norm(solve_lower(root.T, weak)) == pytest.approx(1 / prior, rel=1e-4)


@pytest.mark.parametrize(("size", "least"), [(12, 0.1), (150, 0.1), (150, -0.1)])
def test_a_symmetric_inverse_whether_or_not_it_is_definite(size, least):
    axes = stats.ortho_group.rvs(size, random_state=0)
    matrix = axes * np.append(least, np.linspace(1, 9, size - 1)) @ axes.T
    np.testing.assert_allclose(symmetric_inverse(matrix) @ matrix, np.eye(size), atol=1e-10)


def test_blocks_and_definiteness():
    blocks = np.ones((2, 3)), np.zeros((0, 0)), 2 * np.eye(2)
    np.testing.assert_array_equal(block_diagonal(*blocks), linalg.block_diag(blocks[0], blocks[2]))
    assert is_positive_definite(np.eye(2))
    assert not is_positive_definite(np.array([[1, 2], [2, 1.0]]))


def test_rotations():
    vectors = np.vstack([np.zeros(3), [1e-12, 0, 0], np.random.default_rng(0).uniform(-1.7, 1.7, (20, 3))])
    turns, starts = Rotation.from_rotvec(vectors), Rotation.from_rotvec(vectors[::-1] * 3)
    np.testing.assert_allclose(rotation_matrices(vectors), turns.as_matrix(), atol=1e-14)
    np.testing.assert_allclose(cross_rows(vectors, vectors[::-1]), np.cross(vectors, vectors[::-1]), atol=1e-14)
    ends = quaternions.product(quaternions.from_rotation_vectors(vectors), starts.as_quat())
    np.testing.assert_allclose(Rotation.from_quat(ends).as_matrix(), (turns * starts).as_matrix(), atol=1e-14)
    np.testing.assert_allclose(quaternions.rotation_vectors_between(starts.as_quat(), -2 * ends), vectors, atol=1e-14)


@pytest.mark.parametrize("count", [0, 1, 30])
def test_membership(count):
    ids, others = np.arange(-3, 60), np.random.default_rng(0).integers(0, 50, count)
    np.testing.assert_array_equal(is_in(ids, others), np.isin(ids, others))


def test_the_nis_of_some_states_counts_each_of_their_directions_once():
    rng = np.random.default_rng(0)
    own, innovations = rng.normal(size=(30, 4)) * [1e-6, 1, 1, 1e6], rng.normal(size=30)
    root = np.column_stack([own, own[:, 1] - own[:, 2], np.zeros(30), rng.normal(size=(30, 5))])
    nis, degrees = kalman.Update(innovations @ root, root, innovations, innovations).nis_of(slice(6))
    assert degrees == 4
    assert nis == pytest.approx(np.sum((innovations @ np.linalg.qr(own)[0]) ** 2))


def test_a_lander_with_no_map_loads_no_library_that_it_does_not_use():
    program = (
        "import sys, nav_nodes.api, nav_nodes.missions.lander; "
        "print(*sorted({'scipy.linalg', 'scipy.special', 'rasterio', 'pyproj', 'gtsam'} & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True).split() == []
