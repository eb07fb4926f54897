"""Whether one sensor's recent innovations are what the estimator's covariance allows."""

from collections import deque
from dataclasses import dataclass

import numpy as np
from scipy import special

from nav_nodes.stage import Innovation

_CHANCE = 1e-4  # that a sound reading is called surprising
_WINDOW = 20  # readings
_SURPRISES = 0.4  # the share of a full window, or of half of one, that makes a dispute
_TOO_LARGE = 4.0  # the median NIS for each degree of freedom that does: sigmas that are half what they should be
_MOST_RATIO = 1e4


def is_surprising(innovation: Innovation, chance: float = _CHANCE) -> bool:
    return not innovation.nis < special.chdtri(innovation.degrees, chance)


@dataclass(frozen=True)
class Watch:
    """A sensor whose innovations an estimator reports."""

    sensor: str
    dispute: str
    """What to say while they are too large."""
    is_vital: bool = False
    """Whether the estimate stands or falls with it. The estimator can do without any other."""
    patience: int = 3
    """Surprising readings in a row that make a dispute."""
    typical: float = _TOO_LARGE
    """The median NIS for each degree of freedom that does. Readings that share their error need a greater one."""


class InnovationWindow:
    def __init__(self, watch: Watch) -> None:
        self.watch = watch
        self._ratios: deque[float] = deque(maxlen=_WINDOW)
        self._surprises: deque[bool] = deque(maxlen=_WINDOW)
        self._had_last_word = False

    def add(self, innovation: Innovation) -> None:
        self._surprises.append(is_surprising(innovation))
        self._ratios.append(innovation.nis / innovation.degrees)

    def clear(self) -> None:
        self._ratios.clear()
        self._surprises.clear()
        self._had_last_word = False

    def close(self) -> None:
        """No further reading can be compared with that estimate, so two surprises in a row make a dispute."""
        self._had_last_word = self.watch.is_vital and sum(list(self._surprises)[-2:]) == 2

    @property
    def is_surprised(self) -> bool:
        """By its newest reading."""
        return bool(self._surprises) and self._surprises[-1]

    @property
    def has_agreed(self) -> bool:
        """Often enough for one surprise to be taken as an outlier."""
        return self._surprises.count(False) >= _WINDOW // 2

    @property
    def is_disputed(self) -> bool:
        surprises, half = list(self._surprises), _WINDOW // 2
        if self._had_last_word or sum(surprises[-self.watch.patience :]) >= self.watch.patience:
            return True
        if len(surprises) >= half and not any(surprises[-half:]):
            return bool(np.median(list(self._ratios)[-half:]) > self.watch.typical)
        return sum(surprises) >= _SURPRISES * max(len(surprises), half)

    @property
    def variance_factor(self) -> float:
        """By which the prediction's covariance would have had to be larger."""
        return float(
            np.clip(np.mean(np.fmin(list(self._ratios)[-self.watch.patience :], _MOST_RATIO)), _TOO_LARGE, None)
        )
