"""What every stage has in common. Stages know no ROS, no clock and no topic names."""

import logging
from collections import Counter, deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

NANOSECONDS = 1_000_000_000
"""Stamps are integer nanoseconds, because a float cannot hold a header stamp exactly."""

START = "start"
"""In place of a sensor's name, for an innovation against the state that an estimator was started from."""
RESTART = "restart"
"""In place of a sensor's name: the estimator has given up its landmarks, and starts again by itself."""

T = TypeVar("T")


@dataclass(frozen=True)
class Innovation:
    """How one reading compared with the estimator's prediction of it."""

    sensor: str
    nis: float
    """The normalised innovation squared. It is infinite for a reading that did not fit at all."""
    degrees: int = 1


class Counters:
    """What has been used and what refused, as summary.json and /diagnostics show it."""

    def __init__(self) -> None:
        self.used: Counter[str] = Counter()
        self.refused: Counter[str] = Counter()
        self.last_refusal = ""
        self.innovations: deque[Innovation] = deque(maxlen=10_000)
        """An estimator's, until the integrity monitor takes them."""

    def compared(self, sensor: str, nis: float, degrees: int = 1) -> None:
        self.innovations.append(Innovation(sensor, float(nis), degrees))

    def refuse(self, reason: str, detail: str = "") -> None:
        """Count a refusal. `reason` is a fixed label; `detail` may hold names and numbers."""
        self.refused[reason] += 1
        self.last_refusal = detail or reason.replace("_", " ")


class Stage(Counters):
    """A step of a mission. Each handler takes one value and returns a list of values."""

    def __init__(self) -> None:
        super().__init__()
        self.warnings: dict[str, str] = {}
        """What seems wrong with the vehicle's set-up, by subject."""

    def warn(self, subject: str, text: str) -> None:
        if subject not in self.warnings:
            logging.getLogger(__name__).warning("%s", text)
        self.warnings[subject] = text


@dataclass(frozen=True)
class EndOfInput:
    """A replay has ended, so a stage that is waiting for more should give what it has."""


@dataclass(frozen=True)
class ForCamera:
    """An output of a kind that has a topic for each camera."""

    camera: str
    value: object


@dataclass(frozen=True)
class OnDemand(Generic[T]):
    """An output that is only worth making if someone is listening."""

    kind: type[T]
    make: Callable[[], T]
