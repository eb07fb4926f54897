"""The local bundle adjustment of terrain SLAM: tracks, ranges, ties and DEM heights."""

from collections.abc import Mapping
from functools import partial
from itertools import compress, islice

import numpy as np

from nav_nodes import heuristics
from nav_nodes.aids.camera.errors import pixel_jacobians
from nav_nodes.aids.range.facet import Beam, BeamFit, fit_beam, nearest_depths
from nav_nodes.estimators.aerial.config import SlamConfig
from nav_nodes.estimators.aerial.ground import Ground
from nav_nodes.geometry.pose import Pose
from nav_nodes.geometry.resection import resect
from nav_nodes.navigation.calibration import READOUT
from nav_nodes.solvers.graph.factors import Factor
from nav_nodes.solvers.graph.keyframes import KeyframeMap, track_keys
from nav_nodes.solvers.graph.point_priors import PointPriors
from nav_nodes.solvers.graph.structure import TIE_KEYS, TRACK_KEYS
from nav_nodes.solvers.graph.views import Point, PointPrior, View
from nav_nodes.stage import Counters
from nav_nodes.vision.terrain.fixes import TerrainFix
from nav_nodes.vision.tracking import Tracks

LEAST_TRACKS = 12
_SCALING_PARALLAX = 5.0  # px; with less, the scale would follow the tracks' noise
_RANGE_GATE = 5.0  # sigmas
_RANGE_PATIENCE = 3  # refusals in a row, after which the map's scale is no longer trusted
_FIX_GATE = 60.0  # chi-square of six degrees of freedom, wide to allow for linearisation error


