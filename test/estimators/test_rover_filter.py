from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nav_nodes.aids.craters.rim import RimModel, View, q_score
from nav_nodes.geometry.pose import Pose, rotation_matrix
from nav_nodes.sensors.measurements import Attitude, OdometryPose, PoseSeed
from nav_nodes.solvers.kernel_particles import Gaussian
from nav_nodes.solvers.particles import normalised, systematic_resample
from nav_nodes.vision.stereo.rims import RimPoints
from nav_nodes.world.craters import Crater
from support import Traverse

FIRST, ABSENT, LAST = 10, 20, 30  # the stops that end each survey


@pytest.fixture(scope="module")
def trials(traverse):
    return Traverse(traverse)


@given(st.lists(st.floats(-50, 50), min_size=1, max_size=30), st.integers(1, 200))
def test_systematic_resampling_draws_each_within_one_of_its_share(log_weights, count):
    weights = normalised(np.array(log_weights))
    drawn = np.bincount(systematic_resample(weights, count, np.random.default_rng(0)), minlength=len(weights))
    assert np.abs(drawn - count * weights).max() < 1 + 1e-9


def test_weighing_positions_teaches_the_other_states_as_a_kalman_filter_would():
    rng = np.random.default_rng(0)
    root = rng.normal(size=(6, 6))
    prior, measured, noise = Gaussian(np.zeros(6), root @ root.T), np.array([1.0, -2.0]), 0.5
    drawn = prior.particles(100_000).drawn(3, rng)
    posterior = (
        drawn.weighed(-0.5 * ((drawn.states[:, :2] - measured) ** 2).sum(axis=1) / noise).resampled(1, rng).gaussian
    )
    gain = prior.covariance[:, :2] @ np.linalg.inv(prior.covariance[:2, :2] + noise * np.eye(2))
    np.testing.assert_allclose(posterior.mean, gain @ measured, atol=0.06)
    np.testing.assert_allclose(posterior.covariance, prior.covariance - gain @ prior.covariance[:2], atol=0.2)


def view_of(points, jumps, length=0.75):
    """Level rim points, seen by a camera that looks along the map's x."""
    camera = Pose(np.array([[0, 0, 1.0], [-1, 0, 0], [0, -1, 0]]), np.array([0, 0, 2.0]))
    local, each = camera.apply_inverse(np.column_stack([points, np.zeros(len(points))])), np.ones(len(points))
    return View.of(
        RimPoints(0, "left", 22, (-0.6, 0.6), local, 0.15 * each, length * each, jumps * each, each),
        np.eye(3),
        camera,
        0,
    )


def test_the_likelihoods_on_a_known_rim():
    crater, angles = Crater("A", np.array([16.0, 0]), 6), np.pi + np.linspace(-0.6, 0.6, 9)
    arc = crater.centre + 6 * np.column_stack([np.cos(angles), np.sin(angles)])
    states = np.array([[0, 0, 0], [-0.5, 0, 0], [-4, 0, 0]], float)
    distance = np.mean(np.linalg.norm(arc + states[2, :2] - crater.centre, axis=1) - 6)
    np.testing.assert_allclose(q_score(states, view_of(arc, 9), [crater]), [1, 1, 1 / distance], rtol=0.01)

    def ours(*arguments):
        return RimModel(0.015).log_likelihood(states, view_of(*arguments), [crater])

    assert ours(arc, 9)[0] > ours(arc, 9)[1] + 3  # where Q is flat
    np.testing.assert_allclose(
        ours(np.repeat(arc, 5, axis=0), 9, 0.15), ours(arc, 9), atol=1e-4
    )  # no gain from more pixels
    np.testing.assert_allclose(
        ours(np.vstack([arc, [[6, 3], [7, -2]]]), 9), ours(arc, 9), atol=1e-4
    )  # nor harm from rocks
    assert ours(arc, 30)[0] < 1e-6  # the ground behind is not this crater's


@pytest.mark.parametrize("drift", [0.02, 0.03])
@pytest.mark.slow
def test_real_craters_fix_the_rover_and_false_ones_do_not(trials, drift):
    runs = [trials.drive(seed, {"odometry.bias_fraction": drift}) for seed in range(10)]
    for run in runs:
        assert run.errors[[FIRST, LAST]].max() < 1
        assert run.statuses[[FIRST, ABSENT, LAST]].tolist() == ["tracking", "degraded", "tracking"]
        assert "L2" in run.estimates[ABSENT].reason
        assert run.sigmas[ABSENT] > 2
    # The same distance on from the start and from a fix, when the odometry's error has been learned.
    assert np.mean([run.errors[FIRST + 4] for run in runs]) < 0.5 * np.mean([run.errors[4] for run in runs])
    assert np.mean([run.inside_3sigma for run in runs]) > 0.95
    assert 0.7 < np.mean([run.nees for run in runs]) < 3.5


