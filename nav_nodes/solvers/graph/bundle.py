"""Keyframe bundle adjustment on GTSAM, for any mission that has keyframes.

Views are numbered from 0 and hold `map_from_camera`. A point is named by its GTSAM key.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from itertools import compress

import gtsam
import numpy as np

from nav_nodes import heuristics
from nav_nodes.geometry.pose import Pose
from nav_nodes.rows import is_in
from nav_nodes.solvers.graph import factors
from nav_nodes.solvers.graph.factors import Factor, Kernel
from nav_nodes.solvers.graph.frozen import Frozen
from nav_nodes.solvers.graph.marginal import marginal_prior
from nav_nodes.solvers.graph.optimisation import (
    FreePoints,
    Keys,
    Solution,
    eliminate,
    gauss_newton,
    levenberg_marquardt,
)
from nav_nodes.solvers.graph.projections import Projections, Reprojection
from nav_nodes.solvers.graph.views import Observation, Point, View, projections_of, stacked

TRACK_KEYS, TIE_KEYS, VECTOR_KEYS = 1 << 56, 2 << 56, 3 << 56
"""Added to an id to make a point's key, or a vector's. Views use their own numbers as keys."""

_OUTLIER_SIGMAS = 5.0
_BEHIND = 1e9  # sigmas, the residual of a point behind its camera
_RAYLEIGH_MEDIAN = 1.177  # of the length of a pair of unit normals
_LEAST_REDUNDANCY = 0.25  # that of points which two views observe
_LEAST_PARALLAX = 0.01  # rad
_TRIANGULATED = 0.02  # a point is triangulated when its sigma is under this share of its distance


class SolveError(Exception):
    """The factors no longer determine the poses."""


@contextmanager
def _as_solve_error() -> Iterator[None]:
    try:
        yield
    except (RuntimeError, IndexError, np.linalg.LinAlgError) as error:
        raise SolveError from error


class Bundle:
    def __init__(self, kernel: Kernel = factors.HUBER) -> None:
        """`kernel` makes the observations' noise robust."""
        self._kernel = kernel
        self.views: dict[int, View] = {}
        self.points: dict[int, Point] = {}
        self.vectors: dict[int, np.ndarray] = {}
        """Constants that are estimated too."""
        self.joint = np.zeros((0, 0))
        """The covariance of the last solve's views, in GTSAM's increments, and then of the vectors."""
        self.constraints: list[Factor] = []
        """Priors, ranges, odometry: any factor that is not an observation."""
        self.residual_scale = 1.0
        """The residuals' sigma over the observations' stated sigma, as the last solve's median residual gives it."""
        self.measured_sigma = 0.0
        """The observations' noise in pixels, as those residuals give it."""
        self.converged = True
        """Whether the last solve reached its minimum."""
        self.tries_plain_steps = True
        """Whether a solve tries Gauss-Newton before Levenberg-Marquardt. That is quicker, and stops a little sooner."""
        self._next_view = 0
        self._observers: dict[int, set[int]] = defaultdict(set)
        """The views that observe each point."""
        self._frozen: Frozen | None = None
        self._frozen_keys: set[int] = set()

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
        camera, observations = self.views[view].camera, self.views[view].observations
        calibration = gtsam.Cal3_S2(camera.fx, camera.fy, 0, camera.cx, camera.cy)
        noise = self._kernel(gtsam.noiseModel.Isotropic.Sigma(2, sigma))
        for key, pixel in zip(keys, pixels, strict=True):
            factor = gtsam.GenericProjectionFactorCal3_S2(pixel, noise, view, key, calibration)
            observations[key] = Observation(pixel, sigma, factor)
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

    def solve(self, temporary: Sequence[Factor] = ()) -> tuple[np.ndarray, int]:
        """Adjust the bundle, with `temporary` factors that hold for this solve only.

        Returns the newest view's covariance, and how many points were thrown out as outliers. If it has not
        `converged`, the covariance includes the step that remains.
        """
        keys = self._active_keys()
        seen = projections_of([self.views[number] for number in keys.poses], keys.points)
        with _as_solve_error():
            solution = self._stepped(keys, seen, temporary) if self.tries_plain_steps else None
            solution = solution or self.fitted(temporary)[0]
            self.converged, self.joint = solution.converged, solution.joint
            if self._frozen:
                self.store(self._frozen.given(solution.values))
        self.store(solution.values)
        tangent = solution.covariances[-1]
        if not self.converged:
            tangent = tangent + np.outer(solution.remaining[-1], solution.remaining[-1])
        change = factors.step_from_tangent(self.views[self.newest].pose)
        return change @ tangent @ change.T, self._review(keys, seen)

    def fitted(self, temporary: Sequence[Factor]) -> tuple[Solution, gtsam.NonlinearFactorGraph]:
        """The nearest minimum of all that is not frozen, and the graph that was solved. Nothing is changed."""
        keys = self._active_keys()
        with _as_solve_error():
            graph = factors.graph_of(self._factors(keys.points, keys.poses, [*temporary, *self._frozen_prior(keys)]))
            values = self._values(keys.points, keys.poses)
            return levenberg_marquardt(graph, values, keys, self._median_distance(keys.points)), graph

    def _stepped(self, keys: Keys, seen: Projections, temporary: Sequence[Factor]) -> Solution | None:
        """The quick way, which serves near the minimum. It stores the points that are not in the solution's values."""
        others = self._other_factors(keys.points, [*temporary, *self._frozen_prior(keys)])
        involved = np.array([key for factor in others for key in factor.keys()], np.int64)  # noqa: SIM118
        is_held = is_in(np.array(keys.points, np.int64), involved)
        held, free = list(compress(keys.points, is_held)), list(compress(keys.points, ~is_held))
        observed = (
            self.views[view].observations[key] for key in held for view in self._observers[key] - self._frozen_keys
        )
        graph = factors.graph_of([*(each.factor for each in observed), *others])
        seen = seen[np.flatnonzero(~is_held[seen.points])]
        points = FreePoints(
            replace(seen, points=np.cumsum(~is_held)[seen.points] - 1), self.positions(free), self._kernel
        )
        if not (found := gauss_newton(graph, self._values(held, keys.poses), replace(keys, points=held), points)):
            return None
        for key, position in zip(free, found[1], strict=True):
            self.points[key].position = position
        return found[0]

    def _active_keys(self) -> Keys:
        points, views = (
            [key for key in each if key not in self._frozen_keys] for each in (self.solvable(), self.views)
        )
        return Keys(points, views, list(self.vectors))

    def _frozen_prior(self, keys: Keys) -> list[Factor]:
        return [self._frozen.prior({*keys.points, *keys.poses, *keys.vectors})] if self._frozen else []

    def response(self, shifts: Mapping[int, np.ndarray], temporary: Sequence[Factor] = ()) -> np.ndarray:
        """How far the newest view would move if these views' observations, in their order, were shifted a little."""
        keys, views, steps = self.solvable(), list(self.views), []
        usual, values, wanted = self._factors(keys, views, temporary), self._values(keys, views), set(keys)
        shifted = self._factors(keys, [view for view in views if view not in shifts], temporary)
        for number, by_observation in shifts.items():
            camera, observations = self.views[number].camera, self.views[number].observations
            calibration = gtsam.Cal3_S2(camera.fx, camera.fy, 0, camera.cx, camera.cy)
            shifted += [
                gtsam.GenericProjectionFactorCal3_S2(s.pixel + shift, s.factor.noiseModel(), number, key, calibration)
                for (key, s), shift in zip(observations.items(), by_observation, strict=True)
                if key in wanted
            ]
        with _as_solve_error():
            for graph in map(factors.graph_of, (usual, shifted)):
                steps.append(graph.linearize(values).optimize(gtsam.Ordering([*keys, *views])).at(self.newest))
        return factors.step_from_tangent(self.views[self.newest].pose) @ (steps[1] - steps[0])

    def freeze(self, temporary: Sequence[Factor] = ()) -> None:
        """Until `thaw`, solve only for the points now in view and the views of them. The rest follow linearly.

        A factor that is added on a frozen variable has no effect until then.
        """
        self.thaw()
        keys, in_view = self.solvable(), self.views[self.newest].observations
        first_active = min((min(self._observers[key]) for key in in_view), default=self.newest)
        order = [*(key for key in keys if key not in in_view), *(view for view in self.views if view < first_active)]
        frozen = {*order, *(self.points.keys() - in_view.keys())}
        folded = [factor for factor in self._factors(keys, self.views, temporary) if factors.touches(factor, frozen)]
        with suppress(SolveError), _as_solve_error():  # the next solve is then a whole one
            if folded:
                self._frozen = Frozen(factors.graph_of(folded), self._values(keys, self.views), order)
                self._frozen_keys = frozen

    def thaw(self) -> None:
        self._frozen, self._frozen_keys = None, set()

    def is_solvable(self, key: int) -> bool:
        """Whether two observations, or one and a prior, determine the point."""
        return len(self._observers[key]) > (self.points[key].prior is None)

    def solvable(self) -> list[int]:
        return sorted(filter(self.is_solvable, self.points))

    def marginalise_oldest(self, temporary: Sequence[Factor] = ()) -> None:
        """Marginalise the oldest view, and the points that it observed, into a prior on the other views.

        A point still in sight starts again from the newest view, so that no observation counts twice and
        the prior never involves points.
        """
        oldest, *middle, newest = self.views
        keys = [key for key in self.solvable() if key in self.views[oldest].observations]
        leaving = {oldest, *keys}
        folded = self._factors(keys, [oldest, *middle], temporary)
        graph = factors.graph_of(factor for factor in folded if factors.touches(factor, leaving))
        values = self._values(keys, self.views)
        with _as_solve_error():
            left = eliminate(eliminate(graph.linearize(values), keys), [oldest])
            prior = marginal_prior(left, values, _LEAST_PARALLAX * self._median_distance(self.points))
        self._drop_constraints(leaving)
        self.constraints.append(prior)
        for key in list(self.views[oldest].observations):
            for number in self._observers[key] - {newest}:
                del self.views[number].observations[key]
            if newest in self._observers[key]:
                self.points[key].prior, self._observers[key] = None, {newest}
            else:
                del self.points[key], self._observers[key]
        del self.views[oldest]

    def _median_distance(self, keys: Iterable[int]) -> float:
        """The typical distance from the newest view to these points."""
        distances = np.linalg.norm(self.positions(keys) - self.views[self.newest].pose.position, axis=1)
        return float(np.median(distances)) if distances.any() else 1.0

    def _factors(self, keys: list[int], views: Iterable[int], temporary: Sequence[Factor]) -> list[Factor]:
        """The observations of these points from these views, and the other factors that need no further point."""
        wanted = set(keys) - self._frozen_keys
        found = [seen.factor for view in views for key, seen in self.views[view].observations.items() if key in wanted]
        return found + self._other_factors(keys, temporary)

    def _other_factors(self, keys: list[int], temporary: Sequence[Factor]) -> list[Factor]:
        wanted, found = {*keys, *self.views, *self.vectors} - self._frozen_keys, []
        for key, parallax in zip(keys, self._parallaxes(keys).tolist(), strict=True):
            point = self.points[key]
            if point.prior is not None:
                found.append(point.prior)
            elif parallax < _LEAST_PARALLAX:  # as in a hover: hold it loosely near its guess
                distance = np.linalg.norm(point.position - self.views[self.newest].pose.position)
                sigma = heuristics.LOW_PARALLAX_POINT_SIGMA * distance
                found.append(factors.point_prior(key, point.position, np.eye(3) / sigma**2))
        return found + [factor for factor in (*self.constraints, *temporary) if wanted.issuperset(factor.keys())]

    def _parallaxes(self, keys: list[int]) -> np.ndarray:
        """The angle at each point between the first and the last view of it."""
        positions = self.positions(keys)
        a, b = (self.view_positions([end(self._observers[key]) for key in keys]) - positions for end in (min, max))
        return np.arctan2(np.linalg.norm(np.cross(a, b), axis=1), (a * b).sum(axis=1))

    def _values(self, keys: list[int], views: Iterable[int]) -> gtsam.Values:
        values = gtsam.Values()
        for number in views:
            values.insert(number, factors.to_gtsam(self.views[number].pose))
        for key in keys:
            values.insertPoint3(key, self.points[key].position)
        for key, vector in self.vectors.items():
            values.insert(key, vector)
        return values

    def store(self, values: gtsam.Values) -> None:
        for key in values.keys():  # noqa: SIM118
            if key in self.points:
                self.points[key].position = values.atPoint3(key)
            elif key in self.views:
                self.views[key].pose = factors.from_gtsam(values.atPose3(key))
            elif key in self.vectors:
                self.vectors[key] = values.atVector(key)

    def _review(self, solved: Keys, seen: Projections) -> int:
        """Update each point's covariance, and throw out the points that do not fit."""
        if not (keys := solved.points):
            return 0
        now = Reprojection(seen, [self.views[number].pose for number in solved.poses], self.positions(keys))
        by_point, worst, distances = now.jacobians()[1], np.zeros(len(keys)), np.zeros(len(keys))
        information = now.for_each_point(by_point.transpose(0, 2, 1) @ by_point)
        lengths = np.minimum(now.lengths, _BEHIND)
        np.maximum.at(worst, seen.points, lengths)
        distances[seen.points] = np.linalg.norm(now.local, axis=1)
        self.residual_scale = float(np.median(lengths) / _RAYLEIGH_MEDIAN)
        measurements, unknowns = 2 * len(lengths), 3 * len(keys) + 6 * len(solved.poses)
        redundancy = max(1 - unknowns / measurements, _LEAST_REDUNDANCY)  # the share of the noise that residuals keep
        self.measured_sigma = float(np.median(lengths * seen.sigmas) / _RAYLEIGH_MEDIAN / np.sqrt(redundancy))
        bad = ~(worst < _OUTLIER_SIGMAS * max(1.0, self.residual_scale))
        information[bad] = np.eye(3)
        covariances = np.linalg.inv(
            information + np.eye(3) / (heuristics.NEW_POINT_DEPTH_SIGMA * distances[:, None, None] + 1e-9) ** 2
        )
        triangulated = np.trace(covariances, axis1=1, axis2=2) < (_TRIANGULATED * distances) ** 2
        for key, covariance, is_triangulated in zip(keys, covariances, triangulated.tolist(), strict=True):
            self.points[key].covariance, self.points[key].triangulated = covariance, is_triangulated
        self._remove_points(set(compress(keys, bad)))
        return int(bad.sum())

    def remove_view(self, number: int) -> None:
        """Discard a view and its factors. Unlike marginalising, this keeps a large bundle sparse."""
        for key in self.views.pop(number).observations:
            self._observers[key].remove(number)
        self._drop_constraints({number})

    def remove_vector(self, key: int) -> None:
        self.thaw()
        del self.vectors[key]
        self._drop_constraints({key})

    def forget_unsolvable(self) -> None:
        """Remove the points that are not determined, and that the newest view does not see."""
        unseen = self.points.keys() - self.views[self.newest].observations.keys()
        self._remove_points({key for key in unseen if not self.is_solvable(key)})

    def _remove_points(self, keys: set[int]) -> None:
        for key in keys:
            del self.points[key]
            for number in self._observers.pop(key):
                del self.views[number].observations[key]
        self._drop_constraints(keys)

    def _drop_constraints(self, keys: set[int]) -> None:
        self.constraints = [factor for factor in self.constraints if not factors.touches(factor, keys)]
