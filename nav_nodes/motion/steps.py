"""Steps that wheels or cameras have measured, with their systematic errors, as motions and as measurements.

An error is what a step falls short by, as a share of it: along it (scale), to its left (slip), or upwards (climb).
"""

from dataclasses import dataclass

import numpy as np

from nav_nodes import heuristics
from nav_nodes.filter.filter import Filter
from nav_nodes.filter.state import POSE, FilterState, pose_jacobian
from nav_nodes.geometry.pose import Pose
from nav_nodes.motion.odometry_track import OdometryConfig, OdometryReading, OdometryTrack
from nav_nodes.navigation.calibration import ErrorPrior, ErrorPriors
from nav_nodes.stage import NANOSECONDS
from nav_nodes.vision.stereo.size import Length

BIAS_LENGTH = Length(5000.0)
VISUAL_ERRORS = "visual_errors"
VISUAL_SHIFT, _VISUAL_DRIFT, _VISUAL_TURN_SCALE = slice(3), slice(3, 6), 6
"""After the scale, slip and climb: what the turns fall short by, for each metre and as a share of the turn."""
_LEAST_NOISE = 1e-3  # m a message, times the rig's scale


@dataclass(frozen=True)
class Step:
    """Of `base_link`, corrected for the errors that a state holds. Its error is along the axes that it began with."""

    pose: Pose
    by_core: np.ndarray
    covariance: np.ndarray


def step_jacobian(start: Pose, end: Pose) -> np.ndarray:
    """Of the step between two poses, by the end's invariant error. By the start's it is the opposite."""
    return np.kron(np.eye(2), start.rotation.T) @ pose_jacobian(end.position)


def step_residuals(step: Step, start: Pose, end: Pose) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """That step less the one between those poses; the prediction's Jacobian by the end's core; and by the start."""
    by_end = step_jacobian(start, end)
    by_core = -step.by_core
    by_core[:, POSE] += by_end
    return (start.inverse() @ end).step_to(step.pose), by_core, -by_end


def _by_shares(step: np.ndarray) -> np.ndarray:
    """The Jacobian of a step by its scale, slip and climb errors."""
    return np.column_stack([step, [-step[1], step[0], 0], [0, 0, np.hypot(*step[:2])]])


def _wander(ekf: Filter, priors: ErrorPriors, lengths: float) -> None:
    """Those errors are Gauss-Markov processes in the distance, which is given in correlation lengths."""
    for name, block in priors.items():
        ekf.decay(name, np.exp(-lengths), np.array([prior.sigma for prior in block]))


def wheel_block(sensor: str) -> str:
    """Of their scale and slip."""
    return "odometry_errors" if sensor == "odom" else f"{sensor}_errors"


def wheel_priors(sensor: str, config: OdometryConfig) -> ErrorPriors:
    prefix = wheel_block(sensor).removesuffix("_errors")
    names = f"{prefix}_scale_error", f"{prefix}_slip"
    return {wheel_block(sensor): [ErrorPrior(name, config.bias_fraction, "odometry.bias_fraction") for name in names]}


class Wheels:
    """Any dead reckoning that the vehicle publishes."""

    def __init__(self, sensor: str, config: OdometryConfig) -> None:
        self.sensor, self.config, self.track = sensor, config, OdometryTrack()
        self.block, self._climb = wheel_block(sensor), f"{sensor}_climb"
        self.inner_priors = {self._climb: [ErrorPrior(self._climb, config.bias_fraction, "odometry.bias_fraction")]}
        self.scale = 1.0
        """The rig's, by which a small rover's lengths are shorter."""

    def step(self, state: FilterState, before: OdometryReading, after: OdometryReading) -> Step:
        """Without the noise of interpolating either reading."""
        measured, messages = before.odom_from_base.inverse() @ after.odom_from_base, after.message - before.message
        by_core, by_shares = np.zeros((6, state.core_size)), _by_shares(measured.position)
        by_core[:3, state.at(self.block)], by_core[:3, state.at(self._climb)] = by_shares[:, :2], by_shares[:, 2:]
        shift = by_shares @ np.append(state[self.block], state[self._climb])
        squared = measured.position @ measured.position
        # The messages' turns and lengths err independently, and each turn's error swings the rest of the step.
        turn_variance, parts = np.radians(self.config.rotation_sigma_deg) ** 2 * messages, max(messages, 1)
        shift_variance = squared * (self.config.noise_fraction**2 / parts + turn_variance * (1 - 1 / parts) / 3)
        shift_variance += (_LEAST_NOISE * self.scale) ** 2 * messages
        covariance = np.diag(np.repeat([shift_variance, turn_variance], 3))
        return Step(Pose(measured.rotation, measured.position + shift), by_core, covariance)

    def wander(self, ekf: Filter, step: Step) -> None:
        length = BIAS_LENGTH.of(self.config.bias_length, self.scale)
        priors = {**wheel_priors(self.sensor, self.config), **self.inner_priors}
        _wander(ekf, priors, float(np.linalg.norm(step.pose.position)) / length)


@dataclass(frozen=True)
class MeasuredStep:
    """Of `base_link`, by the cameras."""

    since: int
    stamp: int
    pose: Pose
    covariance: np.ndarray

    @property
    def seconds(self) -> float:
        return (self.stamp - self.since) / NANOSECONDS

    @property
    def twist(self) -> np.ndarray:
        return (Pose.identity().step_to(self.pose).reshape(2, 3) @ self.pose.rotation).ravel() / self.seconds


@dataclass
class VisualSteps:
    """The sigmas of what a visual step's own covariance cannot know."""

    bias: float
    """Of the scale, the slip and the climb."""
    drift: float
    """In radians a metre, at scale 1."""
    focal: float
    mount: float
    bias_length: float | None
    scale: float = 1.0
    """The rig's."""

    @property
    def inner_priors(self) -> ErrorPriors:
        sigmas = [self.bias] * 3 + [self.drift] * 3 + [self.focal]
        return {VISUAL_ERRORS: [ErrorPrior(VISUAL_ERRORS, sigma, "visual_odometry") for sigma in sigmas]}

    def step(self, state: FilterState, measured: Pose, covariance: np.ndarray) -> Step:
        turn, metres = Pose.identity().step_to(measured)[3:], float(np.linalg.norm(measured.position)) / self.scale
        by_core = np.zeros((6, state.core_size))
        by_errors = by_core[:, state.at(VISUAL_ERRORS)]
        by_errors[:3, VISUAL_SHIFT] = _by_shares(measured.position)
        by_errors[3:, _VISUAL_DRIFT] = metres * np.eye(3)
        by_errors[3:, _VISUAL_TURN_SCALE] = turn
        # A mount's error tilts each turn's axis. That adds up over a radian or so, and then comes round again.
        turn_variance = heuristics.VISUAL_TURN_WALK**2 * metres + self.mount**2 * np.linalg.norm(turn)
        unseen = np.repeat([(heuristics.VISUAL_SHIFT_WALK * self.scale) ** 2 * metres, turn_variance], 3)
        return Step(measured.moved(by_errors @ state[VISUAL_ERRORS]), by_core, covariance + np.diag(unseen))

    def wander(self, ekf: Filter, step: Step) -> None:
        length = BIAS_LENGTH.of(self.bias_length, self.scale)
        _wander(ekf, self.inner_priors, float(np.linalg.norm(step.pose.position)) / length)
