"""A bundle's variables and factors, and the bookkeeping of which view observes which point.

Views are numbered from 0 and hold `map_from_camera`. A point is named by its GTSAM key.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence

import gtsam
import numpy as np

from nav_nodes import heuristics
from nav_nodes.geometry.pose import Pose, cross_rows
from nav_nodes.solvers.graph import factors
from nav_nodes.solvers.graph.factors import Factor, Kernel
from nav_nodes.solvers.graph.views import Observation, Point, View, stacked

TRACK_KEYS, TIE_KEYS, VECTOR_KEYS = 1 << 56, 2 << 56, 3 << 56
"""Added to an id to make a point's key, or a vector's. Views use their own numbers as keys."""


class Structure:
    def __init__(self, kernel: Kernel) -> None:
        """`kernel` makes the observations' noise robust."""
        self._kernel = kernel
        self.views: dict[int, View] = {}
        self.points: dict[int, Point] = {}
        self.vectors: dict[int, np.ndarray] = {}
        """Constants that are estimated too."""
        self.constraints: list[Factor] = []
        """Priors, ranges, odometry: any factor that is not an observation."""
        self._next_view = 0
        self._observers: dict[int, set[int]] = defaultdict(set)
        """The views that observe each point."""

    @property
    def newest(self) -> int:
        return next(reversed(self.views))

    def add_view(self, view: View) -> int:
        self.views[self._next_view] = view
        self._next_view += 1
        return self.newest

    def guess_points(
        self,
        view: int,
        keys: Sequence[int],
        positions: np.ndarray,
        depth_sigma: float = heuristics.NEW_POINT_DEPTH_SIGMA,
    ) -> None:
        """Points whose direction from `view` is known, and whose distance has the relative sigma `depth_sigma`."""
        rays = positions - self.views[view].pose.position
        across = (rays**2).sum(axis=1) * (heuristics.NEW_POINT_BEARING_SIGMA / self.views[view].camera.fx) ** 2
        covariances = depth_sigma**2 * rays[:, :, None] * rays[:, None] + across[:, None, None] * np.eye(3)
        self.points.update(zip(keys, map(Point, positions, covariances), strict=True))

    def observe(self, view: int, keys: Sequence[int], pixels: np.ndarray, sigma: float) -> None:
        camera = self.views[view].camera
        calibration = gtsam.Cal3_S2(camera.fx, camera.fy, 0, camera.cx, camera.cy)
        noise = self._kernel(gtsam.noiseModel.Isotropic.Sigma(2, sigma))
        for key, pixel in zip(keys, pixels, strict=True):
            factor = gtsam.GenericProjectionFactorCal3_S2(pixel, noise, view, key, calibration)
            self.views[view].add(key, Observation(pixel, sigma, factor))
            self._observers[key].add(view)

    def observers(self, key: int) -> set[int]:
        return self._observers[key]

    def positions(self, keys: Iterable[int]) -> np.ndarray:
        return stacked([self.points[key].position for key in keys], 3)

    def view_positions(self, numbers: Iterable[int]) -> np.ndarray:
        positions = stacked([view.pose.position for view in self.views.values()], 3)
        return positions[np.searchsorted(list(self.views), np.fromiter(numbers, int))]

    def covariances(self, keys: Iterable[int]) -> np.ndarray:
        return stacked([self.points[key].covariance for key in keys], 3, 3)

    def move(self, new_from_old: Pose) -> None:
        """Move everything rigidly, to give `solve` a better start."""
        for view in self.views.values():
            view.pose = new_from_old @ view.pose
        for point in self.points.values():
            point.position = new_from_old.apply(point.position)
            point.covariance = new_from_old.rotation @ point.covariance @ new_from_old.rotation.T

    def is_solvable(self, key: int) -> bool:
        """Whether two observations, or one and a prior, determine the point."""
        return len(self._observers[key]) > (self.points[key].prior is None)

    def solvable(self) -> list[int]:
        return sorted(filter(self.is_solvable, self.points))

    def store(self, values: gtsam.Values) -> None:
        for key in values.keys():  # noqa: SIM118
            if key in self.points:
                self.points[key].position = values.atPoint3(key)
            elif key in self.views:
                self.views[key].pose = factors.from_gtsam(values.atPose3(key))
            elif key in self.vectors:
                self.vectors[key] = values.atVector(key)

    def remove_view(self, number: int) -> None:
        """Discard a view and its factors. Unlike marginalising, this keeps a large bundle sparse."""
        for key in self.views.pop(number).observations:
            self._observers[key].remove(number)
        self._drop_constraints({number})

    def remove_vector(self, key: int) -> None:
        del self.vectors[key]
        self._drop_constraints({key})

    def forget_unsolvable(self) -> None:
        """Remove the points that are not determined, and that the newest view does not see."""
        unseen = self.points.keys() - self.views[self.newest].observations.keys()
        self._remove_points({key for key in unseen if not self.is_solvable(key)})

    def _median_distance(self, keys: Iterable[int]) -> float:
        """The typical distance from the newest view to these points."""
        distances = np.linalg.norm(self.positions(keys) - self.views[self.newest].pose.position, axis=1)
        return float(np.median(distances)) if distances.any() else 1.0

    def _parallaxes(self, keys: list[int]) -> np.ndarray:
        """The angle at each point between the first and the last view of it."""
        positions = self.positions(keys)
        a, b = (self.view_positions([end(self._observers[key]) for key in keys]) - positions for end in (min, max))
        return np.arctan2(np.linalg.norm(cross_rows(a, b), axis=1), (a * b).sum(axis=1))

    def _values(self, keys: list[int], views: Iterable[int]) -> gtsam.Values:
        values = gtsam.Values()
        for number in views:
            values.insert(number, factors.to_gtsam(self.views[number].pose))
        for key in keys:
            values.insertPoint3(key, self.points[key].position)
        for key, vector in self.vectors.items():
            values.insert(key, vector)
        return values

    def _remove_points(self, keys: set[int]) -> None:
        for key in keys:
            del self.points[key]
            for number in self._observers.pop(key):
                self.views[number].remove(key)
        self._drop_constraints(keys)

    def _drop_constraints(self, keys: set[int]) -> None:
        self.constraints = [factor for factor in self.constraints if not factors.touches(factor, keys)]
