"""Ties between an image and a map, one from each patch of a lattice that is fixed to the ground."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from nav_nodes import heuristics
from nav_nodes.geometry.camera import Pinhole
from nav_nodes.geometry.pose import Pose
from nav_nodes.vision.correlation import correlate_patches
from nav_nodes.vision.terrain.fixes import Ties, tie_ids
from nav_nodes.world.dem import Dem
from nav_nodes.world.reference_map import MapWindow

PATCH_SIZES = (16, 24, 32, 48)
_PATCHES_ACROSS = 4.5
_LEAST_COVER = 0.7
_LEAST_QUALITY = 2.5


def patch_size(footprint_cells: float) -> int:
    return min(PATCH_SIZES, key=lambda size: abs(np.log(size * _PATCHES_ACROSS / footprint_cells)))


@dataclass(frozen=True, eq=False)
class LaidImage:
    """An image on a window of a map, as seen from a pose. Both pictures are normalised."""

    map_number: int
    dem: Dem
    window: MapWindow
    photo: np.ndarray
    reference: np.ndarray
    camera: Pinhole
    map_from_camera: Pose
    height_sigma: float

    @property
    def first_cell(self) -> np.ndarray:
        return self.dem.lattice_index(self.window.grid.origin, self.window.level)


def find_ties(laid: LaidImage, size: int, radius: int) -> Ties:
    first, sides = laid.first_cell, laid.photo.shape[::-1]
    columns, rows = (np.arange(-first[axis] % size, sides[axis] - size + 1, size) for axis in range(2))
    return ties_at(laid, np.stack(np.meshgrid(columns, rows), axis=-1).reshape(-1, 2), size, radius, _LEAST_COVER)


def ties_at(laid: LaidImage, corners: np.ndarray, size: int, radius: int, least_cover: float) -> Ties:
    """From the patches with these first columns and rows."""
    grid, camera = laid.window.grid, laid.camera
    if not len(corners):
        return Ties()
    photos, references = (
        sliding_window_view(a, (size, size))[corners[:, 1], corners[:, 0]] for a in (laid.photo, laid.reference)
    )
    shared = (photos != 0) & (references != 0)
    covered = shared.mean(axis=(1, 2)) >= least_cover
    if not covered.any():
        return Ties()
    found = correlate_patches(photos[covered], references[covered], radius)
    corners = corners[covered]

    def ground(cells: np.ndarray) -> np.ndarray:
        xy = grid.to_map(cells)
        return np.column_stack([xy, grid.height_at(xy)])

    centres = corners + (size - 1) / 2
    points = ground(centres)
    pixels = camera.project(laid.map_from_camera.apply_inverse(ground(centres - found.shifts)))
    # A match that errs sideways slides along the slope.
    slope = grid.slope_at(points[:, :2], size * grid.cell / 4)
    by_shift = np.concatenate([np.broadcast_to(np.eye(2), (len(slope), 2, 2)), slope[:, None]], axis=1) @ grid.axes
    in_cells = found.covariances / shared[covered].mean(axis=(1, 2))[
        :, None, None
    ] + heuristics.LEAST_PATCH_SIGMA**2 * np.eye(2)
    covariances = by_shift @ in_cells @ by_shift.transpose(0, 2, 1) + np.diag([0, 0, laid.height_sigma**2])
    ids = tie_ids((laid.map_number, laid.window.level), PATCH_SIZES.index(size), (corners + laid.first_cell) // size)
    usable = np.isfinite(covariances).all(axis=(1, 2)) & np.isfinite(points[:, 2]) & camera.contains(pixels)
    return Ties(ids, pixels, points, covariances)[usable & (found.qualities >= _LEAST_QUALITY)]
