"""A vehicle's own dead reckoning, read at any stamp."""

import bisect
from collections import deque
from dataclasses import dataclass

import numpy as np

from nav_nodes.geometry.pose import Pose
from nav_nodes.parameters import parameter
from nav_nodes.stage import NANOSECONDS

_EXACT = 1e-9  # a number that a driver has set, and not measured
_SPEEDS_KEPT = 20
_REACH, _FAR = 1.5, 3.0  # times the step at the fastest recent speed; and times that reach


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
    """How far past the newest usable message the stamp was."""
    restarts: int = 0
    """How often the driver had counted from zero again. A step between readings that differ in this means nothing."""
    turn_sigma: float = 0.0
    """Of the interpolation, since a turn may have come at any time between two messages."""
    message: int = 0
    """The number of the newest message that it rests on."""
    shift_sigma: float = 0.0
    """The same as `turn_sigma`, for its position."""
    is_stale: bool = False
    """Whether the stamp was too far past the newest message for the pose to be carried on to it."""


@dataclass(frozen=True)
class _Message:
    stamp: int
    pose: Pose
    restarts: int
    number: int


class OdometryTrack:
    """The messages since the estimator last caught up."""

    def __init__(self) -> None:
        self._messages: list[_Message] = []
        self._speeds: deque[float] = deque(maxlen=_SPEEDS_KEPT)
        self.is_planar = True
        """Whether no message has had a height or a tilt, as is usual for wheels."""

    @property
    def newest(self) -> int | None:
        return self._messages[-1].stamp if self._messages else None

    def has_message_at(self, stamp: int) -> bool:
        """Call it after reading that stamp."""
        return any(message.stamp == stamp for message in self._messages[:2])

    def add(self, stamp: int, odom_from_base: Pose) -> bool:
        """False if the stamp is not new."""
        last = self._messages[-1] if self._messages else None
        if last and stamp <= last.stamp:
            return False
        restarts = last.restarts + self._has_restarted(last, stamp, odom_from_base) if last else 0
        if last:
            tilt = odom_from_base.rotation[2] - last.pose.rotation[2]
            self.is_planar &= bool(np.abs([*tilt, odom_from_base.position[2] - last.pose.position[2]]).max() < _EXACT)
        self._messages.append(_Message(stamp, odom_from_base, restarts, last.number + 1 if last else 0))
        return True

    def read(self, stamp: int) -> OdometryReading | None:
        """Interpolated, or carried on for at most one period. Earlier messages are forgotten."""
        messages = self._messages
        if not messages:
            return None
        following = bisect.bisect_left(messages, stamp, key=lambda message: message.stamp)
        del messages[: max(min(following, len(messages) - 1) - 1, 0)]
        first, second = messages[0], messages[min(1, len(messages) - 1)]
        if first is second or first.restarts != second.restarts:
            held = second if stamp >= second.stamp else first
            beyond = max(stamp - held.stamp, 0) / NANOSECONDS
            return OdometryReading(
                held.pose, np.zeros(6), beyond, held.restarts, message=held.number, is_stale=beyond > 0
            )
        period, step = second.stamp - first.stamp, first.pose.step_to(second.pose)
        share = float(np.clip((stamp - first.stamp) / period, 0, 2))
        pose = first.pose.moved(step * share)
        # A move at one moment, uniformly distributed, has this sigma about a steady one.
        shift_sigma, turn_sigma = np.linalg.norm(step.reshape(2, 3), axis=1) * np.sqrt(abs(share * (1 - share)))
        return OdometryReading(
            pose,
            (step.reshape(2, 3) @ pose.rotation).ravel() * NANOSECONDS / period,
            max(stamp - second.stamp, 0) / NANOSECONDS,
            first.restarts,
            float(turn_sigma) if share < 1 else 0.0,
            second.number if share else first.number,
            float(shift_sigma),
            stamp > second.stamp + period,
        )

    def _has_restarted(self, last: _Message, stamp: int, pose: Pose) -> bool:
        """A driver that starts again is at its origin, or has come from there in a jump that no recent speed allows."""
        seconds = (stamp - last.stamp) / NANOSECONDS
        before, now = float(np.linalg.norm(last.pose.position)), float(np.linalg.norm(pose.position))
        reach = _REACH * max(self._speeds, default=0.0) * seconds
        is_zero = np.abs(Pose.identity().step_to(pose)).max() < _EXACT * min(before, 1)
        if is_zero or (now < reach and before > _FAR * reach):
            return True
        if speed := float(np.linalg.norm(pose.position - last.pose.position) / seconds):
            self._speeds.append(speed)
        return False
