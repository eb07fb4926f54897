"""The lines on which a second camera sees a first camera's pixels, and the depths of places along them."""

import numpy as np

from nav_nodes.geometry.camera import Pinhole
from nav_nodes.geometry.pose import Pose, cross_rows, skew


def epipolar_axes(first: Pinhole, second: Pinhole, first_from_second: Pose, pixels: np.ndarray) -> np.ndarray:
    """For each pixel, unit rows in the second image: along its line towards nearer points, and across it.

    Both are zero for a pixel that the second camera cannot see.
    """
    by_ray = second.projection_jacobians(first.rays(pixels) @ first_from_second.rotation)
    along = by_ray @ (-first_from_second.position @ first_from_second.rotation)
    along /= np.linalg.norm(along, axis=1, keepdims=True) + 1e-300
    return np.stack([along, along[:, ::-1] * [-1, 1]], axis=1)


def triangulate(first_rays: np.ndarray, second_rays: np.ndarray, first_from_second: Pose) -> np.ndarray:
    """The inverse depths in the first camera of points on those rays, which are at unit depth. They may be negative."""
    seen = second_rays @ first_from_second.rotation.T
    parallax, by_inverse_depth = cross_rows(seen, first_rays), seen @ skew(first_from_second.position)
    return (parallax * by_inverse_depth).sum(axis=1) / ((by_inverse_depth**2).sum(axis=1) + 1e-300)
