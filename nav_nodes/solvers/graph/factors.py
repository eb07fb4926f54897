"""The bridge to GTSAM: its pose conventions and noise models, and the factors that missions share."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TypeAlias

import gtsam
import numpy as np

from nav_nodes.geometry.pose import Pose

Factor: TypeAlias = gtsam.NonlinearFactor
Model: TypeAlias = Callable[[list[Pose], np.ndarray], tuple[np.ndarray, list[np.ndarray], np.ndarray]]
"""From poses and a vector: the residual, and its Jacobians by each pose's step and by the vector."""


def graph_of(factors: Iterable[Factor]) -> gtsam.NonlinearFactorGraph:
    graph = gtsam.NonlinearFactorGraph()
    for factor in factors:
        graph.add(factor)
    return graph


def touches(factor: Factor, keys: set[int]) -> bool:
    return not keys.isdisjoint(factor.keys())


def to_gtsam(pose: Pose) -> gtsam.Pose3:
    return gtsam.Pose3(gtsam.Rot3(pose.rotation), pose.position)


def from_gtsam(pose: gtsam.Pose3) -> Pose:
    matrix = pose.matrix()
    return Pose(matrix[:3, :3], matrix[:3, 3])


def step_from_tangent(pose: Pose) -> np.ndarray:
    """From GTSAM's increment (rotation, then position, in the child frame) to ours. It is orthogonal."""
    change = np.zeros((6, 6))
    change[:3, 3:] = change[3:, :3] = pose.rotation
    return change


@dataclass(frozen=True)
class Kernel(ABC):
    """A robust loss, of a residual's length in sigmas."""

    width: float

    def __call__(self, noise: gtsam.noiseModel.Base) -> gtsam.noiseModel.Base:
        estimator = getattr(gtsam.noiseModel.mEstimator, type(self).__name__).Create(self.width)
        return gtsam.noiseModel.Robust.Create(estimator, noise)

    @abstractmethod
    def losses(self, lengths: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def weights(self, lengths: np.ndarray) -> np.ndarray:
        """For iteratively reweighted least squares."""


class Huber(Kernel):
    """An outlier's pull is bounded but never fades, so a bad first guess can still be corrected."""

    def losses(self, lengths: np.ndarray) -> np.ndarray:
        inside = np.minimum(lengths, self.width)
        return inside * (lengths - inside / 2)

    def weights(self, lengths: np.ndarray) -> np.ndarray:
        return self.width / np.maximum(lengths, self.width)


class Cauchy(Kernel):
    """An outlier's pull fades to nothing as its residual grows."""

    def losses(self, lengths: np.ndarray) -> np.ndarray:
        return self.width**2 / 2 * np.log1p((lengths / self.width) ** 2)

    def weights(self, lengths: np.ndarray) -> np.ndarray:
        return 1 / (1 + (lengths / self.width) ** 2)


HUBER, CAUCHY = Huber(2.0), Cauchy(3.0)


def _pose_noise(pose: Pose, covariance: np.ndarray) -> gtsam.noiseModel.Base:
    """GTSAM's "smart" constructors take any entry under 1e-9 for zero, whatever its unit."""
    change = step_from_tangent(pose)
    return gtsam.noiseModel.Gaussian.Covariance(change.T @ covariance @ change, smart=False)


def pose_prior(key: int, pose: Pose, covariance: np.ndarray) -> Factor:
    return gtsam.PriorFactorPose3(key, to_gtsam(pose), _pose_noise(pose, covariance))


def point_prior(key: int, point: np.ndarray, information: np.ndarray) -> Factor:
    noise = gtsam.noiseModel.Gaussian.Information(information, smart=False)
    return gtsam.PriorFactorPoint3(key, point, CAUCHY(noise))


def distance(pose_key: int, point_key: int, length: float, sigma: float) -> Factor:
    noise = HUBER(gtsam.noiseModel.Isotropic.Sigma(1, sigma))
    return gtsam.RangeFactor3D(pose_key, point_key, length, noise)


def between(start_key: int, end_key: int, start_from_end: Pose, covariance: np.ndarray) -> Factor:
    noise = Huber(4.5)(_pose_noise(start_from_end, covariance))
    return gtsam.BetweenFactorPose3(start_key, end_key, to_gtsam(start_from_end), noise)


def attitude(key: int, rotation: np.ndarray, sigma: float) -> Factor:
    noise = Huber(3.5)(gtsam.noiseModel.Isotropic.Sigma(3, sigma))
    return gtsam.PoseRotationPrior3D(key, gtsam.Pose3(gtsam.Rot3(rotation), np.zeros(3)), noise)


def unit_prior(key: int, size: int) -> Factor:
    """On a vector: zero, with a sigma of 1."""
    return gtsam.PriorFactorVector(key, np.zeros(size), gtsam.noiseModel.Unit.Create(size))


def custom(pose_keys: list[int], vector_key: int, model: Model, sigma: float, kernel: Kernel) -> Factor:
    """Of three residuals."""

    def error(_: Factor, values: gtsam.Values, jacobians: list[np.ndarray] | None) -> np.ndarray:
        poses = [from_gtsam(values.atPose3(key)) for key in pose_keys]
        residual, by_poses, by_vector = model(poses, values.atVector(vector_key))
        if jacobians is not None:
            for row, (pose, by_pose) in enumerate(zip(poses, by_poses, strict=True)):
                jacobians[row] = np.hstack([by_pose[:, 3:] @ pose.rotation, by_pose[:, :3] @ pose.rotation])
            jacobians[len(poses)] = by_vector
        return residual

    return gtsam.CustomFactor(kernel(gtsam.noiseModel.Isotropic.Sigma(3, sigma)), [*pose_keys, vector_key], error)


def same_point(key: int, other_key: int, sigma: float) -> Factor:
    noise = HUBER(gtsam.noiseModel.Isotropic.Sigma(3, sigma))
    return gtsam.BetweenFactorPoint3(key, other_key, np.zeros(3), noise)
