"""The rover's wheels, cameras and star tracker together, and each without the others."""

from dataclasses import replace

import mistakes
import numpy as np
import pytest

from nav_nodes import api
from nav_nodes.estimators.rover.config import CameraOdometryConfig
from nav_nodes.evaluation.results import Columns
from nav_nodes.geometry.frames import StaticTransform
from nav_nodes.geometry.moving_frames import Frames
from nav_nodes.geometry.pose import Pose, rotation_matrix
from nav_nodes.missions.table import END_OF_INPUT
from nav_nodes.navigation.estimate import Estimate
from nav_nodes.replay.recording import open_recording
from nav_nodes.runtime.direct import DirectGraph
from nav_nodes.runtime.supervision import start_stage
from nav_nodes.sensors.measurements import Attitude, OdometryPose
from nav_nodes.simulation.sensors import turned
from nav_nodes.stage import EndOfInput
from nav_nodes.vision.odometry.stage import VisualStep
from nav_nodes.vision.stereo.rims import RimPoints
from support import Collector, Flown, true_poses

SLIPPING = slice(10, 17)  # rows


class Drive:
    """What the filter hears on that recording, to be heard again with changes. It starts at the true pose."""

    def __init__(self, recording):
        self.truth, self.heard = true_poses(recording), Collector((StaticTransform, Attitude, VisualStep, RimPoints))
        start = {"initial.position": self.truth[0].position.tolist(), "initial.position_sigma": 0.05}
        with open_recording(recording, None, start) as opened:
            self._site, graph = opened.site, DirectGraph(opened.site)
            for item in opened.bag.messages():
                self.heard += [value for value in item.values() if isinstance(value, StaticTransform | OdometryPose)]
                for value in item.values():
                    graph.feed(item.topic, value, self.heard)
        self.stamps = [value.stamp for value in self.heard if isinstance(value, RimPoints)]

    def fly(self, change=lambda value, row: value, settings=None, heard=None, truth=None, resumed=None):
        site = self._site.changed({"map.craters": ""} | (settings or {}))
        running, rows = start_stage(site.mission.stage_named("particle_filter"), site.parameters, Frames()), []
        running.resume(resumed)
        topics = {topic.kind: topic for topic in running.entry.inputs}
        for value in heard or self.heard:
            if fed := change(value, self.stamps.index(value.stamp)) if hasattr(value, "stamp") else value:
                rows += running.handle(topics[type(fed)], fed, lambda _: False)
        rows += running.handle(END_OF_INPUT, EndOfInput(), lambda _: False)
        assert "internal_error" not in running.statistics.refused
        return Flown([row for _, row in rows if isinstance(row, Estimate)], truth or self.truth, running.statistics)


@pytest.fixture(scope="module")
def driven(slipping_drive):
    return Drive(slipping_drive)


def without(*kinds, rows=range(1000)):
    return lambda value, row: None if isinstance(value, kinds) and row in rows else value


def blind(rows, also=lambda value, row: value):
    def change(value, row):
        is_blind = isinstance(value, VisualStep) and row in rows
        return VisualStep(value.stamp, value.frame_id, "too_few_features") if is_blind else also(value, row)

    return change


@pytest.mark.parametrize("absent", [(), (OdometryPose,), (Attitude,), (OdometryPose, Attitude)], ids=str)
def test_the_cameras_hold_the_rover_in_three_axes_whatever_else_it_has(driven, absent):
    flown = driven.fly(without(*absent))
    assert flown.errors.max() < 0.2
    assert set(flown.statuses[1:]) == {"tracking"}
    assert flown.inside_3sigma == 1
    assert flown.sigmas[-1] < 0.7
    positions, heights = np.array([pose.position for pose in driven.truth]), flown.offsets[:, 2]
    if Attitude in absent:  # the pitch then drifts with the distance, by as much as the filter says
        metres = np.cumsum(np.linalg.norm(np.diff(positions, axis=0, prepend=positions[:1]), axis=1))
        by_drift = np.radians(CameraOdometryConfig().drift_deg) * metres**2 / 2
        sigmas = by_drift @ heights / (by_drift @ by_drift)
        assert abs(sigmas) < 1
        heights = heights - sigmas * by_drift
    assert np.ptp(positions[:, 2]) > 5 * np.abs(heights).max()


