"""The error that all particles share, which resampling takes out of their spread.

It is a Kalman filter on the pose's error and the scale error of the landmarks in view. Ranges, odometry's step
lengths and the star tracker observe it, and each gives a correction for all particles alike.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from nav_nodes import heuristics
from nav_nodes.estimators.small_body.scale import range_agrees
from nav_nodes.geometry.pose import Pose, skew
from nav_nodes.models.measurement.attitude import Pointing, observe_attitude
from nav_nodes.models.measurement.ground_range import Beam, fit_beam
from nav_nodes.models.motion.relative_pose import RelativePose
from nav_nodes.stage import Counters

SCALE, SIZE = 6, 7


@dataclass(frozen=True)
class Correction:
    step: np.ndarray
    earlier_from_later: np.ndarray
    """The smoother gain G, where E[drift at the last correction | drift now] = G · drift now."""


def carried(covariance: np.ndarray, step: np.ndarray) -> np.ndarray:
    """The drift's covariance at a pose `step` away: F P Fᵀ."""
    return _transition(step, True) @ covariance @ _transition(step, True).T


def _transition(step: np.ndarray, by_camera: bool) -> np.ndarray:
    """Scale only stretches a step that the camera measures."""
    transition = np.eye(SIZE)
    transition[:3, 3:SCALE], transition[:3, SCALE] = -skew(step), step * by_camera
    return transition


class Drift:
    def __init__(self, covariance: np.ndarray, counters: Counters) -> None:
        self._covariance = linalg.block_diag(covariance, heuristics.SMALL_BODY_FIRST_SCALE_SIGMA**2)
        self._counters = counters
        self._correction, self._regression = np.zeros(SIZE), np.eye(SIZE)
        self.travelled = self._restarted = 0.0
        """How far the view has turned or zoomed since the start, in radians."""

    @property
    def covariance(self) -> np.ndarray:
        """Of the pose."""
        return self._covariance[:SCALE, :SCALE].copy()

    def at_origin(self, pose: Pose) -> np.ndarray:
        return carried(self._covariance, -pose.position)

    def take_correction(self) -> Correction:
        correction = Correction(self._correction, self._regression)
        self._correction, self._regression = np.zeros(SIZE), np.eye(SIZE)
        return correction

    def add_process_noise(self, gap: np.ndarray) -> None:
        self._propagate(np.eye(SIZE), np.pad(np.outer(gap, gap), (0, 1)))

    def intersect(self, covariance: np.ndarray) -> np.ndarray:
        """The gain for a pose measured against old landmarks.

        They share an unknown part of the drift, so this is a covariance intersection: P⁻¹ becomes
        (1 - ω) P⁻¹ + ω R⁻¹, with the ω that gives the least position variance.
        """
        weights = np.linspace(0, 0.95, 20)[:, None, None]
        measured = weights * np.pad(np.linalg.inv(covariance), (0, 1))
        fused = np.linalg.inv((1 - weights) * np.linalg.inv(self._covariance) + measured)
        best = np.trace(fused[:, :3, :3], axis1=1, axis2=2).argmin()
        if best:
            self._covariance, self._regression = fused[best], np.zeros((SIZE, SIZE))
        return (fused[best] @ measured[best])[:SCALE, :SCALE]

    def restart_scale(self) -> None:
        kept, self._restarted = np.diag([1.0] * SCALE + [0]), self.travelled
        self._propagate(kept, heuristics.SMALL_BODY_FIRST_SCALE_SIGMA**2 * (np.eye(SIZE) - kept))

    def advance(self, before: Pose, motion: Pose, added: np.ndarray, depth: float, by_camera: bool) -> None:
        """`added` is the motion's covariance, along the axes of `before`."""
        step, turn = before.rotation @ motion.position, np.kron(np.eye(2), before.rotation)
        angle = float(np.linalg.norm(step)) / depth
        if by_camera and angle:
            ages = self.travelled - self._restarted + np.array([0, angle])
            decay = heuristics.DRIFT_FIRST_RATE_DECAY
            before_and_after = heuristics.DRIFT_FIRST_RATE_SIGMA * decay * np.expm1(-ages / decay)
            per_radian = Pose.identity().step_to(motion) / angle
            added = added + np.diff(before_and_after**2) * np.outer(per_radian, per_radian)
        noise = linalg.block_diag(turn @ added @ turn.T, heuristics.DRIFT_SCALE_WALK**2 * angle)
        self._propagate(_transition(step, by_camera), noise)
        self.travelled += angle

    def observe_range(self, beam: Beam, points: np.ndarray) -> None:
        if (fit := fit_beam(beam, points)) is None:
            return
        variance = self._covariance[SCALE, SCALE]
        if range_agrees(fit, np.sqrt(variance), self._counters):
            self._observe_scale(fit.scale, fit.sigma**2)
        else:  # if refusals go on, it may be the map's scale that is wrong
            raised = min(heuristics.DRIFT_REFUSED_RANGE_FACTOR * variance, heuristics.SMALL_BODY_FIRST_SCALE_SIGMA**2)
            self._covariance[SCALE, SCALE] = max(variance, raised)

    def observe_odometry(self, relative: RelativePose, seen: np.ndarray, covariance: np.ndarray) -> None:
        """Measure the scale as odometry's step over the step `seen` by the camera, if that is over 5 sigmas long."""
        length = seen @ seen
        if 25 * np.trace(covariance[:3, :3]) < length:
            both = relative.covariance(heuristics.DRIFT_ODOMETRY_BIAS_FACTOR) + covariance
            variance = seen @ both[:3, :3] @ seen / length**2
            self._observe_scale(relative.start_from_end.position @ seen / length, variance)

    def observe_attitude(self, pose: Pose, pointing: Pointing) -> None:
        if updated := observe_attitude(pose, self._covariance, pointing, self._counters):
            self._correction, self._covariance = self._correction + updated[0], updated[1]

    def _propagate(self, transition: np.ndarray, noise: np.ndarray) -> None:
        cross = transition @ self._covariance
        self._covariance = cross @ transition.T + noise
        self._regression = self._regression @ np.linalg.solve(self._covariance, cross).T

    def _observe_scale(self, factor: float, variance: float) -> None:
        cross = self._covariance[SCALE].copy()
        gain = cross / (cross[SCALE] + variance)
        self._correction += gain * (factor - 1 - self._correction[SCALE])
        self._covariance -= np.outer(gain, cross)
