"""Rigid transforms, named `a_from_b` so that products read `a_from_b @ b_from_c`.

A pose's covariance is 6 x 6, as in ROS: position, then rotation, both along the parent frame's axes.
"""

import math
from dataclasses import dataclass

import cv2
import numpy as np
from numpy.typing import ArrayLike

from nav_nodes.errors import InputError

_IDENTITY, _NEXT, _PREVIOUS = np.eye(3), np.array([1, 2, 0]), np.array([2, 0, 1])
_CROSS = np.cross(np.eye(3), np.eye(3)[:, None]).reshape(3, 9)


@dataclass(frozen=True, eq=False)
class Pose:
    rotation: np.ndarray
    position: np.ndarray

    @staticmethod
    def identity() -> "Pose":
        return Pose(np.eye(3), np.zeros(3))

    @staticmethod
    def along_arc(step: np.ndarray) -> "Pose":
        """The motion of a twist held constant. The chord of a turn leads the first heading by half the turn."""
        return Pose(rotation_matrix(step[3:]), rotation_matrix(step[3:] / 2) @ step[:3])

    @staticmethod
    def from_xyzw(position: ArrayLike, quaternion: ArrayLike) -> "Pose":
        position, quaternion = np.array(position, float), np.array(quaternion, float)
        if not (np.abs(position) < 1e13).all():
            raise InputError(f"{position.tolist()} is not a finite position")
        if not (np.abs(quaternion) < 2).all() or abs(np.linalg.norm(quaternion) - 1) > 0.02:
            raise InputError(f"{quaternion.tolist()} is not a unit quaternion (x, y, z, w)")
        unit = quaternion / np.linalg.norm(quaternion)
        cross = skew(unit[:3])
        return Pose(np.eye(3) + 2 * (unit[3] * cross + cross @ cross), position)

    @property
    def xyzw(self) -> np.ndarray:
        return np.array(_quaternion(self.rotation))

    def __matmul__(self, other: "Pose") -> "Pose":
        rotation = self.rotation.dot(other.rotation)  # for arrays this small, twice as quick as @
        # Rounding grows from frame to frame if left, and planetary coordinates magnify it.
        return Pose(1.5 * rotation - (0.5 * rotation).dot(rotation.T).dot(rotation), self.apply(other.position))

    def inverse(self) -> "Pose":
        return Pose(self.rotation.T, -self.rotation.T @ self.position)

    def apply(self, points: np.ndarray) -> np.ndarray:
        """Points of the child frame, in the parent frame."""
        return points @ self.rotation.T + self.position

    def apply_inverse(self, points: np.ndarray) -> np.ndarray:
        return (points - self.position) @ self.rotation

    def moved(self, step: np.ndarray) -> "Pose":
        """This pose after a step in the covariance's coordinates."""
        return Pose(rotation_matrix(step[3:]) @ self.rotation, self.position + step[:3])

    def step_to(self, other: "Pose") -> np.ndarray:
        """The inverse of `moved`."""
        x, y, z, w = _quaternion(other.rotation @ self.rotation.T)
        sine = math.hypot(x, y, z)
        gain = 2 * math.atan2(sine, w) / sine if sine else 2.0
        return np.array([*(other.position - self.position).tolist(), gain * x, gain * y, gain * z])


def _quaternion(rotation: np.ndarray) -> list[float]:
    """By Shepperd's method, with w not negative. It is on every frame's path, and SciPy takes 30 times as long."""
    (a, b, c), (d, e, f), (g, h, i) = rotation.tolist()
    products = (
        (1 + a - e - i, b + d, c + g, h - f),
        (b + d, 1 - a + e - i, f + h, c - g),
        (c + g, f + h, 1 - a - e + i, d - b),
        (h - f, c - g, d - b, 1 + a + e + i),
    )
    row = products[max(range(4), key=lambda index: products[index][index])]
    length = math.copysign(math.hypot(*row), row[3] + 0.0)
    return [value / length for value in row]


def rotation_matrix(rotation_vector: ArrayLike) -> np.ndarray:
    return cv2.Rodrigues(np.array(rotation_vector, float))[0]  # ten times faster than SciPy for one


def rotation_matrices(vectors: np.ndarray) -> np.ndarray:
    """Of N rotation vectors."""
    halves = np.sqrt(np.einsum("ni,ni->n", vectors, vectors))[:, None] / 2 + 1e-100
    twice = skew(vectors * (np.sin(halves) / halves))  # of the quaternion's vector part
    return _IDENTITY + np.cos(halves)[..., None] * twice + twice @ twice / 2


def left_jacobian(vector: np.ndarray) -> np.ndarray:
    """A small change d of a rotation vector turns its rotation by this times d, along the parent's axes."""
    angle, cross = max(math.sqrt(vector @ vector), 1e-4), skew(vector)
    return np.eye(3) + (1 - math.cos(angle)) / angle**2 * cross + (angle - math.sin(angle)) / angle**3 * cross @ cross


def left_jacobians(vectors: np.ndarray) -> np.ndarray:
    """Of N rotation vectors."""
    angles, cross = np.sqrt(np.einsum("ni,ni->n", vectors, vectors)).clip(1e-4)[:, None, None], skew(vectors)
    return _IDENTITY + (1 - np.cos(angles)) / angles**2 * cross + (angles - np.sin(angles)) / angles**3 * cross @ cross


def angle_of(rotation: np.ndarray) -> float:
    *vector, w = _quaternion(rotation)
    return 2 * math.atan2(math.hypot(*vector), w)


def skew(vectors: np.ndarray) -> np.ndarray:
    """Cross-product matrices of vectors along the last axis."""
    return (vectors @ _CROSS).reshape(*vectors.shape, 3)


def cross_rows(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The cross products of two arrays of N vectors, several times quicker than `np.cross` for a frame's tracks."""
    return first.take(_NEXT, 1) * second.take(_PREVIOUS, 1) - first.take(_PREVIOUS, 1) * second.take(_NEXT, 1)


def carry_covariance(covariance: np.ndarray, lever: np.ndarray) -> np.ndarray:
    """The covariance of a pose fixed rigidly to another, `lever` away along the parent's axes."""
    jacobian = np.eye(6)
    jacobian[:3, 3:] = -skew(lever)
    return jacobian @ covariance @ jacobian.T
