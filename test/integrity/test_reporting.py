"""What `check`, the rig and the simulators make of a wrong set-up."""

import json
from dataclasses import replace

import numpy as np
import pytest
from mistakes import turn

from bags import rewritten
from nav_nodes import api
from nav_nodes.geometry.camera import Lens, Pinhole
from nav_nodes.geometry.pose import Pose
from nav_nodes.hil.config import Limits
from nav_nodes.hil.verdict import Scoreboard
from nav_nodes.navigation.estimate import Estimate
from nav_nodes.navigation.status import Status
from nav_nodes.simulation.calibration import CalibrationScenario, Miscalibration
from nav_nodes.simulation.lander.vehicle import MOUNTS
from support import command


@pytest.mark.slow
def test_check_names_an_imu_in_other_axes_and_passes_a_sound_one(descent, tmp_path):
    def forward_right_down(messages):
        for topic, message in messages:
            for vector in (message.angular_velocity, message.linear_acceleration) if "imu" in topic else ():
                vector.y, vector.z = -vector.y, -vector.z
        return messages

    refused = command("check", rewritten(descent, tmp_path / "wrong", forward_right_down, seconds=5))
    assert refused.returncode == 2
    assert "forward-right-down" in refused.stdout + refused.stderr
    assert "sensors.imu.orientation_xyzw" in refused.stdout + refused.stderr
    true = MOUNTS["imu"] @ turn(180, (1, 0, 0))
    mount = {"sensors.imu.orientation_xyzw": true.xyzw.tolist(), "sensors.imu.position": true.position.tolist()}
    mended = api.check(tmp_path / "wrong", settings=mount)
    assert (mended["problems"], mended["frames_examined"]) == ([], 10)


def test_the_rig_counts_only_wrong_rows_that_say_tracking(tmp_path):
    board, right = Scoreboard(3), Estimate(0, Status.TRACKING, "", Pose.identity(), np.eye(6), np.zeros(6), np.eye(6))
    for stamp, (status, error) in enumerate([("tracking", 0), ("tracking", 5), ("tracking", 7), ("lost", 7)], 1):
        board.add_truth(stamp, Pose(np.eye(3), np.array([error, 0, 0])), 0)
        board.add_estimate(replace(right, stamp=stamp, status=Status(status)), 1)
    failures = board.conclude(Limits(inside_3sigma=0, misleading=0.01), tmp_path, True)
    assert failures == ["misleading is 0.25, but must be at most 0.01"]
    assert json.loads((tmp_path / "hil.json").read_text())["figures"]["nees"] == pytest.approx((25 + 49 + 49) / 12)


def test_a_simulated_calibration_is_as_wrong_as_its_site_file_says():
    scenario, lens = CalibrationScenario(0.2, 0.004, 0.001), Lens(Pinhole(640, 480, 500, 500, 320, 240))
    errors = []
    for seed in range(400):
        drawn = Miscalibration(scenario, seed)
        mount = drawn.stated_mounts({"camera_optical": Pose.identity()})["camera_optical"]
        zoom = drawn.stated_lens("camera_optical", lens).pinhole.fx / 500
        errors.append([*np.degrees(Pose.identity().step_to(mount)[3:]), zoom - 1, drawn.range_scale - 1])
    stated = drawn.site_values({"camera_optical": Pose.identity(), "altimeter": Pose.identity()})
    keys = [*3 * ["sensors.camera.mount_sigma_deg"], "sensors.camera.focal_sigma_fraction"]
    sigmas = [stated[key] for key in (*keys, "altimeter.scale_sigma_fraction")]
    np.testing.assert_allclose(np.std(errors, axis=0), sigmas, rtol=0.12)
