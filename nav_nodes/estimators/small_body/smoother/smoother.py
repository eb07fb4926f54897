"""Places every frame against the map, and adjusts the whole map at each keyframe."""

from functools import partial

import numpy as np

from nav_nodes import heuristics
from nav_nodes.aids.range.facet import Beam, fit_beam
from nav_nodes.estimators.small_body.attitude import Pointing, observe_attitude
from nav_nodes.estimators.small_body.config import SmallBodyConfig, SmootherConfig
from nav_nodes.estimators.small_body.locating import LEAST_TRACKS, Observations, diffuse_covariance, locate
from nav_nodes.estimators.small_body.outputs import SurfacePoints
from nav_nodes.estimators.small_body.scale import ScaleEvidence, first_depth, range_agrees
from nav_nodes.estimators.small_body.smoother.graph import KeyframeGraph
from nav_nodes.estimators.small_body.stage import Outcome, Readings
from nav_nodes.geometry.pose import Pose
from nav_nodes.motion.relative_pose import RelativePose
from nav_nodes.navigation.estimate import Estimate
from nav_nodes.navigation.outputs import WholeMap
from nav_nodes.solvers.graph.bundle import SolveError
from nav_nodes.solvers.graph.keyframes import track_keys
from nav_nodes.stage import Counters, OnDemand
from nav_nodes.vision.tracking import Tracks

_EARLY_BASELINE = 0.15  # times `keyframe_baseline`, while too few landmarks in view have depths
_EARLY_KEYFRAMES = 3  # the most that a range waits for the landmarks round its beam to be triangulated


