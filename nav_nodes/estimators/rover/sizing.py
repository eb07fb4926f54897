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
_SURE = 0.15  # of the radius: a sigma under this rules out other craters
# These lengths are multiplied by the rig's scale.
_POINT_SIGMA = 0.25  # m
_NARROWEST_KERNEL = 0.4  # m


@dataclass(frozen=True)
class Size:
    """Both as shares of the catalogue's radius."""

    excess: float
    sigma: float

    @property
    def differs(self) -> bool:
        return abs(self.excess) > _TOLERANCE + _SIGMAS * self.sigma

    @property
    def agrees(self) -> bool:
        return self.sigma < _SURE and not self.differs


def measure_size(
    crater: Crater, points: np.ndarray, sigmas: np.ndarray, lengths: np.ndarray, edge: float, scale: float
) -> Size:
    """A robust fit of the crater's shape, free in position and radius, to rim points in the map."""
    fitted, prior = np.zeros(3), np.eye(3) / crater.radius**2
    variances = sigmas**2 + (_POINT_SIGMA * scale) ** 2
    # Points are let go gradually, as the fit finds them.
    for width in np.geomspace(0.25 * crater.radius, _NARROWEST_KERNEL * scale, 8):
        offsets = points - crater.centre - fitted[:2]
        distances = np.linalg.norm(offsets, axis=1) + 1e-9 * scale
        residuals = distances - crater.radius_towards(*offsets.T) - edge - fitted[2]
        design = np.column_stack([offsets / distances[:, None], np.ones(len(points))])
        weights = (
            lengths
            / (heuristics.INDEPENDENT_ARC_LENGTH * scale)
            / variances
            / (1 + residuals**2 / (width**2 + 4 * variances)) ** 2
        )
        information = design.T * weights @ design + prior
        fitted += np.linalg.solve(information, design.T @ (weights * residuals) - prior @ fitted)
    return Size(fitted[2] / crater.radius, float(np.sqrt(np.linalg.inv(information)[2, 2])) / crater.radius)
