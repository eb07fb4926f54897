"""KITTI's calib.txt and calib_cam_to_cam.txt, and the two files that place its cameras on its IMU."""

import re

import numpy as np

from nav_nodes.calibration.model import CameraModel, lens_from, matrix, rigid
from nav_nodes.geometry.pose import Pose

UNRECTIFIED = "_unrectified"
"""Follows the name of a camera, cam0 to cam3, for its images before rectification."""
_PROJECTION = r"([ \t]+[-+]?[\d.]+(e[-+]?\d+)?){12}[ \t]*$"


def is_kitti(text: str) -> bool:
    return bool(re.search(rf"(?im)^(P\d|P_rect_\d\d):{_PROJECTION}", text) or _unlabelled(text))


def read_kitti(text: str) -> dict[str, CameraModel]:
    """The rig's frame is that of camera 0 after rectification."""
    entries, cameras = read_entries(text), {}
    for key, value in entries.items():
        if not (found := re.fullmatch(r"P(\d)|P_rect_(\d\d)", key)):
            continue
        number = int(found[1] or found[2])
        projection, size = matrix(value, 3, 4), entries.get(f"S_rect_{number:02}")
        # P = K [I | t], where t carries a point from the rig's frame to this camera's.
        position = -np.linalg.solve(projection[:, :3], projection[:, 3])
        lens = lens_from(matrix(size, 2) if size else (1, 1), projection[:, :3], "", ())
        cameras[f"cam{number}"] = CameraModel(lens, bool(size), "rig", Pose(np.eye(3), position))
        if f"K_{number:02}" in entries:
            cameras[f"cam{number}{UNRECTIFIED}"] = _unrectified(entries, f"_{number:02}")
    return cameras


def rectification(entries: dict[str, str]) -> Pose:
    """From camera 0 before rectification to the rig's frame."""
    return rigid(matrix(entries["R_rect_00"], 3, 3), np.zeros(3))


def transform(entries: dict[str, str], suffix: str = "") -> Pose:
    """`b_from_a`, of a file named calib_a_to_b.txt."""
    return rigid(matrix(entries["R" + suffix], 3, 3), matrix(entries["T" + suffix], 3))


def _unrectified(entries: dict[str, str], suffix: str) -> CameraModel:
    size, intrinsics, distortion = (entries[name + suffix] for name in "SKD")
    lens = lens_from(matrix(size, 2), matrix(intrinsics, 3, 3), "plumb_bob", matrix(distortion, 5))
    return CameraModel(lens, True, "rig", rectification(entries) @ transform(entries, suffix).inverse())


def read_entries(text: str) -> dict[str, str]:
    labelled = {key.strip(): value for key, _, value in (line.partition(":") for line in text.splitlines())}
    return {f"P{number}": line for number, line in enumerate(_unlabelled(text))} or labelled


def _unlabelled(text: str) -> list[str]:
    """Excerpts often keep only the projection matrices, one to a line, with no names."""
    lines = [line for line in text.splitlines() if line.strip()]
    return lines if all(re.match(_PROJECTION, " " + line, re.IGNORECASE) for line in lines) else []
