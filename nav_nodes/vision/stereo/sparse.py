"""Finds one camera's tracks in a second camera's image, by a search along their epipolar lines.

Neither image is rectified. Only the patches are turned, so the cameras may lie in any direction from each other.
"""

import cv2
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from nav_nodes.geometry.camera import Pinhole
from nav_nodes.geometry.epipolar import epipolar_axes
from nav_nodes.geometry.pose import Pose
from nav_nodes.vision.detectors import transfer
from nav_nodes.vision.templates import RADIUS, Templates, prepare

_REACH = 0.15  # of the image's longer side: the greatest disparity that is sought
_STEP = 2.0  # px between samples, which are taken from images of half the size
_HALF_WINDOW = 4  # samples
_BEYOND_INFINITY = 2  # samples; with them, a rig's error does not hide the far points
_UNIQUENESS = 0.6  # the best place's residual, 1 - correlation, as a share of that of the best place elsewhere
_MOST_OFF_LINE = 4.0  # px
# Of the tracks in view. If the rig is not as stated, as when one picture is a frame late, those that still lie on their
# lines by chance have wrong depths.
_LEAST_FOUND = 1 / 3


def find_in_second(
    images: tuple[np.ndarray, np.ndarray],
    cameras: tuple[Pinhole, Pinhole],
    first_from_second: Pose,
    pixels: np.ndarray,
    min_correlation: float,
) -> tuple[np.ndarray, Templates]:
    """The rows of those `pixels` of the first image that were found, and their patches in the second."""
    first, second = cameras
    at_infinity = second.matrix @ first_from_second.rotation.T @ np.linalg.inv(first.matrix)
    far = transfer(at_infinity, pixels)
    axes = epipolar_axes(first, second, first_from_second, pixels)
    rows = np.flatnonzero(axes.any(axis=(1, 2)) & second.contains(far, -_REACH * max(images[1].shape)))
    if not len(rows):
        return rows, Templates.cut(images[0], pixels[rows])
    pixels, far, along, across = pixels[rows], far[rows], axes[rows, 0], axes[rows, 1]
    disparities, is_unique = _search(images, at_infinity, far, along, across)
    starts = far + disparities[:, None] * along
    turns = np.stack([transfer(at_infinity, pixels + step) - far for step in np.eye(2)], axis=2)
    found = Templates.cut(prepare(images[0]), pixels).aligned(prepare(images[1]), starts, turns)
    good = is_unique & (found.correlations >= min_correlation) & second.contains(found.pixels, RADIUS)
    good &= np.linalg.norm(found.pixels - starts, axis=1) < _MOST_OFF_LINE
    good &= good.sum() >= _LEAST_FOUND * second.contains(far, RADIUS).sum()
    return rows[good], found[good]


def _search(
    images: tuple[np.ndarray, np.ndarray],
    at_infinity: np.ndarray,
    far: np.ndarray,
    along: np.ndarray,
    across: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """How far along its line each patch fits best, in pixels, and whether no other place is nearly as good."""
    places = np.arange(-_BEYOND_INFINITY, round(_REACH * max(images[1].shape) / _STEP))
    window = np.arange(-_HALF_WINDOW, _HALF_WINDOW + 1)

    def grid(steps: np.ndarray) -> np.ndarray:
        """(tracks, across, along, 2), in the second image."""
        lines = far[:, None] + _STEP * window[:, None] * across[:, None]
        return lines[:, :, None].astype(np.float32) + (_STEP * steps[:, None] * along[:, None, None]).astype(np.float32)

    in_first = transfer(np.linalg.inv(at_infinity), grid(window).reshape(-1, 2))
    patches = _sample(images[0], in_first.reshape(len(far), len(window), -1, 2))
    patches -= patches.mean(axis=(1, 2), keepdims=True)
    patches /= np.linalg.norm(patches, axis=(1, 2), keepdims=True) + 1e-3
    strips = _sample(images[1], grid(np.arange(places[0] - _HALF_WINDOW, places[-1] + _HALF_WINDOW + 1)))
    by_column = patches.transpose(0, 2, 1) @ strips
    products = sum(by_column[:, column, column : column + len(places)] for column in range(len(window)))
    sums, squares = (sliding_window_view(each.sum(axis=1), len(window), 1).sum(axis=2) for each in (strips, strips**2))
    residuals = 1 - products / np.sqrt(np.maximum(squares - sums**2 / len(window) ** 2, 1))
    best = residuals.argmin(axis=1)
    elsewhere = np.where(np.abs(np.arange(len(places)) - best[:, None]) > 2, residuals, np.inf)
    return _STEP * places[best], residuals.min(axis=1) < _UNIQUENESS * elsewhere.min(axis=1)


def _sample(image: np.ndarray, pixels: np.ndarray) -> np.ndarray:
    """From the image at half its size, and about mid-grey so that sums of squares keep their digits."""
    half = cv2.pyrDown(image).astype(np.float32) - 128
    where = (pixels / 2).astype(np.float32).reshape(len(pixels), -1, 2)
    return cv2.remap(half, where, None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE).reshape(pixels.shape[:-1])
