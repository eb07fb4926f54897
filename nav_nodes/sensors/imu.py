"""The IMU interface: the one place where an inertial driver's output is checked."""

from dataclasses import dataclass

import numpy as np

from nav_nodes.parameters import parameter
from nav_nodes.sensors.measurements import ImuSample, RawImu
from nav_nodes.stage import Stage


@dataclass(frozen=True)
class ImuConfig:
    gyroscope_noise_density: float = parameter(5e-5, help="as in Kalibr", unit="rad/s/sqrt(Hz)", low=0, high=1)
    gyroscope_random_walk: float = parameter(1e-6, help="as in Kalibr", unit="rad/s^2/sqrt(Hz)", low=0, high=1)
    gyroscope_bias_sigma: float = parameter(5e-5, help="the bias at turn-on", unit="rad/s", low=0, high=1)
    accelerometer_noise_density: float = parameter(1e-3, help="as in Kalibr", unit="m/s^2/sqrt(Hz)", low=0, high=10)
    accelerometer_random_walk: float = parameter(2e-5, help="as in Kalibr", unit="m/s^3/sqrt(Hz)", low=0, high=10)
    accelerometer_bias_sigma: float = parameter(5e-3, help="the bias at turn-on", unit="m/s^2", low=0, high=10)
    max_rate: float = parameter(35.0, help="a faster turn is refused as corrupt", unit="rad/s", low=0)
    max_force: float = parameter(200.0, help="a greater specific force is refused as corrupt", unit="m/s^2", low=0)


class ImuInterface(Stage):
    def __init__(self, config: ImuConfig) -> None:
        super().__init__()
        self._limits = np.repeat([config.max_rate, config.max_force], 3)
        self._last_stamp = -1

    def on_imu(self, reading: RawImu) -> list[object]:
        if not (np.abs(reading.values) <= self._limits).all():
            self.refuse("imu_invalid", "an IMU sample is not finite, or is beyond imu.max_rate or imu.max_force")
            return []
        if reading.stamp <= self._last_stamp:
            self.refuse("imu_out_of_order")
            return []
        self._last_stamp = reading.stamp
        self.used["samples"] += 1
        return [ImuSample(reading.stamp, reading.frame_id, reading.values)]
