"""An iterated solution reaches its minimum, or says that it has not and widens its covariance."""

import numpy as np
import pytest

from nav_nodes.estimators.small_body.locating import Observations, locate
from nav_nodes.geometry import resection
from nav_nodes.geometry.camera import Pinhole
from nav_nodes.geometry.pose import Pose, rotation_matrix
from nav_nodes.solvers import kalman
from nav_nodes.solvers.graph import factors, optimisation
from nav_nodes.solvers.graph.bundle import Bundle
from nav_nodes.solvers.graph.structure import TRACK_KEYS
from nav_nodes.solvers.graph.views import View
from nav_nodes.stage import Stage
from support import Bench

NARROW = Pinhole(1024, 1024, 9300.0, 9300.0, 511.5, 511.5)


def narrow_view(distance, settle=True):
    """Three views of a body 2.5 degrees wide, in a map that is a tenth too large and has just had its first range."""
    rng, bundle = np.random.default_rng(0), Bundle(factors.Cauchy(1.0))
    points = rng.normal(size=(150, 3))
    points *= 0.022 * distance / np.linalg.norm(points, axis=1, keepdims=True)
    keys, start = (TRACK_KEYS + np.arange(150)).tolist(), np.array([0, 0, -distance])
    truth = [Pose(turn := rotation_matrix([0, angle, 0]), turn @ start) for angle in (0, 0.05, 0.25)]
    for number, pose in enumerate(truth):
        bundle.add_view(View(number, NARROW, Pose(pose.rotation, start + 1.1 * (pose.position - start))))
        bundle.observe(number, keys, NARROW.observe(pose, points)[0] + 0.05 * rng.normal(size=(150, 2)), 0.3)
    bundle.guess_points(0, keys, start + 1.1 * (points - start))
    sigmas = np.repeat([1e-5 * distance, 1e-5], 3)
    bundle.constraints.append(factors.pose_prior(0, truth[0], np.diag(sigmas**2)))
    for number in (1, 2):
        step = truth[number - 1].inverse() @ truth[number]
        step = Pose(step.rotation, 1.1 * step.position)
        sigmas = np.repeat([0.05 * np.linalg.norm(step.position), 0.005], 3)
        bundle.constraints.append(factors.between(number - 1, number, step, np.diag(sigmas**2)))
    if settle:
        bundle.solve()
    length = float(np.linalg.norm(points[0] - truth[2].position))
    bundle.constraints.append(factors.distance(2, keys[0], length, 5e-4 * length))
    return bundle, truth[2]


@pytest.mark.parametrize("distance", [0.2, 2e4, 4e8])
def test_the_bundle_finds_the_scale_of_a_narrow_view_at_any_distance(distance):
    bundle, _ = narrow_view(distance)
    bundle.solve()
    assert bundle.converged
    depth = np.linalg.norm(bundle.positions(bundle.points).mean(axis=0) - bundle.views[2].pose.position)
    assert depth == pytest.approx(distance, rel=0.005)


def test_a_bundle_that_is_stopped_short_says_so_and_its_covariance_covers_the_rest(monkeypatch):
    monkeypatch.setattr(optimisation, "_MOST_PLAIN_STEPS", 0)
    monkeypatch.setattr(optimisation, "_MOST_DESCENTS", 1)
    monkeypatch.setattr(optimisation, "_MOST_ITERATIONS", 0)
    bundle, truth = narrow_view(2e4, settle=False)
    covariance, _ = bundle.solve()
    error = bundle.views[2].pose.step_to(truth)[:3]
    assert not bundle.converged
    assert error @ np.linalg.solve(covariance[:3, :3], error) < 14.16


def test_an_unconverged_map_is_counted_and_is_not_tracking(visit, monkeypatch):
    monkeypatch.setattr(optimisation, "_CONVERGED", 0.0)
    bench = Bench(visit, frames=3)
    last = bench.play().estimates[-1]
    assert (last.status.value, last.reason) == ("degraded", "the bundle adjustment has not converged")
    assert bench.estimator.statistics.refused["adjustment_unconverged"] > 0


def test_the_first_ranges_scale_the_first_map(visit):
    bench = Bench(visit, frames=2)
    bench.play()
    assert bench.estimator.statistics.used["ranges"] == 2


def test_an_unconverged_resection_is_counted_and_not_used(monkeypatch):
    camera, counters = Pinhole(400, 400, 400.0, 400.0, 199.5, 199.5), Stage()
    points = np.random.default_rng(0).uniform([-40, -40, 80], [40, 40, 120], (50, 3))
    seen = Observations(camera, camera.project(points), 0.3, points, np.zeros((50, 3, 3)))
    start = Pose.identity().moved(np.array([20, 0, 30, 0, 0.2, 0.5]))
    arguments = seen, start, start, np.diag([900.0] * 3 + [0.25] * 3), counters
    assert np.linalg.norm(locate(*arguments)[0].map_from_camera.position) < 0.1
    monkeypatch.setattr(resection, "_MOST_ITERATIONS", 2)
    assert locate(*arguments) is None
    assert counters.refused == {"resection_unconverged": 1}


def test_an_iterated_update_that_does_not_settle_claims_less():
    def model(correction):
        """Newton's method runs away from the root of an arctangent if it starts far enough from it."""
        offset = correction[0] - start
        return np.array([-100 * np.arctan(offset)]), np.array([[100 / (1 + offset**2)]])

    start = 0.5
    update = kalman.iterated_update(np.array([[4.0]]), model)
    assert update.converged
    assert update.correction[0] == pytest.approx(start, abs=0.01)
    start = 2.0
    update = kalman.iterated_update(np.array([[4.0]]), model)
    assert not update.converged
    assert (update.correction[0] - start) ** 2 < 9 * (4 - update.root[0, 0] ** 2)