@pytest.mark.slow
def test_slip_is_measured_and_left_out(slipping_drive, driven, tmp_path):
    api.run(slipping_drive, tmp_path)
    ratios, is_slipping = Columns(tmp_path / "wheel_slip.csv").numbers("slip_ratio", "is_slipping").T
    assert 9 <= is_slipping.sum() <= 12
    assert np.median(ratios[is_slipping > 0]) == pytest.approx(0.3, abs=0.03)
    assert "Wheel slip" in (tmp_path / "report.html").read_text()
    assert all("slipping" in row.reason for row in driven.fly().estimates[SLIPPING])
    assert driven.fly(without(VisualStep)).errors[-1] > 2.5


def test_a_straight_pass_fixes_a_start_that_is_metres_off(slipping_drive, driven):
    start = {"initial.position": np.add(driven.truth[0].position, [3, -2, 0]).tolist(), "initial.position_sigma": 3}
    flown = driven.fly(settings=start | {"map.craters": slipping_drive / "craters.csv"})
    assert flown.errors[-1] < 1
    assert (flown.statuses[-1], flown.inside_3sigma) == ("tracking", 1)


def test_a_double_that_stays_in_view_longer_does_not_win(slipping_drive, driven):
    """The same rim again, 8 m further on, where an unmapped crater would have it."""
    rims = [value for value in driven.heard if isinstance(value, RimPoints)]

    def doubled(value, row):
        if not isinstance(value, RimPoints) or row < 10:
            return value
        names, other = ("points", "sigmas", "lengths", "jumps"), rims[row - 10]
        both = {name: np.concatenate([getattr(value, name), getattr(other, name)]) for name in names}
        return replace(value, contours=np.append(value.contours, other.contours + 100), **both)

    start = {"initial.position_sigma": 6, "map.craters": slipping_drive / "craters.csv"}
    flown = driven.fly(doubled, start)
    assert flown.errors[-1] < 1
    assert flown.misleading == 0


@pytest.mark.parametrize("reach", [22.0, 5.0])
def test_a_landmark_that_is_passed_unseen_shows_in_the_status(slipping_drive, driven, reach):
    def no_rims(value, _):
        return RimPoints(value.stamp, value.frame_id, reach, value.view) if isinstance(value, RimPoints) else value

    last = driven.fly(no_rims, {"map.craters": slipping_drive / "craters.csv"}).estimates[-1]
    assert last.status.value == "degraded"
    assert "L1" in last.reason


def test_the_wheels_serve_with_the_error_that_the_cameras_taught_them(driven):
    flown = driven.fly(blind(range(25, 1000)))
    assert "wheels serve" in flown.estimates[-1].reason
    assert (flown.statuses[-1], flown.inside_3sigma) == ("tracking", 1)
    assert flown.errors[-1] < 0.01 * 0.8 * (len(flown.errors) - 25)


def test_wheels_that_were_slipping_are_distrusted_while_the_cameras_are_blind(driven):
    flown = driven.fly(blind(range(12, 20)))
    assert set(flown.statuses[12:20]) == {"degraded"}
    assert flown.errors[-1] > 1.5
    assert (flown.statuses[-1], flown.inside_3sigma) == ("tracking", 1)


@pytest.mark.parametrize("absent", [(OdometryPose,), (OdometryPose, Attitude)], ids=str)
def test_a_gap_that_no_sensor_measures_widens_the_covariance(driven, absent):
    flown = driven.fly(blind(range(20, 23), without(*absent)))
    assert set(flown.statuses[20:23]) == {"degraded"}
    assert flown.errors[-1] > 2
    assert flown.inside_3sigma == 1


def test_wheels_that_return_do_not_count_again_what_the_cameras_measured(driven):
    flown = driven.fly(blind(range(30, 1000), without(OdometryPose, rows=range(5, 30))))
    assert flown.errors[-1] < 1.5
    assert flown.inside_3sigma == 1


