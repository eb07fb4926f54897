"""Semi-global block matching, and the clean-ups that darkness needs."""

from dataclasses import dataclass

import cv2
import numpy as np

from nav_nodes.parameters import Derived, parameter
from nav_nodes.vision.stereo.size import Length

_CORRELATION_WINDOW = (15, 7)  # wide and low, because disparity changes down the image and hardly across it
_BAND_MARGIN = 8  # rows
_FALLING_ROWS = 0.02  # of the image's height
MIN_RANGE, FULL_SIZE_RANGE, CLEANUP_RANGE = Length(3.0), Length(6.0), Length(20.0)


@dataclass(frozen=True)
class StereoConfig:
    pairing_tolerance: float | None = parameter(
        Derived(0.02),
        help="how far a pair's stamps may differ; by default 0.02 s, kept between 0.1 % and 25 % of the frame period",
        unit="s",
        low=0,
        high=1e6,
    )
    min_range: float | None = MIN_RANGE.parameter("the nearest ground, which sets the disparities searched", low=1e-6)
    full_size_range: float | None = FULL_SIZE_RANGE.parameter("nearer ground is matched at half size; 0 for none")
    block_size: int = parameter(5, help="SGBM's block; an even one is made odd", unit="px", low=1, high=21)
    min_correlation: float = parameter(0.4, help="a match that correlates less is a hole", low=-1, high=1)
    cleanup_range: float | None = CLEANUP_RANGE.parameter("where the far-range clean-up starts")
    realign_every: int = parameter(10, help="pairs between checks for vertical offset; 0 for never", low=0)


def match(
    left: np.ndarray, right: np.ndarray, focal_baseline: float, config: StereoConfig, scale: float = 1.0
) -> np.ndarray:
    """Float32 disparities of the left image, -1 in holes.

    Half size resolves the large disparities of near ground, so only the rows with far ground are matched at full size.
    """
    nearest, full_size_range = MIN_RANGE.of(config.min_range, scale), FULL_SIZE_RANGE.of(config.full_size_range, scale)
    most, speckle = focal_baseline / nearest, left.size // 2000
    if full_size_range <= nearest:
        return _match(left, right, most, speckle, config)
    halves = (cv2.resize(image, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA) for image in (left, right))
    coarse = _match(next(halves), next(halves), most / 2, speckle // 4, config)
    disparity = cv2.resize(np.where(coarse > 0, 2 * coarse, coarse), left.shape[::-1], interpolation=cv2.INTER_NEAREST)
    limit = 16 * np.ceil(focal_baseline / full_size_range / 16) - 3
    rows = 2 * np.flatnonzero(((coarse > 0) & (2 * coarse < limit)).mean(axis=1) > 0.05)
    if len(rows):
        band = slice(max(rows[0] - _BAND_MARGIN, 0), rows[-1] + _BAND_MARGIN)
        fine = _match(left[band], right[band], limit, speckle, config)
        disparity[band] = np.where(disparity[band] < limit, fine, disparity[band])
    return disparity


def _match(left: np.ndarray, right: np.ndarray, most: float, speckle: int, config: StereoConfig) -> np.ndarray:
    block = config.block_size | 1
    count = 16 * int(np.clip(np.ceil(most / 16), 1, max(left.shape[1] // 48, 1)))
    matcher = cv2.StereoSGBM.create(
        0, count, block, P1=8 * block**2, P2=48 * block**2, disp12MaxDiff=1, preFilterCap=31, uniquenessRatio=8,
        mode=cv2.STEREO_SGBM_MODE_SGBM_3WAY,
    )  # fmt: skip
    # SGBM skips as many columns as it has disparities, though far ground there is in both images.
    padded = (cv2.copyMakeBorder(image, 0, 0, count, 0, cv2.BORDER_CONSTANT) for image in (left, right))
    sixteenths = np.ascontiguousarray(matcher.compute(*padded)[:, count:])
    uncorrelated = _correlation(left, right, sixteenths / np.float32(16)) < config.min_correlation
    sixteenths[(sixteenths <= 0) | uncorrelated] = -16
    cv2.filterSpeckles(sixteenths, -16, speckle, 16)
    return sixteenths / np.float32(16)


def _correlation(left: np.ndarray, right: np.ndarray, disparity: np.ndarray) -> np.ndarray:
    """SGBM fills shadow and sky with smooth guesses. There the two images share nothing but noise."""
    rows, columns = disparity.shape
    across = np.arange(columns, dtype=np.float32) - disparity
    down = np.repeat(np.arange(rows, dtype=np.float32)[:, None], columns, axis=1)
    # Only detail along the rows can tell a disparity.
    a, b = (
        cv2.subtract(image, cv2.blur(image, (_CORRELATION_WINDOW[0], 1)), dtype=cv2.CV_32F)
        for image in (left, cv2.remap(right, across, down, cv2.INTER_LINEAR))
    )
    ab, aa, bb = (cv2.blur(product, _CORRELATION_WINDOW) for product in (a * b, a * a, b * b))
    return np.where(across >= 0, ab / np.sqrt(np.abs(aa * bb) + np.float32(0.5)), np.float32(-1))


def remove_far_noise(disparity: np.ndarray, start: float) -> None:
    """The clean-up of Atha et al. Range rises up the image, so past the rows where it turns back all is noise.

    `start` is the disparity of the range at which to begin looking.
    """
    sample = np.maximum(disparity[:, ::4], 0)
    counts = np.count_nonzero(sample, axis=1)
    rows = np.flatnonzero(counts > 0.05 * sample.shape[1])[::-1]  # a row with few matches has no reliable mean
    depths = counts[rows] / sample[rows].sum(axis=1)
    first_near = int(np.argmax(depths < 1 / start)) if len(rows) else 0
    peak, falling = None, 0
    for index in range(first_near, len(rows)):
        if peak is None and depths[index] < 1 / start:
            continue
        if peak is None or depths[index] >= depths[peak]:
            peak, falling = index, 0
        elif (falling := falling + 1) >= max(3, _FALLING_ROWS * len(disparity)):
            disparity[: rows[peak]] = -1
            return
