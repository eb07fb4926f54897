"""An estimator starts again from its whole navigation state, through a checkpoint and across a gap."""

import json
from dataclasses import replace

import numpy as np
import pytest

from nav_nodes.errors import InputError
from nav_nodes.formats.checkpoint import checkpoint_text, read_checkpoint
from nav_nodes.formats.site import load_site
from nav_nodes.geometry.pose import Pose, rotation_matrix
from nav_nodes.integrity.evidence import Evidence
from nav_nodes.integrity.examiner import Examiner
from nav_nodes.integrity.monitor import IntegrityMonitor
from nav_nodes.missions.common import RecoveryConfig
from nav_nodes.motion.unknown_forces import UnknownForces, UnknownForcesConfig
from nav_nodes.navigation.calibration import ErrorPrior, with_priors
from nav_nodes.navigation.estimate import Estimate
from nav_nodes.navigation.state import NavigationState
from nav_nodes.navigation.status import Status, Verdict
from nav_nodes.runtime.recovery import GapModel
from nav_nodes.sensors.measurements import ImuSample
from nav_nodes.world.body import LEVEL_GROUND, RoundBody
from nav_nodes.world.forces import Forces
from nav_nodes.world.surroundings import SteadySpin
from support import Bench, finite_differences
from unrendered import fly_without_rendering

MOON = RoundBody(4.9e12, 1.7e6)
SECOND = 10**9


def state_at(position, twist, sigmas):
    root = np.random.default_rng(0).normal(size=(14, 14)) * np.repeat(sigmas, [3, 3, 3, 3, 2])[:, None] / 4
    pose = Pose(rotation_matrix([0.1, -0.2, 1]), np.array(position, float))
    return NavigationState.of_twist("map", 0, pose, np.array(twist, float), root @ root.T, biases=np.ones(2))


def errors(state, mean):
    return np.concatenate([state.pose.step_to(mean["pose"]), mean["velocity"] - state.velocity])


def test_the_twists_covariance_is_that_of_draws_from_the_state():
    state, rng = state_at([1, 2, 3], [5, 1, 0, 0, 0, 0.1], [1, 0.02, 0.05, 0.01, 1]), np.random.default_rng(1)
    draws = rng.multivariate_normal(np.zeros(14), state.covariance, 4000)
    twists = [replace(state, mean=state.mean.corrected(draw)).twist for draw in draws]
    sigmas = np.sqrt(np.diag(state.twist_covariance))
    np.testing.assert_allclose(
        (np.cov(twists, rowvar=False) - state.twist_covariance) / np.outer(sigmas, sigmas), 0, atol=0.1
    )


@pytest.mark.parametrize(
    ("body", "position", "twist", "seconds"),
    [
        (None, [0, 0, 50], [5, 1, 0, 0, 0, 0.05], 4),
        (
            UnknownForces(UnknownForcesConfig(), Forces(MOON, SteadySpin(MOON, 0))),
            [2e6, 0, 0],
            [1500, 0, 0, 0, 0, 0],
            3000,
        ),
    ],
    ids=["turning", "in-orbit"],
)
def test_a_gap_carries_the_correlations_as_finite_differences_do(body, position, twist, seconds):
    state, gap = state_at(position, twist, [1, 1e-4, 0.1, 1e-6, 1]), GapModel(RecoveryConfig("", 0, 0), body, {})
    later = gap.carried(state, seconds * SECOND)
    jacobian = finite_differences(
        lambda error: errors(later, gap.carried(replace(state, mean=state.mean.corrected(error)), later.stamp).mean),
        14,
        1e-4,
    )
    expected, moving = jacobian @ state.covariance, np.r_[:3, 6:9]
    scale = np.abs(expected[moving, 12:]).max()
    np.testing.assert_allclose(later.covariance[moving, 12:], expected[moving, 12:], atol=0.02 * scale)
    assert (np.diag(later.covariance)[moving] > 0.98 * np.diag(expected @ jacobian.T)[moving]).all()