@pytest.mark.parametrize(
    "change",
    [
        mistakes.odometry(lambda pose: Pose(pose.rotation, pose.position / 0.3048)),
        *(
            mistakes.Mistake(
                VisualStep,
                lambda v, f=factor: replace(
                    v, before_from_after=Pose(v.before_from_after.rotation, f * v.before_from_after.position)
                ),
            )
            for factor in (0.5, 1.04, 1.2)
        ),
    ],
    ids=["odometry in feet", "half the baseline", "a baseline 4 % long", "a baseline 20 % long"],
)
def test_a_wrong_unit_or_baseline_is_not_taken_for_slip(driven, change):
    flown = driven.fly(lambda value, _: change.change(value) if isinstance(value, change.kinds) else value)
    assert flown.misleading == 0
    assert flown.statuses[-1] == "tracking" or "cannot tell" in flown.estimates[-1].reason


def test_a_row_is_the_same_whichever_of_its_rims_and_step_comes_first(driven):
    def steps_last(value):
        return getattr(value, "stamp", 0), isinstance(value, VisualStep), isinstance(value, RimPoints)

    np.testing.assert_allclose(driven.fly(heard=sorted(driven.heard, key=steps_last)).offsets, driven.fly().offsets)


def test_a_filter_that_resumes_does_not_count_the_step_over_its_gap_twice(driven):
    def is_heard(value):
        return isinstance(value, StaticTransform) or (
            isinstance(value, VisualStep | RimPoints) and value.stamp > last.stamp
        )

    last = driven.fly(without(OdometryPose)).estimates[20]
    heard = sorted(filter(is_heard, driven.heard), key=lambda v: (getattr(v, "stamp", 0), isinstance(v, RimPoints)))
    flown = driven.fly(heard=heard, truth=driven.truth[21:], resumed=last)
    assert flown.errors[:5].max() < 0.1  # a step is 0.8 m
    assert flown.inside_3sigma == 1


def test_rows_go_on_when_visual_odometry_stops(driven):
    flown = driven.fly(without(VisualStep, rows=range(25, 1000)))
    assert "visual odometry has stopped" in flown.estimates[-1].reason
    assert flown.inside_3sigma == 1


def test_its_own_odometry_stands_in_only_where_there_is_none(driven):
    assert driven.fly().estimates[-1].odom_from_base is None
    own = driven.fly(without(OdometryPose)).estimates[-1].odom_from_base
    assert np.abs(own.step_to(driven.truth[0].inverse() @ driven.truth[-1])).max() < 0.2


@pytest.mark.parametrize("has_star_tracker", [True, False])
def test_the_covariance_holds_over_drawn_errors(driven, has_star_tracker):
    """Steps along a curve, with the biases and the drift that the defaults allow."""
    nees, true_step = [], Pose(rotation_matrix([0, 0, 0.03]), np.array([3.0, 0, 0]))
    for seed in range(30):
        rng, heard, truth = np.random.default_rng(seed), [], [driven.truth[0]]
        (scale, slip, climb), drift = rng.normal(0, 0.0053, 3), np.radians(rng.normal(0, 0.005, 3))
        for since, stamp in zip([0, *driven.stamps[:19]], driven.stamps[:20], strict=True):
            error = np.r_[3 * scale, 3 * slip, 3 * climb, 3 * drift] + rng.normal(0, np.repeat([0.01, 0.001], 3))
            covariance = np.diag(np.repeat([0.01, 0.001], 3) ** 2)
            heard.append(
                VisualStep(stamp, "base_link", "first_pair" * (not since), since, true_step.moved(error), covariance)
            )
            truth += [truth[-1] @ true_step] * bool(since)
            heard += [
                Attitude(stamp, "base_link", turned(rng, truth[-1], 0.02).rotation, np.radians(0.02))
            ] * has_star_tracker
            heard.append(RimPoints(stamp, "base_link", 22.0))
        start = {"initial.orientation_xyzw": turned(rng, truth[0], 0.1).xyzw.tolist(), "rig.scale": 1}
        nees.append(driven.fly(settings=start, heard=heard, truth=truth).nees[-1] / 3)
    assert 0.6 < np.mean(nees) < 1.5
