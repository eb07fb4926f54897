"""Chooses a starter site file's `replay.initial_time`, for a recording whose sensors do not all begin together."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from nav_nodes.errors import InputError
from nav_nodes.files.stamps import stamp_text
from nav_nodes.missions.table import Mission
from nav_nodes.onboarding.sensor_files import CAMERAS
from nav_nodes.parameters import checked
from nav_nodes.stage import NANOSECONDS

_SAME_MOMENT = 1_000_000  # ns, within which `evaluate` matches a row of the truth to a frame


@dataclass(frozen=True)
class Start:
    seconds: float
    """After the first sensor stamp, as `replay.initial_time` counts."""
    stamp: int
    event: str
    """What happens then, in words."""
    first_sensor: str

    def __str__(self) -> str:
        return (
            f"{self.event}, stamp {stamp_text(self.stamp)}, {self.seconds:.6g} s after the {self.first_sensor} begins"
        )


def find_start(
    mission: Mission, values: Mapping[str, Any], stamps: Mapping[str, np.ndarray], truth_begins: int | None
) -> Start | None:
    """The first frame, or the truth's first row if that is later, since a user knows the pose then.

    `stamps` are by sensor, before the time offsets in `values` are added. None if no sensor begins earlier.
    """
    offsets = {}
    for key in (key for key in values if key.endswith(".time_offset")):
        with suppress(InputError):  # `check` reports it
            offsets[key.partition(".")[0]] = checked(mission.parameters, {key: values[key]})[key]
    shifted = {name: own + round(offsets.get(name, 0) * NANOSECONDS) for name, own in stamps.items() if len(own)}
    if not (cameras := [own for name, own in shifted.items() if name in CAMERAS]):
        return None
    frames, first_sensor = np.concatenate(cameras), min(shifted, key=lambda name: shifted[name].min())
    stamp, event = int(frames.min()), "the first frame"
    if truth_begins is not None and stamp + _SAME_MOMENT < truth_begins < frames.max():
        # An estimator takes `initial` at the first frame or IMU sample that it gets, and not between two.
        moments = np.concatenate([frames, shifted.get("imu", frames)])
        stamp = int(moments[moments >= truth_begins - _SAME_MOMENT].min())
        event = "the first row of the truth" if stamp <= truth_begins + _SAME_MOMENT else "the first reading with truth"
    if not (lead := stamp - int(shifted[first_sensor].min())):
        return None
    seconds = lead / NANOSECONDS
    while round(seconds * NANOSECONDS) > lead:  # rounded up, it would leave that frame out
        seconds = math.nextafter(seconds, 0)
    return Start(seconds, stamp, event, first_sensor)
