"""Excerpts as they are handed round: tables that list more than there is, and sensors that start at other times."""

import calendar
import re

import cv2
import numpy as np
import pytest
import yaml

from nav_nodes import api
from nav_nodes.errors import InputError
from nav_nodes.formats.bags.messages import stamp_of
from nav_nodes.formats.site import site_values
from nav_nodes.onboarding.frame_stamps import stamped_images
from nav_nodes.onboarding.sensor_files import SensorFiles
from nav_nodes.replay.recording import open_recording

SECOND, EPOCH = 10**9, 1_403_636_579_758_555_392
POSE = {
    "initial.position": [0, 0, 0],
    "initial.orientation_xyzw": [0, 0, 0, 1],
    "initial.position_sigma": 1,
    "initial.orientation_sigma_deg": 1,
    "body.gravity": 9.81,
}
NOISES = {
    "gyroscope_noise_density": 0.00017,
    "gyroscope_random_walk": 0.00019,
    "accelerometer_noise_density": 0.0021,
    "accelerometer_random_walk": 0.0031,
}


def excerpt(folder, truth_from=None, time_shift=0.0):
    """The IMU runs from 0 to 6 s and the table lists a frame a second, but only those at 2, 3 and 4 s are there."""
    for name in ("cam0/data", "imu0"):
        (folder / name).mkdir(parents=True)
    for second in (2, 3, 4):
        cv2.imwrite(str(folder / f"cam0/data/f{second}.png"), np.zeros((48, 64), np.uint8))
    frames = "".join(f"{EPOCH + second * SECOND},f{second}.png\n" for second in range(7))
    (folder / "cam0/data.csv").write_text(f"#timestamp [ns],filename\n{frames}This file was cut at that time\n")
    samples = "".join(f"{EPOCH + tick * SECOND // 10},0,0,0,0,0,9.81\n" for tick in range(60))
    (folder / "imu0/data.csv").write_text(f"time,gx,gy,gz,ax,ay,az\n{samples}14036")
    (folder / "imu0/sensor.yaml").write_text(yaml.safe_dump(NOISES | {"T_BS": np.eye(4).tolist()}))
    camera = {"intrinsics": [50, 50, 32, 24], "resolution": [64, 48], "distortion_model": "radtan"}
    chain = {"cam0": camera | {"T_cam_imu": np.eye(4).tolist(), "timeshift_cam_imu": time_shift}}
    (folder / "cam0/sensor.yaml").write_text(yaml.safe_dump(chain))
    if truth_from is not None:
        poses = (f"{EPOCH + tick * SECOND // 10} 0 0 0 0 0 0 1\n" for tick in range(round(10 * truth_from), 60))
        (folder / "truth.txt").write_text("".join(poses) + "x y z are in metres\n")
    return folder


def replayed(recording, site=None):
    """The seconds of the frames that a run gets, and of its first IMU sample."""
    with open_recording(recording, site, POSE) as opened:
        seconds = [
            (item.topic.sensor, (stamp_of(item.message) - EPOCH) / SECOND)
            for item in opened.bag.messages()
            if "tf" not in item.topic.name
        ]
    return [second for name, second in seconds if name == "camera"], min(s for name, s in seconds if name == "imu")


@pytest.mark.parametrize(
    ("options", "frames", "first_sample"),
    [
        ({}, [2, 3, 4], 2),
        ({"truth_from": 1}, [2, 3, 4], 2),
        ({"truth_from": 2.5}, [3, 4], 2.5),
        ({"truth_from": 5}, [2, 3, 4], 2),
        ({"time_shift": -0.25}, [2, 3, 4], 1.8),
    ],
)
def test_navigation_starts_at_the_first_frame_or_where_a_later_truth_does(tmp_path, options, frames, first_sample):
    recording = api.import_recording(excerpt(tmp_path / "source", **options), tmp_path / "recording")
    assert replayed(recording) == (frames, first_sample)
    (recording / "site.yaml").unlink()
    files = {f"sensors.{name}.calibration": recording / f"{name}.yaml" for name in ("camera", "imu")}
    api.check(recording, mission="lander", settings=files, write_site=tmp_path / "site.yaml")
    assert replayed(recording, tmp_path / "site.yaml") == (frames, first_sample)
    text = (tmp_path / "site.yaml").read_text()
    assert {key: float(value) for key, value in re.findall(r"imu\.(\w+_(?:density|walk)): (\S+)", text)} == NOISES


def test_a_sensor_that_the_mission_does_not_read_does_not_move_the_start(tmp_path):
    recording = api.import_recording(excerpt(tmp_path / "source"), tmp_path / "recording", mission="aerial")
    assert "replay.initial_time" not in site_values(recording / "site.yaml")[1]


