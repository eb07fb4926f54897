"""The surface through a cloud of landmarks."""

from collections.abc import Callable

import numpy as np
import scipy

NEIGHBOURS = 14
_CELLS = 28  # along the body: the landmarks in each become one point of the surface
_GRID = 56  # the same for the mesh
_SMOOTHING = 0.3  # cells


def normals_at(places: np.ndarray, points: np.ndarray, towards: np.ndarray) -> np.ndarray:
    """Of the planes through the points nearest to those places, each on the side of its row of `towards`."""
    near = points[scipy.spatial.KDTree(points, balanced_tree=False).query(places, min(NEIGHBOURS, len(points)))[1]]
    near -= near.mean(axis=1, keepdims=True)
    normals = np.linalg.eigh(near.transpose(0, 2, 1) @ near)[1][:, :, 0]
    return normals * np.where((normals * towards).sum(axis=1, keepdims=True) < 0, -1, 1)


def closed_mesh(points: np.ndarray, views: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The vertices and outward faces of one closed surface. `views` point from the landmarks to the outside.

    It is the zero set of a biharmonic spline, as in Carr and others, which bridges unseen ground smoothly.
    """
    from skimage.measure import marching_cubes  # slow to import

    low, high = np.percentile(points, [0.2, 99.8], axis=0)
    middle, cell = (low + high) / 2, (high - low).max() / _CELLS
    points = (points - middle) / cell
    _, owners, counts = np.unique(np.floor(points), axis=0, return_inverse=True, return_counts=True)
    sums = np.zeros((len(counts), 6))
    np.add.at(sums, owners.ravel(), np.hstack([points, views]))
    centres = sums[:, :3] / counts[:, None]
    offsets = normals_at(centres, points, sums[:, 3:]) / 2
    heights = np.repeat([0.5, -0.5], len(centres))
    smoothing = _SMOOTHING / np.tile(counts, 2)
    sites = np.vstack([centres + offsets, centres - offsets])
    spline = scipy.interpolate.RBFInterpolator(sites, heights, None, smoothing, "linear")

    step, reach = _CELLS / _GRID, (high - low) / cell / 2 + 3
    grid = np.stack(np.meshgrid(*(np.arange(-half, half, step) for half in reach), indexing="ij"), axis=-1)
    field = np.pad(_sampled(spline, grid), 1, constant_values=1)
    labels = scipy.ndimage.label(field < 0)[0]
    if not labels.any():
        return np.zeros((0, 3)), np.zeros((0, 3), int)
    body = scipy.ndimage.binary_fill_holes(
        labels == 1 + np.bincount(labels.ravel())[1:].argmax()
    )  # strays make bubbles
    vertices, faces, *_ = marching_cubes(np.where(body, -1, 1) * (np.abs(field) + 1e-4), 0.0)
    return middle + cell * (step * (vertices.astype(float) - 1) - reach), faces


def _sampled(distance: Callable[[np.ndarray], np.ndarray], grid: np.ndarray) -> np.ndarray:
    """A signed distance at every point of a grid: exact near its zeros, and elsewhere interpolated from every third."""
    coarse = grid[::3, ::3, ::3]
    values = distance(coarse.reshape(-1, 3)).reshape(coarse.shape[:3])
    field = scipy.ndimage.map_coordinates(values, np.indices(grid.shape[:3]) / 3, order=1, mode="nearest")
    near = scipy.ndimage.binary_dilation(field < 0, iterations=2) & ~scipy.ndimage.binary_erosion(
        field < 0, iterations=2
    )
    field[near] = distance(grid[near])
    return field
