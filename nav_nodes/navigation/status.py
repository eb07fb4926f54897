"""How far an estimate may be trusted, and why. Estimators report what they see, and the one rule here decides."""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import Enum

from nav_nodes.timing.cadence import Cadence


class Status(Enum):
    INITIALIZING = "initializing"
    TRACKING = "tracking"
    DEGRADED = "degraded"
    LOST = "lost"


@dataclass(frozen=True)
class Verdict:
    """A lasting fault that the integrity monitor has found. It outlives a restart, since its evidence may not."""

    reason: str
    is_lost: bool
    """Otherwise the status is at best `degraded`."""
    probation: int
    """The number of consecutive good rows that lifts it after a restart."""


class SensorHealth(Cadence):
    def __init__(self, stopped: str) -> None:
        """`stopped` is the reason to give for its silence."""
        super().__init__()
        self.stopped = stopped


class Health:
    def __init__(self, *sensors: SensorHealth) -> None:
        self._sensors = list(sensors)
        self.has_tracked = False

    def watch(self, sensor: SensorHealth) -> None:
        self._sensors.append(sensor)

    def sensor_faults(self, stamp: int) -> list[str]:
        return [sensor.stopped for sensor in self._sensors if sensor.silent(stamp)]

    def judge(
        self, stamp: int, tracking: str, *, lost: str = "", unaided: str = "", faults: Iterable[str] = ()
    ) -> tuple[Status, str]:
        """The status and its reason. Each argument is a reason's text, and is empty if it does not apply.

        `lost` says that the estimate is too uncertain to use, and `unaided` that no measurement is updating it.
        `faults` are the estimator's own, besides silent sensors. `tracking` is the reason if nothing else applies.
        """
        reason = "; ".join(filter(None, [lost or unaided, *faults, *self.sensor_faults(stamp)]))
        if lost:
            return Status.LOST, reason
        if unaided and not self.has_tracked:
            return Status.INITIALIZING, reason
        self.has_tracked = True
        return (Status.DEGRADED, reason) if reason else (Status.TRACKING, tracking)


def with_faults(status: Status, reason: str, faults: list[str]) -> tuple[Status, str]:
    """Adds faults found outside the estimator to the reason, and lowers `tracking` to `degraded` if there are any."""
    if faults and status is Status.TRACKING:
        status = Status.DEGRADED
    return status, "; ".join(filter(None, [*faults, reason]))
