"""Decides terrain SLAM's status, and says why."""

from nav_nodes.estimators.aerial.config import SlamConfig
from nav_nodes.navigation.status import Status
from nav_nodes.timing.silence import SilenceWatch


class Health:
    def __init__(self, config: SlamConfig) -> None:
        self._config = config
        self.altimeter = SilenceWatch()
        self._started = self._fixed = False
        self._keyframes_without_fix = 0
        self._fix_problem = ""
        self.has_lone_fix = False
        """Whether a fix has placed a frame since visual odometry last did."""

    def restarted(self) -> None:
        self._fixed = False

    def fix_requested(self) -> None:
        self._keyframes_without_fix += 1

    def fix_refused(self, why: str) -> None:
        self._fix_problem = why

    def fix_used(self) -> None:
        self._started = self._fixed = True
        self._keyframes_without_fix, self._fix_problem = 0, ""

    def judge(
        self, stamp: int, coasting_because: str, seconds_coasted: float, refusing_ranges: bool
    ) -> tuple[Status, str]:
        if seconds_coasted > self._config.lost_after:
            return Status.LOST, f"coasting for {seconds_coasted:.0f} s: {coasting_because}"
        if coasting_because:
            how = "coasting from the last terrain fix" if self.has_lone_fix else "coasting"
            return Status.DEGRADED if self._started else Status.INITIALIZING, f"{how}: {coasting_because}"
        self.has_lone_fix = False
        if not self._config.use_terrain:
            self._started = True
        elif self._keyframes_without_fix > self._config.fix_patience or (self._started and not self._fixed):
            self._started = True
            return Status.DEGRADED, f"visual odometry only: {self._fix_problem or 'no terrain fix has arrived'}"
        elif not self._fixed:
            return Status.INITIALIZING, "waiting for the first terrain fix"
        if self.altimeter.silent(stamp):
            return Status.DEGRADED, "the altimeter has stopped giving valid ranges"
        if refusing_ranges:
            return Status.DEGRADED, "the altimeter's ranges disagree with the camera"
        return Status.TRACKING, "visual odometry" + (
            " held to the DEM" if self._config.use_terrain else ", as configured"
        )
