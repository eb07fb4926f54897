"""Keyframe bundle adjustment on GTSAM, for any mission that has keyframes."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from itertools import compress

import gtsam
import numpy as np

from nav_nodes import heuristics
from nav_nodes.rows import is_in
from nav_nodes.solvers.graph import factors
from nav_nodes.solvers.graph.factors import Factor, Kernel
from nav_nodes.solvers.graph.frozen import Frozen
from nav_nodes.solvers.graph.marginal import marginal_prior
from nav_nodes.solvers.graph.optimisation import Keys, Solution, eliminate, gauss_newton, levenberg_marquardt
from nav_nodes.solvers.graph.point_priors import NO_PRIORS, PointPriors
from nav_nodes.solvers.graph.projections import PointSet, Reprojection
from nav_nodes.solvers.graph.structure import Structure
from nav_nodes.solvers.graph.views import View, projections_of, stacked

_ALWAYS_ACTIVE = 2  # of the newest views, to which the next one is joined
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


@dataclass(frozen=True)
class _Problem:
    """All that is not frozen."""

    keys: Keys
    priors: PointPriors
    others: list[Factor]
    """The factors that are neither observations nor those priors."""


class Bundle(Structure):
    def __init__(self, kernel: Kernel = factors.HUBER) -> None:
        super().__init__(kernel)
        self.joint = np.zeros((0, 0))
        """The covariance of the last solve's views, in GTSAM's increments, and then of the vectors."""
        self.residual_scale = 1.0
        """The residuals' sigma over the observations' stated sigma, as the last solve's median residual gives it."""
        self.measured_sigma = 0.0
        """The observations' noise in pixels, as those residuals give it."""
        self.converged = True
        """Whether the last solve reached its minimum."""
        self._frozen: Frozen | None = None
        self._frozen_keys: set[int] = set()
        self._solved: tuple[list[View], Reprojection] | None = None
        """The last solve's views, and its points' residuals."""

    def solve(self, temporary: Sequence[Factor] = (), priors: PointPriors = NO_PRIORS) -> tuple[np.ndarray, int]:
        """Adjust the bundle, with `temporary` factors and `priors` that hold for this solve only.

        Returns the newest view's covariance, and how many points were thrown out as outliers. If it has not
        `converged`, the covariance includes the step that remains.
        """
        with _as_solve_error():
            problem = self._problem(temporary, priors)
            keys, views = problem.keys, [self.views[number] for number in problem.keys.poses]
            points = PointSet(np.array(keys.points, np.int64), projections_of(views, keys.points), problem.priors)
            solution = self._gauss_newton(problem, points) or self._levenberg_marquardt(problem)[0]
            self.converged, self.joint = solution.converged, solution.joint
            if self._frozen:
                self.store(self._frozen.given(solution.values))
        self.store(solution.values)
        tangent = solution.covariances[-1]
        if not self.converged:
            tangent = tangent + np.outer(solution.remaining[-1], solution.remaining[-1])
        change = factors.step_from_tangent(self.views[self.newest].pose)
        now = Reprojection(points, [view.pose for view in views], self.positions(keys.points), self._kernel)
        self._solved = views, now
        return change @ tangent @ change.T, self._review(keys, now)

    def fitted(self, temporary: Sequence[Factor]) -> tuple[Solution, gtsam.NonlinearFactorGraph]:
        """The nearest minimum of all that is not frozen, and the graph that was solved. Nothing is changed."""
        with _as_solve_error():
            return self._levenberg_marquardt(self._problem(temporary, NO_PRIORS))

    def response(self, shifts_in: Callable[[View, np.ndarray], np.ndarray]) -> np.ndarray:
        """How far the last solve's newest view would move, to first order, if the observed pixels were shifted.

        `shifts_in` gives a view's shifts (N, 2) from the positions of the points that it observed.
        """
        if not self._solved:
            return np.zeros(6)
        views, now = self._solved
        shifts = [shifts_in(view, now.positions_seen_in(row)) for row, view in enumerate(views)]
        with _as_solve_error():
            gradient = now.pose_gradient(np.concatenate(shifts))
        newest = self.joint[len(gradient) - 6 : len(gradient), : len(gradient)]
        return factors.step_from_tangent(views[-1].pose) @ newest @ gradient

    def freeze(self, temporary: Sequence[Factor] = ()) -> None:
        """Until `thaw`, solve only for the points now in view and the views of them. The rest follow linearly.

        A factor that is added on a frozen variable has no effect until then.
        """
        self.thaw()
        keys, in_view = self.solvable(), self.views[self.newest].observations
        active = set(list(self.views)[-_ALWAYS_ACTIVE:]).union(*(self._observers[key] for key in in_view))
        order = [*(key for key in keys if key not in in_view), *(view for view in self.views if view not in active)]
        frozen = {*order, *(self.points.keys() - in_view.keys())}
        folded = [factor for factor in self._factors(keys, self.views, temporary) if factors.touches(factor, frozen)]
        with suppress(SolveError), _as_solve_error():  # the next solve is then a whole one
            if folded:
                self._frozen = Frozen(factors.graph_of(folded), self._values(keys, self.views), order)
                self._frozen_keys = frozen

    def thaw(self) -> None:
        self._frozen, self._frozen_keys = None, set()

    def remove_vector(self, key: int) -> None:
        self.thaw()
        super().remove_vector(key)

    def marginalise_oldest(self, temporary: Sequence[Factor] = (), priors: PointPriors = NO_PRIORS) -> None:
        """Marginalise the oldest view, and the points that it observed, into a prior on the other views.

        A point still in sight starts again from the newest view, so that no observation counts twice and
        the prior never involves points.
        """
        oldest, *middle, newest = self.views
        keys = [key for key in self.solvable() if key in self.views[oldest].observations]
        leaving = {oldest, *keys}
        folded = self._factors(keys, [oldest, *middle], temporary, priors)
        graph = factors.graph_of(factor for factor in folded if factors.touches(factor, leaving))
        values = self._values(keys, self.views)
        with _as_solve_error():
            left = eliminate(eliminate(graph.linearize(values), keys), [oldest])
            prior = marginal_prior(left, values, _LEAST_PARALLAX * self._median_distance(self.points))
        self._drop_constraints(leaving)
        self.constraints.append(prior)
        for key in list(self.views[oldest].observations):
            for number in self._observers[key] - {newest}:
                self.views[number].remove(key)
            if newest in self._observers[key]:
                self.points[key].prior, self._observers[key] = None, {newest}
            else:
                del self.points[key], self._observers[key]
        del self.views[oldest]

    def _problem(self, temporary: Sequence[Factor], priors: PointPriors) -> _Problem:
        points, views = (
            [key for key in each if key not in self._frozen_keys] for each in (self.solvable(), self.views)
        )
        frozen = [self._frozen.prior({*points, *views, *self.vectors})] if self._frozen else []
        others = self._other_factors(points, [*temporary, *frozen])
        return _Problem(Keys(points, views, list(self.vectors)), self._point_priors(points, priors), others)

    def _gauss_newton(self, problem: _Problem, points: PointSet) -> Solution | None:
        """The quick way, which serves near the minimum. It stores the points that are not in the solution's values."""
        keys = problem.keys
        involved = np.array([key for factor in problem.others for key in factor.keys()], np.int64)  # noqa: SIM118
        is_held = is_in(points.keys, involved)
        held, free = points.keys[is_held].tolist(), points.keys[~is_held].tolist()
        observed = (
            self.views[view].observations[key] for key in held for view in self._observers[key] - self._frozen_keys
        )
        priors = problem.priors[is_in(problem.priors.keys, involved)].as_factors()
        graph = factors.graph_of([*(each.factor for each in observed), *priors, *problem.others])
        start = Reprojection(
            points.only(~is_held), [self.views[view].pose for view in keys.poses], self.positions(free), self._kernel
        )
        if not (found := gauss_newton(graph, self._values(held, keys.poses), replace(keys, points=held), start)):
            return None
        for key, position in zip(free, found[1], strict=True):
            self.points[key].position = position
        return found[0]

    def _levenberg_marquardt(self, problem: _Problem) -> tuple[Solution, gtsam.NonlinearFactorGraph]:
        keys = problem.keys
        observations = self._observation_factors(keys.points, keys.poses)
        graph = factors.graph_of([*observations, *problem.priors.as_factors(), *problem.others])
        values = self._values(keys.points, keys.poses)
        return levenberg_marquardt(graph, values, keys, self._median_distance(keys.points)), graph

    def _factors(
        self, keys: list[int], views: Iterable[int], temporary: Sequence[Factor], priors: PointPriors = NO_PRIORS
    ) -> list[Factor]:
        """The observations of these points from these views, and the other factors that need no further point."""
        others = *self._point_priors(keys, priors).as_factors(), *self._other_factors(keys, temporary)
        return [*self._observation_factors(keys, views), *others]

    def _observation_factors(self, keys: list[int], views: Iterable[int]) -> list[Factor]:
        wanted = set(keys) - self._frozen_keys
        return [seen.factor for view in views for key, seen in self.views[view].observations.items() if key in wanted]

    def _other_factors(self, keys: list[int], temporary: Sequence[Factor]) -> list[Factor]:
        wanted = {*keys, *self.views, *self.vectors} - self._frozen_keys
        return [factor for factor in (*self.constraints, *temporary) if wanted.issuperset(factor.keys())]

    def _point_priors(self, keys: list[int], temporary: PointPriors) -> PointPriors:
        """Of these points. One with no prior and little parallax, as in a hover, is held loosely near its guess."""
        every, priors = np.array(keys, np.int64), [self.points[key].prior for key in keys]
        has_prior, given = np.array([each is not None for each in priors], bool), list(filter(None, priors))
        means, informations = stacked([p.mean for p in given], 3), stacked([p.information for p in given], 3, 3)
        loose = every[~has_prior]
        loose = loose[self._parallaxes(loose.tolist()) < _LEAST_PARALLAX]
        guesses = self.positions(loose.tolist())
        distances = np.linalg.norm(guesses - self.views[self.newest].pose.position, axis=1)
        sigmas = heuristics.LOW_PARALLAX_POINT_SIGMA * distances[:, None, None]
        own = PointPriors(every[has_prior], means, informations) + PointPriors(loose, guesses, np.eye(3) / sigmas**2)
        return own + temporary[is_in(temporary.keys, every)]

    def _review(self, solved: Keys, now: Reprojection) -> int:
        """Update each point's covariance, and throw out the points that do not fit."""
        if not (keys := solved.points):
            return 0
        seen = now.points.seen
        by_point, worst, distances = now.jacobians[1], np.zeros(len(keys)), np.zeros(len(keys))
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
