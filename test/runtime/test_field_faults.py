"""Faults that every mission meets in the same shared code."""

import logging
from dataclasses import replace

import numpy as np
import pytest

from nav_nodes.geometry.frames import StaticTransform
from nav_nodes.geometry.pose import Pose, rotation_matrix
from nav_nodes.missions.common import INITIAL_POSE
from nav_nodes.sensors.measurements import PoseSeed, RawImage, RawRange
from nav_nodes.stage import NANOSECONDS
from nav_nodes.timing.timeline import Timeline
from nav_nodes.vision.tracking import Tracks
from support import Bench, Flown, replay_with


def admitted(stamps):
    events = []
    timeline = Timeline(lambda reason, _: events.append(reason), lambda _: events.append("jump"))
    for name, seconds in stamps:
        events += timeline.admit(name, round(seconds * NANOSECONDS), seconds)
    return events + timeline.flush()


@pytest.mark.parametrize(
    ("seconds", "events"),
    [
        ([50, 51, 52, 9, 53], [50, 51, 52, "stamp_implausible", 53]),
        ([50, 51, 52, 9e8, 53], [50, 51, 52, "stamp_implausible", 53]),
        ([50, 51, 52, 400, 401], [50, 51, 52, 400, 401]),
        ([50, 51, 52, 400], [50, 51, 52, 400]),
        ([50, 51, 52, 400, 700, 1000], [50, 51, 52, 400, 700, 1000]),
        ([50, 51, 60, 52, 53, 54], [50, 51, 60, 52, 53, 54]),
        ([50, 51, 52, 9, 10, 11, 12], [50, 51, 52, "jump", 9, 10, 11, 12]),
    ],
    ids=["late", "corrupt", "outage", "outage-at-the-end", "slower", "a-little-ahead", "loop"],
)
def test_one_bad_stamp_is_not_a_jump(seconds, events):
    assert admitted([("a", second) for second in seconds]) == events


def test_what_was_on_its_way_when_the_clock_jumped_is_dropped():
    stamps = [
        ("imu", 50),
        ("tracks", 50),
        ("imu", 51),
        ("imu", 9),
        ("imu", 10),
        ("imu", 11),
        ("tracks", 51),
        ("tracks", 9),
    ]
    assert admitted(stamps)[3:] == ["jump", 9, 10, 11, "stamp_before_jump", 9]


def test_a_bag_that_loops_is_navigated_again(any_recording):
    bench = Bench(any_recording, frames=12)
    first, second = bench.play(), bench.play()
    assert {row.stamp for row in second.estimates} == {row.stamp for row in first.estimates}
    assert second.errors[-1] < first.errors[-1] + first.sigmas[-1]
    assert bench.estimator.statistics.refused["clock_jumped_back"] == 1


def test_a_clock_that_steps_back_in_flight_does_not_send_the_vehicle_to_its_start(flight):
    def step_back(value):
        return replace(value, stamp=value.stamp - 8 * NANOSECONDS) if hasattr(value, "stamp") else value

    bench = Bench(flight, frames=45)
    bench.play(stop=25)
    flown = Flown(bench.play(start=25, tamper=step_back).estimates, bench.truth[25:45], {})
    assert flown.errors.max() < 10
    assert (flown.inside_3sigma, flown.statuses[-1]) == (1, "tracking")


def test_a_front_end_that_starts_again_leaves_the_estimator_on_course(any_recording):
    bench = Bench(any_recording, frames=14)
    bench.play(stop=7)
    for running in bench.graph.stages[:-1]:
        running.reset()
    flown = bench.play(start=7)
    assert flown.estimates[-1].status.value == "tracking"
    assert flown.inside_3sigma == 1