@pytest.mark.parametrize("sigma", [20, 1])
def test_a_start_twenty_metres_off_is_recovered_whether_or_not_the_prior_admits_it(trials, sigma):
    for seed in range(4):
        assert trials.drive(seed, {"initial.position_sigma": sigma}, start_error=20).errors[[FIRST, LAST]].max() < 1


def test_a_crater_mapped_in_the_wrong_place_is_recovered_from(trials, tmp_path):
    head, first, *rest = (trials.recording / "craters.csv").read_text().splitlines()
    name, x, y, diameter = first.split(",")
    (tmp_path / "moved.csv").write_text("\n".join([head, f"{name},{float(x) + 9},{y},{diameter}", *rest]))
    run = trials.drive(0, {"map.craters": tmp_path / "moved.csv"})
    assert run.errors[FIRST] > 8
    assert run.errors[LAST] < 1


@pytest.mark.parametrize("scale", [0.65, 1.5])
def test_a_crater_of_another_size_gives_no_fix(trials, tmp_path, scale):
    head, first, *rest = (trials.recording / "craters.csv").read_text().splitlines()
    *where, diameter = first.split(",")
    (tmp_path / "other.csv").write_text("\n".join([head, ",".join([*where, str(scale * float(diameter))]), *rest]))
    run = trials.drive(0, {"map.craters": tmp_path / "other.csv"})
    assert run.statuses[FIRST] == "degraded"
    assert "L1" in run.estimates[FIRST].reason
    assert run.errors[LAST] < 1
    assert run.inside_3sigma >= 0.9


def test_the_papers_filter_also_runs(trials):
    run = trials.drive(0, {"filter.likelihood": "q_score", "filter.particles": 100})
    assert run.errors[FIRST] < run.errors[3]


def test_an_operator_can_reseed_a_rover_that_is_far_off(trials):
    def reseed(value, stop):
        seed = PoseSeed("map", trials.truth[2].moved(np.array([2, -1, 0, 0, 0, 0])), 4 * np.eye(6))
        return [value, seed] if stop == 2 and isinstance(value, OdometryPose) else [value]

    run = trials.drive(0, start_error=400, tamper=reseed)
    assert run.errors[1] > 390
    assert run.errors[2] == pytest.approx(np.sqrt(5))
    assert run.errors[FIRST] < 1


def test_map_to_odom_carries_the_odometry_onto_the_estimate(trials):
    odometry = []

    def note(value, _):
        odometry.extend([value] if isinstance(value, OdometryPose) else [])
        return [value]

    estimate = trials.drive(0, tamper=note).estimates[-1]
    frame, map_from_odom = estimate.odom
    assert frame == "odom"
    np.testing.assert_allclose(
        (map_from_odom @ odometry[-1].odom_from_frame).step_to(estimate.map_from_base), 0, atol=1e-6
    )


def test_a_star_tracker_that_stops_or_lies_is_ridden_out(trials):
    def spoil(value, stop):
        if not isinstance(value, Attitude):
            return [value]
        wrong = replace(value, map_from_sensor=rotation_matrix([0, 0, 0.5]) @ value.map_from_sensor)
        return [wrong] if stop == 2 else [] if stop > FIRST else [value]

    run = trials.drive(1, tamper=spoil)
    assert "disagrees" in run.estimates[2].reason
    assert "star tracker has stopped" in run.estimates[LAST].reason
    assert run.errors[[FIRST, LAST]].max() < 1
    assert run.inside_3sigma >= 0.9


def test_odometry_that_stops_widens_the_covariance(trials):
    run = trials.drive(0, tamper=lambda value, stop: [] if isinstance(value, OdometryPose) and stop > 1 else [value])
    assert run.statuses[-1] == "lost"
    assert run.inside_3sigma >= 0.9


def test_an_attitude_may_come_before_the_odometry_of_its_own_stamp(trials):
    held = []

    def attitude_first(value, _):
        if isinstance(value, OdometryPose):
            held.append(value)
            return []
        return [value, held.pop()] if held else [value]

    swapped, usual = trials.drive(0, tamper=attitude_first), trials.drive(0)
    assert swapped.statuses.tolist() == usual.statuses.tolist()
    assert "attitude_outlier" not in swapped.statistics["particle_filter"].refused


@pytest.mark.slow
def test_a_frame_that_the_odometry_has_left_far_behind_is_counted_as_too_late(traverse):
    held = []

    def delay_rims(value, stop):
        if isinstance(value, RimPoints) and stop < 8:
            held.append(value)
            return []
        return [*(held.pop(0) for _ in list(held)), value] if isinstance(value, RimPoints) else [value]

    flown = Traverse(traverse).drive(0, tamper=delay_rims)
    assert flown.statistics["particle_filter"].refused["frame_too_late"] >= 1
