"""Pairs a stereo rig's frames by their stamps."""

from collections import deque
from statistics import median

import numpy as np

from nav_nodes.sensors.measurements import Frame
from nav_nodes.stage import NANOSECONDS, Counters
from nav_nodes.timing.pairing import Pairer

LEFT, RIGHT = 0, 1
_FRAMES_HELD = 8
_LONGEST_WAIT = NANOSECONDS  # for a partner, by the stamps of later frames
_USUAL_TOLERANCE = 0.02 * NANOSECONDS
_TOLERANCE_LIMITS = 0.001, 0.25  # of the frame period

Lone = list[tuple[int, Frame]]
"""Frames that found no partner, each with its side, oldest first."""


class FramePairs:
    def __init__(self, counters: Counters, tolerance: float | None = None) -> None:
        """With no `tolerance`, in seconds, it follows from the frame rate."""
        self._counters, self._stated_tolerance = counters, tolerance
        self._pairer: Pairer[tuple[int, Frame]] = Pairer(_FRAMES_HELD)
        self._left_stamps: deque[int] = deque(maxlen=6)

    def add(self, side: int, frame: Frame) -> tuple[Lone, tuple[Frame, Frame] | None]:
        """The frames that have waited too long, and the pair that this one completes."""
        if side == LEFT:
            self._left_stamps.append(frame.stamp)
        self._pairer.tolerance = self._tolerance()
        pair = self._pairer.add(side, frame.stamp, (side, frame))
        lone = self.give_up(frame.stamp - max(_LONGEST_WAIT, self._pairer.tolerance))
        return lone, pair and (pair[LEFT][1], pair[RIGHT][1])

    def give_up(self, before: int | None = None) -> Lone:
        lone, seconds = self._pairer.give_up(before), self._pairer.tolerance / NANOSECONDS
        for _, frame in lone:
            self._counters.refuse("frame_unpaired", f"{frame.frame_id} had no partner within {seconds:g} s")
        return lone

    def _tolerance(self) -> int:
        if self._stated_tolerance is not None:
            return round(self._stated_tolerance * NANOSECONDS)
        if len(self._left_stamps) < 2:
            return round(_USUAL_TOLERANCE)
        period = median(np.abs(np.diff(self._left_stamps)).tolist())
        return round(np.clip(_USUAL_TOLERANCE, *np.multiply(_TOLERANCE_LIMITS, period)))
