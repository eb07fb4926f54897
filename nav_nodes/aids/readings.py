"""An `Aid`'s part in the filter: from the state to the sensor, and from its measurement back to the state."""

from dataclasses import dataclass, replace

import numpy as np

from nav_nodes.aids.aid import Aid, Measurement, SensorState
from nav_nodes.aids.fusion import Estimation, Fusion
from nav_nodes.chi_square import chi_square_tail
from nav_nodes.errors import InputError
from nav_nodes.filter.filter import Filter
from nav_nodes.filter.mounts import MountedStage
from nav_nodes.filter.state import POSE, TURN, VELOCITY, FilterState, MotionState, pose_jacobian
from nav_nodes.geometry.pose import Pose, left_jacobian, rotation_matrix, skew
from nav_nodes.motion.inertial import InertialMotion
from nav_nodes.sensors.measurements import AidReading, Stamped
from nav_nodes.solvers.jacobian import Jacobian, Linearised
from nav_nodes.starting.keyframe import Factor
from nav_nodes.starting.lag import Lag

_LARGEST_READING = 1e15


def error_block(sensor: str) -> str:
    """The block of a sensor's errors: its mount's, if those are estimated, and then the aid's own."""
    return f"{sensor}_errors"


@dataclass(frozen=True, eq=False)
class AidObservation:
    sensor: str
    aid: Aid
    reading: AidReading
    platform_from_sensor: Pose
    map_from_filter: Pose
    lag: Lag | None = None
    """From the state's stamp back to the reading's, if they differ."""

    def model(self, state: FilterState) -> Linearised:
        """Raises InputError for a reading that the aid finds invalid."""
        measured, by_state = self.measured(state)
        residuals = np.atleast_1d(np.asarray(measured.residuals, float))
        parts = measured.by_position, measured.by_attitude, measured.by_velocity
        jacobian = np.hstack([np.broadcast_to(part, (len(residuals), 3)) for part in parts]) @ by_state
        if own := len(self.aid.errors):
            jacobian[:, state.at(error_block(self.sensor))][:, -own:] = measured.by_errors
        return residuals, Jacobian.of(jacobian)

    def measured(self, state: FilterState) -> tuple[Measurement, np.ndarray]:
        """With the Jacobian of the sensor's position, attitude and velocity."""
        block = error_block(self.sensor)
        errors = state[block] if block in state else np.zeros(0)
        mount_error, own = np.split(errors, [len(errors) - len(self.aid.errors)])
        motion, by_present = self.lag.earlier(state.motion) if self.lag else (state.motion, np.eye(state.motion.size))
        sensor, by_motion = self._sensor(motion)
        jacobian = np.zeros((9, state.core_size))
        jacobian[:, : motion.size] = by_motion @ by_present
        if len(mount_error):
            jacobian[3:6, state.at(block)][:, :3] = sensor.rotation @ left_jacobian(mount_error)
            sensor = replace(sensor, rotation=sensor.rotation @ rotation_matrix(mount_error))
        return self.aid.measure(self.reading.values, sensor, own), jacobian

    def _sensor(self, motion: MotionState) -> tuple[SensorState, np.ndarray]:
        pose, lever = motion.pose @ self.platform_from_sensor, self.platform_from_sensor.position
        velocity = motion.velocity + motion.pose.rotation @ skew(motion.own_rate) @ lever
        jacobian = np.zeros((9, motion.size))
        jacobian[:6, POSE] = pose_jacobian(pose.position)
        jacobian[6:] = -motion.pose.rotation @ skew(lever) @ motion.rate_jacobian
        jacobian[6:, TURN], jacobian[6:, VELOCITY] = -skew(velocity), np.eye(3)
        in_map, to_map = self.map_from_filter @ pose, self.map_from_filter.rotation
        sensor = SensorState(self.reading.stamp, in_map.position, in_map.rotation, to_map @ velocity)
        return sensor, (to_map @ jacobian.reshape(3, 3, -1)).reshape(9, -1)


class ReadingFusion(Fusion):
    def __init__(self, sensor: str, stage: MountedStage, aid: Aid, gate: float) -> None:
        """`gate` is a chi-square of two degrees of freedom. Readings of any size are gated at its probability."""
        super().__init__(sensor, stage, f"the {sensor.replace('_', ' ')}")
        self._aid, self._gate_tail = aid, chi_square_tail(gate, 2)
        self._label = aid.reading_name or sensor
        self._refusals = 0
        """In a row."""

    def admit(self, reading: Stamped) -> AidReading | None:
        if not isinstance(reading, AidReading):  # an interface has checked it
            return AidReading(reading.stamp, reading.frame_id, np.asarray(self._aid.read(reading)))
        if reading.values.shape == (self._aid.size,) and (np.abs(reading.values) < _LARGEST_READING).all():
            return reading
        self._stage.refuse(f"{self._label}_invalid", f"{self.name} gives numbers that are not finite, or enormous")
        return None

    def skips(self, reading: AidReading) -> bool:
        is_old = self.health.newest is not None and reading.stamp <= self.health.newest
        if is_old:
            self._stage.refuse(f"{self._label}_out_of_order")
        return is_old

    def add(self, estimation: Estimation, reading: AidReading, platform_from_sensor: Pose) -> None:
        ekf = estimation.ekf
        to_map = ekf.model.map_from_world(reading.stamp)
        observation = AidObservation(
            self.sensor, self._aid, reading, platform_from_sensor, Pose(to_map, to_map @ ekf.origin)
        )
        try:
            self._fuse(estimation, observation)
        except InputError as error:
            self._stage.refuse(f"{self._label}_invalid", str(error))
        else:
            self.health.heard(reading.stamp)

    def _fuse(self, estimation: Estimation, observation: AidObservation) -> None:
        ekf = estimation.ekf
        linearised = observation.model(ekf.state)
        nis, degrees = ekf.nis(lambda _: linearised), len(linearised[0])
        self._stage.compared(self.sensor, nis, degrees)
        if not chi_square_tail(nis, degrees) > self._gate_tail:
            self._refuse(ekf, observation)
            return
        self._refusals = 0
        if batch := estimation.batch:
            then = ekf.state.motion, ekf.odometer
            batch.add_reading(self.sensor, lambda later: _carried(observation, then, later))
        else:
            ekf.update(observation.model, linearised)
            self._stage.used[f"{self._label}s" if self._aid.reading_name else f"{self.sensor}_readings"] += 1

    def _refuse(self, ekf: Filter, observation: AidObservation) -> None:
        self._stage.refuse(f"{self._label}_outlier", f"{self.name} disagrees with the estimate")
        self._refusals += 1
        if self._refusals >= ekf.model.refusals_to_overrule:
            measured = observation.measured(ekf.state)[0]
            residuals = np.atleast_1d(measured.residuals)
            turn = np.linalg.pinv(np.broadcast_to(measured.by_attitude, (len(residuals), 3)).astype(float)) @ residuals
            ekf.model.allow_turn(ekf, min(float(np.linalg.norm(turn)), np.pi))


def _carried(observation: AidObservation, then: tuple[MotionState, Pose], ekf: Filter) -> Factor:
    """As a measurement of the filter's present state. A batch has states only at its frames."""
    assert isinstance(ekf.model, InertialMotion)
    gravity = ekf.model.body.gravity_at(ekf.origin + ekf.state.motion.pose.position)[0]
    return replace(
        observation, lag=Lag.between(then[0], ekf.state.motion, ekf.odometer.inverse() @ then[1], gravity)
    ).model
