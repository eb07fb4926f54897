"""The size of the crater that is really in view.

Any one stretch of rim fits craters of many sizes, so a position can hug one side of the wrong crater.
Only the views together, fitted with a free radius, show it.
"""

from dataclasses import dataclass

import numpy as np

from nav_nodes import heuristics
from nav_nodes.world.craters import Crater

_TOLERANCE = 0.1  # of the radius, for the catalogue's own error
_SIGMAS = 2.0
_FACING = 0.3  # cosine; a point that faces the camera less is a rock, the far crest or another crater
_DOUBLE = 0.3  # of the radius: a crater within this of the mapped one is too rare to reckon with
_LOBES = np.arange(2, 6)  # the harmonics of a rim that stray from its circle
_SURE = 0.15  # of the radius: a sigma under this rules out other craters
# These lengths are multiplied by the rig's scale.
_POINT_SIGMA = 0.25  # m
_NARROWEST_KERNEL = 0.4  # m


@dataclass(frozen=True)
class Size:
    """The first two as shares of the catalogue's radius."""

    excess: float
    sigma: float
    lobe_covariance: np.ndarray
    """In square metres: what the lobes do to a position that takes the rim for a circle. No number of views helps."""

    @property
    def differs(self) -> bool:
        return abs(self.excess) > _TOLERANCE + _SIGMAS * self.sigma

    @property
    def agrees(self) -> bool:
        return self.sigma < _SURE and not self.differs

    @property
    def is_proven(self) -> bool:
        return abs(self.excess) + _SIGMAS * self.sigma < _DOUBLE

    @property
    def chi2(self) -> float:
        return self.excess**2 / (self.sigma**2 + (_TOLERANCE / _SIGMAS) ** 2)


@dataclass(frozen=True)
class SeenRim:
    """Rim points in the map, from all the views of an encounter."""

    points: np.ndarray
    directions: np.ndarray
    """From the camera to each."""
    sigmas: np.ndarray
    lengths: np.ndarray


def measure_size(crater: Crater, shape_sigma: float, seen: SeenRim, edge: float, scale: float) -> Size:
    """A robust fit of the crater's shape, free in position and radius.

    A rim's lobes bend a short arc far more than they move it, so they are fitted too.
    """
    lobe_sigma = max(shape_sigma / np.sqrt(len(_LOBES)), 1e-6 * crater.radius)
    prior = np.diag(np.repeat([crater.radius, lobe_sigma], [3, 2 * len(_LOBES)]) ** -2.0)
    fitted, variances = np.zeros(len(prior)), seen.sigmas**2 + (_POINT_SIGMA * scale) ** 2
    # Points are let go gradually, as the fit finds them.
    for width in np.geomspace(0.5 * crater.radius, _NARROWEST_KERNEL * scale, 10):
        offsets = seen.points - crater.centre - fitted[:2]
        distances = np.linalg.norm(offsets, axis=1) + 1e-9 * scale
        phases = np.arctan2(offsets[:, 1], offsets[:, 0])[:, None] * _LOBES
        design = np.column_stack([offsets / distances[:, None], np.ones(len(offsets)), np.cos(phases), np.sin(phases)])
        residuals = distances - crater.radius_towards(*offsets.T) - edge - design[:, 2:] @ fitted[2:]
        is_near_rim = (design[:, :2] * seen.directions).sum(axis=1) < -_FACING
        weights = is_near_rim * seen.lengths / (heuristics.INDEPENDENT_ARC_LENGTH * scale) / variances
        weights /= (1 + residuals**2 / (width**2 + 4 * variances)) ** 2
        information = design.T * weights @ design + prior
        fitted += np.linalg.solve(information, design.T @ (weights * residuals) - prior @ fitted)
    shift = lobe_sigma * np.linalg.solve(information[:2, :2], information[:2, 3:])
    sigma = float(np.sqrt(np.linalg.inv(information)[2, 2]))
    return Size(fitted[2] / crater.radius, sigma / crater.radius, shift @ shift.T)