def test_a_roll_is_not_carried_on_until_the_vehicle_tips_over():
    state = state_at([0, 0, 50], [4, 0, 0, 0.05, 0, 0], [1, 1e-4, 0.1, 1e-6, 1])
    state = replace(state, mean=state.mean.replaced(pose=Pose(np.eye(3), state.pose.position)))
    gap = GapModel(RecoveryConfig(), None, {}, LEVEL_GROUND)
    soon, later = (gap.carried(state, seconds * SECOND) for seconds in (2, 20))
    np.testing.assert_allclose(state.pose.step_to(soon.pose)[3:], [0.1, 0, 0], atol=1e-9)
    np.testing.assert_allclose(later.pose.rotation, np.eye(3), atol=1e-9)
    assert 0.1 < np.sqrt(later.covariance[3, 3]) < 0.3


def test_a_bias_wanders_across_a_gap():
    state = state_at([0, 0, 0], np.zeros(6), np.ones(5))
    later = GapModel(RecoveryConfig(), None, {"biases": np.array([0.1, 0.2])}).carried(state, 100 * SECOND)
    np.testing.assert_allclose(
        later.covariance_of("biases") - state.covariance_of("biases"), np.diag([1, 4]), atol=1e-9
    )


def test_an_estimator_resumes_from_its_checkpoint_with_a_wider_covariance(any_recording):
    before, after = Bench(any_recording, frames=18), Bench(any_recording, frames=18)
    last = before.play(stop=8).estimates[-1]
    saved = read_checkpoint("any", checkpoint_text("any", "map", last).encode())
    np.testing.assert_array_equal(saved.joint.covariance, last.state_in("map").covariance)
    after.estimator.resume(saved)
    flown = after.play(start=10)
    assert flown.sigmas[0] > np.sqrt(np.trace(last.covariance[: flown.axes, : flown.axes]))
    assert flown.inside_3sigma == 1
    assert flown.statuses[-1] == before.play(start=8).statuses[-1], flown.estimates[-1].reason


@pytest.mark.slow
def test_a_rover_keeps_what_it_has_learned_of_its_odometry(traverse):
    bench = Bench(traverse, frames=-1)
    last = bench.play(stop=len(bench.truth) - 1).estimates[-1].joint
    assert np.diag(last.covariance_of("odometry_errors")).max() < 0.9 * 0.02**2
    bench.estimator.reconfigure(bench.site.parameters)
    resumed = bench.play(start=len(bench.truth) - 1).estimates[-1].joint
    np.testing.assert_allclose(resumed.mean["odometry_errors"], last.mean["odometry_errors"], atol=1e-3)


def restarted_lander(seed, bias_change, **edits):
    """Ten seconds of flight, and then ten more from a checkpoint."""

    def later(value, seconds):
        if seconds < 11:
            return None
        return replace(value, values=value.values + bias_change) if isinstance(value, ImuSample) else value

    options = {"seconds": 22, "scenario": {"preset": "consumer_imu", "sensors.frame_rate": 2}}
    first = fly_without_rendering(seed, 5, tamper=lambda value, seconds: value if seconds <= 10 else None, **options)[0]
    text = json.dumps(json.loads(checkpoint_text("lander", "map", first.estimates[-1])) | edits)
    prior = GapModel(RecoveryConfig(), None, {}).carried(read_checkpoint("lander", text.encode()).joint, 11 * SECOND)
    return first.estimates[-1].joint, fly_without_rendering(seed, 5, tamper=later, prior=prior, **options)[0]


def test_a_lander_keeps_its_biases():
    saved, run = restarted_lander(0, np.zeros(6))
    first = run.estimates[0].joint
    np.testing.assert_allclose(first.mean["imu_biases"], saved.mean["imu_biases"])
    assert np.abs(saved.mean["imu_biases"][:3]).max() > 10 * np.sqrt(first.covariance_of("imu_biases")[:3, :3].max())
    assert (run.statuses[-1], run.inside_3sigma) == ("tracking", 1)


