"""Shadows creep over the ground as it turns under the Sun, and carry every track the same way.

That is a wrong rate of turn which no residual shows, so it is added to the covariance until a loop has measured it.
"""

import numpy as np

from nav_nodes.geometry.pose import Pose
from nav_nodes.solvers.graph.bundle import Bundle

_LOOP = 4.0  # rad that the view must have turned between two observations of a landmark
_LEAST_LANDMARKS = 6


class LightSlip:
    def __init__(self, slip: float, bundle: Bundle) -> None:
        """`slip` is in pixels for each radian."""
        self._slip, self._bundle = slip, bundle
        self._turns: dict[int, np.ndarray] = {}
        """The sum of the rotation vectors up to each keyframe."""
        self._error = np.zeros(3)
        self.is_measured = False

    @property
    def share(self) -> float:
        """The sigma of the turn, as a share of it."""
        turn = np.linalg.norm(self._turns.get(self._bundle.newest, 0))
        return 0.0 if self.is_measured or not turn else float(np.linalg.norm(self._error) / turn)

    def covariance(self, has_links: bool) -> np.ndarray:
        """Of the newest keyframe, which has just been adjusted. `has_links` is whether places have been recognised."""
        bundle, (*_, before, newest) = self._bundle, self._bundle.views
        view, keys = bundle.views[newest], list(bundle.views[newest].observations)
        if self.is_measured or not keys:
            return np.zeros((6, 6))
        if newest not in self._turns:
            step = bundle.views[before].pose.step_to(view.pose)[3:]
            radius = np.sqrt(2 * np.var([each.pixel for each in view.observations.values()], axis=0).sum())
            self._turns[newest] = self._turns.get(before, 0) + step
            self._error += self._slip / max(radius, 1) * step
        turn = self._turns[newest]
        loops = [np.linalg.norm(turn - self._turns.get(min(bundle.observers(key)), 0)) > _LOOP for key in keys]
        self.is_measured = bool(sum(loops) >= _LEAST_LANDMARKS or (has_links and np.linalg.norm(turn) > _LOOP))
        return self._covariance_at(view.pose, self._error)

    def coasted_covariance(self, stamp: int, pose: Pose) -> np.ndarray:
        """Of a pose that was predicted from the spin. The turn's error so far is in that rate, and goes on growing."""
        if self.is_measured or not self._bundle.points:
            return np.zeros((6, 6))
        first, *_, last = (view.stamp for view in self._bundle.views.values())
        return self._covariance_at(pose, self._error * (stamp - first) / (last - first))

    def _covariance_at(self, pose: Pose, turn_error: np.ndarray) -> np.ndarray:
        lever = pose.position - np.median(self._bundle.positions(self._bundle.points), axis=0)
        error = np.append(np.cross(turn_error, lever), turn_error)
        return np.outer(error, error)
