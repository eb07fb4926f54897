"""A barometer with an unknown bias, as an aid from outside the package. docs/extending.md explains it.

With this folder on PYTHONPATH, a site file adds one by

    sensors:
      baro: {kind: "barometer:Barometer", topic: /baro/pressure}
    barometer: {datum_pressure: 745.0}
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from nav_nodes import api


@dataclass(frozen=True)
class BarometerConfig:
    datum_pressure: float = api.parameter(help="at the map's z = 0", unit="Pa", low=1e-6)
    scale_height: float = api.parameter(11_100.0, help="of the atmosphere; Mars's by default", unit="m", low=1)
    sigma: float = api.parameter(0.5, help="the noise, as a height", unit="m", low=1e-6)
    bias_sigma: float = api.parameter(20.0, help="how far the weather may move the datum", unit="m", low=0)


class Barometer(api.Aid):
    """The pressure of an isothermal atmosphere."""

    kind, Config = "barometer", BarometerConfig
    topic, message = "pressure", "sensor_msgs/msg/FluidPressure"
    size = 1
    is_directional = False

    @staticmethod
    def read(message: Any) -> list[float]:
        return [message.fluid_pressure]

    @property
    def errors(self) -> Sequence[api.ErrorPrior]:
        return [api.ErrorPrior("bias", self.config.bias_sigma, "barometer.bias_sigma")]

    def measure(self, values: np.ndarray, sensor: api.SensorState, errors: np.ndarray) -> api.Measurement:
        (pressure,), (bias,), sigma = values, errors, self.config.sigma
        if pressure <= 0:
            raise api.InputError("the barometer's pressure is not positive")
        height = self.config.scale_height * math.log(self.config.datum_pressure / pressure)
        residual = height - sensor.position[2] - bias
        return api.Measurement([residual / sigma], by_position=[[0, 0, 1 / sigma]], by_errors=[[1 / sigma]])
