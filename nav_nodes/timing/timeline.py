"""Checks a stage's stamps against each other, so that a bad one never reaches its state.

A stamp far from its stream's last is held. If the stream goes on from there, it was an outage or a clock that
jumped back. If not, it was one bad message.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import Generic, TypeVar

from nav_nodes.stage import NANOSECONDS
from nav_nodes.timing.cadence import Cadence

T = TypeVar("T")
OTHER_CLOCK = 10**6 * NANOSECONDS
"""Stamps further apart than this are not from one clock."""
PERIODS_AHEAD, _PERIODS_BACK = 20, 3
_LONGEST_GAP = 10  # periods
TO_CONFIRM_A_JUMP = 3


class _Stream(Cadence, Generic[T]):
    def __init__(self, period: float = 0.0, held: Iterable[tuple[int, T]] = ()) -> None:
        super().__init__(_LONGEST_GAP, period)
        self.held = list(held)
        self.settled: int | None = None
        """The earlier of the last two stamps, which a single stamp a little too far ahead does not move."""

    def heard(self, stamp: int) -> None:
        self.settled = min(stamp, self.newest or stamp)
        super().heard(stamp)

    @property
    def reach(self) -> float:
        """How far past the newest a stamp may be without being held."""
        return max(PERIODS_AHEAD * self.period, 2 * self.jitter) if self.period else OTHER_CLOCK

    def is_before(self, stamp: int) -> bool:
        if self.held and self.held[-1][0] < stamp < (self.settled or 0):  # it follows a held stamp that was in the past
            return True
        return self.settled is not None and stamp < self.settled - max(_PERIODS_BACK * self.period, self.jitter)


class Timeline(Generic[T]):
    def __init__(self, refuse: Callable[[str, str], None], jumped_back: Callable[[int], None]) -> None:
        """`jumped_back` gets the first stamp after the jump."""
        self._refuse, self._jumped_back = refuse, jumped_back
        self._streams: dict[str, _Stream[T]] = defaultdict(_Stream)
        self._left_over: dict[str, int] = {}
        """After a jump, a stream's messages beyond this stamp were still on their way from before it."""

    def newest(self, name: str) -> int | None:
        return self._streams[name].newest

    def admit(self, name: str, stamp: int, item: T) -> list[T]:
        """The items that may now go to the stage."""
        if stamp > self._left_over.get(name, stamp):
            self._refuse("stamp_before_jump", f"{name}: a message from before the clock jumped back")
            return []
        self._left_over.pop(name, None)
        stream = self._streams[name]
        if stream.newest is None or not (stream.is_before(stamp) or self._is_ahead(stream, stamp)):
            self._drop_held(name)
            stream.heard(stamp)
            return [item]
        if stream.held and not 0 < stamp - stream.held[-1][0] <= abs(stream.held[0][0] - stream.newest):
            self._drop_held(name)
        stream.held.append((stamp, item))
        if stamp > stream.newest:
            enough = 2 if stamp - stream.newest < OTHER_CLOCK else TO_CONFIRM_A_JUMP
            return self._release([stream]) if len(stream.held) >= enough else []
        return self._start_again(stream.held[0][0], stream.newest) if len(stream.held) >= TO_CONFIRM_A_JUMP else []

    def flush(self) -> list[T]:
        """At the end of the input, nothing more will confirm the message after an outage."""
        for name, stream in self._streams.items():
            if stream.held and not 0 < stream.held[0][0] - (stream.newest or 0) < OTHER_CLOCK:
                self._drop_held(name)
        return self._release(list(self._streams.values()))

    def _is_ahead(self, stream: _Stream[T], stamp: int) -> bool:
        """A stamp far past its own stream's last is still believed if another stream has come near it."""
        if stream.newest is not None and 0 <= stamp - stream.newest <= PERIODS_AHEAD * stream.period:
            return False  # the usual case, and quick to tell
        return not any(
            s.newest is not None and -OTHER_CLOCK < stamp - s.newest <= stream.reach for s in self._streams.values()
        )

    def _start_again(self, stamp: int, newest: int) -> list[T]:
        self._jumped_back(stamp)
        halfway = (stamp + newest) // 2
        for name, stream in self._streams.items():
            self._streams[name] = _Stream(
                period=stream.period, held=[entry for entry in stream.held if entry[0] < newest]
            )
        self._left_over = {name: halfway for name, stream in self._streams.items() if not stream.held}
        return self._release(list(self._streams.values()))

    @staticmethod
    def _release(streams: list[_Stream[T]]) -> list[T]:
        entries = sorted((entry for stream in streams for entry in stream.held), key=lambda entry: entry[0])
        for stream in streams:
            for stamp, _ in stream.held:
                stream.heard(stamp)
            stream.held = []
        return [item for _, item in entries]

    def _drop_held(self, name: str) -> None:
        stream = self._streams[name]
        for stamp, _ in stream.held:
            away = (stamp - (stream.newest or 0)) / NANOSECONDS
            self._refuse("stamp_implausible", f"{name}: a stamp was {away:+.3g} s from the one before")
        stream.held = []
