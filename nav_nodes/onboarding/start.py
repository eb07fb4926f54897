"""The moment at which a starter site file's `initial` holds, where some sensor begins before it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from nav_nodes.files.stamps import stamp_text
from nav_nodes.onboarding.sensor_files import CAMERAS
from nav_nodes.stage import NANOSECONDS

_SAME_MOMENT = 1_000_000  # ns, within which `evaluate` takes a row of the truth as a frame's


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
    stamps: Mapping[str, np.ndarray], truth_begins: int | None, offsets: Mapping[str, float]
) -> Start | None:
    """The first frame, or the beginning of a truth that comes later, since that is when a user knows the pose.

    `stamps` are each sensor's own, before its time offset is added. None if no sensor begins earlier.
    """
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