@pytest.mark.parametrize(("seed", "edits"), [(0, {}), (2, {"boot": "an earlier one"})], ids=["the-imu", "the-vehicle"])
def test_a_lander_finds_its_new_biases_after_the_power_was_off(seed, edits):
    change = np.random.default_rng(seed).normal(size=6) * np.repeat([0.04, 0.14], 3)
    saved, run = restarted_lander(seed, change, **edits)
    assert (run.statuses[-1], run.misleading) == ("tracking", 0)
    found = run.estimates[-1].joint.mean["imu_biases"] - saved.mean["imu_biases"]
    np.testing.assert_allclose(found[:3], change[:3], atol=0.003)


VERSION_1 = {
    "format_version": 1,
    "mission": "rover",
    "stamp": 5,
    "position": [1, 2, 3],
    "orientation_xyzw": [0, 0, 1, 0],
    "covariance": np.eye(6).tolist(),
    "twist": [0.1, 0, 0, 0, 0, 0.02],
    "twist_covariance": (0.01 * np.eye(6)).tolist(),
    "map_from_odom": [4, 5, 6, 0, 0, 0, 1],
}


@pytest.mark.parametrize(("absent", "kept"), [("thermal", 0), ("camera", 1)])
def test_a_state_with_both_cameras_keeps_the_errors_of_the_one_that_is_left(descent, absent, kept):
    both, one = (load_site(descent / "site.yaml", settings) for settings in ({}, {f"sensors.{absent}.topic": "none"}))
    entry = both.mission.stage_named("ekf_slam")
    stored = entry.prior(both.parameters)
    stored.mean["cameras"][:], stored.mean["time_offsets"][:] = np.arange(10) / 1e4, [0.01, 0.02]
    stored.covariance[:] = np.diag(np.arange(1.0, stored.mean.size + 1))
    resumed = entry.prior(one.parameters, stored)
    for name in ("cameras", "time_offsets"):
        np.testing.assert_array_equal(resumed.mean[name], stored.mean[name].reshape(2, -1)[kept])
        variances = stored.covariance_of(name).diagonal().reshape(2, -1)
        np.testing.assert_array_equal(resumed.covariance_of(name).diagonal(), variances[kept])


def test_a_checkpoint_of_version_2_opens_without_a_verdict():
    state = state_at([1, 2, 3], np.ones(6), np.ones(5))
    saved = json.loads(checkpoint_text("rover", "map", Estimate.of(state, Status.TRACKING, "")))
    first_keys = ("format_version", "mission", "frame", "stamp", "boot", "blocks", "covariance")
    estimate = read_checkpoint("rover", json.dumps({key: saved[key] for key in first_keys}).encode())
    assert (estimate.status, estimate.verdict) == (Status.DEGRADED, None)
    np.testing.assert_array_equal(estimate.joint.covariance, state.covariance)


def test_a_checkpoint_keeps_the_covariance_that_the_monitor_widened():
    """A bias has left its prior, and the position, whose own sigma is 1 m, depends on it."""
    priors = {"bias": [ErrorPrior("the_bias", 1.0, "sensor.bias_sigma")]}
    state = with_priors(
        NavigationState.of_twist("map", 0, Pose(np.eye(3), np.zeros(3)), np.zeros(6), np.eye(12)), priors
    )
    state.mean["bias"][:] = 3.5
    state.covariance[np.ix_([0, 12], [0, 12])] = [[1, 0.7], [0.7, 0.5]]
    monitor = IntegrityMonitor((), priors, {}, Examiner((), Evidence(None, None)))
    row = monitor.judge_row(Estimate.of(state, Status.TRACKING, ""), state)
    saved = read_checkpoint("any", checkpoint_text("any", "map", row).encode())
    assert row.covariance[0, 0] > 9
    np.testing.assert_array_equal(saved.covariance, row.covariance)
    assert state.covariance[0, 0] == 1  # the estimator's own is untouched


