"""Notices when a sensor that had been delivering stops."""

from nav_nodes.stage import NANOSECONDS

_PERIODS = 3
# A fast sensor is allowed this long for jitter, but no more than so many of its mean periods.
_JITTER, _JITTER_PERIODS = NANOSECONDS // 2, 100


class SilenceWatch:
    """A sensor that has never spoken twice is not silent: it may not be fitted at all."""

    def __init__(self) -> None:
        self._last: int | None = None
        self._period: float | None = None
        self._span = self._gaps = 0

    @property
    def has_period(self) -> bool:
        return self._period is not None

    def heard(self, stamp: int) -> None:
        if self._last is not None and stamp > self._last:
            gap = stamp - self._last
            self._span, self._gaps = self._span + gap, self._gaps + 1
            # An outage must not pass for the new rate.
            self._period = gap if self._period is None else 0.8 * self._period + 0.2 * min(gap, 2 * self._period)
        self._last = stamp

    def silent(self, now: int) -> bool:
        if self._last is None or self._period is None:
            return False
        return now - self._last > max(_PERIODS * self._period, min(_JITTER, _JITTER_PERIODS * self._span / self._gaps))
