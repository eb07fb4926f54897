from dataclasses import replace

import numpy as np
import pytest
from mistakes import Rehearsal

from nav_nodes import api
from nav_nodes.aids.camera.fusion import CameraFusion
from nav_nodes.aids.range import fusion as ranging
from nav_nodes.evaluation.results import Columns
from nav_nodes.sensors.measurements import RawImage, RawImu, RawRange
from support import replay_with
from unrendered import MISCALIBRATED, fly_without_rendering


def attitude_nees(flown):
    turns = [
        estimate.map_from_base.step_to(truth)[3:] for estimate, truth in zip(flown.estimates, flown.truth, strict=True)
    ]
    return np.mean(
        [turn @ np.linalg.solve(e.covariance[3:, 3:], turn) for turn, e in zip(turns, flown.estimates, strict=True)]
    )


@pytest.mark.slow
def test_position_and_attitude_are_consistent_over_thirty_seeds():
    runs = [fly_without_rendering(seed, 1 + seed % 10, scenario=MISCALIBRATED)[0] for seed in range(30)]
    assert 2 < np.mean([run.nees for run in runs]) < 4.5
    assert 2 < np.mean([attitude_nees(run) for run in runs]) < 4.5
    for run in runs:  # nothing measures heading
        assert run.estimates[-1].covariance[5, 5] >= run.estimates[0].covariance[5, 5]


@pytest.mark.parametrize(("trajectory", "altimeter", "seeds"), [(0, True, 32), (1, False, 16)])
@pytest.mark.slow
def test_a_hover_and_a_flight_with_no_altimeter_stay_honest(trajectory, altimeter, seeds):
    runs = [
        fly_without_rendering(seed, trajectory, altimeter=altimeter, scenario=MISCALIBRATED)[0] for seed in range(seeds)
    ]
    assert np.mean([run.inside_3sigma for run in runs]) > 0.9
    assert 1.5 < np.mean([run.nees for run in runs]) < 4.5
    assert np.median([run.errors[-1] for run in runs]) < (0.3 if altimeter else 4)


def test_every_imu_sample_gets_a_prediction_and_cameras_in_step_share_a_row():
    rows, predictions = fly_without_rendering(0, 5, seconds=12, both=True)
    assert [estimate.stamp for estimate in rows.estimates] == [second * 10**9 for second in range(12)]
    assert set(np.diff([prediction.stamp for prediction in predictions.estimates])) == {50_000_000}
    assert len(predictions.estimates) > 230
    assert predictions.errors[60:].max() < 0.8  # once the prior's error in velocity has been found
    assert predictions.nees[60:].max() < 14.16


@pytest.mark.slow
def test_a_rendered_descent_drifts_little_and_finds_each_cameras_time_offset(descent, tmp_path):
    figures = api.run(descent, tmp_path)["errors"]
    assert figures["drift_percent"] < 0.3
    assert min(figures["inside_3sigma"], figures["tracking"]) > 0.9
    table = Columns(tmp_path / "sensor_errors.csv")
    learned = dict(zip(table.text("name"), table.numbers("value")[:, 0], strict=True))
    assert (learned["camera_time_offset"], learned["thermal_time_offset"]) == pytest.approx((0.08, 0), abs=0.01)


@pytest.mark.slow
def test_one_camera_carries_on_while_the_other_is_blind_and_ranges_are_false(descent):
    def spoil(value, seconds):
        if isinstance(value, RawImage) and value.frame_id == "camera_optical" and 10 <= seconds < 25:
            return replace(value, pixels=np.full_like(value.pixels, 255))
        return replace(value, range=0.7 * value.range) if isinstance(value, RawRange) and seconds % 4 == 3 else value

    flown = replay_with(descent, tamper=spoil)
    assert set(flown.statuses[20:50]) == {"degraded"}
    assert "visible camera" in flown.estimates[20].reason
    assert set(flown.statuses[58:]) == {"tracking"}
    assert 10 <= flown.statistics["ekf_slam"].refused["range_outlier"] < 15  # the ten false, and few of the other 190
    assert flown.errors[-1] < 0.8
    assert flown.inside_3sigma > 0.9


