"""A vehicle's own dead reckoning, read at any stamp."""

import bisect
from dataclasses import dataclass

import numpy as np

from nav_nodes.geometry.pose import Pose
from nav_nodes.parameters import parameter
from nav_nodes.stage import NANOSECONDS


@dataclass(frozen=True)
class OdometryConfig:
    bias_fraction: float = parameter(
        0.02, help="systematic scale and slip error, as a share of distance", low=0, high=1
    )
    noise_fraction: float = parameter(0.005, help="random error, as a share of each step", low=0, high=1)
    rotation_sigma_deg: float = parameter(0.1, help="random rotation error in each message", unit="deg", low=0, high=90)
    bias_length: float = parameter(
        5000.0, help="the distance over which the systematic error changes", unit="m", low=1e-6
    )


@dataclass(frozen=True)
class OdometryReading:
    odom_from_base: Pose
    twist: np.ndarray
    """Along the axes of `base_link`."""
    seconds_beyond: float
    """How far past the newest message the stamp was."""


class OdometryTrack:
    """The messages since the estimator last caught up."""

    def __init__(self) -> None:
        self._stamps: list[int] = []
        self._poses: list[Pose] = []

    @property
    def newest(self) -> int | None:
        return self._stamps[-1] if self._stamps else None

    def add(self, stamp: int, odom_from_base: Pose) -> bool:
        """False if the stamp is not new."""
        if self._stamps and stamp <= self._stamps[-1]:
            return False
        self._stamps.append(stamp)
        self._poses.append(odom_from_base)
        return True

    def read(self, stamp: int) -> OdometryReading | None:
        """Interpolated, or carried on for at most one period. Earlier messages are forgotten."""
        if not self._stamps:
            return None
        spent = max(min(bisect.bisect_left(self._stamps, stamp), len(self._stamps) - 1) - 1, 0)
        del self._stamps[:spent], self._poses[:spent]
        beyond = max(stamp - self._stamps[-1], 0) / NANOSECONDS
        if len(self._stamps) == 1:
            return OdometryReading(self._poses[0], np.zeros(6), beyond)
        period, step = self._stamps[1] - self._stamps[0], self._poses[0].step_to(self._poses[1])
        pose = self._poses[0].moved(step * np.clip((stamp - self._stamps[0]) / period, 0, 2))
        return OdometryReading(pose, (step.reshape(2, 3) @ pose.rotation).ravel() * NANOSECONDS / period, beyond)
