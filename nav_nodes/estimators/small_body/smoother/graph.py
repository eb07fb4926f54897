"""The smoother's map: every keyframe and landmark in one bundle, with the other sensors' factors."""

from functools import partial

import numpy as np

from nav_nodes import heuristics
from nav_nodes.estimators.small_body.config import SmallBodyConfig, SmootherConfig
from nav_nodes.estimators.small_body.smoother.closures import Closures
from nav_nodes.geometry.pose import Pose
from nav_nodes.models.measurement.attitude import Pointing
from nav_nodes.models.measurement.ground_range import BeamFit, nearest_depths
from nav_nodes.models.motion.relative_pose import RelativePose
from nav_nodes.solvers.graph import factors
from nav_nodes.solvers.graph.bundle import SolveError
from nav_nodes.solvers.graph.factors import Factor
from nav_nodes.solvers.graph.keyframes import KeyframeMap, track_keys
from nav_nodes.stage import Counters
from nav_nodes.vision.tracking import Tracks

_PROTECTED = 8  # the newest keyframes, and the first, which tie the map to the start, are never dropped
_ADJUSTED_PER_KEYFRAME = 10  # a map of N keyframes is adjusted whole at every (N / this)th, so the mean cost is flat


class KeyframeGraph(KeyframeMap[BeamFit]):
    def __init__(self, common: SmallBodyConfig, config: SmootherConfig, counters: Counters) -> None:
        # Most tracks hold to half their sigma, but some slide over the ground, and those would bend the map.
        super().__init__(common.pixel_sigma, counters, partial(factors.cauchy, width=1.0))
        self._config, self._closures = config, Closures(common, self, counters)
        self._odometry: dict[int, tuple[RelativePose, Factor]] = {}
        """To each keyframe from the one before."""
        self._depths: dict[int, float] = {}
        self._next_whole = 0
        """The keyframe at which the whole map is next adjusted."""

    def landmarks(self) -> np.ndarray:
        duplicates = self._closures.duplicates
        return self.positions(self.triangulated(key for key in self.points if key not in duplicates))

    def add(self, tracks: Tracks, pose: Pose, covariance: np.ndarray, relative: RelativePose, depth: float) -> None:
        """A keyframe at about `pose`, which `relative` joins to the last. The first takes `covariance` as its prior."""
        known = pose.apply_inverse(self.positions(self.triangulated(track_keys(tracks))))
        view = self.add_keyframe(tracks, pose, lambda rays: nearest_depths(rays, known) if len(known) else depth)
        if len(self.views) == 1:
            self.set_prior(covariance)
        else:
            self._join(view, relative)
        self._depths[view], self.covariance = depth, covariance
        self._closures.search(tracks, covariance, depth)

    def add_pointing(self, pointing: Pointing) -> None:
        self.constraints.append(factors.attitude(self.newest, pointing.rotation, pointing.sigma))

    def add_scale(self, view: int, scale: float, sigma: float) -> None:
        """The scale factor that ranges have measured, as the distance to that keyframe's best known landmark."""
        if keys := self.triangulated(self.views[view].observations):
            key = min(keys, key=lambda key: np.trace(self.points[key].covariance))
            self.constraints.append(self.distance_factor(view, key, scale, sigma))

    def update(self) -> None:
        """Bound the map's size, and adjust it. Raises SolveError."""
        if len(self.views) > self._config.most_keyframes:
            self._drop(self._most_redundant())
        self.forget_unsolvable()
        if len(self.views) == 1:
            return
        if self.newest >= self._next_whole or self._closures.moves_map or not self._adjust_active():
            self._adjust_whole()
        self.adapt_pixel_sigma()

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
        return [*(factor for _, factor in self._odometry.values()), *self._closures.factors]

    def _join(self, view: int, relative: RelativePose) -> None:
        before = max(number for number in self.views if number < view)
        covariance = relative.covariance(heuristics.ODOMETRY_BIAS_FACTOR * self._config.most_keyframes)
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
