"""The smoother's map: every keyframe and landmark in one bundle, with the other sensors' factors."""

from functools import partial

import numpy as np

from nav_nodes import heuristics
from nav_nodes.aids.range.facet import BeamFit, nearest_depths
from nav_nodes.estimators.small_body.attitude import Pointing
from nav_nodes.estimators.small_body.config import SmallBodyConfig, SmootherConfig
from nav_nodes.estimators.small_body.locating import LEAST_TRACKS, poses_agree
from nav_nodes.estimators.small_body.outputs import SurfacePoints
from nav_nodes.estimators.small_body.scale import guessed_depths
from nav_nodes.estimators.small_body.smoother.closures import Closures
from nav_nodes.estimators.small_body.smoother.flight import Flight
from nav_nodes.estimators.small_body.smoother.gauge import Gauge
from nav_nodes.estimators.small_body.smoother.light_slip import LightSlip
from nav_nodes.estimators.small_body.smoother.maplet_search import MapletSearch
from nav_nodes.estimators.small_body.smoother.mirror import choose_twin
from nav_nodes.estimators.small_body.stage import Readings
from nav_nodes.geometry.pose import Pose
from nav_nodes.motion.relative_pose import RelativePose
from nav_nodes.solvers.graph import factors
from nav_nodes.solvers.graph.bundle import SolveError
from nav_nodes.solvers.graph.factors import Factor
from nav_nodes.solvers.graph.keyframes import KeyframeMap, track_keys, unbiased_sigma_factor
from nav_nodes.stage import Counters

_PROTECTED = 8  # the newest keyframes, and the first, which tie the map to the start, are never dropped
_ADJUSTED_PER_KEYFRAME = 6  # a map of N keyframes is adjusted whole at every (N / this)th, to spread that cost
_MOST_OUTLIERS = 0.15  # of a keyframe's landmarks
_TWIN_MARGIN = 10.0  # of the cost, which is half a chi-square: by which a map must beat its mirror image
_TWINS_PART = 0.4  # rad that the view has turned; beyond this the mirror image is no longer tried


