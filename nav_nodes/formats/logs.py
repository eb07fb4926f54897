"""The columns of sensor logs and pose tables."""

import math
from pathlib import Path

from nav_nodes.files.columns import ACCELERATION, LENGTH, RATE, Column
from nav_nodes.files.log_table import LogTable
from nav_nodes.files.stamps import STAMP
from nav_nodes.files.tables import Row, Table

_FIELD = "(field)?(pose){0,2}"  # as `rostopic echo -p` writes them
POSITION = tuple(Column(axis, f"{_FIELD}(t|p|pos|position|prsr|translation)?{axis}", LENGTH) for axis in "xyz")
QUATERNION = tuple(
    Column(f"q{axis}", f"{_FIELD}(q|qrs|quat|quaternion|orientation|rotation){axis}", {"": 1}) for axis in "xyzw"
)
POSE = (*POSITION, *QUATERNION)
IMU = (
    *(
        Column(f"g{axis}", f"{_FIELD}(g|w|wrss|gyr|gyro|gyroscope|omega|rate|angularvelocity|angvel){axis}", RATE)
        for axis in "xyz"
    ),
    *(
        Column(f"a{axis}", f"{_FIELD}(a|arss|acc|accel|accelerometer|(linear)?acceleration){axis}", ACCELERATION)
        for axis in "xyz"
    ),
)
RANGE = (Column("range", f"{_FIELD}(range|distance|dist|altitude|alt|height|agl)", LENGTH),)
IMAGE_LIST = (Column("file", "(image|img|frame)?(file(name|path)?|name|path)|image|img|photo"),)


def open_log(path: Path, columns: tuple[Column, ...]) -> Table:
    """An IMU's must have headings, since rates come first in some logs and forces in others."""
    names = [column.name for column in (STAMP, *columns)]
    table = LogTable(path, (STAMP, *columns), () if columns is IMU else names)
    table.require(*names)
    return table


def read_pose_row(table: Table, row: Row) -> list[float]:
    """x, y, z, qx, qy, qz, qw."""
    numbers = table.numbers(row, (column.name for column in POSE))
    if abs(math.hypot(*numbers[3:]) - 1) > 0.02:
        raise table.error(row[0], "its quaternion is not of unit length")
    return numbers
