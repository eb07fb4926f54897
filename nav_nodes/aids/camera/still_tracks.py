"""Keeps a picture that stands still from an estimator whose other sensors say that the vehicle moves.

The tracker finds a part of the vehicle by the ground that moves behind it. Where it sees nothing else, as a lit leg
over a dark or featureless surface, only the other sensors can tell.
"""

import numpy as np

from nav_nodes.rows import shared_rows
from nav_nodes.stage import Counters
from nav_nodes.vision.tracking import Tracks

PICTURE_STILL = "the picture stands still while the vehicle moves; a part of the vehicle may be all that is in view"
_STILL = 0.5  # px
_SHORTFALL = 6.0  # a track is fixed if it should have moved this many times as far as it has
_MEMORY = 0.98  # from frame to frame, so that hours of vibration at rest do not add up to a move


class StillTracks:
    def __init__(self, counters: Counters, slack: float = 0.25) -> None:
        """`slack` is how many pixels of motion the other sensors may claim falsely."""
        self._counters, self._slack, self.is_still = counters, slack, False
        self._ids, self._places, self._angles = np.zeros(0, np.int64), np.zeros((0, 2)), np.zeros((0, 6))
        """For each track: where it last moved to, and the camera's turn and move since."""

    def without_fixed(self, tracks: Tracks, turn: np.ndarray, move: np.ndarray) -> Tracks:
        """The camera's sure `turn` and `move` since the last frame; the move as a share of the scene's distance."""
        self._angles, self.is_still = _MEMORY * self._angles + np.concatenate([turn, move]), False
        if not len(tracks.ids):
            return tracks
        old, new = shared_rows(self._ids, tracks.ids)
        steps = np.linalg.norm(tracks.pixels[new] - self._places[old], axis=1)
        stayed = steps < _STILL
        places, angles = tracks.pixels.copy(), np.zeros((len(tracks.ids), 6))
        places[new[stayed]], angles[new[stayed]] = self._places[old[stayed]], self._angles[old[stayed]]
        self._ids, self._places, self._angles = tracks.ids, places, angles
        # A camera that circles what it looks at moves the picture only by the angle times the picture's own size.
        expected = np.linalg.norm(angles, axis=1) * np.sqrt(tracks.pixels.var(axis=0).sum())
        self.is_still = bool(np.sum(expected[new] > self._slack + _SHORTFALL * steps) > len(new) / 2)
        if not self.is_still:
            return tracks
        self._counters.refuse("picture_still", PICTURE_STILL)
        return tracks.only(new[~stayed])