class TerrainWindow:
    """An unbroken stretch of visual odometry. When tracking breaks, a new window starts from a prior."""

    def __init__(
        self,
        config: SlamConfig,
        ground: Ground,
        tracks: Tracks,
        prior: Pose,
        covariance: np.ndarray,
        beam: Beam | None,
        depth: float,
        counters: Counters,
    ) -> None:
        self._config, self._ground, self._counters = config, ground, counters
        self._map = KeyframeMap[BeamFit](config.pixel_sigma, counters)
        self._on_dem: set[int] = set()
        """The tracks that a keyframe with a terrain fix has observed."""
        self._ranges_used = self._ranges_refused = 0
        self._scale_sigma = heuristics.AERIAL_FIRST_SCALE_SIGMA
        self.depth = float(beam.hit[2]) if beam else depth
        """The typical depth of the newest keyframe's view."""
        self._insert(tracks, prior, beam)
        self._map.set_prior(covariance)

    @property
    def keyframe(self) -> View:
        return self._map.keyframe

    @property
    def covariance(self) -> np.ndarray:
        """Of the newest keyframe's pose."""
        return self._map.covariance

    @property
    def refusing_ranges(self) -> bool:
        return self._ranges_refused > 1

    def landmarks(self) -> tuple[np.ndarray, np.ndarray]:
        keys = self._map.triangulated(self._map.points)
        return np.array(keys, np.int64) - TRACK_KEYS, self._map.positions(keys)

    def locate(self, tracks: Tracks, start: Pose) -> tuple[Pose, np.ndarray] | None:
        """Resection on equation 12: the camera's pose, and its covariance relative to the newest keyframe."""
        is_known = np.array([key in self._map.points for key in track_keys(tracks)], bool)
        known, pixels = list(compress(track_keys(tracks), is_known)), tracks.pixels[is_known]
        if tracks.camera is None or len(known) < LEAST_TRACKS:
            return None
        positions, covariances = self._map.positions(known), self._map.covariances(known)
        diffuse = np.diag(np.repeat([self.depth, 1.0], 3) * heuristics.AERIAL_DIFFUSE_SIGMA) ** 2
        fit = resect(tracks.camera, pixels, self._map.pixel_sigma, positions, covariances, start, diffuse)
        if not fit.converged:
            self._counters.refuse("resection_unconverged", "the frame's pose did not converge")
        if not fit.converged or fit.inliers.sum() < max(LEAST_TRACKS, 0.3 * len(known)):
            return None
        pose, relief_sigma = fit.map_from_camera, 0 if self._map.triangulated(known) else self._scale_sigma
        return pose, fit.variance_factor * fit.covariance + self._map.map_error(
            pose, self.depth, self._scale_sigma, relief_sigma
        )

    def scale_to_travel(self, tracks: Tracks, distance: float) -> bool:
        """Sets the depth of a window's only keyframe, from how far this frame was taken from it. False if it cannot."""
        located = self.locate(tracks, self.keyframe.pose)
        parallax = self._map.baseline(located[0]) / self.depth * self.keyframe.camera.fx if located else 0.0
        if not located or parallax < _SCALING_PARALLAX:
            return False
        ratio, centre = distance / self._map.baseline(located[0]), self.keyframe.pose.position
        for point in self._map.points.values():
            point.position = centre + ratio * (point.position - centre)
            point.covariance = ratio**2 * point.covariance
        self.depth *= ratio
        return True

    @property
    def clearance(self) -> float:
        """The newest keyframe's height above its landmarks."""
        return float(self.keyframe.pose.position[2] - np.median(self._map.positions(self.keyframe.observations)[:, 2]))

    def covariance_at(self, pose: Pose, relative: np.ndarray) -> np.ndarray:
        return self._map.covariance_at(pose, relative)

    def wants_keyframe(self, tracks: Tracks, pose: Pose) -> bool:
        config = self._config
        return self._map.needs_keyframe(tracks, pose, config.keyframe_baseline * self.depth, config.keyframe_overlap)

    def add_keyframe(self, tracks: Tracks, pose: Pose, beam: Beam | None) -> None:
        """The paper's local bundle adjustment, equations 22 and 23."""
        if len(self._map.views) >= self._config.window:
            self._map.marginalise_oldest(priors=self._height_priors())
            self._on_dem.intersection_update(self._map.points)
        self._insert(tracks, pose, beam)
        self._solve()
        self._map.adapt_pixel_sigma()

    def add_fix(self, fix: TerrainFix) -> str:
        """Add a fix's ties as factors: equation 23's second term. Returns why it was refused, or "" if it was not."""
        bundle = self._map
        number = next((number for number, view in bundle.views.items() if view.stamp == fix.stamp), None)
        if number is None:
            return "fix_too_late"
        view, ties = bundle.views[number], fix.ties
        step = view.pose.step_to(fix.map_from_camera)
        covariance = self.covariance_at(view.pose, fix.covariance) + self._ground.shared_covariance(view.pose.position)
        self._counters.compared("map", nis := step @ np.linalg.solve(covariance, step), 6)
        if nis > _FIX_GATE:
            return "fix_inconsistent"
        self._ground.add_fix(fix, self.covariance[3:5, 3:5])
        # A routine fix changes little, and can wait for the next keyframe's solve.
        urgent = not self._on_dem or np.trace(self.covariance[:3, :3]) > 2 * np.trace(fix.covariance[:3, :3])
        if urgent:
            bundle.move(fix.map_from_camera @ view.pose.inverse())
        keys = (ties.ids + TIE_KEYS).tolist()
        informations = np.linalg.inv(ties.covariances)
        for key, point, covariance, information in zip(keys, ties.points, ties.covariances, informations, strict=True):
            if key not in bundle.points or bundle.points[key].prior is None:
                bundle.points[key] = Point(point, covariance, PointPrior(point, information))
        tie_sigma = np.sqrt(np.median(ties.covariances[:, 0, 0] + ties.covariances[:, 1, 1]) / 2)
        depth = np.median(view.pose.apply_inverse(ties.points)[:, 2])
        bundle.observe(number, keys, ties.pixels, heuristics.TIE_RENEWAL * tie_sigma * view.camera.fx / depth)
        self._ground.centre_on(ties.points, self.depth)
        self._on_dem.update(key for key in view.observations if key < TIE_KEYS)
        if urgent:
            self._solve()
        self._guess_from_dem(number)
        self._scale_sigma = min(
            self._scale_sigma,
            max(heuristics.AERIAL_FIX_SCALE_SIGMA * tie_sigma / depth, heuristics.AERIAL_LEAST_SCALE_SIGMA),
        )
        return ""

    def readout_jacobian(self, twists: Mapping[int, np.ndarray]) -> np.ndarray:
        """How far the newest keyframe truly lies from its solved pose, for each second of a rolling shutter's readout.

        `twists` are the camera's, by stamp. Where they differ between keyframes, the distortion passes for parallax,
        which tilts the landmarks several times as much as one view is tilted.
        """

        def shifts_in(view: View, points: np.ndarray) -> np.ndarray:
            return pixel_jacobians(view.camera, view.pose, points, twists.get(view.stamp, np.zeros(6)))[..., READOUT]

        return -self._map.response(shifts_in)

    def _insert(self, tracks: Tracks, pose: Pose, beam: Beam | None) -> None:
        self._map.add_keyframe(tracks, pose, partial(self._guess_depths, pose))
        if beam:
            self._map.hold_range(partial(fit_beam, beam))

    def _guess_depths(self, pose: Pose, rays: np.ndarray) -> np.ndarray:
        """Each ray takes the depth of the nearest landmark or, before there are any, of level ground."""
        known = pose.apply_inverse(self.landmarks()[1])
        known = known[known[:, 2] > 0.1 * self.depth]
        if len(known):
            return nearest_depths(rays, known)
        downward = -rays @ pose.rotation[2]
        return self.depth * (max(-pose.rotation[2, 2], 0.2) / np.maximum(downward, 0.2))[:, None]

    def _guess_from_dem(self, number: int) -> None:
        """Once the view is fixed on the DEM, that gives better depths to points seen only once."""
        view, points = self._map.views[number], self._map.points
        keys = [key for key in view.observations if not (self._map.is_solvable(key) or points[key].triangulated)]
        if keys:
            rays = view.camera.rays(np.array([view.observations[key].pixel for key in keys]))
            depths = self._ground.depths(view.pose, rays)
            hit = np.isfinite(depths)
            positions = view.pose.apply(rays[hit] * depths[hit, None])
            self._map.guess_points(number, np.array(keys)[hit].tolist(), positions, heuristics.DEM_DEPTH_SIGMA)

    def _solve(self) -> None:
        self._add_ranges()
        self._adjust()
        if self._add_ranges():  # those that were waiting for their landmarks to be triangulated
            self._adjust()

    def _adjust(self) -> None:
        self._map.adjust(self._scale_prior(), self._height_priors())
        if not self._map.converged:  # the covariance then includes the step that remains
            self._counters.refuse("adjustment_unconverged", "the bundle adjustment did not converge")
        self.depth = self._map.median_depth() or self.depth

    def _scale_prior(self) -> list[Factor]:
        """Images alone leave the scale free. A weak prior on one landmark's distance holds it where it is."""
        keys = islice(filter(self._map.is_solvable, self.keyframe.observations), 1)
        return [
            self._map.distance_factor(self._map.newest, key, 1, heuristics.AERIAL_FIRST_SCALE_SIGMA) for key in keys
        ]

    def _height_priors(self) -> PointPriors:
        """Only ground that a fix has recognised is held to the DEM, so a wrong DEM bends nothing."""
        keys = sorted(filter(self._map.is_solvable, self._map.triangulated(self._on_dem)))
        return self._ground.height_priors(keys, self._map.positions(keys), self.depth)

    def _add_ranges(self) -> bool:
        """Turn each range into a distance to the landmark nearest its beam. True if any was added."""
        added = [
            self._map.distance_factor(view, keys[fit.nearest], fit.scale, fit.sigma)
            for view, keys, fit in self._map.ready_ranges(patience=1)
            if self._accept_range(fit)
        ]
        self._map.constraints += added
        return bool(added)

    def _accept_range(self, fit: BeamFit) -> bool:
        residual, sigma = abs(np.log(fit.scale)), np.hypot(fit.sigma, heuristics.AERIAL_LEAST_SCALE_SIGMA)
        self._counters.compared("altimeter", nis := residual**2 / (sigma**2 + self._scale_sigma**2))
        if nis > _RANGE_GATE**2:
            self._counters.refuse("range_outlier")
            self._ranges_refused += 1
            if self._ranges_refused > _RANGE_PATIENCE and not self._on_dem:  # then it may be our scale that is wrong
                self._scale_sigma = heuristics.AERIAL_FIRST_SCALE_SIGMA
            return False
        self._ranges_refused = 0
        self._ranges_used += 1
        if residual < 3 * sigma and self._ranges_used > 1:  # the first range set the scale, so it proves nothing
            self._scale_sigma = min(self._scale_sigma, sigma)
        self._counters.used["ranges"] += 1
        return True
