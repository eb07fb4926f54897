"""A Doppler lidar or radar: the velocity of its own frame over the ground, along its own axes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from nav_nodes.aids.aid import Aid, Measurement, SensorState
from nav_nodes.geometry.pose import skew
from nav_nodes.matrices import is_positive_definite
from nav_nodes.navigation.calibration import ErrorPrior
from nav_nodes.parameters import parameter


@dataclass(frozen=True)
class DopplerConfig:
    sigma: float = parameter(0.1, help="the noise per axis, where a message has no covariance", unit="m/s", low=1e-9)
    scale_sigma_fraction: float = parameter(0.001, help="how wrong its scale may be, as a share", low=0, high=0.2)


class Doppler(Aid):
    kind, Config = "doppler", DopplerConfig
    topic, message = "twist", "geometry_msgs/msg/TwistWithCovarianceStamped"
    size = 12  # the velocity, and its covariance

    @staticmethod
    def read(message: Any) -> np.ndarray:
        linear = message.twist.twist.linear
        return np.append([linear.x, linear.y, linear.z], np.reshape(message.twist.covariance, (6, 6))[:3, :3])

    @property
    def errors(self) -> Sequence[ErrorPrior]:
        return [ErrorPrior("scale_error", self.config.scale_sigma_fraction, "doppler.scale_sigma_fraction")]

    def measure(self, values: np.ndarray, sensor: SensorState, errors: np.ndarray) -> Measurement:
        velocity, covariance = values[:3], values[3:].reshape(3, 3)
        if not is_positive_definite(covariance):
            covariance = self.config.sigma**2 * np.eye(3)
        whiten = np.linalg.inv(np.linalg.cholesky(covariance))
        true = sensor.rotation.T @ sensor.velocity
        by_velocity = (1 + errors[0]) * whiten @ sensor.rotation.T
        return Measurement(
            whiten @ (velocity - (1 + errors[0]) * true),
            by_attitude=by_velocity @ skew(sensor.velocity),
            by_velocity=by_velocity,
            by_errors=(whiten @ true)[:, None],
        )
