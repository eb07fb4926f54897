"""Attitude from the star tracker, and the motion that odometry implies under it."""

import numpy as np

from nav_nodes import heuristics
from nav_nodes.geometry.pose import Pose
from nav_nodes.models.motion.odometry import OdometryConfig, OdometryReading
from nav_nodes.navigation.calibration import ErrorPrior
from nav_nodes.navigation.state import ATTITUDE, NavigationState
from nav_nodes.solvers.kernel_particles import Motion
from nav_nodes.vision.stereo.size import Length

X, Y, EDGE, SCALE, SLIP, HEADING = range(6)
"""The state: position; how far outside its crest a rim appears; the odometry's scale, slip and heading errors."""
SIZE, WEIGHED = 6, 3  # the states that a likelihood reads come first
BIAS_LENGTH = Length(5000.0)
ATTITUDE_GATE = 30.0  # chi-square of three degrees of freedom
_OVERRULING_ATTITUDES = 3
_LEAST_NOISE = 1e-3  # m a step, times the rig's scale, so that particles keep some spread


def odometry_priors(config: OdometryConfig) -> list[ErrorPrior]:
    return [
        ErrorPrior(f"odometry_{name}", config.bias_fraction, "odometry.bias_fraction")
        for name in ("scale_error", "slip")
    ]


class DeadReckoning:
    def __init__(self, config: OdometryConfig, prior: NavigationState) -> None:
        self._config = config
        self.rotation = prior.pose.rotation
        """At the last `reading`."""
        self.attitude_variances = np.full(3, prior.sigma(ATTITUDE) ** 2)
        """About the map's axes."""
        self.height, self._height_variance, self.distance = prior.pose.position[2], float(prior.covariance[2, 2]), 0.0
        self.reading: OdometryReading | None = None
        self.refused_attitudes = 0
        self._motion = Motion.still(np.zeros(SIZE))

    @property
    def height_variance(self) -> float:
        """No rim tells height, so it drifts."""
        return self._height_variance + (self._config.bias_fraction * self.distance) ** 2

    def take_motion(self) -> Motion:
        """All since the last call."""
        motion, self._motion = self._motion, Motion.still(np.zeros(SIZE))
        return motion

    def skip(self, distance: float, turn: float) -> None:
        """Leave out a step of the odometry, during which the rover may have moved and turned this far."""
        noise, turn = np.zeros(SIZE), min(turn, np.pi)
        noise[[X, Y]], noise[HEADING] = distance**2, turn**2
        self.reading, self._motion = None, self._motion.then(Motion.still(noise))
        self.attitude_variances = self.attitude_variances + turn**2

    def advance(self, reading: OdometryReading, scale: float, is_planar: bool = False) -> None:
        """Planar odometry does not see the ground's slope change."""
        before, self.reading = self.reading, reading
        if before is None:
            return
        is_message = reading.message != before.message  # its noise counts from the first reading that rests on it
        relative = before.odom_from_base.inverse() @ reading.odom_from_base
        step = self.rotation @ relative.position
        length, config = float(np.linalg.norm(step)), self._config
        turn_variance = np.radians(config.rotation_sigma_deg) ** 2 * is_message
        memory = np.exp(-length / BIAS_LENGTH.of(config.bias_length, scale))

        transition, shift, noise = np.eye(SIZE), np.zeros(SIZE), np.zeros(SIZE)
        transition[:2, SCALE] = shift[:2] = step[:2]
        transition[:2, SLIP] = transition[:2, HEADING] = -step[1], step[0]
        transition[SCALE, SCALE] = transition[SLIP, SLIP] = memory
        noise[:2] = (config.noise_fraction * length) ** 2 + (_LEAST_NOISE * scale) ** 2 * is_message
        noise[[SCALE, SLIP]], noise[HEADING] = config.bias_fraction**2 * (1 - memory**2), turn_variance
        self._motion = self._motion.then(Motion(transition, shift, np.diag(noise)))

        self.rotation = (Pose(self.rotation, step) @ relative).rotation
        self.attitude_variances = self.attitude_variances + turn_variance
        if is_planar:  # the tilt forgets itself as the wheels move to other ground, by a drive or by a turn
            wheel_travel = length / scale + np.linalg.norm(Pose.identity().step_to(relative)[3:])
            unknown = np.maximum(2 * heuristics.SLOPE_SIGMA**2 - self.attitude_variances[:2], 0)
            self.attitude_variances[:2] -= unknown * np.expm1(-wheel_travel / heuristics.SLOPE_LENGTH)
        self.height, self.distance = self.height + step[2], self.distance + length
        self._height_variance += noise[0] + length**2 * self.attitude_variances[0]

    def observe_attitude(self, rotation: np.ndarray, sigma: float) -> float:
        """Of the last reading. Returns the normalised innovation squared; beyond `ATTITUDE_GATE` it is refused,
        unless it is the last of several, for then it is the odometry that was wrong."""
        own = Pose(self.rotation, np.zeros(3))
        innovation, variances = own.step_to(Pose(rotation, np.zeros(3)))[3:], self.attitude_variances.copy()
        variances[2] += (innovation[:2] @ innovation[:2]) ** 2  # two tilts in a row make a turn
        if (nis := float(innovation**2 @ (1 / (variances + sigma**2)))) > ATTITUDE_GATE:
            self.refused_attitudes += 1
            if self.refused_attitudes < _OVERRULING_ATTITUDES:
                return nis
            variances[:] = innovation @ innovation
        gains = variances / (variances + sigma**2)
        self.rotation, self.refused_attitudes = own.moved(np.append(np.zeros(3), gains * innovation)).rotation, 0
        self.attitude_variances = gains * sigma**2
        transition, noise = np.eye(SIZE), np.zeros((SIZE, SIZE))
        transition[HEADING, HEADING], noise[HEADING, HEADING] = 1 - gains[2], (gains[2] * sigma) ** 2
        self._motion = self._motion.then(Motion(transition, np.zeros(SIZE), noise))
        return nis
