"""One frame of the particle filter, in the order of the paper's Figure 1."""

from functools import partial

import numpy as np

from nav_nodes import heuristics
from nav_nodes.estimators.small_body.config import OctreeConfig, RbpfConfig, SmallBodyConfig
from nav_nodes.estimators.small_body.locating import LEAST_TRACKS, Observations, locate
from nav_nodes.estimators.small_body.rbpf.belief import Belief
from nav_nodes.estimators.small_body.rbpf.observation import MeasurementUpdate, first_depths
from nav_nodes.estimators.small_body.rbpf.outputs import FilteredPose, Occupancy, PoseFilter
from nav_nodes.estimators.small_body.rbpf.population import InView, Motions
from nav_nodes.estimators.small_body.rbpf.proposal import Prior, Proposal
from nav_nodes.estimators.small_body.rbpf.revisits import Revisits
from nav_nodes.estimators.small_body.scale import first_depth
from nav_nodes.estimators.small_body.stage import Readings
from nav_nodes.geometry.pose import Pose
from nav_nodes.geometry.resection import Resection
from nav_nodes.models.measurement.ground_range import Beam, nearest_depths
from nav_nodes.models.motion.relative_pose import RelativePose
from nav_nodes.navigation.estimate import Estimate
from nav_nodes.navigation.outputs import ParticleCloud, WholeMap
from nav_nodes.stage import Counters, OnDemand
from nav_nodes.vision.tracking import Tracks

_PARTICLES_SHOWN = 100


