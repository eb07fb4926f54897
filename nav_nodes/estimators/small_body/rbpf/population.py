"""The particles: a camera pose each, and its own positions for the landmarks in view.

Those are held in the particle's camera frame. There all particles see much the same geometry, so one
covariance and one Jacobian for each landmark serve them all.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.transform import Rotation
from scipy.special import log_ndtr

from nav_nodes import heuristics
from nav_nodes.geometry.camera import Pinhole
from nav_nodes.geometry.pose import Pose
from nav_nodes.rows import Rows

_KNOWN_DEPTH = 0.015  # the relative sigma below which a depth counts as known
_MOST_SIGMAS = 6.0  # one false match must not outweigh all the rest


@dataclass(frozen=True)
class Motions(Rows):
    """`start_from_end` for each of N."""

    rotations: np.ndarray
    positions: np.ndarray

    @staticmethod
    def about(pose: Pose, steps: np.ndarray) -> "Motions":
        return Motions(Rotation.from_rotvec(steps[:, 3:]).as_matrix() @ pose.rotation, pose.position + steps[:, :3])

    def __matmul__(self, other: "Motions") -> "Motions":
        return Motions(self.rotations @ other.rotations, self.apply(other.positions[:, None])[:, 0])

    def moved(self, steps: np.ndarray) -> "Motions":
        return Motions(Rotation.from_rotvec(steps[:, 3:]).as_matrix() @ self.rotations, self.positions + steps[:, :3])

    def apply(self, points: np.ndarray) -> np.ndarray:
        return points @ self.rotations.transpose(0, 2, 1) + self.positions[:, None]

    def apply_inverse(self, points: np.ndarray) -> np.ndarray:
        return (points - self.positions[:, None]) @ self.rotations

    def steps_from(self, pose: Pose) -> np.ndarray:
        turns = Rotation.from_matrix(self.rotations @ pose.rotation.T).as_rotvec()
        return np.column_stack([self.positions - pose.position, turns])

    def moments(self) -> tuple[Pose, np.ndarray]:
        mean = Pose(Rotation.from_matrix(self.rotations).mean().as_matrix(), self.positions.mean(axis=0))
        steps = self.steps_from(mean)
        return mean, steps.T @ steps / len(steps)


@dataclass(frozen=True)
class InView:
    ids: np.ndarray
    points: np.ndarray
    """(particles, landmarks, 3)"""
    covariances: np.ndarray
    rays: np.ndarray
    """Where each was last seen."""
    times_seen: np.ndarray

    @staticmethod
    def guessed(ids: np.ndarray, rays: np.ndarray, depths: np.ndarray, angle: float, scales: np.ndarray) -> "InView":
        """The rays are known to `angle`, and the depths hardly at all. `scales` has a factor for each particle."""
        along = rays * depths[:, None]
        across = (angle * along[:, 2:, None]) ** 2 * np.eye(3)
        covariances = heuristics.RBPF_NEW_DEPTH_SIGMA**2 * along[:, :, None] * along[:, None] + across
        return InView(ids, scales[:, None, None] * along, covariances, rays, np.ones(len(ids), int))

    def __getitem__(self, rows: np.ndarray) -> "InView":
        return InView(
            self.ids[rows], self.points[:, rows], self.covariances[rows], self.rays[rows], self.times_seen[rows]
        )

    def __add__(self, other: "InView") -> "InView":
        ids, covariances, rays, times_seen = (
            np.concatenate([getattr(self, name), getattr(other, name)])
            for name in ("ids", "covariances", "rays", "times_seen")
        )
        return InView(ids, np.concatenate([self.points, other.points], axis=1), covariances, rays, times_seen)

    def of(self, particles: np.ndarray) -> "InView":
        return replace(self, points=self.points[particles])

    def carried(self, motions: Motions, typical: Pose) -> "InView":
        turned = typical.rotation.T @ self.covariances @ typical.rotation
        return replace(self, points=motions.apply_inverse(self.points), covariances=turned)

    @property
    def scales(self) -> np.ndarray:
        """Each particle's size of the map in view, over their mean."""
        sizes = self.points[..., 2].sum(axis=1)
        return sizes / sizes.mean() if len(self.ids) else np.ones(len(sizes))

    def scaled(self, factors: np.ndarray) -> "InView":
        points, covariances = factors[:, None, None] * self.points, factors.mean() ** 2 * self.covariances
        return replace(self, points=points, covariances=covariances)

    def placed(self, rows: np.ndarray, depths: np.ndarray, angle: float) -> "InView":
        """With better guesses at the depths of some that were seen only once."""
        return self[~rows] + InView.guessed(self.ids[rows], self.rays[rows], depths, angle, self.scales)

    @property
    def have_depths(self) -> np.ndarray:
        return self.depth_sigmas < _KNOWN_DEPTH * self.points[0, :, 2]

    @property
    def are_guesses(self) -> np.ndarray:
        return self.depth_sigmas > heuristics.RBPF_NEW_DEPTH_SIGMA / 3 * self.points[0, :, 2]

    @property
    def depth_sigmas(self) -> np.ndarray:
        return np.sqrt(np.trace(self.covariances, axis1=1, axis2=2))


def fit_steps(
    camera: Pinhole, pixels: np.ndarray, points: np.ndarray, start: Pose, solver: np.ndarray, pull: np.ndarray
) -> np.ndarray:
    """Gauss-Newton from `start` for all particles, with one `solver` from pixel residuals to a step.

    Each iteration adds solver · residuals - pull · step, where the second term is a prior at `start`.
    """
    steps = np.zeros((len(points), 6))
    for _ in range(3):
        residuals = pixels - camera.project(Motions.about(start, steps).apply_inverse(points))
        steps += residuals.clip(-camera.width, camera.width).reshape(len(points), -1) @ solver.T - steps @ pull.T
    return steps


def each_times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """(L, a, b) matrices times (N, L, b) vectors."""
    return (vectors.transpose(1, 0, 2) @ matrices.transpose(0, 2, 1)).transpose(1, 0, 2)


def log_p_values(scores: np.ndarray) -> np.ndarray:
    """Equation 14, corrected: log 2Φ(-|z|), the two-sided test that two means z sigmas apart are equal."""
    return np.log(2) + log_ndtr(-np.minimum(np.abs(scores), _MOST_SIGMAS))
