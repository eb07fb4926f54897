"""The prior that marginalisation leaves on a window's poses.

A linear prior in map coordinates is right only near where it was made. It would bend the window when
a first fix turns it by degrees, shrink a window whose scale is free, and learn a heading and a scale
that nothing has measured. This one is linear in coordinates that those changes leave alone.

GTSAM 4.3's fixed-lag smoothers, whose priors are linear in map coordinates, measured no better and no faster on
ordinary flights, and worse on some with no altimeter. With no fixes on the Louth recording, the batch one failed six
times and its RMSE was 83 m, against 32 m. With a start 5 degrees off and no fix for ten keyframes on the Gale one,
it said `tracking` over 6 sigmas from the truth on 8 % of frames, and the incremental one failed and ended with an
RMSE of 44 m, against 30 m. This prior had no failure and no such frame.
"""

import gtsam
import numpy as np

from nav_nodes.geometry.pose import skew
from nav_nodes.solvers.graph.factors import Factor


class _Chart:
    """Local coordinates of some poses: the first's tangent, the others' rotations relative to it, and their layout.

    The layout t stacks their positions relative to the first. With g = |t| / |t₀|, its coordinates are
    (t / g - t₀) + (g - 1) t₀: a change of shape, which does not depend on scale, plus a change of scale.
    """

    def __init__(self, poses: list[gtsam.Pose3], least_size: float) -> None:
        self._anchor, self._least_size = poses[0], least_size
        relative = [poses[0].between(pose) for pose in poses[1:]]
        self._rotations = [pose.rotation() for pose in relative]
        self._layout = np.array([pose.translation() for pose in relative]).ravel()
        self._size = np.hypot(np.linalg.norm(self._layout), least_size)

    def __call__(self, poses: list[gtsam.Pose3]) -> tuple[np.ndarray, np.ndarray]:
        """The poses' coordinates, and the Jacobian by GTSAM's increments."""
        others = len(poses) - 1
        own = gtsam.Pose3.Logmap(self._anchor.between(poses[0]))
        by_own = np.linalg.inv(gtsam.Pose3.ExpmapDerivative(own)) @ np.eye(6, 6 * len(poses))
        turns, layout = np.zeros((2, others, 3))
        by_turns, by_layout = np.zeros((2, others, 3, 6 * len(poses)))
        for row, pose in enumerate(poses[1:]):
            relative, column = poses[0].between(pose), 6 * row + 6
            rotation, layout[row] = relative.rotation().matrix(), relative.translation()
            turns[row] = gtsam.Rot3.Logmap(self._rotations[row].between(relative.rotation()))
            by_turns[row, :, column : column + 3] = by_log = gtsam.Rot3.LogmapDerivative(turns[row])
            by_turns[row, :, :3] = -by_log @ rotation.T
            by_layout[row, :, column + 3 : column + 6] = rotation
        by_layout[:, :, :3], by_layout[:, :, 3:6] = skew(layout), -np.eye(3)

        layout = layout.ravel()
        size = np.hypot(np.linalg.norm(layout), self._least_size)
        growth = size / self._size
        shape = layout / growth - self._layout + (growth - 1) * self._layout
        by_shape = np.eye(3 * others) / growth + np.outer(
            self._layout - layout / growth**2, layout / (size * self._size)
        )
        flat = 3 * others, 6 * len(poses)
        jacobian = np.vstack([by_own, by_turns.reshape(flat), by_shape @ by_layout.reshape(flat)])
        return np.concatenate([own, turns.ravel(), shape]), jacobian


def marginal_prior(linear: gtsam.GaussianFactorGraph, values: gtsam.Values, least_size: float) -> Factor:
    """A linear system over poses as a factor. Poses spread over less than `least_size` have no scale of their own."""
    keys = sorted(linear.keyVector())
    augmented = linear.augmentedHessian(gtsam.Ordering(keys))
    scales = np.sqrt(np.maximum(np.diag(augmented)[:-1], 1e-30))
    eigenvalues, eigenvectors = np.linalg.eigh(augmented[:-1, :-1] / np.outer(scales, scales))
    known = eigenvalues > 1e-14
    roots, directions = np.sqrt(eigenvalues[known]), eigenvectors[:, known].T
    target = directions @ (augmented[:-1, -1] / scales) / roots
    poses = [values.atPose3(key) for key in keys]
    chart = _Chart(poses, least_size)
    whiten = roots[:, None] * directions * scales @ np.linalg.inv(chart(poses)[1])

    def error(_: gtsam.CustomFactor, now: gtsam.Values, jacobians: list[np.ndarray] | None) -> np.ndarray:
        coordinates, jacobian = chart([now.atPose3(key) for key in keys])
        if jacobians is not None:
            for index, block in enumerate(np.split(whiten @ jacobian, len(keys), axis=1)):
                jacobians[index] = block
        return whiten @ coordinates - target

    return gtsam.CustomFactor(gtsam.noiseModel.Unit.Create(len(target)), keys, error)