class KeyframeGraph(KeyframeMap[BeamFit]):
    def __init__(self, common: SmallBodyConfig, config: SmootherConfig, mount_sigma: float, counters: Counters) -> None:
        # Most tracks hold to half their sigma, but some slide over the ground, and those would bend the map.
        super().__init__(common.pixel_sigma, counters, factors.Cauchy(1.0))
        self._config, self._closures = config, Closures(common, self, counters)
        self._maplets = MapletSearch(config.sightings, self, counters)
        self.slip = LightSlip(config.light_slip, self)
        self.flight = Flight(config, self, mount_sigma)
        self._untested: int | None = None
        """The first keyframe of a map that may yet prove to be the mirror image of the true one."""
        self.is_ambiguous = False
        self._gauges: list[Gauge] = []
        self._odometry: dict[int, tuple[RelativePose, Factor]] = {}
        """To each keyframe from the one before."""
        self._depths: dict[int, float] = {}
        self._observed = 0
        """How many landmarks the newest keyframe had before it was adjusted."""
        self._next_whole = 0
        """The keyframe at which the whole map is next adjusted."""

    def landmarks(self) -> np.ndarray:
        duplicates = self._closures.duplicates
        return self.positions(self.triangulated(key for key in self.points if key not in duplicates))

    def surface(self, stamp: int) -> SurfacePoints:
        keys = self.triangulated(self.points)
        first, last = (self.view_positions(end(self.observers(key)) for key in keys) for end in (min, max))
        points = self.positions(keys)
        views = (first + last) / 2 - points
        return SurfacePoints(stamp, points, views / np.linalg.norm(views, axis=1, keepdims=True))

    def add(self, readings: Readings, pose: Pose, covariance: np.ndarray, relative: RelativePose, depth: float) -> None:
        """A keyframe at about `pose`, which `relative` joins to the last. The first takes `covariance` as its prior."""
        tracks = readings.tracks
        known = pose.apply_inverse(self.positions(self.triangulated(track_keys(tracks))))
        first_guess = partial(guessed_depths, depth=depth, is_convex=not readings.has_odometry)
        guess = partial(nearest_depths, points=known) if len(known) else first_guess
        is_fresh = not any(key in self.points for key in track_keys(tracks))
        view = self.add_keyframe(tracks, pose, guess)
        if is_fresh:
            by_origin = [gauge for gauge in self._gauges if gauge.depth is None and not readings.origin_is_centre]
            self._untested, self._gauges = view, [*by_origin, Gauge(view, None if readings.origin_is_centre else depth)]
        elif not relative.is_guess:
            self._untested, self._gauges = None, []
        if len(self.views) == 1:
            self.set_prior(covariance)
        else:
            self._join(view, relative)
        self._depths[view], self.covariance = depth, covariance
        self._closures.search(tracks, covariance, depth)
        self._maplets.search(readings.image, self.pixel_sigma)
        self._observed = len(self.keyframe.observations)

    @property
    def has_many_outliers(self) -> bool:
        """In the newest keyframe. The rest may then fit only because the map has bent."""
        lost = self._observed - len(self.keyframe.observations) if self.views else 0
        return lost > max(_MOST_OUTLIERS * self._observed, LEAST_TRACKS)

    def add_pointing(self, pointing: Pointing) -> None:
        self.constraints.append(factors.attitude(self.newest, pointing.rotation, pointing.sigma))
        self.slip.is_measured = True

    def add_scale(self, view: int, scale: float, sigma: float) -> None:
        """The scale factor that ranges have measured, as the distance to that keyframe's best known landmark."""
        if keys := self.triangulated(self.views[view].observations):
            key = min(keys, key=lambda key: np.trace(self.points[key].covariance))
            self.constraints.append(self.distance_factor(view, key, scale, sigma))
            self._gauges = []

    def update(self) -> None:
        """Bound the map's size, and adjust it. Raises SolveError."""
        if len(self.views) > self._config.most_keyframes:
            self._drop(self._most_redundant())
        self.forget_unsolvable()
        self.flight.connect()
        if len(self.views) == 1:
            return
        gap = self._choose_twin()
        moves_map = self._closures.moves_map or self._maplets.closes_loop
        if self.newest >= self._next_whole or moves_map or not self._adjust_active():
            self._adjust_whole()
        if self._untested is None and (seen := self.triangulated(self.keyframe.observations)):
            self._start_flight(self.positions(seen).mean(axis=0))
        self.flight.review()
        self.is_ambiguous = not poses_agree(self.keyframe.pose, self.keyframe.pose.moved(gap), self.covariance)
        self.covariance = self.covariance + np.outer(gap, gap) + self.slip.covariance(bool(self._closures.duplicates))
        self.adapt_pixel_sigma()

    def _choose_twin(self) -> np.ndarray:
        """Returns the step to the other twin's newest view while that is nearly as likely, and otherwise zeros."""
        if self.flight.has_started:  # the spin tells them apart
            self._untested = None
        if self._untested in (None, self.newest):
            return np.zeros(6)
        assert self._untested is not None
        self.thaw()
        margin, gap = choose_twin(self, self._untested, self._temporary_factors())
        turn = self.views.get(self._untested, self.keyframe).pose.step_to(self.keyframe.pose)[3:]
        if np.linalg.norm(turn) > _TWINS_PART:
            self._untested = None
        return gap * (margin < _TWIN_MARGIN)

    def _start_flight(self, ground: np.ndarray) -> None:
        if self.flight.start(ground):
            self.flight.connect()
            self._adjust_whole()

    def _adjust_active(self) -> bool:
        """Adjust the part in view, with the rest frozen. False if the whole map must be adjusted after all."""
        try:
            self.adjust(self._temporary_factors())
        except SolveError:
            return False
        return self.converged

    def _adjust_whole(self) -> None:
        self.thaw()
        self._next_whole = self.newest
        try:
            self.adjust(self._temporary_factors())
        finally:
            self._closures.review()
        if self.converged and (interval := len(self.views) // _ADJUSTED_PER_KEYFRAME) > 1:
            self._next_whole += interval
            self.freeze(self._temporary_factors())

    def _temporary_factors(self) -> list[Factor]:
        steps = [factor for _, factor in self._odometry.values()]
        gauges = [factor for gauge in self._gauges for factor in gauge.factors(self)]
        return [*steps, *gauges, *self._closures.factors, *self.flight.factors]

    def _join(self, view: int, relative: RelativePose) -> None:
        before = max(number for number in self.views if number < view)
        covariance = relative.covariance(heuristics.ODOMETRY_BIAS_FACTOR * self._config.most_keyframes)
        seen = self.views[view].pose.position - self.views[before].pose.position
        measured = relative.start_from_end.position
        ratio = np.linalg.norm(seen) / np.linalg.norm(measured) if measured.any() else 1
        factor = np.repeat([unbiased_sigma_factor(float(ratio)), 1], 3)
        covariance = covariance * np.outer(factor, factor)
        self._odometry[view] = relative, factors.between(before, view, relative.start_from_end, covariance)

    def _most_redundant(self) -> int:
        """The one nearest to an older keyframe, so that the first pass over each place is what stays."""
        numbers = list(self.views)
        places = np.array([view.pose.position for view in self.views.values()])
        gaps = np.linalg.norm(places[:, None] - places, axis=2) + np.where(np.tri(len(places), k=-1), 0, np.inf)
        novelty = gaps.min(axis=1) / [self._depths[number] for number in numbers]
        return numbers[_PROTECTED + int(novelty[_PROTECTED:-_PROTECTED].argmin())]

    def _drop(self, number: int) -> None:
        after = min(later for later in self.views if later > number)
        self.remove_view(number)
        self._join(after, self._odometry.pop(number)[0] @ self._odometry[after][0])
        del self._depths[number]
        self._counters.used["keyframes_dropped"] += 1
