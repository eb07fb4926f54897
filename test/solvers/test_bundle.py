import gtsam
import numpy as np
import pytest

from nav_nodes.aids.range.facet import Beam, fit_beam
from nav_nodes.geometry.camera import Pinhole
from nav_nodes.geometry.pose import Pose
from nav_nodes.solvers.graph import factors
from nav_nodes.solvers.graph.bundle import Bundle
from nav_nodes.solvers.graph.marginal import marginal_prior
from nav_nodes.solvers.graph.point_priors import PointPriors
from nav_nodes.solvers.graph.structure import TRACK_KEYS
from nav_nodes.solvers.graph.views import View
from support import NADIR, finite_differences, random_pose

CAMERA = Pinhole(400, 400, 400.0, 400.0, 199.5, 199.5)


def chain(rng):
    """Four poses joined by odometry, as a linear system that has no opinion on where they are."""
    values, graph = gtsam.Values(), gtsam.NonlinearFactorGraph()
    for key in range(4):
        values.insert(key, factors.to_gtsam(random_pose(rng)))
    for key in range(3):
        step = values.atPose3(key).between(values.atPose3(key + 1)).retract(0.01 * rng.normal(size=6))
        graph.add(gtsam.BetweenFactorPose3(key, key + 1, step, gtsam.noiseModel.Isotropic.Sigma(6, 0.02)))
    return values, graph


def stepped(values, step):
    moved = gtsam.Values()
    for key, part in enumerate(step.reshape(-1, 6)):
        moved.insert(key, values.atPose3(key).retract(part))
    return moved


def test_the_marginal_prior_holds_its_system_and_has_the_right_jacobian():
    rng = np.random.default_rng(0)
    values, graph = chain(rng)
    graph.add(factors.pose_prior(0, factors.from_gtsam(values.atPose3(0)), np.eye(6)))
    prior = marginal_prior(graph.linearize(values), values, 0.5)
    np.testing.assert_allclose(prior.linearize(values).information(), graph.linearize(values).hessian()[0], atol=1e-4)
    elsewhere = stepped(values, 0.2 * rng.normal(size=24))
    numeric = finite_differences(lambda step: prior.unwhitenedError(stepped(elsewhere, step)), 24)
    np.testing.assert_allclose(prior.linearize(elsewhere).jacobian()[0], numeric, atol=1e-3)


def test_the_marginal_prior_does_not_resist_a_great_rigid_move():
    rng = np.random.default_rng(1)
    values, graph = chain(rng)
    graph.add(factors.pose_prior(0, factors.from_gtsam(values.atPose3(0)), np.diag([1e4] * 3 + [100.0] * 3)))
    prior, move, moved = marginal_prior(graph.linearize(values), values, 0.5), random_pose(rng), gtsam.Values()
    for key in range(4):
        moved.insert(key, factors.to_gtsam(move).compose(values.atPose3(key)))
    assert prior.error(moved) == pytest.approx(prior.error(values), abs=0.3)


def traverse(rng, window, ranged, steps=14, after_solve=lambda bundle: None):
    """Visual odometry along a line. Returns the last pose's error and covariance."""
    ground = rng.uniform([-50, -50, -8], [50 + 12 * steps, 50, 8], (6 * steps + 40, 3))
    bundle, start = Bundle(), np.diag([0.05] * 3 + [3e-4] * 3)
    for number in range(steps):
        truth = Pose(NADIR, np.array([12.0 * number, 0, 100]))
        if len(bundle.views) >= window:
            bundle.marginalise_oldest()
        bundle.add_view(View(number, CAMERA, truth.moved(start @ rng.normal(size=6))))
        if not number:
            bundle.constraints.append(factors.pose_prior(0, bundle.views[0].pose, start**2))
        pixels = CAMERA.observe(truth, ground)[0] + 0.3 * rng.normal(size=(len(ground), 2))
        seen = np.flatnonzero(CAMERA.contains(pixels, 5))
        new = [row for row in seen if row + TRACK_KEYS not in bundle.points]
        bundle.guess_points(
            number, [int(row) + TRACK_KEYS for row in new], ground[new] + rng.normal(size=(len(new), 3))
        )
        bundle.observe(number, (seen + TRACK_KEYS).tolist(), pixels[seen], 0.3)
        if number:
            key = next(key for key in reversed(bundle.solvable()) if key in bundle.views[number].observations)
            length, sigma = np.linalg.norm(ground[key - TRACK_KEYS] - truth.position), 0.2 if ranged else 30
            distance = factors.distance(number, key, length + ranged * sigma * rng.normal(), sigma)
            if ranged:
                bundle.constraints.append(distance)
            covariance, _ = bundle.solve([] if ranged else [distance])
            after_solve(bundle)
    return bundle.views[bundle.newest].pose.step_to(truth), covariance


