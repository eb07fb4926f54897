"""Chooses how to match a pair, and cleans up what darkness leaves."""

from dataclasses import dataclass, replace

import numpy as np

from nav_nodes.parameters import Derived, parameter
from nav_nodes.vision.stereo.sgbm import FAINT, SHARP, Matcher
from nav_nodes.vision.stereo.size import Length

_PROBE_WIDTH = 160  # px, of the small copy that is searched widely
_STRIP_ROWS, _SHARP_CORRELATION = 20, 0.75
_ALL = slice(None)
_BAND_MARGIN = 16  # rows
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
    min_range: float | None = MIN_RANGE.parameter(
        "the nearest ground searched for; unless it is set, nearer ground is found too", low=1e-6
    )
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
    Faint detail lies in long streaks along the rows, so for that the columns are averaged in pairs even there.
    """
    matcher = Matcher(left, right, config.block_size | 1, config.min_correlation)
    shrink = -(-left.shape[1] // _PROBE_WIDTH)
    probe = matcher.match(FAINT, left.shape[1] / 3, (shrink, shrink), _ALL)[:, ::shrink]
    most = focal_baseline / MIN_RANGE.of(config.min_range, scale)
    if config.min_range is None and (probe > 0).any():  # ground that is nearer than the search fills with false matches
        most = max(most, 1.1 * float(np.percentile(probe[probe > 0][::shrink], 99)) + shrink)
    limit = focal_baseline / max(FULL_SIZE_RANGE.of(config.full_size_range, scale), 1e-9)
    style, full_size = (SHARP, (1, 1)) if _is_sharp(matcher, probe, most, shrink) else (FAINT, (2, 1))
    if limit >= most:
        return matcher.match(style, most, full_size, _ALL)
    disparity, limit = matcher.match(style, most, (2, 2), _ALL), 16 * np.ceil(limit / 16) - 4
    sample = disparity[:, ::8]
    if len(rows := np.flatnonzero(((sample > 0) & (sample < limit)).mean(axis=1) > 0.05)):
        band = slice(max(rows[0] - _BAND_MARGIN, 0), rows[-1] + _BAND_MARGIN)
        disparity[band] = np.where(
            disparity[band] < limit, matcher.match(style, limit, full_size, band), disparity[band]
        )
    return disparity


def _is_sharp(matcher: Matcher, probe: np.ndarray, most: float, shrink: int) -> bool:
    """Whether a strip of the far ground that the probe has found correlates well at full size."""
    if not len(rows := np.flatnonzero((probe > 0).mean(axis=1) > 0.3)):
        return False
    strip = slice(rows[len(rows) // 5], rows[len(rows) // 5] + _STRIP_ROWS)
    most = min(most, 1.1 * float(probe[strip].max()) + 2 * shrink)  # far ground needs only a short search
    found = replace(matcher, min_correlation=_SHARP_CORRELATION).match(SHARP, most, (1, 1), strip)[:, ::shrink]
    return bool(np.mean(found[probe[strip] > 0] > 0) > 0.5)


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
