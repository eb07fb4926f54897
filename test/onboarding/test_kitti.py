"""KITTI's two layouts, against the equations of its development kit."""

import calendar

import cv2
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from bags import messages_of
from nav_nodes import api
from nav_nodes.calibration.reading import read_cameras
from nav_nodes.errors import InputError
from nav_nodes.formats.bags.messages import stamp_of, xyz
from nav_nodes.formats.site import site_values
from nav_nodes.geometry.pose import Pose

K = np.array([[70.0, 0, 31], [0, 70, 18], [0, 0, 1]])
PROJECTIONS = [K @ np.column_stack([np.eye(3), t]) for t in ([0, 0, 0], [-0.54, 0, 0], [0.06, 0.01, 0.003])]
RECTIFICATION = Rotation.from_rotvec([0.004, -0.007, -0.01]).as_matrix()
CAMERA_FROM_LIDAR = np.array([[0, -1, 0], [0, 0, -1], [1, 0, 0.0]]), np.array([0, -0.08, -0.27])
LIDAR_FROM_IMU = Rotation.from_rotvec([0.015, -0.002, 0]).as_matrix(), np.array([-0.8, 0.3, -0.8])
UNRECTIFIED = {
    "S": [80, 50],
    "K": np.array([[90.0, 0, 40], [0, 91, 25], [0, 0, 1]]),
    "D": np.array([-0.3, 0.1, 0.002, 0.001, -0.05]),
    "R": Rotation.from_rotvec([0.01, 0.02, -0.005]).as_matrix(),
    "T": np.array([0.06, 0, 0.004]),
}


def line(values):
    return " ".join(f"{value:.9e}" for value in np.ravel(values)) + "\n"


def write_keys(path, entries):
    path.write_text("calib_time: 09-Jan-2012 13:57:47\n" + "".join(f"{key}: {line(v)}" for key, v in entries.items()))


def write_images(folder, numbers, size=(64, 36)):
    folder.mkdir(parents=True)
    for number in numbers:
        cv2.imwrite(str(folder / f"{number:06}.png"), np.zeros(size[::-1], np.uint8))


def pixel(recording, sensor, point):
    """Where the site file's mount and calibration put a point of base_link."""
    site = {key.removeprefix(f"sensors.{sensor}."): v for key, v in site_values(recording / "site.yaml")[1].items()}
    local = Pose.from_xyzw(site["position"], site["orientation_xyzw"]).apply_inverse(np.array([point], float))
    return read_cameras(site["calibration"])[site["entry"]].lens.distort(local / local[:, 2:])[0]


def projected(projection, point):
    *scaled, depth = projection @ np.append(point, 1)
    return np.array(scaled) / depth


@pytest.fixture
def sequence(tmp_path):
    """Frames 2 and 3 of five. The car drives ahead and turns right."""
    folder = tmp_path / "sequences/07"
    for camera in range(3):
        write_images(folder / f"image_{camera}", [2, 3])
    (folder / "calib.txt").write_text("".join(f"P{n}: {line(p)}" for n, p in enumerate(PROJECTIONS)))
    (folder / "times.txt").write_text("".join(f"{0.104 * n:e}\n" for n in range(5)))
    poses = (np.column_stack([Rotation.from_rotvec([0, 0.1 * n, 0]).as_matrix(), [0.5 * n, 0, n]]) for n in range(5))
    (tmp_path / "poses").mkdir()
    (tmp_path / "poses/07.txt").write_text("".join(map(line, poses)) + "9.9e-01 1.")
    return folder


def test_an_odometry_sequence_gives_a_stereo_pair_and_truth_with_z_up(sequence, tmp_path):
    recording = api.import_recording(sequence, tmp_path / "recording")
    assert sorted((topic.split("/")[2], stamp_of(message)) for topic, message in messages_of(recording)) == [
        (side, stamp) for side in ("left", "right") for stamp in (208_000_000, 312_000_000)
    ]
    for side, projection in zip(("left", "right"), PROJECTIONS, strict=False):
        assert pixel(recording, side, [10, 2, 1]) == pytest.approx(projected(projection, [-2, -1, 10]), abs=1e-3)
    truth = np.loadtxt(recording / "truth.tum")
    assert len(truth) == 5
    assert truth[3] == pytest.approx([0.312, 3, -1.5, 0, 0, 0, -np.sin(0.15), np.cos(0.15)], abs=1e-6)


