"""Finds what is fixed in the image while the ground moves behind it: a leg, a boom, dirt on the lens.

Fine detail is compared with a reference frame's in the same place. What has stayed is a part of the vehicle if it is
a small share of the picture, the rest has moved as one rigid scene, and that motion does not explain it as well.
"""

from collections.abc import Callable

import cv2
import numpy as np

from nav_nodes.vision.masks import grown
from nav_nodes.vision.pyramid import Pyramid

_SHRINK = 2
_WINDOW = 9  # shrunk pixels
_SAME, _CHANGED = 0.9, 0.5  # correlations
_LEAD = 0.2  # by how much more a patch must correlate in place than under the ground's motion
_LEAST_DETAIL = 1.0  # grey levels; a correlation of blank patches means nothing
_MOST_SHARE = 1 / 3  # of the picture; more is a still scene in which something else moves
_LEAST_SHARE = 0.005  # of the picture, in one patch
_VOTES = 3  # reviews in a row that a pixel must stay, once it has changed; far scenery can stand still for a moment
_MARGIN = 3  # shrunk pixels, for a part's edge, where the ground beside it spoils the correlation


class _Detail:
    """An image's fine detail, and the mean of its square round each pixel."""

    def __init__(self, values: np.ndarray) -> None:
        self.values, self.energy = values, cv2.blur(values * values, (_WINDOW, _WINDOW))

    def correlation(self, other: "_Detail") -> np.ndarray:
        """Round each pixel."""
        cross = cv2.blur(self.values * other.values, (_WINDOW, _WINDOW))
        return cross / np.sqrt(np.maximum(self.energy * other.energy, 1e-6))


class Comparison:
    """Of one frame with the reference."""

    def __init__(self, reference: _Detail, detail: _Detail) -> None:
        self.reference, self.detail, self.correlation = reference, detail, reference.correlation(detail)
        has_detail = np.maximum(reference.energy, detail.energy) > _LEAST_DETAIL**2
        self.changed = has_detail & (self.correlation < _CHANGED)
        self.same = has_detail & (self.correlation > _SAME)
        if np.count_nonzero(self.same) >= _MOST_SHARE * self.same.size:
            self.same[:] = False


class FixedParts:
    def __init__(self) -> None:
        self._reference: _Detail
        self._votes_needed: np.ndarray = np.zeros((0, 0), np.uint8)
        """For each shrunk pixel, how many more times it must be seen to stay. 0 is a part of the vehicle."""
        self._shape: tuple[int, ...] = ()

    def compare(self, image: Pyramid) -> Comparison:
        small = image.half.astype(np.float32)
        detail = _Detail(small - cv2.blur(small, (5, 5)))
        if image.full.shape != self._shape:
            self._shape, self._reference, self._votes_needed = image.full.shape, detail, np.ones(small.shape, np.uint8)
        return Comparison(self._reference, detail)

    def review(self, comparison: Comparison, ground_motion: Callable[[], np.ndarray | None]) -> None:
        """Makes that frame the reference. `ground_motion` gives the homography since the last, if it is known."""
        same, votes = comparison.same, self._votes_needed
        np.maximum(votes, _VOTES * comparison.changed.view(np.uint8), out=votes)
        if np.count_nonzero(same) > _LEAST_SHARE * same.size and (motion := ground_motion()) is not None:
            scales = np.array([_SHRINK, _SHRINK, 1.0])
            moved = cv2.warpPerspective(
                comparison.reference.values, motion * scales / scales[:, None], same.shape[::-1]
            )
            unexplained = _Detail(moved).correlation(comparison.detail) < comparison.correlation - _LEAD
            votes -= np.minimum(_patches(same, unexplained), votes)
        self._reference = comparison.detail

    def mask(self, suspects: np.ndarray | None = None) -> np.ndarray | None:
        """True at each pixel of what has been found, and of those shrunk `suspects`. None if there is nothing."""
        found = self._votes_needed == 0 if suspects is None else (self._votes_needed == 0) | suspects
        if not found.any():
            return None
        return cv2.resize(grown(found, _MARGIN).view(np.uint8), self._shape[::-1], interpolation=cv2.INTER_NEAREST) > 0


def at(shrunk: np.ndarray, pixels: np.ndarray) -> np.ndarray:
    """The values of one of a comparison's arrays at full-size pixels."""
    return shrunk[tuple((pixels[:, ::-1] / _SHRINK).astype(int).T)]


def _patches(same: np.ndarray, unexplained: np.ndarray) -> np.ndarray:
    """1 in each large patch that is mostly unexplained. Somewhere in it, the ground's motion may happen to be zero.

    Chance makes small patches look the same, and so does a line along the motion. Their few tracks do no harm.
    """
    wide = cv2.morphologyEx(same.view(np.uint8), cv2.MORPH_OPEN, np.ones((_WINDOW, _WINDOW), np.uint8))
    count, labels = cv2.connectedComponents(wide)
    sizes, votes = (np.bincount(labels[each], minlength=count) for each in (wide > 0, (wide > 0) & unexplained))
    return ((votes > _LEAST_SHARE * same.size) & (votes > sizes / 2)).astype(np.uint8)[labels]
