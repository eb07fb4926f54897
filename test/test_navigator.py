"""The Python interface, against a replay of the same readings."""

import csv
import os
import re
import subprocess
import sys

import numpy as np
import pytest
import yaml

from nav_nodes import api
from nav_nodes.geometry.frames import StaticTransform
from nav_nodes.replay.recording import open_recording
from nav_nodes.sensors.measurements import Calibration, OdometryPose, RawAttitude, RawImage, RawImu, RawRange

FRAMES = 6


def readings_of(recording, folder):
    """The first readings by sensor name, and the settings that stand in for the bag's tf and camera_info."""
    readings, settings, mounts, lenses, frames = [], {}, {}, {}, 0
    with open_recording(recording) as opened:
        for item in opened.bag.messages():
            for value in item.values():
                if isinstance(value, StaticTransform):
                    mounts[value.child] = value.parent_from_child
                elif isinstance(value, Calibration):
                    lenses[item.topic.sensor] = value.lens
                else:
                    readings.append((item.topic.sensor, value))
                    frames += isinstance(value, RawImage) and item.topic.sensor != "left"
            if frames == FRAMES:
                break
        seconds = (readings[-1][1].stamp - opened.bag.first_stamp) / 1e9
    for sensor, value in readings:
        if mount := mounts.get(value.frame_id):
            settings[f"sensors.{sensor}.position"] = mount.position.tolist()
            settings[f"sensors.{sensor}.orientation_xyzw"] = mount.xyzw.tolist()
    for sensor, lens in lenses.items():
        camera, path = lens.pinhole, folder / f"{sensor}.yaml"
        model = {"image_width": camera.width, "image_height": camera.height, "distortion_model": lens.model}
        model["camera_matrix"] = {"rows": 3, "cols": 3, "data": camera.matrix.ravel().tolist()}
        model["distortion_coefficients"] = {"rows": 1, "cols": 5, "data": list(map(float, lens.coefficients))}
        path.write_text(yaml.safe_dump(model))
        settings[f"sensors.{sensor}.calibration"] = str(path)
    return readings, settings, seconds


def add(nav, sensor, value, buffers):
    if isinstance(value, RawImage):
        buffer = buffers.setdefault(sensor, np.empty_like(value.pixels))
        buffer[:] = value.pixels
        rows = nav.add_image(value.stamp, buffer, sensor)
        buffer[:] = 0  # as a driver reuses its memory
        return rows
    if isinstance(value, RawImu):
        return nav.add_imu(value.stamp, value.values[:3], value.values[3:])
    if isinstance(value, RawRange):
        return nav.add_range(value.stamp, value.range)
    if isinstance(value, RawAttitude):
        return nav.add_attitude(value.stamp, value.xyzw)
    assert isinstance(value, OdometryPose)
    return nav.add_odometry(value.stamp, value.odom_from_frame.position, value.odom_from_frame.xyzw)


@pytest.mark.slow
def test_it_gives_the_rows_of_a_replay(any_recording, tmp_path):
    readings, settings, seconds = readings_of(any_recording, tmp_path)
    api.run(any_recording, tmp_path / "run", settings=settings, end=seconds, report=False)
    nav, buffers = api.Navigator(any_recording / "site.yaml", settings), {}
    rows = [row for reading in readings for row in add(nav, *reading, buffers)] + nav.finish()
    with (tmp_path / "run/states.csv").open() as file:
        saved = list(csv.DictReader(file))
    assert len(rows) == FRAMES
    assert "tracking" in [row.status for row in rows]
    for row, line in zip(rows, saved, strict=True):
        assert (row.stamp, row.status, row.reason) == (
            int(line["stamp"].replace(".", "")),
            line["status"],
            line["reason"],
        )
        ours = *row.position, *row.orientation_xyzw, *row.velocity, row.covariance[0, 2], row.rotation_covariance[1, 1]
        theirs = [
            float(line[key])
            for key in ["x", "y", "z", "qx", "qy", "qz", "qw", "vx", "vy", "vz", "cov_xz", "rot_cov_yy"]
        ]
        np.testing.assert_allclose(ours[:-2], theirs[:-2], atol=1e-6, rtol=1e-8)
        np.testing.assert_allclose(ours[-2:], theirs[-2:], rtol=1e-6)


@pytest.fixture
def flight_readings(flight, tmp_path):
    readings, settings, _ = readings_of(flight, tmp_path)
    return [value for sensor, value in readings if sensor == "camera"], settings


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda nav, image: nav.add_image(image.stamp / 1e9, image.pixels), "whole number of nanoseconds"),
        (lambda nav, image: nav.add_image(image.stamp, image.pixels.ravel()), "no grey or colour image"),
        (lambda nav, image: nav.add_image(image.stamp, None), "no grey or colour image"),
        (lambda nav, image: nav.add_image(image.stamp, image.pixels, "altimeter"), "it has camera"),
        (lambda nav, image: nav.add_imu(image.stamp, [0, 0, 0], [0, 0, 9]), "no sensor 'imu'"),
        (lambda nav, image: nav.add_range(image.stamp, "far"), "distance must be 1 number"),
    ],
)
def test_a_wrong_call_is_named_and_changes_nothing(flight, flight_readings, call, message):
    (image, *_), settings = flight_readings
    nav = api.Navigator(flight / "site.yaml", settings)
    with pytest.raises(api.InputError, match=message):
        call(nav, image)
    assert not any(stage["used"] or stage["refused"] for stage in nav.stages.values())
    assert len(nav.add_image(image.stamp, image.pixels)) == 1


@pytest.mark.parametrize(("missing", "message"), [("calibration", "no lens"), ("camera.[po]", "no mount")])
def test_a_sensor_that_the_site_does_not_describe_is_named(flight, flight_readings, missing, message):
    (image, *_), settings = flight_readings
    nav = api.Navigator(flight / "site.yaml", {k: v for k, v in settings.items() if not re.search(missing, k)})
    with pytest.raises(api.InputError, match=message):
        nav.add_image(image.stamp, image.pixels)


def test_a_picture_in_any_layout_gives_the_same_row_and_a_bad_reading_is_counted(flight, flight_readings):
    images, settings = flight_readings
    positions = []
    for layout in (np.asarray, np.asfortranarray, lambda grey: np.dstack([grey] * 3), lambda grey: grey[..., None]):
        nav = api.Navigator(flight / "site.yaml", settings)
        nav.add_range(images[0].stamp, np.nan)
        positions.append([nav.add_image(np.int64(each.stamp), layout(each.pixels))[0].position for each in images[:2]])
    assert (np.array(positions) == positions[0]).all()
    assert nav.stages["altimeter_interface"]["refused"] == {"range_invalid": 1}
    nav.finish()
    with pytest.raises(api.InputError, match="has finished"):
        nav.add_range(images[2].stamp, 100)


def test_it_loads_no_ros_and_writes_no_file(flight, flight_readings, tmp_path):
    program = f"""
import sys, numpy
from nav_nodes import api
nav = api.Navigator({str(flight / "site.yaml")!r}, {flight_readings[1]!r})
assert nav.add_image(1, numpy.zeros((320, 320), "uint8")) and "rclpy" not in sys.modules
"""
    (folder := tmp_path / "empty").mkdir()
    subprocess.run([sys.executable, "-c", program], cwd=folder, env=os.environ | {"TMPDIR": str(folder)}, check=True)
    assert not list(folder.iterdir())
