"""Reads a truth file: TUM, EuRoC, or any table of stamps, positions and quaternions."""

from array import array
from pathlib import Path

import numpy as np

from nav_nodes.errors import InputError
from nav_nodes.evaluation.results import Trajectory
from nav_nodes.files.stamps import stamped_rows
from nav_nodes.formats.logs import POSE, open_log, read_pose_row
from nav_nodes.stage import NANOSECONDS


def read_truth(path: Path) -> Trajectory:
    table, values = open_log(path, POSE), array("d")
    for stamp, row in stamped_rows(table):
        values.extend((stamp / NANOSECONDS, *read_pose_row(table, row)))
    if not values:
        raise InputError(f"{path} holds no poses")
    rows = np.array(values).reshape(-1, 8)
    rows = rows[np.argsort(rows[:, 0], kind="stable")]
    repeats = np.flatnonzero(np.diff(rows[:, 0]) == 0)
    for first in repeats[np.abs(rows[repeats, 1:4] - rows[repeats + 1, 1:4]).max(axis=1) > 0][:1]:
        raise InputError(f"{path} has two positions at the stamp {rows[first, 0]:.6f}; have its stamps lost digits?")
    rows = np.delete(rows, repeats, axis=0)
    return Trajectory(rows[:, 0], rows[:, 1:4], rows[:, 4:])
