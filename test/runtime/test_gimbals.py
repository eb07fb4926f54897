import numpy as np
import pytest

from bags import rewritten
from gimbals import on_a_joint
from nav_nodes.errors import InputError
from support import replay_with

NO_ODOMETRY = {"sensors.odom.topic": "none"}


def attitude_errors_deg(flown, turn_at=None):
    truth = [
        pose @ turn_at(row.stamp).inverse() if turn_at else pose
        for row, pose in zip(flown.estimates, flown.truth, strict=True)
    ]
    steps = [row.map_from_base.step_to(pose)[3:] for row, pose in zip(flown.estimates, truth, strict=True)]
    return np.degrees(np.linalg.norm(steps, axis=1))


def assert_as_good(moving, fixed, turn_at=None):
    assert moving.inside_3sigma == 1
    assert (moving.statuses == "tracking").sum() >= (fixed.statuses == "tracking").sum() - 1 > 5
    assert moving.errors[-1] < 1.5 * fixed.errors[-1] + 0.3 * fixed.sigmas[-1]
    assert attitude_errors_deg(moving, turn_at)[-1] < attitude_errors_deg(fixed)[-1] + 0.5


@pytest.mark.parametrize(
    ("name", "seconds", "settings"),
    [("flight", 20, {}), ("slipping_drive", 48, NO_ODOMETRY), ("revolution", 2400, {}), ("visit", 6000, NO_ODOMETRY)],
)
@pytest.mark.slow
def test_sensors_on_a_mast_that_pans_are_followed(request, tmp_path, name, seconds, settings):
    recording = request.getfixturevalue(name)
    copy, turn_at = on_a_joint(recording, tmp_path / "mast", seconds, degrees=40)
    fixed = replay_with(rewritten(recording, tmp_path / "fixed", seconds=seconds), settings)
    assert_as_good(replay_with(copy, settings), fixed, turn_at)


@pytest.mark.slow
def test_a_landers_cameras_may_turn_against_its_imu(descent, tmp_path):
    copy, _ = on_a_joint(descent, tmp_path / "gimbal", 10, degrees=20, frames=("camera_optical", "thermal_optical"))
    assert_as_good(replay_with(copy), replay_with(rewritten(descent, tmp_path / "fixed", seconds=10)))


@pytest.mark.parametrize(("name", "seconds", "settings"), [("flight", 16, {}), ("visit", 6000, NO_ODOMETRY)])
def test_a_joint_that_falls_silent_is_not_taken_to_have_stopped(request, tmp_path, name, seconds, settings):
    copy, _ = on_a_joint(request.getfixturevalue(name), tmp_path / "mast", seconds, degrees=20, until=0.7)
    flown = replay_with(copy, settings)
    assert "tracking" in flown.statuses[:10]
    assert "tracking" not in flown.statuses[-3:]
    assert "/tf does not give the transform" in flown.estimates[-1].reason


def test_an_imu_on_a_joint_is_refused(descent, tmp_path):
    with pytest.raises(InputError, match="imu/data_raw, but it must be fixed"):
        replay_with(on_a_joint(descent, tmp_path / "mast", 2, degrees=20)[0])
