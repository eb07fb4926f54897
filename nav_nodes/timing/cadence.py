"""How often a stream delivers, how far out of order its stamps may come, and when it has stopped."""

from nav_nodes.stage import NANOSECONDS

_SILENT_PERIODS = 3
_JITTER_PERIODS = 200


def jitter(period: float) -> float:
    """How far out of order a stream's stamps may come: a second, or less if that is very many of its periods."""
    return min(NANOSECONDS, _JITTER_PERIODS * period or NANOSECONDS)


class Cadence:
    def __init__(self, longest_gap: float = 2.0, period: float = 0.0) -> None:
        """A gap counts as at most `longest_gap` periods, so that an outage does not pass for the new rate."""
        self._longest_gap, self._span, self._gaps = longest_gap, 0, 0
        self.newest: int | None = None
        self.period = period
        """The recent one, in nanoseconds; 0 until the stream has spoken twice."""

    @property
    def jitter(self) -> float:
        """From the mean period which, unlike the recent one, holds for a driver that stamps in bursts."""
        return jitter(self._span / max(self._gaps, 1))

    def heard(self, stamp: int) -> None:
        if self.newest is not None and (gap := stamp - self.newest) > 0:
            self._span, self._gaps = self._span + gap, self._gaps + 1
            self.period = 0.8 * self.period + 0.2 * min(gap, self._longest_gap * self.period) if self.period else gap
        self.newest = stamp

    def silent(self, now: int) -> bool:
        """A sensor that has never spoken twice is not silent: it may not be fitted at all."""
        if self.newest is None or not self.period:
            return False
        return now - self.newest > max(_SILENT_PERIODS * self.period, self.jitter / 2)