class Smoother:
    def __init__(
        self,
        common: SmallBodyConfig,
        config: SmootherConfig,
        mount_sigma: float,
        pose: Pose,
        covariance: np.ndarray,
        counters: Counters,
    ) -> None:
        self._config, self._counters = config, counters
        self._graph = KeyframeGraph(common, config, mount_sigma, counters)
        self.pose, self.covariance, self.depth = pose, covariance, 0.0
        self._since_keyframe = self._since_placed = RelativePose()
        self._placed = pose, covariance
        """The last pose that a measurement corrected, from which odometry predicts."""
        self._ranges = ScaleEvidence()
        self._made_keyframe = self._has_depths = self._refused_motion = False
        self._inertial: Pointing | None = None
        """The frame's inertial attitude, unless it has been refused."""

    def step(self, readings: Readings) -> Outcome:
        tracks = readings.tracks
        self._made_keyframe = self._refused_motion = False
        self._since_keyframe @= readings.relative
        self._since_placed @= readings.relative
        self.pose, self.covariance = self._since_placed.after(*self._placed)
        visible = tracks.camera is not None and len(tracks.ids) >= LEAST_TRACKS
        self._inertial = readings.inertial
        placed = visible and self._place(tracks, readings.beam)
        if not placed:
            self._coast(tracks.stamp)
        pointing = self._observe_attitude(readings.pointing)
        if visible and self._wants_keyframe(tracks, placed):
            self.depth = self.depth if placed else first_depth(readings.beam, self.pose, self.depth)
            early_beam = None if placed and self._has_depths else readings.beam
            placed |= self._add_keyframe(readings, pointing, early_beam)
        if placed or pointing or self._made_keyframe:
            self._placed, self._since_placed = (self.pose, self.covariance), RelativePose()
        return Outcome(placed, pointing is not None, self._refused_motion)

    @property
    def fault(self) -> str:
        if self._graph.flight.is_on_probation:
            return "the star tracker and the camera fit no steady spin; the body may be tumbling"
        if self._graph.has_many_outliers:
            return "many tracks do not fit the camera's motion"
        if self._graph.is_ambiguous:
            return "the map's mirror image fits as well, so the view may be turning the other way"
        return "" if self._graph.converged else "the bundle adjustment has not converged"

    def outputs(self, estimate: Estimate) -> list[object]:
        def whole_map() -> WholeMap:
            camera_from_base = self.pose.inverse() @ estimate.map_from_base
            keyframes = {view.stamp: view.pose @ camera_from_base for view in self._graph.views.values()}
            return WholeMap(estimate.stamp, self._graph.landmarks(), keyframes)

        if not self._made_keyframe:
            return []
        maps = [OnDemand(WholeMap, whole_map), OnDemand(SurfacePoints, partial(self._graph.surface, estimate.stamp))]
        body = self._graph.flight.body(estimate.stamp, self._graph.slip.share)
        return [*maps, body] if body else [*maps]

    def _place(self, tracks: Tracks, beam: Beam | None) -> bool:
        graph, keys = self._graph, track_keys(tracks)
        self._has_depths = len(known := graph.triangulated(keys)) >= LEAST_TRACKS
        hover = _EARLY_BASELINE * self._config.keyframe_baseline * self.depth
        if not self._has_depths and graph.views and graph.baseline(self.pose) < hover:
            known = [key for key in keys if key in graph.points]  # as in a hover, where depths hardly matter
        if len(known) < LEAST_TRACKS:
            return False
        assert tracks.camera is not None
        points, pixels = graph.positions(known), tracks.pixels[np.isin(keys, known)]
        observations = Observations(tracks.camera, pixels, graph.pixel_sigma, points, graph.covariances(known))
        expected = self._since_keyframe.after(graph.keyframe.pose, np.zeros((6, 6)))
        counters = Counters() if self._since_keyframe.is_guess else self._counters  # a wrong guess is no sensor's fault
        if (located := locate(observations, self._placed[0], *expected, counters)) is None:
            return False
        fit, used_odometry = located
        if not used_odometry:
            self._refused_motion = not self._since_keyframe.is_guess
            step = graph.keyframe.pose.inverse() @ fit.map_from_camera
            self._since_keyframe = RelativePose(step, diffuse_covariance(self.depth), is_guess=True)
        self.pose, relief_sigma = fit.map_from_camera, 0 if self._has_depths else heuristics.GUESSED_RELIEF_SIGMA
        relative = fit.covariance + graph.map_error(self.pose, self.depth, self._ranges.sigma, relief_sigma)
        if self._inertial and graph.flight.has_started:
            pointing = graph.flight.pointing(tracks.stamp, self._inertial)
            if updated := observe_attitude(self.pose, relative, pointing, self._counters):
                self.pose, relative = self.pose.moved(updated[0]), updated[1]
            else:
                self._inertial = None
            graph.flight.judge(is_refused=not updated)
        self.covariance = graph.covariance_at(self.pose, relative)
        if not self._has_depths:
            return True
        local = self.pose.apply_inverse(points[fit.inliers])
        self.depth = float(np.median(local[:, 2]))
        if beam and (ranged := fit_beam(beam, local)):
            self._ranges.add(ranged, self._counters)
        return True

    def _coast(self, stamp: int) -> None:
        """Along the orbit, if that is surer than odometry or the last motion."""
        flight = self._graph.flight
        coasted = flight.coast(stamp, self._inertial) if self._inertial and flight.has_started else None
        if coasted and np.trace(coasted[1][:3, :3]) < np.trace(self.covariance[:3, :3]):
            self.pose = coasted[0]
            self.covariance = coasted[1] + self._graph.slip.coasted_covariance(stamp, self.pose)

    def _observe_attitude(self, pointing: Pointing | None) -> Pointing | None:
        """Returns it if it was used."""
        if not pointing or not (updated := observe_attitude(self.pose, self.covariance, pointing, self._counters)):
            return None
        self.pose, self.covariance = self.pose.moved(updated[0]), updated[1]
        return pointing

    def _wants_keyframe(self, tracks: Tracks, placed: bool) -> bool:
        graph, config = self._graph, self._config
        baseline = config.keyframe_baseline * self.depth * (1 if placed and self._has_depths else _EARLY_BASELINE)
        return not graph.views or graph.needs_keyframe(tracks, self.pose, baseline, config.keyframe_overlap)

    def _add_keyframe(self, readings: Readings, pointing: Pointing | None, early_beam: Beam | None) -> bool:
        """Add it and adjust the map. True if it then observes enough triangulated landmarks."""
        graph = self._graph
        graph.add(readings, self.pose, self.covariance, self._since_keyframe, self.depth)
        if self._inertial:
            graph.flight.add(self._inertial, readings.base_from_camera)
        if pointing and len(graph.views) > 1:
            graph.add_pointing(pointing)
        if pooled := self._ranges.take():
            graph.add_scale(graph.newest, *pooled)
        if early_beam:
            graph.hold_range(partial(fit_beam, early_beam))
        self._since_keyframe, self._made_keyframe = RelativePose(), True
        self._counters.used["keyframes"] += 1
        try:
            graph.update()
            if self._add_early_ranges():
                graph.update()
        except SolveError:
            self._counters.refuse("adjustment_failed", "the bundle adjustment failed")
            self._ranges.forget_scale()
            return False
        if not graph.converged:
            self._counters.refuse("adjustment_unconverged", "the bundle adjustment has not converged")
            self._ranges.forget_scale()
        self.pose, self.covariance = graph.keyframe.pose, graph.covariance
        self.depth = graph.median_depth() or self.depth
        return len(graph.triangulated(graph.keyframe.observations)) >= LEAST_TRACKS

    def _add_early_ranges(self) -> bool:
        """Without them the first map would have the scale of one step of odometry. True if any was added."""
        added = False
        for view, _, fit in self._graph.ready_ranges(_EARLY_KEYFRAMES):
            if range_agrees(fit, heuristics.SMALL_BODY_FIRST_SCALE_SIGMA, self._counters):
                self._graph.add_scale(view, fit.scale, fit.sigma)
                added = True
        return added
