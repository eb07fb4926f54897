"""A sensor's files as messages, in the order of their stamps."""

import re
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from nav_nodes.errors import InputError
from nav_nodes.files.stamps import read_stamp, stamp_from, stamp_text
from nav_nodes.files.tables import Row, Table
from nav_nodes.files.text import MEGABYTE, natural_order, read_text
from nav_nodes.geometry.camera import check_image_size
from nav_nodes.onboarding.layout import IMAGE_SUFFIXES, SensorFiles
from nav_nodes.recordings import composing, logs
from nav_nodes.stage import NANOSECONDS

Timed = tuple[int, Callable[[], Any]]
"""A stamp, and what makes its message. Images are read only as they are written."""
_LAST_STAMP = 2**31 * NANOSECONDS
_LOGS = {
    "imu": logs.IMU,
    "altimeter": logs.RANGE,
    "star_tracker": logs.QUATERNION,
    "odom": logs.POSE,
    "truth": logs.POSE,
}
_KEPT_AS_THEY_ARE = {".png": "png", ".jpg": "jpeg", ".jpeg": "jpeg"}


def log_rows(name: str, path: Path) -> list[tuple[int, list[float]]]:
    """In SI units. An empty cell is a reading that failed, which the sensor's interface will refuse."""
    table = logs.open_log(path, _LOGS[name])
    rows = [(read_stamp(table, row), _readings(table, row, name)) for row in table]
    return _in_order(rows, path)


def log_messages(name: str, path: Path) -> Iterator[Timed]:
    make: Callable[[int, list[float]], Any] = {
        "imu": lambda stamp, values: composing.imu(stamp, name, values[:3], values[3:]),
        "altimeter": lambda stamp, values: composing.ranging(stamp, name, values[0], 0.0, np.inf),
        "star_tracker": lambda stamp, values: composing.attitude(stamp, name, values),
        "odom": lambda stamp, values: composing.odometry(stamp, values[:3], values[3:]),
    }[name]
    return ((stamp, partial(make, stamp, values)) for stamp, values in log_rows(name, path))


def image_messages(name: str, files: SensorFiles, rate: float | None) -> list[Timed]:
    assert files.folder
    images = sorted(
        (f for f in files.folder.iterdir() if f.suffix.lower() in IMAGE_SUFFIXES and f.name[0] != "."),
        key=natural_order,
    )
    if not images:
        raise InputError(f"{files.folder} has no images ({', '.join(IMAGE_SUFFIXES)})")
    if files.table:
        stamped = _listed(files.table, images)
    elif rate:
        stamped = [(round(number * NANOSECONDS / rate), image) for number, image in enumerate(images)]
    else:
        stamped = [(_stamp_in_name(image), image) for image in images]
    return [
        (stamp, partial(_image, stamp, f"{name}_optical", image))
        for stamp, image in _in_order(stamped, files.table or files.folder)
    ]


def _readings(table: Table, row: Row, name: str) -> list[float]:
    if name in ("odom", "truth"):
        return logs.read_pose_row(table, row)
    return [
        float(table.digits(row, column.name)) * (table.headings[column.name].scale or 1)
        if table.text(row, column.name)
        else np.nan
        for column in _LOGS[name]
    ]


def _in_order(rows: list[tuple[int, Any]], source: Path) -> list[tuple[int, Any]]:
    if not rows:
        raise InputError(f"{source} has no rows")
    rows.sort(key=lambda row: row[0])
    if rows[0][0] < 0 or rows[-1][0] >= _LAST_STAMP:
        stamp = stamp_text(rows[0][0] if rows[0][0] < 0 else rows[-1][0])
        raise InputError(
            f"{source}: {stamp} s does not fit a ROS stamp; give the unit in the heading, as in 'time (ns)'"
        )
    if 2 * len({stamp for stamp, _ in rows}) <= len(rows):
        raise InputError(f"{source}: most of its stamps repeat; has a spreadsheet rounded them?")
    return rows


def _listed(path: Path, images: list[Path]) -> list[tuple[int, Path]]:
    """A table of stamps and file names, or a stamp on each line for each image in turn."""
    lines = read_text(path, 256 * MEGABYTE).split()
    if all(re.fullmatch(r"[\d.eE+-]+", line) for line in lines) and len(lines) == len(images):
        try:
            return list(zip(map(stamp_from, lines), images, strict=True))
        except ValueError as error:
            raise InputError(f"{path}: {error}") from None
    table = logs.open_log(path, logs.IMAGE_LIST)
    by_name, stamped = {key.lower(): image for image in images for key in (image.stem, image.name)}, []
    by_name |= {image.name: image for image in images}
    for row in table:
        name = re.split(r"[/\\]", table.text(row, "file"))[-1]
        if not (image := by_name.get(name) or by_name.get(name.lower())):
            raise table.error(row[0], f"there is no image {name!r} in {images[0].parent}")
        stamped.append((read_stamp(table, row), image))
    return stamped


def _stamp_in_name(image: Path) -> int:
    """Only Unix time is taken, since a small number may as well be a count."""
    if found := re.search(r"(?<![\d.])[12]\d{9}(\.\d+|(\d{3}){0,3})(?!\d)", image.stem):
        return stamp_from(found[0])
    raise InputError(
        f"{image.name} has no Unix time in its name; add a table of stamp,filename to {image.parent}, or give --rate"
    )


def _image(stamp: int, frame: str, path: Path) -> Any:
    content = np.fromfile(path, np.uint8)
    if form := _KEPT_AS_THEY_ARE.get(path.suffix.lower()):
        return composing.image_file(stamp, frame, content, form)
    try:
        pixels = cv2.imdecode(content, cv2.IMREAD_UNCHANGED)
        check_image_size(pixels.shape[1], pixels.shape[0])
    except (cv2.error, AttributeError, InputError) as error:
        raise InputError(f"{path} cannot be read as an image" + f": {error}" * isinstance(error, InputError)) from None
    if pixels.dtype in (np.uint8, np.uint16):
        return composing.image_file(stamp, frame, cv2.imencode(".png", pixels)[1].ravel(), "png")
    return composing.image_file(stamp, frame, content, "tiff")
