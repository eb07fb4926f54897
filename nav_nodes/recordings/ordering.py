"""The order in which a bag's messages are replayed: that of their header stamps."""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from nav_nodes.missions.timeline import OTHER_CLOCK
from nav_nodes.stage import NANOSECONDS

_STRAY_PERIODS = 20
_TO_CONFIRM_A_JUMP = 3


def steady_stamps(as_given: Sequence[int]) -> np.ndarray:
    """A lone stamp that is far from its neighbours gives way to theirs, so that it is refused where it occurred."""
    stamps = np.array(as_given, np.int64)
    if len(stamps) < 5:
        return stamps
    usual = np.sort(sliding_window_view(np.pad(stamps, 2, "reflect"), 5), axis=1)[:, 2]
    reach = np.full(len(stamps), max(NANOSECONDS, _STRAY_PERIODS * np.median(np.abs(np.diff(stamps)))))
    reach[:2] = reach[-2:] = OTHER_CLOCK  # a pause after the first message is not a stray stamp
    return np.where(np.abs(stamps - usual) > reach, usual, stamps)


def jump_back(steady: np.ndarray) -> int | None:
    """The row at which a sensor's clock steps back by over a second, and goes on from there."""
    steps = np.diff(steady)
    for row in np.flatnonzero(steps < -NANOSECONDS).tolist():
        after = steady[row + 1 : row + 1 + _TO_CONFIRM_A_JUMP]
        if len(after) == _TO_CONFIRM_A_JUMP and (np.diff(after) > 0).all() and after[-1] < steady[row]:
            return row + 1
    return None
