"""What a camera fault does to an array of pixels, of 8 or 16 bits or floats. Each function returns a changed copy."""

from functools import lru_cache

import cv2
import numpy as np
from scipy.spatial import KDTree

from nav_nodes.simulation.relief import fractal

OVEREXPOSED_SHARE = 0.4
VEHICLE_PART_SHARE = 0.12
Levels = tuple[float, float]
"""The pixel values of the darkest and the brightest foil."""

_BYTE_LEVELS = 25.0, 230.0
_NOISE = 0.007  # of the range of the levels, which is 1.4 grey levels in 8 bits
_FACETS = 1500  # of the foil, if it filled the image
_STRUT_ROOT, _PAD_CENTRE = (-0.05, 1.05), (0.3, 0.66)  # as shares of the image's width and height
_PAD_RADIUS = 2.5  # strut radii


def with_glare(pixels: np.ndarray, share: float) -> np.ndarray:
    """That share of the image, round its middle, is saturated."""
    rows, columns = np.indices(pixels.shape)
    radii = np.hypot(rows - pixels.shape[0] / 2, columns - pixels.shape[1] / 2)
    return np.where(radii <= np.quantile(radii, share), _white(pixels), pixels).astype(pixels.dtype)


def overexposed(pixels: np.ndarray, share: float = OVEREXPOSED_SHARE) -> np.ndarray:
    """The gain is raised until that share of the image is saturated. No gain brightens a black pixel."""
    lit = pixels[pixels > 0]
    if not share or not lit.size:
        return pixels.copy()
    saturating = max(float(np.nanquantile(pixels, 1 - share)), float(lit.min()))
    return _stored(np.minimum(pixels * (_white(pixels) / saturating), _white(pixels)), pixels.dtype)


def with_vehicle_part(
    pixels: np.ndarray,
    rng: np.random.Generator,
    share: float = VEHICLE_PART_SHARE,
    levels: Levels | None = None,
    pattern: int = 0,
) -> np.ndarray:
    """A strut and a pad in wrinkled foil cover that share of the image. `rng` gives only their sensor noise.

    Pass the first frame's `foil_levels` to keep the part's brightness steady in frames of more than 8 bits.
    Each `pattern` has other wrinkles.
    """
    dark, bright = levels or foil_levels(pixels)
    covered = vehicle_part_mask(pixels.shape, share)
    foil = _foil(pixels.shape, pattern)[covered]
    painted = pixels.copy()
    painted[covered] = _stored(dark + (bright - dark) * (foil + _NOISE * rng.normal(size=foil.size)), pixels.dtype)
    return painted


def foil_levels(pixels: np.ndarray) -> Levels:
    """A sensor of more than 8 bits uses a small part of its range, so there the scene sets the foil's contrast."""
    if pixels.dtype == np.uint8:
        return _BYTE_LEVELS
    dark, bright = np.nanquantile(pixels, [0.01, 0.99]).tolist()
    return dark, bright if bright > dark else dark + _BYTE_LEVELS[1]


@lru_cache(maxsize=4)
def vehicle_part_mask(shape: tuple[int, ...], share: float = VEHICLE_PART_SHARE) -> np.ndarray:
    """True where `with_vehicle_part` paints. The array is shared, and so is read-only."""
    points, size = np.indices(shape)[::-1].transpose(1, 2, 0), np.array(shape[::-1])
    root, pad = size * _STRUT_ROOT, size * _PAD_CENTRE
    along = np.clip((points - root) @ (pad - root) / np.sum((pad - root) ** 2), 0, 1)
    from_strut = np.linalg.norm(points - root - along[..., None] * (pad - root), axis=2)
    # The strut radius at which the part reaches each pixel. Its quantile is the radius that covers the share.
    radii = np.minimum(from_strut, np.linalg.norm(points - pad, axis=2) / _PAD_RADIUS)
    mask = (radii <= np.quantile(radii, share)) & (share > 0)
    mask.flags.writeable = False
    return mask


@lru_cache(maxsize=4)
def _foil(shape: tuple[int, ...], pattern: int) -> np.ndarray:
    """Flat facets with fine creases, from 0 to 1. Their corners are as good to track as any on the ground."""
    rng = np.random.default_rng(pattern)
    facets = KDTree(rng.uniform(0, shape, (_FACETS, 2))).query(np.indices(shape).transpose(1, 2, 0))[1]
    brightness = rng.uniform(0.1, 0.9, _FACETS)[facets] + 0.06 * fractal(rng, shape, 1.2, 20)
    return cv2.GaussianBlur(brightness, (0, 0), 0.8).clip(0, 1)


def _white(pixels: np.ndarray) -> float:
    return float(np.iinfo(pixels.dtype).max if pixels.dtype.kind == "u" else np.nanmax(pixels))


def _stored(values: np.ndarray, dtype: np.dtype) -> np.ndarray:
    if dtype.kind == "f":
        return values.astype(dtype)
    return np.rint(values).clip(np.iinfo(dtype).min, np.iinfo(dtype).max).astype(dtype)
