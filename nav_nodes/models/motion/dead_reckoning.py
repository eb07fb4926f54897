"""A rover's dead reckoning by its wheels or its cameras, under the star tracker's attitude.

Its errors move linearly. Each step and each correction is an affine `Motion` of them, which a Kalman filter here
follows to choose its gains, and which the caller applies to its own beliefs.
"""

from dataclasses import dataclass

import numpy as np

from nav_nodes import heuristics
from nav_nodes.geometry.pose import Pose, rotation_matrix, skew
from nav_nodes.models.motion.odometry import OdometryConfig, OdometryReading
from nav_nodes.navigation.calibration import ErrorPrior, with_priors
from nav_nodes.navigation.state import ATTITUDE, POSITION, NavigationState
from nav_nodes.solvers.kernel_particles import Gaussian, Motion
from nav_nodes.vision.stereo.size import Length

X, Y, EDGE, Z = range(4)
"""The position, and how far outside its crest a rim appears."""
TURN, HEADING = [4, 5, 6], 6
"""The attitude's error, about the map's axes."""
WHEELS, CAMERAS = [7, 8, 9], [10, 11, 12]
"""What each step falls short by, as shares of it: along it (scale), to its left (slip), and upwards."""
CAMERA_DRIFT, CAMERA_TURN_SCALE = [13, 14, 15], 16
"""What the cameras' turns fall short by: about the rover's axes for each metre, and as a share of the turn."""
SIZE, WEIGHED = 17, 3  # the states that a likelihood reads come first
POSE = [X, Y, Z, *TURN]
LEARNED = WHEELS[:2]
"""The states that a navigation state holds too, as `odometry_errors`."""
BIAS_LENGTH = Length(5000.0)
ATTITUDE_GATE = 30.0  # chi-square of three degrees of freedom
_OVERRULING_ATTITUDES = 3
_LEAST_NOISE = 1e-3  # m a step, times the rig's scale, so that particles keep some spread


@dataclass(frozen=True)
class VisualErrors:
    """The sigmas of what a visual step's own covariance cannot know."""

    bias: float
    """Of each of `CAMERAS`."""
    drift: float
    """Of each of `CAMERA_DRIFT`, in radians a metre at scale 1."""
    focal: float
    mount: float


def odometry_priors(config: OdometryConfig) -> list[ErrorPrior]:
    return [
        ErrorPrior(f"odometry_{name}", config.bias_fraction, "odometry.bias_fraction")
        for name in ("scale_error", "slip")
    ]


def _by_bias(step: np.ndarray) -> np.ndarray:
    """The Jacobian of a step in the map by its scale, slip and climb errors."""
    return np.column_stack([step, [-step[1], step[0], 0], [0, 0, np.hypot(*step[:2])]])


