"""A sensor's files as messages, in the order of their stamps."""

from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from nav_nodes.errors import InputError
from nav_nodes.files.pictures import decode_picture
from nav_nodes.files.stamps import stamp_text, stamped_rows
from nav_nodes.files.tables import Row, Table
from nav_nodes.formats import logs
from nav_nodes.formats.bags import composing
from nav_nodes.onboarding.frame_stamps import stamped_images
from nav_nodes.onboarding.kitti_logs import Rows, oxts_rows, pose_rows
from nav_nodes.onboarding.sensor_files import CAMERAS, SensorFiles
from nav_nodes.sensors.driver import LAST_STAMP

Timed = tuple[int, Callable[[], Any]]
"""A stamp, and what makes its message. Images are read only as they are written."""
_LONGEST_IMU_PERIOD = 1.0  # s
_LOGS = {
    "imu": logs.IMU,
    "altimeter": logs.RANGE,
    "star_tracker": logs.QUATERNION,
    "odom": logs.POSE,
    "truth": logs.POSE,
}
_KEPT_AS_THEY_ARE = {".png": "png", ".jpg": "jpeg", ".jpeg": "jpeg"}


def read_sensors(sensors: Mapping[str, SensorFiles], rate: float | None) -> tuple[dict[str, list[Timed]], Rows]:
    """Each sensor's messages, and the rows of the truth."""
    streams = {name: _image_messages(name, sensors[name], rate) for name in CAMERAS if name in sensors}
    frames = [stamp for stamp, _ in next(iter(streams.values()))]
    rows: dict[str, Rows] = {}
    oxts: dict[str, Rows] = {}
    for name, files in ((name, sensors[name]) for name in _LOGS if name in sensors):
        if files.table:
            found = pose_rows(files, frames, rate) if files.is_kitti else _log_rows(name, files.table, files.time_unit)
        else:
            oxts = oxts or dict(zip(("imu", "truth"), oxts_rows(files), strict=True))
            found = oxts[name]
        rows[name] = _in_order(found, files.table or files.times)
    truth = rows.pop("truth", [])
    return streams | {name: _log_messages(name, own) for name, own in rows.items()}, truth


def _log_rows(name: str, path: Path, unit: int | None) -> Rows:
    """In SI units. An empty cell is a reading that failed, which the sensor's interface will refuse."""
    table = logs.open_log(path, _LOGS[name])
    rows = stamped_rows(table, unit, _LONGEST_IMU_PERIOD if name == "imu" else np.inf)
    return [(stamp, _readings(table, row, name)) for stamp, row in rows]


def _log_messages(name: str, rows: Rows) -> list[Timed]:
    make: Callable[[int, list[float]], Any] = {
        "imu": lambda stamp, values: composing.imu(stamp, name, values[:3], values[3:]),
        "altimeter": lambda stamp, values: composing.ranging(stamp, name, values[0], 0.0, np.inf),
        "star_tracker": lambda stamp, values: composing.attitude(stamp, name, values),
        "odom": lambda stamp, values: composing.odometry(stamp, values[:3], values[3:]),
    }[name]
    return [(stamp, partial(make, stamp, values)) for stamp, values in rows]


def _image_messages(name: str, files: SensorFiles, rate: float | None) -> list[Timed]:
    stamped = _in_order(stamped_images(files, rate), files.table or files.times or files.folder)
    return [(stamp, partial(_image, stamp, f"{name}_optical", image)) for stamp, image in stamped]


def _readings(table: Table, row: Row, name: str) -> list[float]:
    if name in ("odom", "truth"):
        return logs.read_pose_row(table, row)
    return [table.number(row, column.name) if table.text(row, column.name) else np.nan for column in _LOGS[name]]


def _in_order(rows: list[tuple[int, Any]], source: Path | None) -> list[tuple[int, Any]]:
    if not rows:
        raise InputError(f"{source} has no rows")
    rows.sort(key=lambda row: row[0])
    if rows[0][0] < 0 or rows[-1][0] >= LAST_STAMP:
        stamp = stamp_text(rows[0][0] if rows[0][0] < 0 else rows[-1][0])
        raise InputError(
            f"{source}: {stamp} s does not fit a ROS stamp; give the unit in the heading, as in 'time (ns)', "
            "or with --time-unit"
        )
    if 2 * len({stamp for stamp, _ in rows}) <= len(rows):
        raise InputError(f"{source}: most of its stamps repeat; has a spreadsheet rounded them?")
    return rows


def _image(stamp: int, frame: str, path: Path) -> Any:
    content = np.fromfile(path, np.uint8)
    if form := _KEPT_AS_THEY_ARE.get(path.suffix.lower()):
        return composing.image_file(stamp, frame, content, form)
    try:
        pixels = decode_picture(content)
    except InputError as error:
        raise InputError(f"{path} cannot be read as an image: {error}") from None
    if pixels.dtype in (np.uint8, np.uint16):
        return composing.image_file(stamp, frame, cv2.imencode(".png", pixels)[1].ravel(), "png")
    return composing.image_file(stamp, frame, content, "tiff")
