"""Rows of quaternions (x, y, z, w). Scoring a run needs only these, and SciPy's rotations are slow to import."""

import numpy as np


def product(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The rotations that apply `second` and then `first`."""
    u, a, v, b = first[:, :3], first[:, 3:], second[:, :3], second[:, 3:]
    return np.hstack([a * v + b * u + np.cross(u, v), a * b - (u * v).sum(axis=1, keepdims=True)])


def from_rotation_vectors(vectors: np.ndarray) -> np.ndarray:
    halves = np.linalg.norm(vectors, axis=1, keepdims=True) / 2
    return np.hstack([vectors / 2 * np.sinc(halves / np.pi), np.cos(halves)])


def rotation_vectors_between(start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """The shortest turns from one to the other, along the parent frame's axes. Their lengths need not be 1."""
    turns = product(end, start * [-1, -1, -1, 1])
    sines, cosines = np.linalg.norm(turns[:, :3], axis=1, keepdims=True), turns[:, 3:]
    return turns[:, :3] * np.copysign(2 * np.arctan2(sines, np.abs(cosines)) / np.maximum(sines, 1e-300), cosines)