def test_skipping_redundant_ranges_changes_neither_the_estimate_nor_its_covariance_much(descent, monkeypatch):
    flight = Rehearsal(descent, {"sensors.thermal.topic": "none"}, 25)
    thinned = flight.fly()
    monkeypatch.setattr(ranging, "_MOST_SKIPPED", 0)
    whole = flight.fly()
    assert thinned.statistics["ekf_slam"].used["ranges"] < 0.7 * whole.statistics["ekf_slam"].used["ranges"]
    gap, covariance = thinned.offsets[-1] - whole.offsets[-1], whole.covariances[-1]
    assert gap @ np.linalg.solve(covariance, gap) < 1
    np.testing.assert_allclose(np.diag(thinned.covariances[-1]), np.diag(covariance), rtol=0.15)


def test_a_range_may_overtake_the_imu_sample_of_its_own_stamp(descent):
    flight = Rehearsal(descent, {"sensors.thermal.topic": "none"}, 8)
    usual = flight.fly()
    flight._inputs.sort(key=lambda item: (getattr(item[1], "stamp", 0), not isinstance(item[1], RawRange)))
    np.testing.assert_array_equal(flight.fly().offsets, usual.offsets)


def test_the_thermal_camera_serves_alone_at_half_a_frame_a_second_through_an_imu_gap(descent):
    def thin(value, seconds):
        if getattr(value, "frame_id", "") == "camera_optical" or (isinstance(value, RawImage) and int(seconds) % 2):
            return None
        return None if isinstance(value, RawImu) and 19.5 < seconds < 21 else value

    flown = replay_with(descent, tamper=thin)
    assert len(flown.estimates) == 20
    assert "IMU has stopped" in flown.estimates[10].reason
    assert flown.statuses[-1] == "tracking"
    assert flown.errors[-1] < 1.5
    assert flown.inside_3sigma >= 0.9


@pytest.mark.parametrize(("late", "thermal"), [(True, True), (False, False)], ids=["late", "early-and-alone"])
@pytest.mark.slow
def test_stamps_that_slip_by_one_frame_are_corrected_and_named_until_they_come_back(descent, late, thermal):
    last = {}

    def slip(value, seconds):
        if not isinstance(value, RawImage) or value.frame_id != "camera_optical":
            return value if thermal or not isinstance(value, RawImage) else None
        before, last["image"] = last.get("image"), value
        if not 15 <= seconds < 30:
            return value
        if late:
            return replace(value, pixels=before.pixels)
        return None if seconds == 15 else replace(value, stamp=before.stamp)

    flown = replay_with(descent, tamper=slip)
    named = [row.stamp / 1e9 % 1000 for row in flown.estimates if "visible camera's stamps" in row.reason]
    assert 15 <= named[0] <= 17
    assert 28 <= named[-1] <= 31
    assert flown.statuses[-1] == "tracking"
    assert flown.errors[-1] < 1
    assert flown.inside_3sigma >= 0.9


def test_a_frame_that_is_tried_at_several_stamps_and_refused_changes_nothing(monkeypatch):
    update, refused = CameraFusion.attempt, []

    def watched(camera, estimation, *others):
        ekf = estimation.ekf
        ids, covariance = ekf.state.landmarks.ids, ekf.covariance.copy()
        if (used := update(camera, estimation, *others)) is None:
            refused.append(np.array_equal(ids, ekf.state.landmarks.ids) and np.array_equal(covariance, ekf.covariance))
        return used

    def scrambled(value, seconds):
        return replace(value, pixels=value.pixels[::-1]) if hasattr(value, "pixels") and seconds == 8 else value

    monkeypatch.setattr(CameraFusion, "attempt", watched)
    fly_without_rendering(0, 5, seconds=10, site={"ekf.track_slip": 1}, tamper=scrambled)
    assert refused == [True, True]


def test_a_third_camera_needs_only_its_entry_in_the_site_file():
    site = {"sensors.side_camera.kind": "camera", "sensors.side_camera.readout_time_sigma": 0}
    run = fly_without_rendering(0, 5, seconds=8, both=True, site=site)[0]
    assert run.estimates[-1].reason == "the visible camera and the thermal camera and the side camera"
    assert run.estimates[-1].joint.mean["time_offsets"].shape == (3,)
    assert run.inside_3sigma == 1
    assert run.errors[-1] < 0.5
