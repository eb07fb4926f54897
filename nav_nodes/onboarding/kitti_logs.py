"""KITTI's poses, and the records of its OXTS navigation unit, as rows like those of any other log."""

import logging
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from nav_nodes.calibration.model import rigid
from nav_nodes.errors import InputError
from nav_nodes.files.line_lists import read_line_list
from nav_nodes.files.text import MEGABYTE, open_text, read_text
from nav_nodes.geometry.pose import Pose
from nav_nodes.onboarding.frame_stamps import numbered_stamps, read_stamp_list
from nav_nodes.onboarding.sensor_files import SensorFiles, files_in, some_of
from nav_nodes.stage import NANOSECONDS

BASE_FROM_RIG = Pose(np.array([[0, 0, 1], [-1, 0, 0], [0, -1, 0.0]]), np.zeros(3))
"""For a vehicle with no IMU: at camera 0, with x along its view and z to the top of its image."""
Rows = list[tuple[int, list[float]]]

_OXTS_VALUES = 30
# The force and the rate along the unit's own axes. The record has both along levelled axes too.
_OXTS_FORCE, _OXTS_RATE = slice(11, 14), slice(17, 20)
_EQUATORIAL_RADIUS, _ECCENTRICITY_SQUARED = 6_378_137.0, 6.69437999014e-3  # WGS 84
_log = logging.getLogger(__name__)


def is_pose_list(path: Path) -> bool:
    with open_text(path, 256 * MEGABYTE) as file:
        try:
            _numbers(file.readline(), 12)
        except ValueError:
            return False
    return True


def pose_rows(files: SensorFiles, frames: Sequence[int], rate: float | None) -> Rows:
    """`base_link` in a map whose axes are those of `base_link` at frame 0 of the sequence."""
    assert files.table
    poses = read_line_list(files.table, _pose)
    stamps: Sequence[int | None] = frames
    if len(poses) != len(frames) and files.times:
        stamps = read_stamp_list(files.times, files.time_unit)
    elif len(poses) != len(frames) and rate:
        stamps = [round(number * NANOSECONDS / rate) for number in range(len(poses))]
    if (extra := len(poses) - len(stamps)) > 0:
        _log.warning("warning: %s: skipped the last %d poses, which have no stamps", files.table, extra)
    return [(stamp, pose) for stamp, pose in zip(stamps, poses, strict=False) if stamp is not None and pose]


def oxts_rows(files: SensorFiles) -> tuple[Rows, Rows]:
    """The IMU's samples, and its poses in a map with x east, y north and z up from the first of them."""
    assert files.folder
    stamps, records, broken = [], [], []
    for stamp, path in numbered_stamps(files_in(files.folder, (".txt",)), files.times, None, files.time_unit):
        try:
            records.append(_numbers(read_text(path, MEGABYTE), _OXTS_VALUES))
            stamps.append(stamp)
        except (ValueError, InputError):
            broken.append(path.name)
    if not records:
        raise InputError(f"{files.folder} has no file with the {_OXTS_VALUES} numbers of an OXTS record")
    if broken:
        text = "warning: %s: skipped %d of its files, which do not hold %d numbers: %s"
        _log.warning(text, files.folder, len(broken), _OXTS_VALUES, some_of(broken))
    values = np.array(records)
    samples = np.hstack([values[:, _OXTS_RATE], values[:, _OXTS_FORCE]])
    return list(zip(stamps, samples.tolist(), strict=True)), list(zip(stamps, _local(values).tolist(), strict=True))


def _local(records: np.ndarray) -> np.ndarray:
    """Positions and quaternions, from latitude, longitude, height, roll, pitch and yaw."""
    (latitude, longitude), height = np.radians(records[:, :2].T), records[:, 2]
    earth_from_level = Rotation.from_euler("ZX", np.column_stack([longitude + np.pi / 2, np.pi / 2 - latitude]))
    normal_radius = _EQUATORIAL_RADIUS / np.sqrt(1 - _ECCENTRICITY_SQUARED * np.sin(latitude) ** 2)
    points = (normal_radius + height)[:, None] * earth_from_level.apply([0, 0, 1])
    points[:, 2] -= _ECCENTRICITY_SQUARED * normal_radius * np.sin(latitude)
    map_from_earth = earth_from_level[0].inv()
    attitudes = map_from_earth * earth_from_level * Rotation.from_euler("xyz", records[:, 3:6])
    return np.hstack([map_from_earth.apply(points - points[0]), attitudes.as_quat()])


def _pose(line: str) -> list[float]:
    first_from_rig = _numbers(line, 12).reshape(3, 4)
    pose = BASE_FROM_RIG @ rigid(first_from_rig[:, :3], first_from_rig[:, 3]) @ BASE_FROM_RIG.inverse()
    return [*pose.position.tolist(), *pose.xyzw.tolist()]


def _numbers(text: str, count: int) -> np.ndarray:
    values = np.array(text.split(), float)
    if len(values) != count or not np.isfinite(values).all():
        raise ValueError(f"it must hold {count} finite numbers")
    return values
