"""The bridge to GTSAM: its pose conventions and noise models, and the factors that missions share."""

from typing import TypeAlias

import gtsam
import numpy as np

from nav_nodes.geometry.pose import Pose

Factor: TypeAlias = gtsam.NonlinearFactor


def to_gtsam(pose: Pose) -> gtsam.Pose3:
    return gtsam.Pose3(gtsam.Rot3(pose.rotation), pose.position)


def from_gtsam(pose: gtsam.Pose3) -> Pose:
    matrix = pose.matrix()
    return Pose(matrix[:3, :3], matrix[:3, 3])


def step_from_tangent(pose: Pose) -> np.ndarray:
    """From GTSAM's increment (rotation, then position, in the child frame) to ours. It is orthogonal."""
    return np.kron([[0, 1], [1, 0]], pose.rotation)


def robust(noise: gtsam.noiseModel.Base, *, redescending: bool) -> gtsam.noiseModel.Base:
    """Cauchy forgets a far outlier. Huber keeps pulling, so that a majority can overturn a bad start."""
    kernels = gtsam.noiseModel.mEstimator
    return gtsam.noiseModel.Robust.Create(
        kernels.Cauchy.Create(3.0) if redescending else kernels.Huber.Create(2.0), noise
    )


def pose_prior(key: int, pose: Pose, covariance: np.ndarray) -> Factor:
    change = step_from_tangent(pose)
    return gtsam.PriorFactorPose3(
        key, to_gtsam(pose), gtsam.noiseModel.Gaussian.Covariance(change.T @ covariance @ change)
    )


def point_prior(key: int, point: np.ndarray, information: np.ndarray) -> Factor:
    noise = gtsam.noiseModel.Gaussian.Information(information)
    return gtsam.PriorFactorPoint3(key, point, robust(noise, redescending=True))


def distance(pose_key: int, point_key: int, length: float, sigma: float) -> Factor:
    noise = robust(gtsam.noiseModel.Isotropic.Sigma(1, sigma), redescending=False)
    return gtsam.RangeFactor3D(pose_key, point_key, length, noise)