@pytest.mark.parametrize("restart", ["checkpoint", "new parameters"])
def test_a_lost_estimate_is_still_lost_after_a_restart(descent, restart):
    """The start is stated wrongly, which only the first frames of the flight can show."""
    initial = load_site(descent / "site.yaml").parameters.initial
    settings = {"initial.velocity": (-3 * np.array(initial.velocity)).tolist()}
    bench = Bench(descent, frames=24, settings=settings)
    last = bench.play(stop=12).estimates[-1]
    assert last.status is Status.LOST
    if restart == "checkpoint":
        bench = Bench(descent, frames=24, settings=settings)
        bench.estimator.resume(read_checkpoint("any", checkpoint_text("any", "map", last).encode()))
    else:
        bench.estimator.reconfigure(bench.site.parameters)
    flown = bench.play(start=12)
    assert set(flown.statuses) == {"lost"}
    assert flown.estimates[-1].reason == last.reason


def test_an_inherited_verdict_is_lifted_by_its_probation_of_good_rows():
    monitor, state = (
        IntegrityMonitor((), {}, {}, Examiner((), Evidence(None, None))),
        state_at([0, 0, 0], np.ones(6), np.ones(5)),
    )
    monitor.inherit(Verdict("the camera disagrees", is_lost=True, probation=4))
    rows = [monitor.judge_row(Estimate.of(state, Status.TRACKING, ""), state) for _ in range(5)]
    assert [row.status.value for row in rows] == 3 * ["lost"] + 2 * ["tracking"]
    assert (rows[2].verdict.reason, rows[3].verdict) == ("the camera disagrees", None)


def test_a_checkpoint_of_version_1_opens():
    estimate = read_checkpoint("rover", json.dumps(VERSION_1).encode())
    assert (estimate.stamp, *estimate.map_from_base.position, *estimate.odom[1].position) == (5, 1, 2, 3, 4, 5, 6)
    np.testing.assert_allclose(estimate.velocity, [-0.1, 0, 0])
    np.testing.assert_allclose(estimate.twist_covariance, 0.02 * np.eye(6), atol=1e-12)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": 3}, "format version 3"),
        ({"mission": "rover"}, "for the rover mission"),
        ({"blocks": [["velocity", [0, 0, 0]]]}, "first blocks must be pose"),
        ({"status": "fine"}, "whole checkpoint"),
        ({"verdict": [7]}, "whole checkpoint"),
        ({"blocks": 7}, "whole checkpoint"),
        ({"covariance": np.eye(12).tolist()}, "whole checkpoint"),
        ({"covariance": np.diag([1.0] * 13 + [-1]).tolist()}, "not finite and positive"),
        ({"covariance": np.diag([1.0] * 13 + [np.nan]).tolist()}, "whole checkpoint|not finite"),
        (None, "whole checkpoint"),
    ],
)
def test_a_bad_checkpoint_is_refused(change, message):
    text = checkpoint_text("aerial", "map", Estimate.of(state_at([0, 0, 0], np.ones(6), np.ones(5)), Status.LOST, ""))
    with pytest.raises(InputError, match=message):
        read_checkpoint("aerial", (json.dumps(json.loads(text) | change) if change else text[:-9]).encode())


def test_a_checkpoint_from_another_map_is_not_used(flight):
    text = checkpoint_text("aerial", "gale", Bench(flight, frames=2).play().estimates[-1])
    bench = Bench(flight, frames=3)
    bench.estimator.resume(read_checkpoint("aerial", text.encode()))
    assert "resumptions" not in bench.play(start=2).statistics["terrain_slam"].used
    assert "'gale'" in bench.estimator.statistics.warnings[0]
