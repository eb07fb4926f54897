"""The bridge to GTSAM: its pose conventions, noise models, and the prior that marginalisation leaves."""

import gtsam
import numpy as np

from nav_nodes.geometry.pose import Pose

Factor = gtsam.NonlinearFactor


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
    return gtsam.noiseModel.Robust.Create(kernels.Cauchy.Create(3.0) if redescending else kernels.Huber.Create(2.0), noise)


def pose_prior(key: int, pose: Pose, covariance: np.ndarray) -> Factor:
    change = step_from_tangent(pose)
    return gtsam.PriorFactorPose3(key, to_gtsam(pose), gtsam.noiseModel.Gaussian.Covariance(change.T @ covariance @ change))


def point_prior(key: int, point: np.ndarray, information: np.ndarray) -> Factor:
    noise = gtsam.noiseModel.Gaussian.Information(information)
    return gtsam.PriorFactorPoint3(key, point, robust(noise, redescending=True))


def distance(pose_key: int, point_key: int, length: float, sigma: float) -> Factor:
    noise = robust(gtsam.noiseModel.Isotropic.Sigma(1, sigma), redescending=False)
    return gtsam.RangeFactor3D(pose_key, point_key, length, noise)


def relative_prior(linear: gtsam.GaussianFactorGraph, values: gtsam.Values) -> Factor:
    """A linear system over poses, as a factor on the first pose and on the others relative to it.

    A prior kept in map coordinates is only right near where it was linearised. It would bend the
    window when a first fix turns it by degrees, and learn a heading that nothing has measured.
    """
    keys = sorted(linear.keyVector())
    augmented = linear.augmentedHessian(gtsam.Ordering(keys))
    scales = np.sqrt(np.maximum(np.diag(augmented)[:-1], 1e-30))
    eigenvalues, eigenvectors = np.linalg.eigh(augmented[:-1, :-1] / np.outer(scales, scales))
    known = eigenvalues > 1e-14
    roots, directions = np.sqrt(eigenvalues[known]), eigenvectors[:, known].T
    whiten, target = roots[:, None] * directions * scales, directions @ (augmented[:-1, -1] / scales) / roots

    anchor = values.atPose3(keys[0])
    origins = [anchor] + [anchor.between(values.atPose3(key)) for key in keys[1:]]
    whiten[:, :6] += sum(whiten[:, 6 * i : 6 * i + 6] @ origins[i].inverse().AdjointMap() for i in range(1, len(keys)))
    blocks = np.split(whiten, len(keys), axis=1)

    def error(_: gtsam.CustomFactor, now: gtsam.Values, jacobians: list[np.ndarray] | None) -> np.ndarray:
        first = now.atPose3(keys[0])
        poses = [first] + [first.between(now.atPose3(key)) for key in keys[1:]]
        offsets = [gtsam.Pose3.Logmap(origin.between(pose)) for origin, pose in zip(origins, poses, strict=True)]
        if jacobians is not None:
            own = [block @ np.linalg.inv(gtsam.Pose3.ExpmapDerivative(offset)) for block, offset in zip(blocks, offsets, strict=True)]
            for index in range(1, len(keys)):
                jacobians[index] = own[index]
                own[0] -= own[index] @ poses[index].inverse().AdjointMap()
            jacobians[0] = own[0]
        return whiten @ np.concatenate(offsets) - target

    return gtsam.CustomFactor(gtsam.noiseModel.Unit.Create(len(target)), keys, error)
