"""Copies a recording as if its scene were of another size, or were flown at another pace. The pictures stay."""

import csv
import shutil
from collections.abc import Mapping
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from rasterio.transform import Affine
from rosbags.rosbag2 import Reader

from nav_nodes.errors import InputError
from nav_nodes.files.stamps import stamp_text, time_number
from nav_nodes.formats.bags.messages import stamp_of
from nav_nodes.formats.bags.writer import BagWriter
from nav_nodes.formats.site import site_text, site_values
from nav_nodes.parameters import declarations
from nav_nodes.stage import NANOSECONDS

_LAST_STAMP = (2**31 - 1) * NANOSECONDS
_DIMENSIONS = {"m": (1, 0), "s": (0, 1), "min": (0, 1), "Hz": (0, -1), "sqrt(Hz)": (0, -0.5)}
"""Powers of length and of time. Every other unit has neither."""


@dataclass(frozen=True)
class Scale:
    length: float = 1.0
    time: float = 1.0

    def of(self, unit: str) -> float:
        """The factor on a quantity whose unit is written like m/s^2/sqrt(Hz)."""
        factor = 1.0
        for place, term in enumerate(unit.split("/")):
            name, _, power = term.partition("^")
            length, time = _DIMENSIONS.get(name, (0, 0))
            factor *= (self.length**length * self.time**time) ** (float(power or 1) * (-1 if place else 1))
        return factor


def scale_recording(source: Path, target: Path, length: float = 1.0, time: float = 1.0) -> Path:
    """Writes `source` to `target` with every length multiplied by `length` and every duration by `time`.

    The site file keeps its own keys and gains none, so whatever it left to a default is still left to it.
    """
    if not (0 < length < np.inf and 0 < time < np.inf):
        raise InputError("a scene's length and time must each be scaled by a positive number")
    scale, (mission, values) = Scale(length, time), site_values(source / "site.yaml")
    target.mkdir(parents=True)
    units = {item.key: item.unit for item in declarations(mission.parameters)}
    given = {key: _scaled_value(value, scale.of(units.get(key, ""))) for key, value in values.items()}
    _scale_files(values, scale, target)
    (target / "site.yaml").write_text(site_text(given), encoding="utf-8")
    clock = _scale_bag(source / "bag", target / "bag", scale)
    if (source / "truth.tum").exists():
        _scale_truth(source / "truth.tum", target / "truth.tum", scale, clock)
    return target


@dataclass(frozen=True)
class _Clock:
    """Stretches time about the first stamp, which moves back only if the last would not fit in a header."""

    first: int
    last: int
    factor: float

    def __call__(self, stamp: int) -> int:
        start = min(self.first, _LAST_STAMP - round((self.last - self.first) * self.factor))
        if start < 0:
            raise InputError(f"{self.factor:g} times as long, the recording would outlast a header's stamp")
        return start + round((stamp - self.first) * self.factor)


def _scaled_value(value: Any, factor: float) -> Any:
    if isinstance(value, Path):
        return value.name
    if factor == 1 or value is None or value == "":
        return value
    return (np.array(value, float) * factor).tolist()


def _scale_files(values: Mapping[str, Any], scale: Scale, target: Path) -> None:
    for key, path in values.items():
        if not isinstance(path, Path):
            continue
        if key in ("map.dem", "map.image"):
            _scale_raster(path, target / path.name, scale.length, scale.length if key == "map.dem" else 1.0)
        elif key in ("map.craters", "map.outlines"):
            _scale_table(path, target / path.name, scale.length)
        elif key.endswith(".mask"):
            shutil.copy(path, target / path.name)
        else:
            raise InputError(f"{key} names a file that cannot be scaled")


def _scale_raster(source: Path, target: Path, length: float, height: float) -> None:
    """Heights are scaled through the band's scale and offset, so the stored values lose no precision."""
    with rasterio.open(source) as old:
        profile = old.profile | {"driver": "GTiff", "crs": None, "transform": Affine.scale(length) * old.transform}
        with rasterio.open(target, "w", **profile) as new:
            new.write(old.read())
            new.scales, new.offsets = ([height * each for each in band] for band in (old.scales, old.offsets))


def _scale_table(source: Path, target: Path, length: float) -> None:
    with source.open(newline="", encoding="utf-8") as old, target.open("w", newline="", encoding="utf-8") as new:
        reader = csv.DictReader(old)
        writer = csv.DictWriter(new, reader.fieldnames or [])
        writer.writeheader()
        for row in reader:
            writer.writerow(row | {name: float(row[name]) * length for name in ("x", "y", "diameter") if name in row})


def _scale_truth(source: Path, target: Path, scale: Scale, clock: _Clock) -> None:
    lines = []
    for line in source.read_text(encoding="utf-8").splitlines():
        if line.strip() and not line.startswith("#"):
            stamp, *pose = line.split()
            position = [repr(float(each) * scale.length) for each in pose[:3]]
            lines.append(
                " ".join([stamp_text(clock(round(time_number(stamp) * NANOSECONDS))), *position, *pose[3:]]) + "\n"
            )
    target.write_text("".join(lines), encoding="utf-8")


def _scale_bag(source: Path, target: Path, scale: Scale) -> _Clock:
    with Reader(source) as reader, closing(BagWriter(target)) as writer:
        clock = _Clock(reader.start_time, reader.end_time, scale.time)
        for connection, time, data in reader.messages():
            message = writer.store.deserialize_cdr(data, connection.msgtype)
            for part in getattr(message, "transforms", [message]):
                part.header.stamp.sec, part.header.stamp.nanosec = divmod(max(clock(stamp_of(part)), 0), NANOSECONDS)
                _scale_message(part, scale)
            writer.write_message(connection.topic, clock(time), message)
    return clock


def _scale_message(message: Any, scale: Scale) -> None:
    kind = message.__msgtype__.rpartition("/")[2]
    if kind == "TransformStamped":
        _scale_vector(message.transform.translation, scale.length)
    elif kind == "CameraInfo":  # the last column of P is the focal length times the baseline
        message.p = (message.p.reshape(3, 4) * [1, 1, 1, scale.length]).ravel()
    elif kind == "Range":
        for name in ("range", "min_range", "max_range"):
            setattr(message, name, getattr(message, name) * scale.length)
    elif kind == "Imu":
        _scale_vector(message.angular_velocity, scale.of("rad/s"))
        _scale_vector(message.linear_acceleration, scale.of("m/s^2"))
    elif kind == "Odometry":
        _scale_vector(message.pose.pose.position, scale.length)
        _scale_vector(message.twist.twist.linear, scale.of("m/s"))
        _scale_vector(message.twist.twist.angular, scale.of("rad/s"))


def _scale_vector(vector: Any, factor: float) -> None:
    vector.x, vector.y, vector.z = vector.x * factor, vector.y * factor, vector.z * factor