@pytest.mark.slow
def test_a_sliding_window_is_consistent_by_monte_carlo():
    rng = np.random.default_rng(2)
    nees = [
        error @ np.linalg.solve(covariance, error) for error, covariance in (traverse(rng, 5, True) for _ in range(40))
    ]
    assert 4.3 < np.mean(nees) < 8


@pytest.mark.parametrize("dropped", [None, 2, 8], ids=["none", "frozen", "active"])
def test_freezing_the_old_map_gives_the_whole_solution(dropped):
    def solved(freezes):
        places = {}

        def after_solve(bundle):
            if bundle.newest == 11 and freezes:
                bundle.freeze()
            if bundle.newest == 12 and dropped:
                bundle.remove_view(dropped)
                bundle.forget_unsolvable()
            places.update({key: bundle.points[key].position for key in bundle.solvable()})
            places.update({number: view.pose.position for number, view in bundle.views.items()})

        return *traverse(np.random.default_rng(5), 99, True, 16, after_solve), places

    (error, covariance, places), (whole_error, whole_covariance, whole_places) = solved(True), solved(False)
    assert (error - whole_error) @ np.linalg.solve(whole_covariance, error - whole_error) < (1 if dropped else 0.01)
    np.testing.assert_allclose(np.diag(covariance), np.diag(whole_covariance), rtol=0.15 if dropped else 0.02)
    if not dropped:
        assert max(np.linalg.norm(places[key] - whole_places[key]) for key in places) < 0.01


def test_marginalising_learns_no_scale_from_images_alone():
    error, covariance = traverse(np.random.default_rng(3), 4, False, steps=30)
    distance = 12 * 29
    assert np.sqrt(covariance[0, 0]) > 0.2 * distance
    assert abs(error[0]) < 0.05 * distance


def test_a_beam_measures_scale_on_a_steep_slope():
    rng = np.random.default_rng(4)
    xy = rng.uniform(-40, 40, (150, 2))
    points = np.column_stack([xy, 100 + 0.5 * xy[:, 0]])
    beam = Beam(np.array([2.0, 0, 0]), np.array([0, 0, 1.0]), 101, 0.1)
    assert fit_beam(beam, points / 1.2).scale == pytest.approx(1.2, rel=1e-6)
    assert fit_beam(beam, points[xy[:, 0] > 30]) is None


def test_the_response_to_shifted_pixels_is_what_solving_again_gives():
    def solved(shifts):
        bundle, ground = Bundle(), np.random.default_rng(0).uniform([-30, -30, -8], [50, 30, 8], (40, 3))
        keys = [TRACK_KEYS + row for row in range(40)]
        for number in range(3):
            pose = Pose(NADIR, np.array([12.0 * number, 0, 100]))
            bundle.add_view(View(number, CAMERA, pose))
            bundle.observe(number, keys, CAMERA.observe(pose, ground)[0] + shifts[number], 0.3)
        bundle.guess_points(0, keys, ground)
        bundle.constraints += [factors.pose_prior(view, bundle.views[view].pose, 1e-8 * np.eye(6)) for view in (0, 1)]
        bundle.solve(priors=PointPriors(np.array(keys[:10]), ground[:10], np.tile(25 * np.eye(3), (10, 1, 1))))
        return bundle

    shifts = 0.05 * np.random.default_rng(1).normal(size=(3, 40, 2))
    usual, shifted = solved(0 * shifts), solved(shifts)
    moved = usual.views[2].pose.step_to(shifted.views[2].pose)
    response = usual.response(lambda view, _: shifts[view.stamp])
    np.testing.assert_allclose(response, moved, rtol=0.05, atol=0.01 * np.abs(moved).max())
