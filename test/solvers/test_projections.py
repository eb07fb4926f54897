"""The Schur complement in NumPy, against GTSAM's own factors and elimination."""

import gtsam
import numpy as np
import pytest

from nav_nodes.geometry.camera import Pinhole
from nav_nodes.geometry.pose import Pose, rotation_matrix
from nav_nodes.solvers.graph import factors, optimisation
from nav_nodes.solvers.graph.bundle import Bundle
from nav_nodes.solvers.graph.point_priors import PointPriors
from nav_nodes.solvers.graph.projections import PointSet, Reprojection
from nav_nodes.solvers.graph.structure import TRACK_KEYS
from nav_nodes.solvers.graph.views import View, projections_of

CAMERA = Pinhole(640, 480, 500.0, 480.0, 310.0, 250.0)
KERNELS = [factors.HUBER, factors.Cauchy(1.0)]


def flight(kernel, views):
    """Each view sees most of the points, with noise and a few outliers. The first point also has a range."""
    rng, bundle = np.random.default_rng(0), Bundle(kernel)
    points, keys = rng.uniform([-20, -20, 80], [20, 20, 120], (60, 3)), TRACK_KEYS + np.arange(60)
    for number in range(views):
        pose = Pose(rotation_matrix(rng.normal(0, 0.05, 3)), np.array([30 * number / views, *rng.normal(size=2)]))
        seen = (rng.random(60) < 0.7) | (number in (0, views - 1))
        noise = 0.3 * rng.normal(size=(60, 2)) * np.where(rng.random((60, 1)) < 0.05, 3, 1)
        bundle.add_view(View(number, CAMERA, pose.moved(rng.normal(0, 1e-3, 6))))
        bundle.observe(number, keys[seen].tolist(), (CAMERA.observe(pose, points)[0] + noise)[seen], 0.3)
    bundle.guess_points(0, keys.tolist(), points + rng.normal(0, 0.05, (60, 3)))
    bundle.constraints.append(factors.pose_prior(0, bundle.views[0].pose, 1e-4 * np.eye(6)))
    bundle.constraints.append(factors.distance(0, int(keys[0]), np.linalg.norm(points[0]), 0.1))
    return bundle


def priors_on(bundle):
    """Near their points and far from them, on the point with the range too, and two on one point."""
    rng, keys = np.random.default_rng(1), TRACK_KEYS + np.array([7, 0, 30, 7, 59])
    roots = 5 * rng.normal(size=(5, 3, 3))
    means = bundle.positions(keys.tolist()) + rng.normal(0, 0.2, (5, 3))
    return PointPriors(keys, means, roots @ roots.transpose(0, 2, 1) + np.eye(3))


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("views", [4, 20])
def test_the_reduced_system_and_the_cost_are_gtsams(kernel, views):
    bundle = flight(kernel, views)
    keys, numbers, views, priors = bundle.solvable(), list(bundle.views), list(bundle.views.values()), priors_on(bundle)
    graph = factors.graph_of(
        [seen.factor for view in views for seen in view.observations.values()] + priors.as_factors()
    )
    values = bundle._values(keys, numbers)
    information, gradient = optimisation.eliminate(graph.linearize(values), keys).hessian(gtsam.Ordering(numbers))

    points = PointSet(np.array(keys), projections_of(views, keys), priors)
    now = Reprojection(points, [view.pose for view in views], bundle.positions(keys), kernel)
    ours = now.eliminated()
    assert now.cost == pytest.approx(graph.error(values))
    np.testing.assert_allclose(ours.information, information, atol=1e-9 * np.abs(information).max())
    np.testing.assert_allclose(ours.gradient, gradient, atol=1e-9 * np.abs(gradient).max())


@pytest.mark.parametrize("kernel", KERNELS)
def test_the_quick_solution_is_the_damped_one(kernel, monkeypatch):
    quick, damped = flight(kernel, 20), flight(kernel, 20)
    monkeypatch.setattr(optimisation, "_MOST_PLAIN_STEPS", 10)
    monkeypatch.setattr(quick, "_levenberg_marquardt", None)  # it must not fall back
    covariance, _ = quick.solve(priors=priors_on(quick))
    monkeypatch.setattr(optimisation, "_MOST_PLAIN_STEPS", 0)
    expected, _ = damped.solve(priors=priors_on(damped))
    step = quick.views[19].pose.step_to(damped.views[19].pose)
    assert step @ np.linalg.solve(expected, step) < 0.25
    np.testing.assert_allclose(np.diag(covariance), np.diag(expected), rtol=0.05)
    np.testing.assert_allclose(quick.positions(quick.points), damped.positions(quick.points), atol=0.2)
