"""Chi-square tests on one sensor's recent normalised innovations squared (NIS).

A reading that fails the test is an outlier. A sensor whose readings keep failing it is disputed.
"""

import statistics
from collections import deque
from dataclasses import dataclass

import numpy as np

from nav_nodes.chi_square import chi_square_tail
from nav_nodes.stage import Innovation

_FALSE_ALARM = 1e-4  # the probability that a good reading is called an outlier
_WINDOW = 20  # readings
_OUTLIER_SHARE = 0.4  # a sensor is disputed when this share of its window is outliers
_NIS_LIMIT = 4.0  # for the median NIS per degree of freedom; 4 means that the sigmas are half what they should be
_NIS_CAP = 1e4  # per degree of freedom; keeps the covariance's inflation finite


def is_outlier(innovation: Innovation, false_alarm: float = _FALSE_ALARM) -> bool:
    return chi_square_tail(innovation.nis, innovation.degrees) <= false_alarm


@dataclass(frozen=True)
class Watch:
    """A sensor whose innovations an estimator reports."""

    sensor: str
    dispute: str
    """The status reason to give while its innovations are too large."""
    is_vital: bool = False
    """Whether the estimate depends on this sensor, so that a dispute restarts the estimator."""
    outliers_in_a_row: int = 3
    """The number of consecutive outliers after which the sensor is disputed."""
    median_limit: float = _NIS_LIMIT
    """The limit on the median NIS per degree of freedom. Readings with correlated errors need a higher one."""


class InnovationWindow:
    def __init__(self, watch: Watch) -> None:
        self.watch = watch
        self._ratios: deque[float] = deque(maxlen=_WINDOW)
        self._outliers: deque[bool] = deque(maxlen=_WINDOW)
        self._ended_on_outliers = False
        self.is_disputed = False
        """Worked out whenever the window changes, since it is read far more often."""

    def add(self, innovation: Innovation) -> None:
        self._outliers.append(is_outlier(innovation))
        self._ratios.append(innovation.nis / innovation.degrees)
        self.is_disputed = self._fails()

    def clear(self) -> None:
        self._ratios.clear()
        self._outliers.clear()
        self.is_disputed = self._ended_on_outliers = False

    def close(self) -> None:
        """For an estimator that has restarted itself. No more evidence can come, so two final outliers are enough."""
        self._ended_on_outliers = self.watch.is_vital and sum(list(self._outliers)[-2:]) == 2
        self.is_disputed = self._fails()

    @property
    def newest_is_outlier(self) -> bool:
        return bool(self._outliers) and self._outliers[-1]

    @property
    def has_agreed(self) -> bool:
        """Whether enough readings have passed for a single outlier to be put down to chance."""
        return self._outliers.count(False) >= _WINDOW // 2

    def _fails(self) -> bool:
        outliers, half = list(self._outliers), _WINDOW // 2
        if self._ended_on_outliers or sum(outliers[-self.watch.outliers_in_a_row :]) >= self.watch.outliers_in_a_row:
            return True
        recent = zip(list(self._ratios)[-half:], outliers[-half:], strict=True)
        inliers = [ratio for ratio, failed in recent if not failed]
        if len(outliers) >= half and len(inliers) > half / 2 and statistics.median(inliers) > self.watch.median_limit:
            return True
        return any(outliers[-half:]) and sum(outliers) >= _OUTLIER_SHARE * max(len(outliers), half)

    @property
    def variance_factor(self) -> float:
        """The factor on the predicted covariance that would have made the latest innovations consistent."""
        return float(
            np.clip(np.mean(np.fmin(list(self._ratios)[-self.watch.outliers_in_a_row :], _NIS_CAP)), _NIS_LIMIT, None)
        )
