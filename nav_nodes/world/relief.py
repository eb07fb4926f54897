"""The relief of ground that is taken for level because there is no DEM.

All of a view's ground shares much of its error, so that error does not average out over the view's tie points. The
shared part is a plane, with three errors: its rise above the level, as a share of a length, and its slopes along x
and y. Each has the sigma `map.relief`, at every scale. They are Gauss-Markov processes in the camera's travel.
"""

import numpy as np

RELIEF_ERRORS = "ground_rise", "ground_slope_x", "ground_slope_y"
_MEAN_RADIUS = 0.5  # of the distance to the ground: how far a wide view's ground lies from its middle, on average


class Relief:
    def __init__(self, sigma: float) -> None:
        self.sigma = sigma
        self._first_xy, self._first_depth = np.zeros(2), np.inf

    def recognised_at(self, position: np.ndarray, depth: float) -> None:
        """The stated level is taken to hold in the first fix's view. Beyond that, the ground may go on rising."""
        if np.isinf(self._first_depth):
            self._first_xy, self._first_depth = position[:2], max(depth, 1e-9)

    def rise_length(self, position: np.ndarray, depth: float) -> float:
        """The metres of rise for each unit of that error, under a camera that is `depth` from the ground."""
        travel = np.linalg.norm(position[:2] - self._first_xy)
        beyond = travel**2 / np.hypot(travel, self._first_depth)  # small inside the first view, and the travel outside
        return float(np.hypot(_MEAN_RADIUS * depth, beyond))

    def persistence(self, before: np.ndarray, position: np.ndarray, depth: float) -> np.ndarray:
        """Each error's correlation across a move. A move as long as the depth shows new ground, or a new scale."""
        novelty = np.linalg.norm(position - before) / depth
        local_share = (_MEAN_RADIUS * depth / self.rise_length(position, depth)) ** 2
        return np.exp(-novelty * np.array([local_share, 1, 1]))

    def height_jacobian(self, position: np.ndarray, depth: float, points: np.ndarray) -> np.ndarray:
        """Of the true heights of those ground points, by the three errors."""
        return np.column_stack([np.full(len(points), self.rise_length(position, depth)), points[:, :2] - position[:2]])
