"""Keeps a picture that stands still from an estimator whose other sensors say that the vehicle moves.

The tracker finds a part of the vehicle by the ground that moves behind it. Where it sees nothing else, as a lit leg
over a dark or featureless surface, only the other sensors can tell.
"""

from dataclasses import replace

import numpy as np

from nav_nodes.stage import Stage
from nav_nodes.vision.tracking import Tracks

SURE_SIGMAS = 4.0
"""A move counts only for what it exceeds this many of its sigmas."""
_STILL = 0.5  # px
_EXPECTED = 3.0  # px that the picture should have moved before a track that has not is judged


class StillTracks:
    def __init__(self, stage: Stage) -> None:
        self._stage = stage
        self._ids, self._places, self._angles = np.zeros(0, np.int64), np.zeros((0, 2)), np.zeros(0)
        """For each track: where it last moved to, and by what angle the view has changed since."""

    def without_fixed(self, tracks: Tracks, angle: float) -> Tracks:
        """`angle` is the least that the camera has turned, or moved for its distance, since the last frame."""
        if not len(tracks.ids):
            self._angles = self._angles + max(angle, 0)
            return tracks
        _, old, new = np.intersect1d(self._ids, tracks.ids, return_indices=True)
        stayed = np.linalg.norm(tracks.pixels[new] - self._places[old], axis=1) < _STILL
        places, angles = tracks.pixels.copy(), np.zeros(len(tracks.ids))
        places[new[stayed]], angles[new[stayed]] = self._places[old[stayed]], self._angles[old[stayed]] + max(angle, 0)
        self._ids, self._places, self._angles = tracks.ids, places, angles
        # A camera that circles what it looks at moves the picture only by the angle times the picture's own size.
        size = np.sqrt(tracks.pixels.var(axis=0).sum())
        if np.sum(angles * size > _EXPECTED) <= len(new) / 2:
            return tracks
        self._stage.refuse("picture_still", "the picture stands still while the vehicle moves; is that a part of it?")
        rows = new[~stayed]
        return replace(
            tracks,
            ids=tracks.ids[rows],
            pixels=tracks.pixels[rows],
            sigmas=tracks.sigmas[rows],
            contrasts=tracks.contrasts[rows],
            descriptors=tracks.descriptors[rows] if len(tracks.descriptors) else tracks.descriptors,
        )
