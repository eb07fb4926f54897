"""Messages in the less usual forms that drivers give."""

import subprocess
import sys
from types import SimpleNamespace

import cv2
import numpy as np
import pytest
from mcap.reader import make_reader

from nav_nodes import api
from nav_nodes.errors import InputError
from nav_nodes.formats.bags.clocked import ClockedWriter
from nav_nodes.formats.bags.messages import read_image, read_imu, read_range
from nav_nodes.formats.bags.writer import BagWriter

GREY = np.random.default_rng(0).integers(0, 256, (6, 8), np.uint8)


def message(**fields):
    return SimpleNamespace(header=SimpleNamespace(stamp=SimpleNamespace(sec=1, nanosec=0), frame_id="a"), **fields)


@pytest.mark.parametrize(
    ("encoding", "colour_rows", "padding", "step"),
    [("nv12", 3, 0, 8), ("nv21", 3, 8, 16), ("nv12", 3, 0, 12), ("nv24", 12, 0, 8), ("nv24", 12, 0, 24)],
)
def test_planar_yuv_gives_its_first_plane(encoding, colour_rows, padding, step):
    data = np.pad(GREY, ((0, colour_rows), (0, padding)), constant_values=128).tobytes()
    image = message(height=6, width=8, encoding=encoding, step=step, is_bigendian=0, data=data)
    np.testing.assert_array_equal(read_image(image)[0].pixels, GREY)


def test_a_bayer_image_is_made_grey_only_once():
    data = cv2.imencode(".png", GREY)[1].tobytes()
    grey, mosaic = (message(format=f"bayer_rggb8; png compressed {made}", data=data) for made in ("mono8", ""))
    np.testing.assert_array_equal(read_image(grey)[0].pixels, GREY)
    np.testing.assert_array_equal(read_image(mosaic)[0].pixels, cv2.cvtColor(GREY, cv2.COLOR_BayerBG2GRAY))


@pytest.mark.parametrize(("ranges", "angle"), [([5.0, 6.0], 0.0), ([], 0.0), ([5.0], 0.3)])
def test_a_scan_that_is_not_one_ray_ahead_is_no_altimeter(ranges, angle):
    with pytest.raises(InputError, match="one ray"):
        read_range(message(ranges=ranges, angle_min=angle, range_min=0.0, range_max=9.0))


@pytest.mark.parametrize("absent", ["angular_velocity", "linear_acceleration"])
def test_an_imu_reading_that_is_marked_absent_is_not_taken_for_zero(absent):
    covariances = {"angular_velocity_covariance": [0], "linear_acceleration_covariance": [0]}
    zero = SimpleNamespace(x=0.0, y=0.0, z=0.0)
    with pytest.raises(InputError, match=f"no {absent}"):
        read_imu(
            message(angular_velocity=zero, linear_acceleration=zero, **covariances | {f"{absent}_covariance": [-1]})
        )


def test_what_is_recorded_before_the_clock_starts_takes_its_first_time(tmp_path):
    bag, start = ClockedWriter(BagWriter(tmp_path / "bag")), 19 * 10**17
    for number, now in enumerate((0, 0, start, start + 5)):
        bag.write("/a", "std_msgs/msg/UInt8", now, bytes([0, 1, 0, 0, number]))
    bag.close()
    with next((tmp_path / "bag").glob("*.mcap")).open("rb") as file:
        read = [(each.data[4], each.log_time - start) for _, _, each in make_reader(file).iter_messages()]
    assert read == [(0, 0), (1, 0), (2, 0), (3, 5)]


@pytest.mark.long
def test_other_forms_of_a_recording_give_the_same_path(shared, tmp_path):
    paths = []
    for case in ("unchanged", "nv12", "laser_scan_altimeter"):
        spoil = [sys.executable, shared / "spoil.py", case, shared / "recordings/aerial-gale", tmp_path / case]
        subprocess.run([*spoil, "--frames", "12"], check=True)
        api.run(tmp_path / case, tmp_path / f"run-{case}", report=False)
        paths.append((tmp_path / f"run-{case}/trajectory.tum").read_text())
    assert len(set(paths)) == 1
