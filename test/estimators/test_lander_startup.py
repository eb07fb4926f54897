"""The lander starts with only what a user knows, and starts again."""

from dataclasses import replace

import numpy as np
import pytest

from nav_nodes.aids.camera.depths import ParallaxDepths
from nav_nodes.geometry.camera import Pinhole
from nav_nodes.geometry.pose import Pose, rotation_matrix
from nav_nodes.motion.imu_state import SIZE, Inertial
from nav_nodes.motion.preintegration import Preintegrated
from nav_nodes.motion.strapdown import Strapdown
from nav_nodes.sensors.imu import ImuDriver
from nav_nodes.sensors.measurements import GroundRange, ImuSample
from nav_nodes.solvers import kalman
from nav_nodes.starting.batch import Batch, _heading_last
from nav_nodes.vision.tracking import Tracks
from nav_nodes.world.body import FlatBody
from support import finite_differences, random_pose
from unrendered import fly_without_rendering

CONSUMER, NO_VELOCITY = {"preset": "consumer_imu"}, {"prior.with_velocity": False}


def fly(seed, trajectory=5, **options):
    return fly_without_rendering(seed, trajectory, **options)[0]


def test_a_preintegrated_interval_gives_what_the_strapdown_does_from_any_state():
    rng = np.random.default_rng(0)
    samples = [ImuSample(k * 10**7, "imu", rng.normal(size=6) * [0.3, 0.3, 0.3, 2, 2, 2]) for k in range(40)]
    start = Inertial(0, random_pose(rng), rng.normal(size=3), 0.003 * rng.normal(size=6), samples[0])
    strapdown = Strapdown(start, ImuDriver(), FlatBody(9.81))
    first = Preintegrated(
        Strapdown(replace(start, pose=random_pose(rng), biases=np.zeros(6)), ImuDriver(), FlatBody(9.81))
    )
    first.extend(samples[1:20], 195 * 10**6)
    for sample in samples[1:20]:
        strapdown.add(sample)
    strapdown.coast_to(195 * 10**6)
    second = Preintegrated(strapdown)
    second.extend(samples[20:], samples[-1].stamp)
    first.join(second)
    for sample in samples[20:]:
        strapdown.add(sample)
    end, transition, by_noise = first.apply(start, np.zeros(SIZE))
    assert np.abs(end.pose.step_to(strapdown.state.pose)).max() < 1e-6
    np.testing.assert_allclose(end.velocity, strapdown.state.velocity, atol=1e-5)
    np.testing.assert_allclose(transition, strapdown.transition, atol=0.01)
    sigmas = np.sqrt(np.diag(strapdown.noise))
    np.testing.assert_allclose((by_noise @ by_noise.T - strapdown.noise) / np.outer(sigmas, sigmas), 0, atol=0.01)


def test_the_batchs_jacobian_matches_finite_differences(monkeypatch):
    batches, solve = [], Batch.solve
    monkeypatch.setattr(Batch, "solve", lambda self: batches.append(self) or solve(self))
    fly(0, seconds=3, scenario=CONSUMER, site={"initial.velocity_sigma": 10})
    batch = batches[-1]
    unknowns = np.concatenate([batch._error, *(frame.noise for frame in batch.keyframes), batch._landmarks.ravel()])
    model = batch._linearise(unknowns, 1.0)
    assert model.ranges.stop - model.ranges.start == len(batch.keyframes) == 3
    numeric = -finite_differences(lambda step: batch._linearise(unknowns + step, 1.0).residuals, len(unknowns), 1e-7)
    sizes = np.linalg.norm(numeric, axis=0)
    assert (np.linalg.norm(model.jacobian - numeric, axis=0) < 0.02 * sizes + 1e-3).all()


def test_the_batchs_heading_is_a_turn_about_the_vertical_however_large_its_tilt():
    """Or a correction of the tilt would seem to measure the heading, which once left it 120 degrees off."""
    angles = np.array([-0.3, 0.1, -1.0])
    vector, jacobian = _heading_last(angles)
    pose = Pose(rotation_matrix(vector), np.zeros(3))

    def turn(step):
        return pose.step_to(Pose(rotation_matrix(_heading_last(angles + step)[0]), np.zeros(3)))[3:]

    np.testing.assert_allclose(jacobian, finite_differences(turn, 3), atol=1e-5)
    np.testing.assert_allclose(turn(np.array([0, 0, 0.5])), [0, 0, 0.5], atol=1e-12)


@pytest.mark.parametrize(("scenario", "latest"), [(NO_VELOCITY, 3), (CONSUMER, 8)], ids=["no-velocity", "consumer-imu"])
def test_a_start_from_motion_is_consistent(scenario, latest):
    exact = {"sensors.camera.mount_sigma_deg": 0, "sensors.camera.focal_sigma_fraction": 0}  # as it is simulated
    runs = [fly(seed, 1 + seed % 10, seconds=12, scenario=scenario, site=exact) for seed in range(12)]
    for run in runs:
        first = run.statuses.tolist().index("tracking")
        assert 0 < first <= latest
        assert set(run.statuses[:first]) == {"initializing"}
        assert run.misleading == 0
        assert run.errors[-1] < 1
    assert 1.5 < np.mean([run.nees[latest:] for run in runs]) < 4.5
    assert np.mean([run.inside_3sigma for run in runs]) > 0.95