class DeadReckoning:
    def __init__(self, wheels: OdometryConfig, cameras: VisualErrors, prior: NavigationState) -> None:
        self._wheels, self._cameras = wheels, cameras
        self.rotation = prior.pose.rotation
        self.reading: OdometryReading | None = None
        """The wheels', at the moment that has been reckoned up to."""
        self.refused_attitudes = 0
        self._bias_variances = np.zeros(SIZE)
        self._bias_variances[[*WHEELS, *CAMERAS, *CAMERA_DRIFT, CAMERA_TURN_SCALE]] = np.repeat(
            np.square([wheels.bias_fraction, cameras.bias, cameras.drift, cameras.focal]), [3, 3, 3, 1]
        )
        prior = with_priors(prior, {"odometry_errors": odometry_priors(wheels)})
        states, columns = [X, Y, Z, *LEARNED], np.r_[POSITION, prior.mean.at("odometry_errors")]
        mean, covariance = np.zeros(SIZE), np.diag(self._bias_variances)
        mean[states] = *prior.pose.position, *prior.mean["odometry_errors"]
        covariance[np.ix_(states, states)] = prior.covariance[np.ix_(columns, columns)]
        covariance[np.ix_(TURN, TURN)] = prior.covariance[ATTITUDE, ATTITUDE]
        self.belief, self._motion = Gaussian(mean, covariance), Motion.still(np.zeros(SIZE))
        """Its own, which knows of no crater."""

    @property
    def attitude_covariance(self) -> np.ndarray:
        return self.belief.covariance[np.ix_(TURN, TURN)]

    def take_motion(self) -> Motion:
        """All since the last call."""
        motion, self._motion = self._motion, Motion.still(np.zeros(SIZE))
        return motion

    def widen(self, states: list[int], variance: float | np.ndarray) -> None:
        variances = np.zeros(SIZE)
        variances[states] = variance
        self._apply(Motion.still(variances))

    def skip(self, distance: float, turn: float) -> None:
        """For a stretch that no sensor measured, over which the rover may have moved and turned this far."""
        climb, turn = heuristics.SLOPE_SIGMA * distance, min(turn, np.pi)
        self.widen(POSE, np.square([distance, distance, climb, turn, turn, turn]))
        self.reading = None

    def follow_wheels(self, reading: OdometryReading, scale: float, is_planar: bool = False) -> None:
        """Planar odometry does not see the ground's slope change."""
        before, self.reading = self.reading, reading
        if before is None:
            return
        is_message = reading.message != before.message  # its noise counts from the first reading that rests on it
        step, config = before.odom_from_base.inverse() @ reading.odom_from_base, self._wheels
        length = float(np.linalg.norm(step.position))
        shift_variance = (config.noise_fraction * length) ** 2 + (_LEAST_NOISE * scale) ** 2 * is_message
        variances = np.repeat([shift_variance, np.radians(config.rotation_sigma_deg) ** 2 * is_message], 3)
        if is_planar:  # the tilt forgets itself as the wheels move to other ground, by a drive or by a turn
            wheel_travel = length / scale + np.linalg.norm(Pose.identity().step_to(step)[3:])
            unknown = np.maximum(2 * heuristics.SLOPE_SIGMA**2 - np.diag(self.attitude_covariance)[:2], 0)
            variances[3:5] -= unknown * np.expm1(-wheel_travel / heuristics.SLOPE_LENGTH)
        self._step(step, WHEELS, np.eye(SIZE), np.diag(variances), scale)

    def follow_cameras(self, step: Pose, covariance: np.ndarray, scale: float) -> None:
        """`step` is that of `base_link`, with its covariance along the axes that it began with."""
        transition, to_map = np.eye(SIZE), np.kron(np.eye(2), self.rotation)
        turn, metres = Pose.identity().step_to(step)[3:], float(np.linalg.norm(step.position)) / scale
        transition[np.ix_(TURN, CAMERA_DRIFT)] = metres * self.rotation
        transition[TURN, CAMERA_TURN_SCALE] = self.rotation @ turn
        # A mount's error tilts each turn's axis. That adds up over a radian or so, and then comes round again.
        turn_variance = heuristics.VISUAL_TURN_WALK**2 * metres + self._cameras.mount**2 * np.linalg.norm(turn)
        unseen = np.repeat([(heuristics.VISUAL_SHIFT_WALK * scale) ** 2 * metres, turn_variance], 3)
        self._step(step, CAMERAS, transition, to_map @ covariance @ to_map.T + np.diag(unseen), scale)

    def _step(self, step: Pose, biases: list[int], transition: np.ndarray, noise: np.ndarray, scale: float) -> None:
        """`noise` is the pose's, in the map."""
        in_map, shift = self.rotation @ step.position, np.zeros(SIZE)
        memory = np.exp(-np.linalg.norm(in_map) / BIAS_LENGTH.of(self._wheels.bias_length, scale))
        shift[POSE[:3]] = in_map
        transition[np.ix_(POSE[:3], TURN + biases)] = np.hstack([-skew(in_map), _by_bias(in_map)])
        transition[range(WHEELS[0], SIZE), range(WHEELS[0], SIZE)] = memory
        whole_noise = np.diag(self._bias_variances * (1 - memory**2))
        whole_noise[np.ix_(POSE, POSE)] = noise
        self.rotation = (Pose(self.rotation, in_map) @ step).rotation
        self._apply(Motion(transition, shift, whole_noise))

    def compare_wheels(self, by_wheels: np.ndarray, by_cameras: np.ndarray, sigma: float, gate: float) -> float:
        """Of one stretch, in the map's axes. Returns the normalised innovation squared; within the gate it teaches the
        wheels' errors. They never correct the cameras', since slip is one-sided and changes with the ground."""
        jacobian = np.zeros((2, SIZE))
        jacobian[:, WHEELS], jacobian[:, CAMERAS] = _by_bias(by_wheels)[:2], -_by_bias(by_cameras)[:2]
        nis, update = self._update(jacobian, (by_cameras - by_wheels)[:2], sigma, WHEELS)
        if nis < gate:
            self._apply(update)
        return nis

    def observe_attitude(self, rotation: np.ndarray, sigma: float) -> float:
        """Returns the normalised innovation squared. Beyond `ATTITUDE_GATE` the reading is refused, unless it is the
        last of several, for then it is the odometry that was wrong."""
        innovation = Pose(self.rotation, np.zeros(3)).step_to(Pose(rotation, np.zeros(3)))[3:]
        second_order = (innovation[:2] @ innovation[:2]) ** 2  # two tilts in a row make a turn
        covariance = self.attitude_covariance + np.diag([0, 0, second_order]) + sigma**2 * np.eye(3)
        if (nis := float(innovation @ np.linalg.solve(covariance, innovation))) > ATTITUDE_GATE:
            self.refused_attitudes += 1
            if self.refused_attitudes < _OVERRULING_ATTITUDES:
                return nis
            self.widen(TURN, innovation @ innovation)
        self.widen([HEADING], second_order)
        # Not x and y: after a crater the caller's belief in them is no longer this filter's.
        self._apply(self._update(np.eye(SIZE)[TURN], innovation, sigma, list(range(Z, SIZE)))[1])
        self.refused_attitudes = 0
        return nis

    def _update(
        self, jacobian: np.ndarray, measured: np.ndarray, sigma: float, rows: list[int]
    ) -> tuple[float, Motion]:
        """A Kalman update of those rows, as a motion. That is Joseph's form, which holds for any belief and gain."""
        spread = self.belief.covariance @ jacobian.T
        inverse = np.linalg.inv(jacobian @ spread + sigma**2 * np.eye(len(measured)))
        gain, innovation = np.zeros_like(spread), measured - jacobian @ self.belief.mean
        gain[rows] = spread[rows] @ inverse
        update = Motion(np.eye(SIZE) - gain @ jacobian, gain @ measured, sigma**2 * gain @ gain.T)
        return float(innovation @ inverse @ innovation), update

    def _apply(self, motion: Motion) -> None:
        """Any mean that it leaves in the attitude's error is moved into the attitude."""
        reset = np.zeros(SIZE)
        reset[TURN] = motion.apply(self.belief.mean)[TURN]
        motion = Motion(motion.transition, motion.shift - reset, motion.noise)
        self.rotation = rotation_matrix(reset[TURN]) @ self.rotation
        self.belief, self._motion = self.belief.moved(motion), self._motion.then(motion)
