"""A stamp's unit is stated, given or evident. Otherwise the import stops."""

import cv2
import numpy as np
import pytest
from rosbags.rosbag2 import Reader

from nav_nodes import api
from nav_nodes.errors import InputError
from nav_nodes.evaluation.truth import read_truth
from nav_nodes.files.stamps import UNITS

SECOND = 10**9
FORMS = ["table", "list", "names"]


def counter(start, period, unit, count=4):
    return [(round(start * SECOND) + number * round(period * SECOND)) // UNITS[unit] for number in range(count)]


def flight(folder, form, times, heading="time"):
    (images := folder / "flight/camera").mkdir(parents=True)
    names = [f"cam0_{time}.png" if form == "names" else f"f{number}.png" for number, time in enumerate(times)]
    for name in names:
        cv2.imwrite(str(images / name), np.zeros((48, 64), np.uint8))
    if form == "table":
        rows = "".join(f"{time},{name}\n" for time, name in zip(times, names, strict=True))
        (images / "data.csv").write_text(f"{heading},filename\n{rows}")
    if form == "list":
        (images / "times.txt").write_text("".join(f"{time}\n" for time in times))
    return images.parent


def imported(source, **options):
    with Reader(api.import_recording(source, source.with_name("out"), **options) / "bag") as bag:
        return [stamp for _, stamp, _ in bag.messages()]


def truth(folder, times, heading=""):
    (folder / "truth").write_text(heading + "".join(f"{time} 0 0 0 0 0 0 1\n" for time in times))
    return read_truth(folder / "truth").stamps


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(("uptime", "unit"), [(150, "ns"), (1500, "ns"), (1500, "us")])
def test_time_since_boot_stops_the_import_until_its_unit_is_given(tmp_path, form, uptime, unit):
    source = flight(tmp_path, form, counter(uptime, 0.1, unit))
    with pytest.raises(InputError, match="--time-unit"):
        imported(source)
    assert imported(source, time_unit=unit) == counter(uptime, 0.1, "ns")


def test_a_headings_unit_comes_before_the_option(tmp_path):
    source = flight(tmp_path, "table", counter(150, 0.1, "ns"), "time (ns)")
    assert imported(source, time_unit="ms") == counter(150, 0.1, "ns")
    with pytest.raises(InputError, match="one of s, ms, us, ns"):
        imported(source, time_unit="ticks")


def test_an_imu_in_milliseconds_is_not_read_as_seconds(tmp_path):
    source = flight(tmp_path, "table", counter(150, 0.1, "ms"), "time_ms")
    rows = "".join(f"{time},0,0,0,0,0,9.8\n" for time in counter(150, 0.001, "ms"))
    (source / "imu.csv").write_text(f"time,gx,gy,gz,ax,ay,az\n{rows}")
    with pytest.raises(InputError, match=r"imu\.csv.*too far for this sensor"):
        imported(source)


@pytest.mark.parametrize("uptime", [0, 1.5, 150, 1500, 2e5])
def test_truth_in_nanoseconds_since_boot_needs_its_heading(tmp_path, uptime):
    times = counter(uptime, 0.01, "ns")
    with pytest.raises(InputError, match=r"time \(ns\)"):
        truth(tmp_path, times)
    np.testing.assert_allclose(truth(tmp_path, times, "time (ns) x y z qx qy qz qw\n"), np.divide(times, SECOND))


@pytest.mark.parametrize("unit", UNITS)
@pytest.mark.parametrize(("start", "period"), [(1.7e9, 1), (7.6e8, 1), (1.7e9, 1200)])
def test_unix_time_needs_no_unit(tmp_path, unit, start, period):
    assert list(truth(tmp_path, counter(start, period, unit))) == [start + period * number for number in range(4)]


def test_seconds_are_the_default_and_whole_ones_far_apart_are_remarked_on(tmp_path, caplog):
    assert list(truth(tmp_path, ["0.0", "9000.0"])) == [0, 9000]
    assert list(truth(tmp_path, [0, 1, 2])) == [0, 1, 2]
    assert not caplog.text
    assert list(truth(tmp_path, [0, 60, 120])) == [0, 60, 120]
    assert "read as s, 60 s apart" in caplog.text