@pytest.mark.parametrize("depth", [1, 10_000])
def test_the_guess_at_the_depth_may_be_a_hundred_times_off(depth):
    run = fly(1, 9, seconds=14, altimeter=False, scenario=NO_VELOCITY, site={"ekf.scene_depth": depth})
    assert (run.statuses[-1], run.misleading) == ("tracking", 0)
    assert run.errors[-1] < 5  # of 30 m flown, with only the accelerations for a scale


def test_a_flight_that_cannot_show_its_scale_says_so():
    run = fly(0, 1, seconds=5, altimeter=False, scenario=CONSUMER | {"flight.tilt_deg": 0})
    assert set(run.statuses) == {"initializing"}
    assert run.inside_3sigma == 1


def test_a_fast_camera_far_from_the_ground_does_not_take_a_move_for_a_turn():
    run = fly(7, seconds=5, scenario=CONSUMER | {"sensors.frame_rate": 10})  # this seed's first frames fit a descent
    assert (run.statuses[-1], run.inside_3sigma) == ("tracking", 1)


def test_a_vehicle_at_rest_holds_its_place_and_then_moves_off():
    for seed in range(3):
        run = fly(seed, seconds=20, altimeter=False, scenario=CONSUMER | {"flight.rest": 10})
        assert set(run.statuses[3:]) == {"tracking"}
        assert run.errors[:10].max() < 0.15
        assert run.errors[-1] < 1.5
        assert run.inside_3sigma >= 0.9


def test_a_false_first_range_does_not_set_the_scale():
    def false(value, seconds):
        return replace(value, range=0.6 * value.range) if isinstance(value, GroundRange) and not seconds else value

    run = fly(1, seconds=10, scenario=NO_VELOCITY, tamper=false)
    assert (run.statuses[-1], run.misleading) == ("tracking", 0)
    assert run.errors[-1] < 0.5


@pytest.mark.parametrize("seed", [0, 1, 8])
def test_a_stated_velocity_that_is_far_wrong_is_given_up(seed):
    run = fly(seed, seconds=10, site={"initial.velocity": [0, 0, 0]})  # it is 3.5 m/s, and the stated sigma 0.2
    assert (set(run.statuses[5:]), run.misleading) == ({"tracking"}, 0)
    # One batch is enough if it converges. If it runs out of iterations, the picture may be at fault, so it takes two.
    assert run.statistics["ekf_slam"].refused["startup_contradicted"] in (1, 2)


def test_it_starts_again_after_ten_blind_seconds():
    def blind(value, seconds):
        if not isinstance(value, Tracks) or seconds < 8:
            return value
        return replace(value, ids=value.ids + 10_000) if seconds >= 18 else None

    run = fly(2, seconds=26, scenario=CONSUMER, tamper=blind)
    assert (run.statuses[8], run.statistics["ekf_slam"].used["startups_repeated"]) == ("lost", 1)
    assert (run.statuses[-1], run.inside_3sigma) == ("tracking", 1)
    assert run.errors[-1] < 2


def test_it_finds_its_velocity_again_after_a_shock_that_the_imu_misread():
    def shock(value, seconds):
        is_hit = isinstance(value, ImuSample) and abs(seconds - 8.5) < 0.01
        return replace(value, values=value.values + np.array([0, 0, 0, 150, -80, 0])) if is_hit else value

    run = fly(0, seconds=20, tamper=shock)
    step = run.offsets[-1] - run.offsets[-2]
    assert (run.statuses[-1], run.misleading) == ("tracking", 0)
    assert np.linalg.norm(step) < 0.1  # the shock left 8.5 m/s
    assert run.nees[-1] < 14.16


def test_bias_sigmas_follow_the_noise_densities_unless_they_are_given():
    euroc = ImuDriver(gyroscope_noise_density=1.7e-4, accelerometer_noise_density=2e-3)
    assert (3 * euroc.bias_sigmas > np.repeat([0.08, 0.15], 3)).all()  # the biases that this IMU really has
    assert replace(euroc, gyroscope_bias_sigma=0.0).bias_sigmas[:3].tolist() == [0, 0, 0]


def test_a_near_track_gets_its_own_depth():
    camera, guess = Pinhole(640, 480, 450.0, 450.0, 320.0, 240.0), ParallaxDepths()
    points = np.array([[0.1, 0.05, 0.4], [-1, 0.5, 4], [3, -2, 40]])
    for frame in range(3):
        pose = Pose(rotation_matrix([0, 0.02 * frame, 0]), np.array([0.02 * frame, 0, 0.01 * frame]))
        tracks = Tracks(frame, "camera", camera, np.arange(3), camera.observe(pose, points)[0], *np.ones((2, 3)))
        guess.add(tracks, pose)
    depths = 1 / guess.inverse_depths(tracks, np.arange(3), 4.0)
    assert depths == pytest.approx([pose.apply_inverse(points)[0, 2], 4, 4], rel=1e-3)


def test_an_iterated_update_that_runs_away_is_not_believed():
    def model(correction):  # Newton's method doubles its distance from a cube root's zero at every step
        return -100 * np.cbrt(correction + 1), 100 * np.abs(correction + 1)[None] ** (-2 / 3) / 3

    update = kalman.iterated_update(np.array([[100.0]]), model)
    assert not update.converged
    assert abs(update.correction[0] + 1) < 3 * np.sqrt(100 - update.root[0, 0] ** 2)
    assert abs(update.correction[0]) < 3