def test_a_pose_in_the_users_own_site_file_keeps_its_moment(tmp_path):
    source = excerpt(tmp_path / "source")
    (source / "site.yaml").write_text(yaml.safe_dump({"/**": {"ros__parameters": POSE | {"mission": "lander"}}}))
    recording = api.import_recording(source, tmp_path / "recording")
    assert replayed(recording) == ([2, 3, 4], 0)
    assert "set replay.initial_time: 2.0" in (recording / "site.yaml").read_text()


def test_what_is_skipped_is_named_and_the_starter_invites_no_guess(tmp_path, caplog):
    source = excerpt(tmp_path / "source", truth_from=0)
    (source / "cam0/data/stray.png").touch()
    (source / "cam0/data/f5.png").symlink_to("nowhere")
    text = (api.import_recording(source, tmp_path / "recording") / "site.yaml").read_text()
    assert re.search(r"skipped 4 of its 7 rows, .*: f0.png, f1.png, f5.png, f6.png", caplog.text)
    assert re.search(r"skipped 1 of its files, which have no stamp .*: stray.png", caplog.text)
    for ending in ("cam0/data.csv: skipped line 9", "imu0/data.csv: skipped line 62", "truth.txt: skipped line 61"):
        assert ending in caplog.text
    assert {key: float(value) for key, value in re.findall(r"# imu\.(\w+): (\S+)", text)} == NOISES
    assert not re.search("velocity|scene_depth", text)


def test_a_table_none_of_whose_images_is_there_is_refused(tmp_path):
    source = excerpt(tmp_path / "source")
    (source / "cam0/data.csv").write_text("time,filename\n1,a.png\n2,b.png\n")
    with pytest.raises(InputError, match=r"none of the files .* it lists a.png, b.png, and .* has f2.png"):
        api.import_recording(source, tmp_path / "recording")
    assert not (tmp_path / "recording").exists()


def stamps_of(folder, names, table=None):
    for name in names:
        (folder / f"{name}.png").touch()
    if table:
        (folder / "times.txt").write_text(table)
    return [stamp for stamp, _ in stamped_images(SensorFiles(folder, table and folder / "times.txt"), None)]


@pytest.mark.parametrize(
    ("names", "milliseconds"),
    [
        (["hyb2_onc_20180710_060508_tvf_l2a", "hyb2_onc_20180710_060852_tvf_l2a"], [0, 224_000]),
        (["N20180710T060508575ID30F22"], [575]),
        (["20180710T060508S243_map"], [243]),
        (["2018-07-10T06-05-08.25Z"], [250]),
        (["2018-07-10 08.05.08+0200"], [0]),
        (["2018-07-10T01:35:08-04:30"], [0]),
        (["cam_2018_07_10_06_05_08"], [0]),
        (["20180710060508"], [0]),
        (["IMG_20180710_060508_900", "IMG_20180710_060509_400"], [900, 1400]),
        (["20180710_060508_041", "20180710_060510_042"], [0, 2000]),
        (["20180710-060508-0130"], [0]),
        (["20170101_000000_1531202708.5"], [500]),
    ],
)
def test_a_date_in_an_images_name_is_its_stamp(tmp_path, names, milliseconds):
    first = calendar.timegm((2018, 7, 10, 6, 5, 8)) * SECOND
    assert stamps_of(tmp_path, names) == [first + each * 10**6 for each in milliseconds]


@pytest.mark.parametrize(
    ("names", "table", "message"),
    [
        (["run_20180710_060508_0001", "run_20180710_060508_0002"], None, "the same time in their names.*--rate"),
        (["20180231_060508"], None, "is not a date"),
        (["10-07-2018_060508"], None, "nor a date such as"),
        (["a", "c"], "0.0\n0.1\n0.2\n", "3 stamps for the 2 images"),
        (["a", "b"], "0.0\n0.1\nlost\n0.2\n", "line 3: 'lost' is not a time"),
    ],
)
def test_stamps_that_could_be_wrong_are_refused(tmp_path, names, table, message):
    with pytest.raises(InputError, match=message):
        stamps_of(tmp_path, names, table)


@pytest.mark.parametrize("ending", ["4 frames in all\n", "4.", ""])
def test_a_bare_list_of_stamps_may_end_in_a_note_too(tmp_path, ending):
    assert stamps_of(tmp_path, "abc", "1.00\n2.00\n3.00\n" + ending) == [SECOND, 2 * SECOND, 3 * SECOND]
