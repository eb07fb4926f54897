"""Matches the SIFT descriptors of a map's landmarks with those of new tracks."""

import numpy as np

_MOST_DISTANCE = 250  # SIFT descriptors have a norm of 512
_RATIO_TEST = 0.8


def match_descriptors(known: np.ndarray, new: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Pairs of rows, each clearly the other's nearest."""
    if not known.size or not new.size:
        return np.zeros(0, int), np.zeros(0, int)
    known, new = known.astype(np.float32), new.astype(np.float32)
    scores = new @ known.T
    scores -= (lengths := np.einsum("ij,ij->i", known, known)) / 2  # the nearest has the highest
    nearest, each = scores.argmax(axis=1), np.arange(len(new))
    squares = lengths[nearest, None] + (new**2).sum(axis=1) - 2 * known[nearest] @ new.T
    best = squares[each, each]
    # The map may hold one feature twice, so the second nearest is sought among the new descriptors.
    second_nearest = np.partition(squares, 1, axis=1)[:, 1] if len(new) > 1 else np.inf
    mutual = squares.argmin(axis=1) == each
    good = mutual & (best < _RATIO_TEST**2 * second_nearest) & (best < _MOST_DISTANCE**2)
    return nearest[good], each[good]
