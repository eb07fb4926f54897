"""The altimeter interface: the one place where a range driver's output is checked."""

import math
from dataclasses import dataclass

from nav_nodes.parameters import parameter
from nav_nodes.sensors.driver import DriverConfig
from nav_nodes.sensors.measurements import GroundRange, RawRange
from nav_nodes.stage import Stage

_FARTHEST = 1e7  # m, only for a driver that states no max_range
_NO_LIMIT = 1e12  # m; a max_range beyond this stands for infinity
_LEAST_SIGMA = 1e-5  # of the range


@dataclass(frozen=True)
class AltimeterConfig:
    sigma: float = parameter(0.1, help="the constant part of the range noise", unit="m", low=0)
    sigma_fraction: float = parameter(0.002, help="the part of the noise that grows with range", low=0, high=1)


@dataclass(frozen=True)
class AltimeterDriver(DriverConfig, AltimeterConfig):
    scale: float = parameter(1.0, help="metres for each of the driver's units", low=1e-9, high=1e9)
    scale_sigma_fraction: float = parameter(0.001, help="how wrong that may be, as a share of it", low=0, high=0.2)


class AltimeterInterface(Stage):
    def __init__(self, config: AltimeterDriver) -> None:
        super().__init__()
        self._config = config
        self._last_stamp = -1

    def on_range(self, reading: RawRange) -> list[object]:
        scaled = (self._config.scale * value for value in (reading.range, reading.min_range, reading.max_range))
        reading = RawRange(self._config.our_stamp(reading.stamp), reading.frame_id, *scaled)
        if reason := self._fault(reading):
            self.refuse(reason)
            return []
        self._last_stamp = reading.stamp
        self.used["ranges"] += 1
        sigma = math.hypot(self._config.sigma, self._config.sigma_fraction * reading.range)
        return [GroundRange(reading.stamp, reading.frame_id, reading.range, max(sigma, _LEAST_SIGMA * reading.range))]

    def _fault(self, reading: RawRange) -> str:
        """REP 117: -inf is too close, +inf is no return, NaN is an error."""
        if math.isnan(reading.range):
            return "range_invalid"
        if reading.range <= 0 or reading.range < reading.min_range:
            return "range_too_close"
        if reading.range > (reading.max_range if 0 < reading.max_range < _NO_LIMIT else _FARTHEST):
            return "range_no_return"
        return "range_out_of_order" if reading.stamp <= self._last_stamp else ""
