"""The surface through a cloud of landmarks."""

import numpy as np

NEIGHBOURS = 14
_CELLS = 28  # along the body: the landmarks in each become one point of the surface
_GRID = 56  # the same for the mesh
_SMOOTHING = 0.3  # cells


def normals_at(places: np.ndarray, points: np.ndarray, towards: np.ndarray) -> np.ndarray:
    """Of the planes through the points nearest to those places, each on the side of its row of `towards`."""
    from scipy.spatial import KDTree  # slow to import, as are those below

    near = points[KDTree(points).query(places, min(NEIGHBOURS, len(points)))[1]]
    near -= near.mean(axis=1, keepdims=True)
    normals = np.linalg.eigh(near.transpose(0, 2, 1) @ near)[1][:, :, 0]
    return normals * np.where((normals * towards).sum(axis=1, keepdims=True) < 0, -1, 1)


def closed_mesh(points: np.ndarray, views: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The vertices and outward faces of one closed surface. `views` point from the landmarks to the outside.

    It is the zero set of a biharmonic spline, as in Carr and others, which bridges unseen ground smoothly.
    """
    from scipy import ndimage
    from scipy.interpolate import RBFInterpolator
    from skimage.measure import marching_cubes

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
    spline = RBFInterpolator(np.vstack([centres + offsets, centres - offsets]), heights, None, smoothing, "linear")

    step, reach = _CELLS / _GRID, (high - low) / cell / 2 + 3
    grid = np.stack(np.meshgrid(*(np.arange(-half, half, step) for half in reach), indexing="ij"), axis=-1)
    field = np.pad(spline(grid.reshape(-1, 3)).reshape(grid.shape[:3]), 1, constant_values=1)
    labels = ndimage.label(field < 0)[0]
    if not labels.any():
        return np.zeros((0, 3)), np.zeros((0, 3), int)
    body = ndimage.binary_fill_holes(labels == 1 + np.bincount(labels.ravel())[1:].argmax())  # strays make bubbles
    vertices, faces, *_ = marching_cubes(np.where(body, -1, 1) * (np.abs(field) + 1e-4), 0.0)
    return middle + cell * (step * (vertices.astype(float) - 1) - reach), faces