def test_another_camera_can_be_chosen_and_a_rate_stands_in_for_the_times(sequence, tmp_path):
    (sequence / "times.txt").unlink()
    with pytest.raises(InputError, match="give --rate"):
        api.import_recording(sequence, tmp_path / "recording")
    recording = api.import_recording(
        sequence, tmp_path / "recording", sensors={"camera": sequence / "image_2"}, rate=10
    )
    assert [stamp_of(message) for _, message in messages_of(recording)] == [200_000_000, 300_000_000]
    assert pixel(recording, "camera", [10, 2, 1]) == pytest.approx(projected(PROJECTIONS[2], [-2, -1, 10]), abs=1e-3)
    assert np.loadtxt(recording / "truth.tum")[3, :2] == pytest.approx([0.3, 3])


@pytest.mark.parametrize("is_rectified", [True, False])
def test_a_raw_drive_gives_a_camera_on_its_imu_and_truth_east_north_and_up(tmp_path, caplog, is_rectified):
    drive = tmp_path / "2011_09_26/2011_09_26_drive_0001"
    write_images(drive / "image_02/data", range(3), (64, 36) if is_rectified else UNRECTIFIED["S"])
    (drive / "oxts/data").mkdir(parents=True)
    for folder, lag in (("image_02", 5), ("oxts", 1)):
        stamps = (f"2011-09-26 13:02:25.{n}0{lag}000001\n" for n in range(3))
        (drive / folder / "timestamps.txt").write_text("".join(stamps))
    for n in range(3):
        pose = f"{49 + 0.001 * n} {8 + 0.002 * n} {100 + n} 0 0.1 {np.pi / 2} "
        (drive / f"oxts/data/{n:010}.txt").write_text(pose + line(range(6, 30 if n < 2 else 20)))
    cameras = {"R_rect_00": RECTIFICATION, "S_rect_02": [64, 36], "P_rect_02": PROJECTIONS[2]}
    write_keys(drive.parent / "calib_cam_to_cam.txt", cameras | {f"{key}_02": v for key, v in UNRECTIFIED.items()})
    for name, transform in (("velo_to_cam", CAMERA_FROM_LIDAR), ("imu_to_velo", LIDAR_FROM_IMU)):
        write_keys(drive.parent / f"calib_{name}.txt", dict(zip("RT", transform, strict=True)))

    recording = api.import_recording(drive, tmp_path / "recording")
    assert "skipped 1 of its files, which do not hold 30 numbers: 0000000002.txt" in caplog.text
    sample = next(message for topic, message in messages_of(recording) if "imu" in topic)
    assert stamp_of(sample) == calendar.timegm((2011, 9, 26, 13, 2, 25)) * 10**9 + 1_000_001
    assert [*xyz(sample.linear_acceleration), *xyz(sample.angular_velocity)] == [11, 12, 13, 17, 18, 19]
    assert site_values(recording / "site.yaml")[1]["replay.initial_time"] == 0.004

    point = np.array([10, 2, 1.5])
    in_camera_0 = CAMERA_FROM_LIDAR[0] @ (LIDAR_FROM_IMU[0] @ point + LIDAR_FROM_IMU[1]) + CAMERA_FROM_LIDAR[1]
    turn, (shift, intrinsics, distortion) = cv2.Rodrigues(UNRECTIFIED["R"])[0], map(UNRECTIFIED.get, "TKD")
    expected = (
        projected(PROJECTIONS[2], RECTIFICATION @ in_camera_0)
        if is_rectified
        else cv2.projectPoints(in_camera_0, turn, shift, intrinsics, distortion)[0].ravel()
    )
    assert pixel(recording, "camera", point) == pytest.approx(expected, abs=1e-3)

    # At 49 degrees north, a degree is 73,172 m to the east and 111,210 m to the north.
    _, second = np.loadtxt(recording / "truth.tum")
    assert second[1:4] == pytest.approx([146.344, 111.210, 1], abs=0.01)
    assert Rotation.from_quat(second[4:]).apply([1, 0, 0]) == pytest.approx([0, np.cos(0.1), -np.sin(0.1)], abs=1e-4)
