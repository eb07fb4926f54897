"""Decides the lander's status, and says why."""

from nav_nodes.models.measurement.feature import LEAST_OBSERVATIONS
from nav_nodes.navigation.status import Status
from nav_nodes.stage import NANOSECONDS
from nav_nodes.timing.silence import SilenceWatch

CAMERA_NAMES = ("visible camera", "thermal camera")
_RANGE_PATIENCE = 5


class Health:
    def __init__(self, lost_after: float) -> None:
        self._lost_after = lost_after
        self.watches = {name: SilenceWatch() for name in ("IMU", "altimeter", *CAMERA_NAMES)}
        self._seeing: dict[str, bool] = {}
        self._slips: dict[str, int] = {}
        self.last_seen: int | None = None
        self.refused_ranges = 0
        self._has_tracked = False

    def sees(self, stamp: int) -> bool:
        """Whether any camera still holds the filter."""
        return any(seeing and not self.watches[name].silent(stamp) for name, seeing in self._seeing.items())

    def camera_used(self, index: int, stamp: int, observations: int, slip: int) -> None:
        name = CAMERA_NAMES[index]
        self._slips[name] = slip
        self.watches[name].heard(stamp)
        if observations >= LEAST_OBSERVATIONS:
            self.last_seen = stamp
        if observations >= LEAST_OBSERVATIONS or name in self._seeing:
            self._seeing[name] = observations >= LEAST_OBSERVATIONS

    def judge(self, stamp: int, first_stamp: int, starting_because: str) -> tuple[Status, str]:
        faults = [f"the {name} has stopped" for name, watch in self.watches.items() if watch.silent(stamp)]
        faults += [f"the {name} tracks too few landmarks" for name, seeing in self._seeing.items() if not seeing]
        faults += [
            f"the {name}'s stamps have slipped one frame {'early' if slip > 0 else 'late'}, and are being corrected"
            for name, slip in self._slips.items()
            if slip
        ]
        if self.refused_ranges >= _RANGE_PATIENCE:
            faults.append("the altimeter disagrees with the cameras")
        coasted = (stamp - (self.last_seen or first_stamp)) / NANOSECONDS
        has_had_a_chance = any(self.watches[name].has_period for name in CAMERA_NAMES)  # frames may be minutes apart
        if coasted > self._lost_after and has_had_a_chance and (faults or not self._seeing):
            return Status.LOST, "; ".join(
                filter(None, [f"no landmark seen for {coasted:.0f} s", *faults, starting_because])
            )
        if starting_because and not self._has_tracked:
            return Status.INITIALIZING, "; ".join([starting_because, *faults])
        self._has_tracked = True
        faults += [f"starting again: {starting_because}"] * bool(starting_because)
        return (
            (Status.DEGRADED, "; ".join(faults))
            if faults
            else (Status.TRACKING, "the " + " and the ".join(sorted(self._seeing, reverse=True)))
        )
