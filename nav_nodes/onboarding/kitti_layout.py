"""Finds the sensors of a KITTI odometry sequence or raw drive."""

import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

import numpy as np

from nav_nodes.calibration.kitti import UNRECTIFIED
from nav_nodes.calibration.reading import read_cameras, read_kitti_rig
from nav_nodes.errors import InputError
from nav_nodes.files.pictures import decode_picture
from nav_nodes.geometry.pose import Pose
from nav_nodes.onboarding.kitti_logs import BASE_FROM_RIG, is_pose_list
from nav_nodes.onboarding.sensor_files import CAMERAS, SensorFiles, images_in

_CAMERA_FOLDER = re.compile(r"image_(?:0?([0-3])|(l|r))")
_SIDES = {"l": 0, "r": 1}  # as excerpts often rename cameras 0 and 1
_PAIRS = ((0, 1), (2, 3))  # grey, then colour


def kitti_sensors(source: Path, given: Mapping[str, Path], is_stereo: bool | None) -> dict[str, SensorFiles]:
    """Empty for another layout. If `is_stereo` is None, a drive with an IMU gives one camera, and any other two."""
    folders = {number: entry for entry in sorted(source.iterdir()) if (number := _camera_number(entry)) is not None}
    calibration = _first(source / "calib.txt", *_here_or_above(source, "calib_cam_to_cam.txt"))
    lists = _first(source / "times.txt", *(folder / "timestamps.txt" for folder in folders.values()))
    if not folders or not (calibration or lists):
        return {}
    has_oxts = (source / "oxts/data").is_dir()
    sensors = {}
    for name, number in _chosen_cameras(folders, given, not has_oxts if is_stereo is None else is_stereo).items():
        folder = folders[number]
        sensors[name] = SensorFiles(
            folder / "data" if (folder / "data").is_dir() else folder,
            is_kitti=True,
            times=_first(folder / "timestamps.txt", source / "times.txt"),
        )
        if calibration:
            _calibrate(sensors[name], number, calibration, has_oxts)
    if has_oxts:
        if not (times := _first(source / "oxts/timestamps.txt")):
            raise InputError(f"{source / 'oxts'} has no timestamps.txt; restore it, or move the folder away")
        oxts = SensorFiles(source / "oxts/data", mount=Pose.identity(), is_kitti=True, times=times)
        sensors |= {name: oxts for name in ("imu", "truth") if name not in given}
    whole = source.resolve()
    usual = source / "poses.txt", source / f"{whole.name}.txt", whole.parent.parent / "poses" / f"{whole.name}.txt"
    tables = {"truth": None if has_oxts else _first(*usual)}
    tables |= {name: _first(given[name]) for name in ("truth", "odom") if name in given}
    for name, poses in tables.items():
        if poses and is_pose_list(poses):
            sensors[name] = SensorFiles(table=poses, is_kitti=True, times=lists)
    return sensors


def _camera_number(folder: Path) -> int | None:
    if not (found := _CAMERA_FOLDER.fullmatch(folder.name)) or not folder.is_dir():
        return None
    return int(found[1]) if found[1] else _SIDES[found[2]]


def _chosen_cameras(folders: Mapping[int, Path], given: Mapping[str, Path], is_stereo: bool) -> dict[str, int]:
    numbers = {path.resolve(): number for number, folder in folders.items() for path in (folder, folder / "data")}
    if named := [name for name in CAMERAS if name in given and name != "thermal"]:
        return {name: numbers[given[name].resolve()] for name in named if given[name].resolve() in numbers}
    pair = next((pair for pair in _PAIRS if set(pair) <= folders.keys()), None)
    return {"left": pair[0], "right": pair[1]} if pair and is_stereo else {"camera": min(folders)}


def _calibrate(files: SensorFiles, number: int, calibration: Path, has_oxts: bool) -> None:
    """base_link is the IMU where there is one, and otherwise is at camera 0."""
    assert files.folder
    cameras, entry = read_cameras(calibration), f"cam{number}"
    if entry not in cameras:
        raise InputError(f"{calibration} has no projection matrix for camera {number}, whose images are {files.folder}")
    if unrectified := cameras.get(entry + UNRECTIFIED):  # only their size tells which images a drive has
        content, size = np.fromfile(images_in(files.folder)[0], np.uint8), unrectified.lens.pinhole
        with suppress(InputError):
            entry += UNRECTIFIED * (decode_picture(content).shape[:2] == (size.height, size.width))
    base_from_rig: Pose | None = BASE_FROM_RIG
    if has_oxts:
        lidar, imu = (_first(calibration.with_name(f"calib_{name}.txt")) for name in ("velo_to_cam", "imu_to_velo"))
        base_from_rig = read_kitti_rig(calibration, lidar, imu) if lidar and imu else None
    rig_from_camera = cameras[entry].reference_from_camera
    files.calibration, files.entry = calibration, entry
    files.mount = base_from_rig @ rig_from_camera if base_from_rig and rig_from_camera else None


def _here_or_above(source: Path, name: str) -> tuple[Path, Path]:
    """A day's drives share the calibration in the folder above them."""
    return source / name, source.resolve().parent / name


def _first(*paths: Path) -> Path | None:
    return next(filter(Path.is_file, paths), None)
