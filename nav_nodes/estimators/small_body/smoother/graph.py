"""The smoother's map: every keyframe and landmark in one bundle, with the other sensors' factors."""

import itertools
from functools import partial

import numpy as np

from nav_nodes import heuristics
from nav_nodes.estimators.small_body.config import SmallBodyConfig, SmootherConfig
from nav_nodes.estimators.small_body.smoother.closures import Closures
from nav_nodes.geometry.pose import Pose
from nav_nodes.models.measurement.attitude import Pointing
from nav_nodes.models.measurement.ground_range import Beam, BeamFit, fit_beam, nearest_depths
from nav_nodes.models.motion.relative_pose import RelativePose
from nav_nodes.solvers.graph import factors
from nav_nodes.solvers.graph.bundle import TRACK_KEYS, Bundle, View
from nav_nodes.solvers.graph.factors import Factor
from nav_nodes.stage import Counters
from nav_nodes.vision.tracking import Tracks

_PROTECTED = 8  # the newest keyframes, and the first, which tie the map to the start, are never dropped


class KeyframeGraph:
    def __init__(self, common: SmallBodyConfig, config: SmootherConfig, counters: Counters) -> None:
        self._common, self._config, self._counters = common, config, counters
        # Most tracks hold to half their sigma, but some slide over the ground, and those would bend the map.
        self.bundle, self.pixel_sigma = Bundle(partial(factors.cauchy, width=1.0)), common.pixel_sigma
        self.covariance = np.zeros((6, 6))
        """Of the newest keyframe."""
        self._closures = Closures(common, self.bundle, counters)
        self._relative_poses: dict[int, RelativePose] = {}
        """To each keyframe from the one before."""
        self._odometry: dict[int, Factor] = {}
        self._depths: dict[int, float] = {}

    @property
    def keyframe(self) -> View:
        return self.bundle.views[self.bundle.newest]

    def mapped(self, keys: list[int]) -> list[int]:
        return [key for key in keys if key in self.bundle.points and self.bundle.points[key].triangulated]

    def landmarks(self) -> np.ndarray:
        duplicates = self._closures.duplicates
        return self.bundle.positions(self.mapped([key for key in self.bundle.points if key not in duplicates]))

    def add(self, tracks: Tracks, pose: Pose, covariance: np.ndarray, relative: RelativePose, depth: float) -> None:
        """A keyframe at about `pose`, which `relative` joins to the last. The first takes `covariance` as its prior."""
        assert tracks.camera is not None
        bundle, keys = self.bundle, (tracks.ids + TRACK_KEYS).tolist()
        before = bundle.newest if bundle.views else None
        view = bundle.add_view(View(tracks.stamp, tracks.camera, pose))
        if before is None:
            bundle.constraints.append(factors.pose_prior(view, pose, covariance))
        else:
            self._join(before, view, relative)
        new = [row for row, key in enumerate(keys) if key not in bundle.points]
        rays, known = tracks.camera.rays(tracks.pixels[new]), pose.apply_inverse(bundle.positions(self.mapped(keys)))
        depths = nearest_depths(rays, known) if len(known) else depth
        bundle.guess_points(view, [keys[row] for row in new], pose.apply(rays * depths))
        bundle.observe(view, keys, tracks.pixels, self.pixel_sigma)
        self._depths[view], self.covariance = depth, covariance
        self._closures.search(tracks, covariance, depth)

    def add_pointing(self, pointing: Pointing) -> None:
        self.bundle.constraints.append(factors.attitude(self.bundle.newest, pointing.rotation, pointing.sigma))

    def fit_beam(self, number: int, beam: Beam) -> BeamFit | None:
        """A range that was measured at that keyframe, against its landmarks."""
        view = self.bundle.views[number]
        return fit_beam(beam, view.pose.apply_inverse(self.bundle.positions(self.mapped(list(view.observations)))))

    def add_scale(self, number: int, scale: float, sigma: float) -> None:
        """The factor on the map that the ranges ask for, as the distance to that keyframe's surest landmark."""
        bundle, view = self.bundle, self.bundle.views[number]
        if keys := self.mapped(list(view.observations)):
            key = min(keys, key=lambda key: np.trace(bundle.points[key].covariance))
            length = scale * float(np.linalg.norm(bundle.points[key].position - view.pose.position))
            bundle.constraints.append(factors.distance(number, key, length, sigma * length))

    def adjust(self) -> None:
        """Raises SolveError, and then leaves the map as it was."""
        bundle = self.bundle
        if len(bundle.views) > self._config.most_keyframes:
            self._drop(self._most_redundant())
        bundle.forget_unsolvable()
        try:
            if len(bundle.views) > 1:
                self.covariance, outliers = bundle.solve([*self._odometry.values(), *self._closures.factors])
                self._counters.refused["track_outlier"] += outliers
                self.pixel_sigma = max(
                    self._common.pixel_sigma,
                    self.pixel_sigma * (heuristics.PIXEL_SIGMA_MARGIN * bundle.misfit) ** heuristics.PIXEL_SIGMA_GAIN,
                )
        finally:
            self._closures.review()

    def _join(self, before: int, view: int, relative: RelativePose) -> None:
        covariance = relative.covariance(heuristics.ODOMETRY_BIAS_FACTOR * self._config.most_keyframes)
        self._relative_poses[view], self._odometry[view] = (
            relative,
            factors.between(before, view, relative.start_from_end, covariance),
        )

    def _most_redundant(self) -> int:
        """The one nearest to an older keyframe, so that the first pass over each place is what stays."""
        numbers = list(self.bundle.views)
        places = np.array([view.pose.position for view in self.bundle.views.values()])
        gaps = np.linalg.norm(places[:, None] - places, axis=2) + np.where(np.tri(len(places), k=-1), 0, np.inf)
        novelty = gaps.min(axis=1) / [self._depths[number] for number in numbers]
        return numbers[_PROTECTED + int(novelty[_PROTECTED:-_PROTECTED].argmin())]

    def _drop(self, number: int) -> None:
        pairs = list(itertools.pairwise(self.bundle.views))
        before, after = next(a for a, b in pairs if b == number), next(b for a, b in pairs if a == number)
        self._join(before, after, self._relative_poses.pop(number) @ self._relative_poses[after])
        del self._odometry[number], self._depths[number]
        self.bundle.remove_view(number)
        self._counters.used["keyframes_dropped"] += 1
