"""What a motion model must do for the filter, and the conversions that all of them share."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from nav_nodes.filter.state import KINEMATICS, POSE, TURN, VELOCITY, MotionState, pose_jacobian
from nav_nodes.geometry.pose import Pose, skew
from nav_nodes.matrices import block_diagonal
from nav_nodes.navigation import state as navigation
from nav_nodes.navigation.blocks import Blocks
from nav_nodes.navigation.state import NavigationState, isotropic
from nav_nodes.solvers.kalman import Update
from nav_nodes.stage import NANOSECONDS

if TYPE_CHECKING:
    from nav_nodes.filter.filter import Filter

_IDENTITY = np.eye(3)


@dataclass(frozen=True)
class UnseenMotion:
    """The sigmas of what the vehicle may do while no sensor says."""

    acceleration: float
    turn_rate: float

    def carried(self, state: NavigationState, stamp: int, seconds: float) -> NavigationState:
        """At a constant velocity for that long, which may be backwards, and then given that stamp."""
        transition, span = np.eye(9), abs(seconds)
        transition[navigation.POSITION, navigation.VELOCITY] = seconds * _IDENTITY
        noise = isotropic(self.acceleration * span**2 / 2, self.turn_rate * span, self.acceleration * span)
        pose = Pose(state.pose.rotation, state.pose.position + seconds * state.velocity)
        return state.predicted(stamp, transition, noise, pose=pose)

    def back_to(self, state: NavigationState, stamp: int) -> NavigationState:
        """For a frame that has come after the filter went past it."""
        assert state.stamp is not None
        seconds = (stamp - state.stamp) / NANOSECONDS
        turned = state.pose.moved(np.append(np.zeros(3), seconds * state.pose.rotation @ state.twist[3:]))
        return self.carried(state.predicted(stamp, np.eye(6), np.zeros((6, 6)), pose=turned), stamp, seconds)


@dataclass(frozen=True)
class Start:
    motion: MotionState
    origin: np.ndarray
    """The point of the world from which the filter's positions count, which keeps its numbers small."""
    by_prior: np.ndarray
    """The Jacobian of the motion's error by the prior's."""
    noise: np.ndarray
    """The covariance of the rest of that error."""


@dataclass(frozen=True)
class Readout:
    """The leading blocks of a navigation state. Their errors are `by_motion` times the motion's, plus `noise`."""

    stamp: int
    mean: Blocks
    by_motion: np.ndarray
    noise: np.ndarray


class MotionModel(ABC):
    """It moves the filter's `motion` block through a world that is fixed to the ground."""

    blocks: ClassVar[tuple[str, ...]] = navigation.MOTION_BLOCKS
    """Those of a navigation state that the `motion` block holds."""
    refusals_to_overrule: ClassVar[float] = np.inf
    """How many attitudes in a row must be refused before it is the model's turn that is taken to be wrong."""

    def __init__(self) -> None:
        self.platform_from_base = Pose.identity()
        self.least_interval = 0.0
        """The seconds within which an aid's readings add little to each other."""

    @abstractmethod
    def start(self, prior: NavigationState) -> Start:
        """At the prior's stamp."""

    @abstractmethod
    def predict(self, ekf: "Filter", stamp: int) -> None:
        """Moves the filter on to that stamp, by `Filter.move`."""

    @abstractmethod
    def readout(self, ekf: "Filter") -> Readout: ...

    def stamp(self, ekf: "Filter") -> int:
        """The earliest that a reading may still have."""
        return int(ekf.state.motion.stamp)

    def can_reach(self, ekf: "Filter", stamp: int) -> bool:
        return True

    def map_from_world(self, stamp: int) -> np.ndarray:
        """A rotation, for a map that does not turn with the ground."""
        return _IDENTITY

    def sure_turn(self, ekf: "Filter", turn: np.ndarray, seconds: float) -> np.ndarray:
        """As much of a turn that it has predicted as must really have happened."""
        return np.zeros(3)

    def allow_turn(self, ekf: "Filter", angle: float) -> None:
        """Adds the noise of a turn that it did not predict."""
        motion = ekf.state.motion
        about_itself = invariant_jacobian(motion.pose.position, motion.velocity)[:, navigation.ATTITUDE]
        ekf.covariance[KINEMATICS, KINEMATICS] += angle**2 * about_itself @ about_itself.T

    def corrected(self, ekf: "Filter", update: Update) -> None:  # noqa: B027
        """Called after every update."""


def invariant_jacobian(position: np.ndarray, velocity: np.ndarray) -> np.ndarray:
    """Of the kinematics' invariant error, by a navigation state's errors of position, attitude and velocity."""
    jacobian = block_diagonal(np.roll(np.eye(6), 3, axis=0), _IDENTITY)
    jacobian[3:, navigation.ATTITUDE] += np.vstack([skew(position), skew(velocity)])
    return jacobian


def base_readout(motion: MotionState, platform_from_base: Pose, origin: np.ndarray) -> Readout:
    """Of `base_link`, in the world."""
    base = motion.pose @ platform_from_base
    lever, to_base = base.position - motion.pose.position, platform_from_base.rotation.T
    velocity = motion.velocity + skew(motion.rate) @ lever
    jacobian = np.zeros((12, motion.size))
    jacobian[:6, POSE] = pose_jacobian(base.position)
    jacobian[navigation.VELOCITY, TURN] = -skew(velocity)
    jacobian[navigation.VELOCITY, VELOCITY] = _IDENTITY
    jacobian[navigation.ANGULAR_VELOCITY] = to_base @ motion.rate_jacobian
    pose = Pose(base.rotation, base.position + origin)
    mean = Blocks(pose=pose, velocity=velocity, angular_velocity=to_base @ motion.own_rate)
    return Readout(motion.stamp, mean, jacobian, 1e-14 * np.eye(12))
