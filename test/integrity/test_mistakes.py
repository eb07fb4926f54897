"""A vehicle that is set up wrongly never says `tracking` while it is wrong, and the reason names the mistake."""

import re
from dataclasses import replace

import mistakes
import numpy as np
import pytest
from mistakes import MISTAKES, Rehearsal

from nav_nodes.geometry.pose import Pose
from nav_nodes.sensors.measurements import OdometryPose

# The fixture, and the seconds that are flown.
SCENES = {
    "aerial": ("flight", 25),
    "rover": ("traverse", np.inf),
    "lander": ("descent", 8),
    "orbiter": ("revolution", 3600),
    "small_body": ("visit", 8000),
}
# The first rows that say tracking, where the motion has yet to show the mistake.
ROWS_UNSEEN = {("lander", "camera 5 degrees off"): 3, ("small_body", "odometry inverted"): 1}
SLOW = re.compile("imu .*(swapped|round)|negated|Earth|half the size|w first|odometry (inverted|forward)")


@pytest.fixture(scope="module")
def rehearsals():
    return {}


@pytest.fixture
def rehearsal(request, rehearsals):
    def of(mission, seconds=None):
        name, usual = SCENES[mission]
        if (key := (mission, seconds or usual)) not in rehearsals:
            rehearsals[key] = Rehearsal(request.getfixturevalue(name), seconds=key[1])
        return rehearsals[key]

    return of


@pytest.mark.parametrize(
    ("mission", "name"),
    [
        pytest.param(mission, name, marks=[pytest.mark.long] * bool(SLOW.search(name)))
        for mission, each in MISTAKES.items()
        for name in each
    ],
)
@pytest.mark.slow
def test_a_mistake_is_named_and_misleads_nobody(rehearsal, mission, name):
    mistake, named = MISTAKES[mission][name]
    flown = rehearsal(mission).fly(mistake)
    assert flown.misleading * len(flown.estimates) == pytest.approx(0, abs=ROWS_UNSEEN.get((mission, name), 0) + 0.1)
    assert flown.statuses[-1] != "tracking"
    assert re.search(named, flown.estimates[-1].reason)
    assert not any("internal_error" in stage.refused for stage in flown.statistics.values())


@pytest.mark.parametrize("name", ["camera a quarter turn round", "camera upside down", "ranges in feet"])
def test_a_sound_imu_is_never_blamed_with_confidence(rehearsal, name):
    for row in rehearsal("lander").fly(MISTAKES["lander"][name][0]).estimates:
        assert "IMU" not in row.reason or "cannot tell" in row.reason or "the altimeter disagrees" in row.reason


@pytest.mark.parametrize("mission", SCENES)
def test_a_sound_vehicle_is_accused_of_nothing(rehearsal, mission):
    flown = rehearsal(mission).fly()
    assert "lost" not in flown.statuses
    assert not any(stage.warnings or "estimate_contradicted" in stage.refused for stage in flown.statistics.values())


@pytest.mark.parametrize(
    ("name", "setting"),
    [
        ("gyroscope in degrees", "imu.gyroscope_scale"),
        ("accelerometer in g", "imu.accelerometer_scale"),
        ("ranges in feet", "altimeter.scale"),
    ],
)
def test_the_setting_that_a_reason_gives_mends_the_mistake(rehearsal, name, setting):
    mistake = MISTAKES["lander"][name][0]
    value = re.search(rf"set {setting} to ([\d.]*\d)", rehearsal("lander").fly(mistake).estimates[-1].reason)[1]
    mended = rehearsal("lander").fly(mistake, {setting: float(value)})
    assert mended.statuses[-1] == "tracking"
    assert mended.errors[-1] < 0.3


@pytest.mark.slow
def test_a_lander_starts_again_unaided_once_its_imu_has_come_back_and_loses_no_row(rehearsal):
    wrong, stamps = mistakes.imu(mistakes.FRD, mistakes.FRD), []

    def for_a_while(sample):
        stamps.append(sample.stamp)
        return wrong.change(sample) if 12e9 < sample.stamp - stamps[0] < 15e9 else sample

    flown = rehearsal("lander", np.inf).fly(replace(wrong, change=for_a_while), {"ekf.camera_wait": 1})
    assert len(flown.estimates) == 80
    assert (flown.statuses[22], flown.statuses[-1], flown.misleading) == ("tracking", "tracking", 0)
    assert "lost" in flown.statuses
    assert flown.nees[-1] < 14.16


@pytest.mark.parametrize(
    ("mission", "mistake", "name", "truth"),
    [
        ("lander", mistakes.mount(0.3, (0, 0, 1)), "camera_mount_z", -np.radians(0.3)),
        ("lander", mistakes.focal(1.006), "camera_focal_error", -0.006),
        ("aerial", mistakes.focal(1.01), "camera_focal_error", -0.01),
        ("orbiter", mistakes.mount(0.08, (0, 0, 1)), "camera_mount_z", -np.radians(0.08)),
    ],
    ids=["lander-mount", "lander-focal", "aerial-focal", "orbiter-mount"],
)
@pytest.mark.slow
def test_a_small_calibration_error_is_learned_and_navigated(rehearsal, mission, mistake, name, truth):
    flown, usual = (rehearsal(mission, np.inf).fly(each) for each in (mistake, mistakes.NONE))
    row = ["mount_x", "mount_y", "mount_z", "focal_error"].index(name.removeprefix("camera_"))
    learned = flown.estimates[-1].joint.mean["cameras"][row] - usual.estimates[-1].joint.mean["cameras"][row]
    assert learned == pytest.approx(truth, rel=0.4)
    assert np.mean(flown.statuses == "tracking") >= np.mean(usual.statuses == "tracking") - 0.02
    assert flown.inside_3sigma >= 0.9


def restarted(origins):
    def change(reading):
        origins.append(reading.odom_from_frame)
        return replace(reading, odom_from_frame=origins[0].inverse() @ reading.odom_from_frame)

    return mistakes.Mistake(OdometryPose, change, begins=0.3)


def silent(heard):
    return mistakes.Mistake(OdometryPose, lambda v: heard.append(v) or (v if len(heard) > 3 else None), begins=0.3)


def planar(_):
    def flattened(pose):
        heading = np.degrees(np.arctan2(pose.rotation[1, 0], pose.rotation[0, 0]))
        return Pose(mistakes.turn(heading, (0, 0, 1)).rotation, pose.position * [1, 1, 0])

    return mistakes.odometry(flattened)


@pytest.mark.parametrize("fault", [restarted, silent, planar])
def test_a_rover_outlives_its_odometrys_faults(rehearsal, fault):
    flown = rehearsal("rover").fly(fault([]))
    assert flown.errors[-1] < 1
    assert (flown.misleading, flown.inside_3sigma) == (0, 1)
    assert "attitude_outlier" not in flown.statistics["particle_filter"].refused
