"""What every sensor interface can be told about its driver."""

from dataclasses import dataclass
from typing import Literal

from nav_nodes.errors import InputError
from nav_nodes.parameters import parameter
from nav_nodes.stage import NANOSECONDS

LAST_STAMP = 2**31 * NANOSECONDS  # the most that a ROS header holds


@dataclass(frozen=True)
class DriverConfig:
    time_offset: float = parameter(0.0, help="added to each of its stamps", unit="s", low=-2e9, high=2e9)
    qos: Literal["auto", "reliable", "best_effort"] = parameter("auto", help="auto matches what the driver offers")
    qos_depth: int = parameter(400, help="messages that may wait", low=1, high=100_000)

    def our_stamp(self, stamp: int) -> int:
        if not 0 <= (stamp := stamp + round(self.time_offset * NANOSECONDS)) < LAST_STAMP:
            raise InputError("its stamp, with time_offset added, is outside what a header can hold")
        return stamp
