"""The IMU interface: the one place where an inertial driver's output is checked."""

from dataclasses import dataclass

import numpy as np

from nav_nodes.parameters import Derived, parameter
from nav_nodes.sensors.driver import DriverConfig
from nav_nodes.sensors.measurements import ImuSample, RawImu
from nav_nodes.stage import NANOSECONDS, Stage

STANDARD_GRAVITY = 9.80665
_UNIT_WINDOW = 10.0  # s
# Turn-on bias over noise density, in root hertz. MEMS parts have these ratios; better ones have far smaller.
_GYROSCOPE_BIAS_RATIO, _ACCELEROMETER_BIAS_RATIO = 300.0, 100.0
_MOST_GRAVITIES = 20


@dataclass(frozen=True)
class ImuConfig:
    gyroscope_noise_density: float = parameter(5e-5, help="as in Kalibr", unit="rad/s/sqrt(Hz)", low=0, high=1)
    gyroscope_random_walk: float = parameter(1e-6, help="as in Kalibr", unit="rad/s^2/sqrt(Hz)", low=0, high=1)
    gyroscope_bias_sigma: float = parameter(5e-5, help="the bias at turn-on", unit="rad/s", low=0, high=1)
    accelerometer_noise_density: float = parameter(1e-3, help="as in Kalibr", unit="m/s^2/sqrt(Hz)", low=0, high=1e6)
    accelerometer_random_walk: float = parameter(2e-5, help="as in Kalibr", unit="m/s^3/sqrt(Hz)", low=0, high=1e6)
    accelerometer_bias_sigma: float = parameter(5e-3, help="the bias at turn-on", unit="m/s^2", low=0, high=10)
    max_rate: float = parameter(35.0, help="a faster turn is refused as corrupt", unit="rad/s", low=0)
    max_force: float | None = parameter(
        Derived(200.0),
        help="a greater specific force is refused as corrupt; by default 20 g, or 20 times body.gravity",
        unit="m/s^2",
        low=0,
    )


@dataclass(frozen=True)
class ImuDriver(DriverConfig, ImuConfig):
    gyroscope_bias_sigma: float | None = parameter(  # type: ignore[assignment]
        Derived(0.015), help="the bias at turn-on; by default 300 times the noise density", unit="rad/s", low=0, high=1
    )
    accelerometer_bias_sigma: float | None = parameter(  # type: ignore[assignment]
        Derived(0.1), help="the bias at turn-on; by default 100 times the noise density", unit="m/s^2", low=0, high=1e6
    )
    rate_wander: float = parameter(
        0.02, help="the least that the rate is taken to wander in a gap", unit="rad/s/sqrt(s)", low=0
    )
    force_wander: float = parameter(0.2, help="the same for the specific force", unit="m/s^2/sqrt(s)", low=0)
    gyroscope_scale: float = parameter(1.0, help="rad/s for each of the driver's units", low=1e-9, high=1e3)
    accelerometer_scale: float = parameter(1.0, help="m/s^2 for each of the driver's units", low=1e-9, high=1e3)

    @property
    def random_walks(self) -> np.ndarray:
        return np.repeat([self.gyroscope_random_walk, self.accelerometer_random_walk], 3)

    @property
    def bias_sigmas(self) -> np.ndarray:
        """Of the gyroscope's three axes, then the accelerometer's."""
        gyroscope, accelerometer = self.gyroscope_bias_sigma, self.accelerometer_bias_sigma
        if gyroscope is None:
            gyroscope = _GYROSCOPE_BIAS_RATIO * self.gyroscope_noise_density
        if accelerometer is None:
            accelerometer = _ACCELEROMETER_BIAS_RATIO * self.accelerometer_noise_density
        return np.repeat([gyroscope, accelerometer], 3)


class ImuInterface(Stage):
    def __init__(self, config: ImuDriver, gravity: float) -> None:
        super().__init__()
        self._config, self._gravity = config, gravity
        self._scales = np.repeat([config.gyroscope_scale, config.accelerometer_scale], 3)
        force = _MOST_GRAVITIES * max(gravity, 10) if config.max_force is None else config.max_force
        self._limits = np.repeat([config.max_rate, force], 3) / self._scales
        self._last_stamp = -1
        self._window: list[ImuSample] = []

    def on_imu(self, reading: RawImu) -> list[object]:
        stamp = self._config.our_stamp(reading.stamp)
        if not (np.abs(reading.values) <= self._limits).all():
            self.refuse("imu_invalid", "an IMU sample is not finite, or is beyond imu.max_rate or imu.max_force")
            return []
        if stamp <= self._last_stamp:
            self.refuse("imu_out_of_order")
            return []
        self._last_stamp = stamp
        self.used["samples"] += 1
        self._window.append(sample := ImuSample(stamp, reading.frame_id, reading.values * self._scales))
        if stamp - self._window[0].stamp > _UNIT_WINDOW * NANOSECONDS or len(self._window) >= 20_000:
            self._check_units()
        return [sample]

    def _check_units(self) -> None:
        """A guess at the unit could be wrong, so this only warns."""
        window, self._window = self._window, []
        values = np.array([each.values for each in window])
        seconds = np.diff([each.stamp for each in window]) / NANOSECONDS
        force = float(np.median(np.linalg.norm(values[:, 3:], axis=1)))
        if 0.7 * self._gravity < STANDARD_GRAVITY * force < 1.4 * self._gravity:
            text = f"the IMU reads {force:.3g} where gravity is {self._gravity:.3g} m/s^2"
            self.warn("force", f"{text}; if it is in g, set imu.accelerometer_scale to {STANDARD_GRAVITY}")
        ups = values[:, 3:] / (np.linalg.norm(values[:, 3:], axis=1, keepdims=True) + 1e-12)
        tilts = np.cumsum(np.cross(values[1:, :3], ups[0]) * np.minimum(seconds, 0.1)[:, None], axis=0)
        if np.linalg.norm(tilts, axis=1).max() > 1 and np.percentile(ups @ ups[0], 5) > 0.95:
            text = "the gyroscope says that the vehicle has tipped over, but the accelerometer does not"
            self.warn("rate", f"{text}; if it is in degrees a second, set imu.gyroscope_scale to {np.pi / 180:.7f}")
