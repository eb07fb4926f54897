"""The vehicle's attitude at any stamp, from the star tracker's last readings."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from nav_nodes.geometry.pose import Pose
from nav_nodes.stage import NANOSECONDS, Counters

_GATE = 100.0  # chi-square; far out, since a star tracker is more to be trusted than what it corrects


@dataclass(frozen=True)
class Pointing:
    rotation: np.ndarray
    sigma: float
    rate: np.ndarray
    """In the map."""


class AttitudeTrack:
    def __init__(self, rotation: np.ndarray, sigma: float) -> None:
        self._prior = Pose(rotation, np.zeros(3)), sigma
        self._readings: deque[tuple[int, Pose, float]] = deque(maxlen=512)

    def add(self, stamp: int, map_from_base: np.ndarray, sigma: float) -> None:
        self._readings.append((stamp, Pose(map_from_base, np.zeros(3)), sigma))

    def at(self, stamp: int, first_stamp: int, fastest: float) -> Pointing:
        """From readings up to `stamp` alone, so that rows are causal.

        `fastest` is how fast the vehicle may turn, in rad/s. One that holds its camera on a body changes its rate by
        about half that much as it turns through a radian.
        """
        earlier = [reading for reading in self._readings if reading[0] <= stamp][-2:] or [(first_stamp, *self._prior)]
        newest, pose, sigma = earlier[-1]
        ahead = (stamp - newest) / NANOSECONDS
        if len(earlier) < 2 or newest == earlier[0][0]:
            return Pointing(pose.rotation, min(float(np.hypot(sigma, fastest * ahead)), np.pi), np.zeros(3))
        period = (newest - earlier[0][0]) / NANOSECONDS
        step = earlier[0][1].step_to(pose) / period
        sigma = np.hypot(sigma * (1 + 1.5 * ahead / period), fastest**2 / 2 * ahead * (ahead + period) / 2)
        rotation = pose.moved(step * ahead).rotation
        return Pointing(rotation, min(float(sigma), np.pi), step[3:])


def observe_attitude(
    pose: Pose, covariance: np.ndarray, pointing: Pointing, counters: Counters
) -> tuple[np.ndarray, np.ndarray] | None:
    """The correction and new covariance of a state that starts with a pose; None if the two cannot be reconciled."""
    innovation = pose.step_to(Pose(pointing.rotation, pose.position))[3:]
    inverse = np.linalg.inv(covariance[3:6, 3:6] + pointing.sigma**2 * np.eye(3))
    counters.compared("star_tracker", nis := innovation @ inverse @ innovation, 3)
    if nis > _GATE:
        counters.refuse("attitude_outlier", "the star tracker disagrees with the estimate")
        return None
    counters.used["attitudes"] += 1
    gain = covariance[:, 3:6] @ inverse
    keep = np.eye(len(gain)) - gain @ np.eye(len(gain))[3:6]
    return gain @ innovation, keep @ covariance @ keep.T + pointing.sigma**2 * gain @ gain.T