class ParticleSlam:
    converged = True
    """Its only iterated solution is each frame's resection, which is not used unless it converges."""

    def __init__(
        self,
        common: SmallBodyConfig,
        config: RbpfConfig,
        octree: OctreeConfig,
        pose: Pose,
        covariance: np.ndarray,
        counters: Counters,
    ) -> None:
        self._common, self._config, self._counters = common, config, counters
        self.pose, self.covariance, self.depth = pose, covariance, 0.0
        self._belief = Belief(common, config, octree, pose, covariance, counters)
        self._proposal = Proposal(config, counters)
        self._revisits = Revisits(self._belief, self._proposal, config.refine, common.recognition_sigma, counters)
        self._filter, self._refused = PoseFilter(config.pose_gain), np.zeros(0, np.int64)
        self._pending = RelativePose()
        """The motion since the particles last moved."""

    def step(self, readings: Readings) -> bool:
        tracks, belief, seen = readings.tracks, self._belief, None
        last_from_mean = self.pose.inverse() @ belief.mean
        self._pending = self._pending @ readings.relative
        if visible := tracks.camera is not None and len(tracks.ids) >= LEAST_TRACKS:
            belief.retire(~np.isin(belief.in_view.ids, tracks.ids))
            seen = self._weigh_and_resample(tracks, readings.beam)
        if visible or readings.pointing:  # otherwise the tracks may yet come back
            if not seen:
                belief.coast(self._pending, self.depth)
            self._pending = RelativePose()
        if visible:
            self._start_landmarks(tracks, readings.beam)
            self._revisits.search(tracks)
        if readings.pointing:
            belief.drift.observe_attitude(belief.mean, readings.pointing)
            belief.correct()
        self.pose, self.covariance = self._pending.after(belief.mean, belief.covariance)
        motion = last_from_mean @ seen if seen else readings.relative.start_from_end
        self._filter.follow(motion, self.pose, readings.base_from_camera)
        return seen is not None

    def outputs(self, estimate: Estimate) -> list[object]:
        stamp, shown = estimate.stamp, self._belief.poses.positions[:: -(-self._config.particles // _PARTICLES_SHOWN)]
        cloud = estimate.map_from_base.position + shown - self._belief.mean.position
        return [
            FilteredPose(stamp, self._filter.map_from_base),
            OnDemand(ParticleCloud, lambda: ParticleCloud(stamp, cloud, np.zeros((0, 3)))),
            OnDemand(WholeMap, lambda: WholeMap(stamp, self._belief.landmarks(self._proposal.best))),
            OnDemand(Occupancy, lambda: self._occupancy(stamp)),
        ]

    def _weigh_and_resample(self, tracks: Tracks, beam: Beam | None) -> Pose | None:
        """The paper's steps II to V. Returns the motion that the camera measured."""
        relative, belief = self._pending, self._belief
        located = self._locate(tracks, relative)
        if located is None:
            return None
        fit, used_odometry = located
        motion = fit.map_from_camera
        self._refuse(~fit.inliers)
        update = MeasurementUpdate(self._observations(tracks), belief.in_view.rays, motion)
        prior = Prior(relative.start_from_end, relative.covariance())
        if not used_odometry:
            prior = Prior(motion, heuristics.RBPF_CAMERA_PRIOR_FACTOR * fit.covariance)

        likelihood = partial(self._log_likelihoods, update, motion)
        parents, motions = self._proposal.next_generation(update, belief.in_view, prior, beam, likelihood)
        # Without refinement, the best of the hypotheses is about as uncertain as the prior that they came from.
        added = fit.covariance if self._config.refine else prior.covariance
        belief.drift.advance(belief.mean, motion, added, self.depth, by_camera=True)
        belief.select(parents)
        belief.place(belief.poses @ motions)
        landmarks = belief.in_view.carried(motions, motion)
        observed = update.triangulate(motions, landmarks)
        belief.in_view = update.updated(landmarks, observed, self._config.landmark_gain)
        self._refuse(belief.in_view.points[..., 2].min(axis=0) <= 0)
        belief.maps.observe(belief.poses, belief.in_view)
        if used_odometry:
            belief.drift.observe_odometry(relative, motion.position, fit.covariance)
        if beam:
            belief.drift.observe_range(beam, belief.in_view.points[:, belief.in_view.have_depths].mean(axis=0))
        belief.correct()
        return motion

    def _locate(self, tracks: Tracks, relative: RelativePose) -> tuple[Resection, bool] | None:
        """The mean particle's motion. It gives new landmarks their first depths, and is then found again."""
        expected = Pose.identity(), relative.start_from_end, relative.covariance()
        counters = Counters()  # its refusals count only if there is no second pass to repeat them
        if (rough := locate(self._observations(tracks), *expected, counters)) is None:
            self._counters.refused.update(counters.refused)
            return None
        new, observations = self._belief.in_view.are_guesses, self._observations(tracks)
        depths = first_depths(observations, self._belief.in_view.rays, rough[0].map_from_camera)[new]
        self._belief.in_view = self._belief.in_view.placed(new, depths, observations.sigma / observations.camera.fx)
        return locate(self._observations(tracks), *expected, self._counters)

    def _log_likelihoods(
        self, update: MeasurementUpdate, typical: Pose, parents: np.ndarray, motions: Motions
    ) -> np.ndarray:
        landmarks = self._belief.in_view.of(parents).carried(motions, typical)
        observed, unmatched = update.triangulate(motions, landmarks), landmarks.times_seen == 1
        in_map = (self._belief.poses[parents] @ motions).apply(observed[:, unmatched])
        matched = update.log_likelihoods(motions, landmarks, observed)[:, ~unmatched]
        return matched.sum(axis=1) + self._belief.maps.log_obstacle(parents, in_map).sum(axis=1)

    def _start_landmarks(self, tracks: Tracks, beam: Beam | None) -> None:
        assert tracks.camera is not None
        known = self._belief.in_view.points.mean(axis=0)
        self.depth = float(np.median(known[:, 2])) if len(known) else first_depth(beam, self._belief.mean, self.depth)
        self._belief.maps.centre_on(self._belief.mean.apply(np.array([0, 0, self.depth])), self.depth)
        self._refused = np.intersect1d(self._refused, tracks.ids)
        free = np.flatnonzero(~np.isin(tracks.ids, np.append(self._belief.in_view.ids, self._refused)))
        new = free[np.argsort(-tracks.contrasts[free])[: self._config.landmarks - len(known)]]
        rays = tracks.camera.rays(tracks.pixels[new])
        depths = nearest_depths(rays, known)[:, 0] if len(known) else np.full(len(new), self.depth)
        angle = self._common.pixel_sigma / tracks.camera.fx
        self._belief.in_view += InView.guessed(tracks.ids[new], rays, depths, angle, self._config.particles)

    def _observations(self, tracks: Tracks) -> Observations:
        assert tracks.camera is not None
        order, landmarks = np.argsort(tracks.ids), self._belief.in_view
        pixels = tracks.pixels[order[np.searchsorted(tracks.ids, landmarks.ids, sorter=order)]]
        return Observations(
            tracks.camera, pixels, self._common.pixel_sigma, landmarks.points.mean(axis=0), landmarks.covariances
        )

    def _refuse(self, outliers: np.ndarray) -> None:
        self._counters.refused["track_outlier"] += int(outliers.sum())
        self._refused = np.append(self._refused, self._belief.in_view.ids[outliers])
        self._belief.in_view = self._belief.in_view[~outliers]

    def _occupancy(self, stamp: int) -> Occupancy:
        octrees = self._belief.maps.octrees
        centres, sides = octrees.obstacles(self._proposal.best) if octrees else (np.zeros((0, 3)), np.zeros(0))
        return Occupancy(stamp, centres, sides)