@pytest.mark.parametrize("failure", ["indefinite", "exception"])
def test_an_unsound_estimate_is_never_given_and_navigation_goes_on(flight, failure, internal_errors_allowed):
    bench = Bench(flight, frames=20)
    bench.play(stop=10)
    stage, on_tracks = bench.estimator.stage, bench.estimator.stage.on_tracks

    def broken(tracks: Tracks):
        estimate = on_tracks(tracks)[0]
        return [replace(estimate, covariance=-estimate.covariance)] if failure == "indefinite" else [][0]

    stage.on_tracks = broken
    flown = bench.play(start=10)
    assert len(flown.estimates) == 10
    assert (flown.statuses[0], flown.statuses[-1]) == ("degraded", "tracking")
    assert flown.inside_3sigma == 1


def test_a_sensor_on_another_clock_is_named_with_both_stamps(flight):
    def simulated_time(value, seconds):
        return replace(value, stamp=round((seconds + 1) * NANOSECONDS)) if isinstance(value, RawRange) else value

    flown = replay_with(flight, tamper=simulated_time)
    for text in ("altimeter/ground_range has the stamp 60 ", "the camera 19000000", "use_sim_time"):
        assert text in flown.estimates[-1].reason
    assert flown.errors[-1] < 1


def test_a_frozen_camera_is_not_taken_for_standing_still(flight):
    frozen = []

    def freeze(value, seconds):
        if not isinstance(value, RawImage) or not 19 <= seconds < 24:
            return value
        frozen.append(value.pixels)
        return replace(value, pixels=frozen[0])

    flown = replay_with(flight, tamper=freeze)
    assert set(flown.statuses[20:24]) == {"degraded"}
    assert np.linalg.norm(flown.estimates[23].velocity) > 3
    assert flown.inside_3sigma == 1


def test_a_missing_transform_is_waited_for_by_name(any_recording):
    bench = Bench(any_recording, frames=10)
    early = bench.play(stop=4, skip=StaticTransform)
    assert "tracking" not in early.statuses
    assert "'base_link'" in bench.estimator.statistics.last_refusal
    assert bench.play(start=4).inside_3sigma == 1


def test_a_body_frame_in_place_of_the_optical_one_is_warned_of(any_recording, caplog):
    right, wrong = Bench(any_recording, frames=4), Bench(any_recording, frames=4)
    with caplog.at_level(logging.INFO):
        right.play()
    assert "degrees from straight down" in caplog.text
    assert not right.estimator.statistics.warnings
    level = Pose.identity()
    wrong.play(
        tamper=lambda value: (
            replace(value, parent_from_child=level) if "optical" in getattr(value, "child", "") else value
        )
    )
    assert "cannot see the ground" in wrong.estimator.statistics.warnings[0]


def test_an_operators_pose_from_rviz_keeps_the_height_and_finds_the_map(flight):
    truth = Bench(flight, frames=12).truth[6]
    bench = Bench(flight, frames=12, settings={"initial.position": (truth.position + np.array([0, 150, 0])).tolist()})
    assert bench.play(stop=6).errors[-1] > 50
    origin = bench.site.parameters.frames.display_origin(bench.site.parameters.initial)
    heading = rotation_matrix([0, 0, np.arctan2(*truth.rotation[1::-1, 0])])
    clicked = Pose(heading, (truth.position - origin) * [1, 1, 0] + [2, 0, 0])
    bench.graph.feed(INITIAL_POSE, PoseSeed("map_local", clicked, np.diag([9, 9, 0, 0, 0, 0.01])), bench.rows)
    assert bench.play(start=6).errors[-1] < 1


def test_a_rover_takes_an_operators_pose_in_a_scaled_display_frame(traverse):
    bench = Bench(traverse, frames=2, settings={"frames.display_scale": 0.1})
    bench.play(stop=1)
    truth, parameters = bench.truth[0], bench.site.parameters
    clicked = (truth.position + np.array([40, 0, 0]) - parameters.frames.display_origin(parameters.initial)) * 0.1
    bench.graph.feed(INITIAL_POSE, PoseSeed("map_local", Pose(truth.rotation, clicked), 0.01 * np.eye(6)), bench.rows)
    assert bench.play(start=1).offsets[-1] == pytest.approx([40, 0], abs=5)
