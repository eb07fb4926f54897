"""An aid's part in the inertial filter: from the state to the sensor, and from its measurement back to the state."""

from dataclasses import dataclass, field, replace

import numpy as np

from nav_nodes.aids.aid import Aid, SensorState
from nav_nodes.estimators.lander.ekf import InertialEkf
from nav_nodes.geometry.pose import Pose, left_jacobian, rotation_matrix, skew
from nav_nodes.models.measurement.feature import SlamState
from nav_nodes.models.motion.inertial import FORCE_BIAS, GYRO_BIAS, POSITION, TURN, VELOCITY, Inertial
from nav_nodes.sensors.measurements import AidReading
from nav_nodes.stage import NANOSECONDS


def error_block(sensor: str) -> str:
    """The block of a sensor's errors: its mount's, if it is directional, and then the aid's own."""
    return f"{sensor}_errors"


@dataclass(frozen=True, eq=False)
class Lag:
    """The IMU's motion back from the state's stamp to an earlier reading's, as measured with those `biases`."""

    seconds: float = 0.0
    step: Pose = field(default_factory=Pose.identity)
    """Without the part that the velocity gives."""
    velocity_change: np.ndarray = field(default_factory=lambda: np.zeros(3))
    """Along the IMU's axes, and without gravity's part."""
    gravity: np.ndarray = field(default_factory=lambda: np.zeros(3))
    biases: np.ndarray = field(default_factory=lambda: np.zeros(6))


@dataclass(frozen=True, eq=False)
class AidObservation:
    sensor: str
    aid: Aid
    reading: AidReading
    imu_from_sensor: Pose
    origin: np.ndarray
    """Of the state's positions, in the map."""
    imu: Inertial
    odometer: Pose
    """Both as the filter had them at the reading's stamp."""
    lag: Lag = field(default_factory=Lag)

    def carried_to(self, ekf: InertialEkf) -> "AidObservation":
        """As a measurement of the filter's present state. The batch has states only at its frames."""
        now = ekf.state.imu
        seconds = (now.stamp - self.imu.stamp) / NANOSECONDS
        gravity = ekf.strapdown.body.gravity_at(self.origin + now.pose.position)[0]
        step = ekf.odometer.inverse() @ self.odometer
        step = Pose(step.rotation, step.position + seconds * now.velocity @ now.pose.rotation)
        velocity_change = (self.imu.velocity - now.velocity + seconds * gravity) @ now.pose.rotation
        return replace(self, lag=Lag(seconds, step, velocity_change, gravity, now.biases))

    def model(self, state: SlamState) -> tuple[np.ndarray, np.ndarray]:
        """Raises InputError for a reading that the aid finds invalid."""
        block, mount_size = error_block(self.sensor), 3 * self.aid.is_directional
        errors = state[block] if block in state else np.zeros(0)
        sensor, by_state = self._sensor(state, errors[:mount_size])
        measured = self.aid.measure(self.reading.values, sensor, errors[mount_size:])
        residuals = np.atleast_1d(np.asarray(measured.residuals, float))
        parts = measured.by_position, measured.by_attitude, measured.by_velocity
        jacobian = np.hstack([np.broadcast_to(part, (len(residuals), 3)) for part in parts]) @ by_state
        if len(errors) > mount_size:
            jacobian[:, state.at(block)][:, mount_size:] = measured.by_errors
        return residuals, jacobian

    def _sensor(self, state: SlamState, mount_error: np.ndarray) -> tuple[SensorState, np.ndarray]:
        """With the Jacobian of its position, attitude and velocity."""
        imu, lag = state.imu, self.lag
        rotation, lever = imu.pose.rotation, self.imu_from_sensor.position
        by_biases = lag.seconds * (imu.biases - lag.biases)
        then = imu.pose @ lag.step @ Pose(rotation_matrix(by_biases[:3]), np.zeros(3))
        pose = then @ self.imu_from_sensor
        position = pose.position - lag.seconds * imu.velocity
        rate = self.imu.sample.values[:3] - imu.biases[:3]
        velocity = imu.velocity + rotation @ (lag.velocity_change + by_biases[3:])
        swing = np.cross(rate, lever)
        velocity += then.rotation @ swing
        jacobian = np.zeros((9, state.size))
        by_position, by_attitude, by_velocity = np.split(jacobian, 3)
        by_position[:, TURN], by_position[:, POSITION] = -skew(position), np.eye(3)
        by_position[:, VELOCITY] = -lag.seconds * np.eye(3)
        turn_by_bias = lag.seconds * then.rotation
        by_position[:, GYRO_BIAS] = -turn_by_bias @ skew(lever)
        by_attitude[:, TURN], by_attitude[:, GYRO_BIAS] = np.eye(3), turn_by_bias
        by_velocity[:, TURN], by_velocity[:, VELOCITY] = -skew(velocity), np.eye(3)
        by_velocity[:, GYRO_BIAS] = then.rotation @ skew(lever) - turn_by_bias @ skew(swing)
        by_velocity[:, FORCE_BIAS] = lag.seconds * rotation
        attitude = pose.rotation
        if len(mount_error):
            by_attitude[:, state.at(error_block(self.sensor))][:, :3] = attitude @ left_jacobian(mount_error)
            attitude = attitude @ rotation_matrix(mount_error)
        velocity -= lag.seconds * lag.gravity
        return SensorState(self.reading.stamp, position + self.origin, attitude, velocity), jacobian
