"""The navigation state: what an estimator starts from, what it gives, and what a checkpoint keeps."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nav_nodes.geometry.pose import Pose, skew
from nav_nodes.matrices import block_diagonal
from nav_nodes.navigation.blocks import Blocks

MOTION_BLOCKS = ("pose", "velocity", "angular_velocity")
POSITION, ATTITUDE, VELOCITY, ANGULAR_VELOCITY = (slice(start, start + 3) for start in range(0, 12, 3))


@dataclass(frozen=True, eq=False)
class NavigationState:
    """Its first blocks are the `pose` and `velocity` of `base_link` in the frame, and its `angular_velocity` about
    its own axes. Vectors that an estimator has learned follow, such as `imu_biases`."""

    frame: str
    stamp: int | None
    """None for a start that holds at the first reading."""
    mean: Blocks
    covariance: np.ndarray
    """Of all the blocks together."""

    @staticmethod
    def of_twist(
        frame: str, stamp: int, pose: Pose, twist: np.ndarray, covariance: np.ndarray, **learned: np.ndarray
    ) -> "NavigationState":
        """From a twist along the axes of `base_link`, and the covariance of the pose, that twist and the rest."""
        velocity, jacobian = pose.rotation @ twist[:3], np.eye(len(covariance))
        jacobian[VELOCITY, ATTITUDE], jacobian[VELOCITY, VELOCITY] = -skew(velocity), pose.rotation
        mean = Blocks(pose=pose, velocity=velocity, angular_velocity=twist[3:], **learned)
        return NavigationState(frame, stamp, mean, jacobian @ covariance @ jacobian.T)

    @property
    def pose(self) -> Pose:
        return self.mean["pose"]

    @property
    def velocity(self) -> np.ndarray:
        return self.mean["velocity"]

    @property
    def twist(self) -> np.ndarray:
        return np.concatenate([self.velocity @ self.pose.rotation, self.mean["angular_velocity"]])

    @property
    def twist_covariance(self) -> np.ndarray:
        jacobian, to_base = np.eye(6, self.mean.size, VELOCITY.start), self.pose.rotation.T
        jacobian[:3, ATTITUDE], jacobian[:3, VELOCITY] = to_base @ skew(self.velocity), to_base
        return jacobian @ self.covariance @ jacobian.T

    def covariance_of(self, *names: str) -> np.ndarray:
        columns = np.r_[tuple(map(self.mean.at, names))]
        return self.covariance[np.ix_(columns, columns)]

    def sigma(self, part: slice) -> float:
        return greatest_sigma(self.covariance[part, part])

    def only(self, *names: str) -> "NavigationState":
        mean = Blocks(**{name: self.mean[name] for name in names})
        return replace(self, mean=mean, covariance=self.covariance_of(*names))

    def thinned(self, name: str, kept: np.ndarray) -> "NavigationState":
        """With only those errors of one block."""
        columns = np.delete(np.arange(self.mean.size), np.r_[self.mean.at(name)][~kept])
        mean = self.mean.replaced(**{name: self.mean[name][kept]})
        return replace(self, mean=mean, covariance=self.covariance[np.ix_(columns, columns)])

    def considering(self, errors: Blocks, covariance: np.ndarray, pose_by_errors: np.ndarray) -> "NavigationState":
        """Appends consider parameters, which the pose's estimate took as zero. They move it by `pose_by_errors`."""
        jacobian = np.eye(self.mean.size + errors.size)
        jacobian[:6, self.mean.size :] = pose_by_errors
        pose = self.pose.moved(pose_by_errors @ np.concatenate(list(errors.blocks.values())))
        whole = jacobian @ block_diagonal(self.covariance, covariance) @ jacobian.T
        return replace(self, mean=self.mean.replaced(pose=pose, **errors.blocks), covariance=whole)

    def predicted(
        self, stamp: int | None, transition: np.ndarray, noise: np.ndarray, **blocks: Any
    ) -> "NavigationState":
        """The state with `blocks` replaced and P set to F P Fᵀ + Q. F and Q may cover only the leading error states."""
        whole = block_diagonal(transition, np.eye(self.mean.size - len(transition)))
        covariance = whole @ self.covariance @ whole.T + np.pad(noise, (0, self.mean.size - len(noise)))
        return NavigationState(self.frame, stamp, self.mean.replaced(**blocks), (covariance + covariance.T) / 2)


def greatest_sigma(covariance: np.ndarray) -> float:
    """The standard deviation along the least certain direction."""
    return float(np.sqrt(max(np.linalg.eigvalsh(covariance)[-1], 0)))


def isotropic(*sigmas: float) -> np.ndarray:
    """The covariance of independent 3-vectors, each with one of these sigmas along every axis."""
    return np.diag(np.repeat(sigmas, 3) ** 2)
