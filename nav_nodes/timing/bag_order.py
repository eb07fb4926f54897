"""The order in which a bag's messages are replayed: that of their header stamps."""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from nav_nodes.timing.cadence import jitter
from nav_nodes.timing.timeline import OTHER_CLOCK, PERIODS_AHEAD, TO_CONFIRM_A_JUMP


def steady_stamps(as_given: Sequence[int]) -> np.ndarray:
    """A lone stamp that is far from its neighbours gives way to theirs, so that it is refused where it occurred."""
    stamps = np.array(as_given, np.int64)
    if len(stamps) < 5:
        return stamps
    usual = np.sort(sliding_window_view(np.pad(stamps, 2, "reflect"), 5), axis=1)[:, 2]
    steps = np.abs(np.diff(stamps))
    reach = np.full(len(stamps), max(_jitter(steps), PERIODS_AHEAD * np.median(steps)))
    reach[:2] = reach[-2:] = OTHER_CLOCK  # a pause after the first message is not a stray stamp
    return np.where(np.abs(stamps - usual) > reach, usual, stamps)


def jump_back(steady: np.ndarray) -> int | None:
    """The row at which a sensor's clock steps back by more than jitter, and goes on from there."""
    steps = np.diff(steady)
    for row in np.flatnonzero(steps < -_jitter(steps)).tolist():
        after = steady[row + 1 : row + 1 + TO_CONFIRM_A_JUMP]
        if len(after) == TO_CONFIRM_A_JUMP and (np.diff(after) > 0).all() and after[-1] < steady[row]:
            return row + 1
    return None


def _jitter(steps: np.ndarray) -> float:
    """The period is one of the longer steps, since a driver may stamp in bursts."""
    return jitter(float(np.percentile(np.abs(steps), 95)) if len(steps) else 0.0)
