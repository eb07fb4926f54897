"""An IMU's state: its motion, and its biases."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from nav_nodes.filter.state import MotionState
from nav_nodes.sensors.measurements import ImuSample

GYRO_BIAS, FORCE_BIAS, BIASES = slice(9, 12), slice(12, 15), slice(9, 15)
SIZE = 15


@dataclass(frozen=True)
class Inertial(MotionState):
    biases: np.ndarray
    """Of the gyroscope, then of the accelerometer."""
    sample: ImuSample
    """The newest."""
    size: ClassVar[int] = SIZE
    rate_jacobian: ClassVar[np.ndarray] = -np.eye(SIZE)[GYRO_BIAS]

    @property
    def own_rate(self) -> np.ndarray:
        return self.sample.values[:3] - self.biases[:3]

    def _own_corrected(self, error: np.ndarray) -> dict[str, Any]:
        return {"biases": self.biases + error[BIASES]}
