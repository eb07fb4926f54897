"""One frame of the particle filter, in the order of the paper's Figure 1."""

from functools import partial

import numpy as np

from nav_nodes.estimators.particles import ParticleCloud
from nav_nodes.estimators.ranging import Beam, nearest_depths
from nav_nodes.estimators.small_body.config import OctreeConfig, RbpfConfig, SmallBodyConfig
from nav_nodes.estimators.small_body.legs import Leg
from nav_nodes.estimators.small_body.locating import LEAST_TRACKS, Sightings, locate
from nav_nodes.estimators.small_body.rbpf.drift import SCALE, Drift, carried
from nav_nodes.estimators.small_body.rbpf.maps import ParticleMaps
from nav_nodes.estimators.small_body.rbpf.observation import Observation, first_depths
from nav_nodes.estimators.small_body.rbpf.outputs import FilteredPose, Occupancy, PoseFilter
from nav_nodes.estimators.small_body.rbpf.population import InView, Motions, fit_steps, log_p_values
from nav_nodes.estimators.small_body.rbpf.proposal import Prior, Proposal
from nav_nodes.estimators.small_body.recognition import Recognition
from nav_nodes.estimators.small_body.scale import first_depth
from nav_nodes.estimators.small_body.stage import Readings
from nav_nodes.estimators.state import Estimate, WholeMap
from nav_nodes.geometry.pose import Pose
from nav_nodes.geometry.resection import Resection
from nav_nodes.stage import OnDemand, Stage
from nav_nodes.vision.tracking import Tracks

_WORTH_STORING = 0.0045  # of the range: the doubt in a landmark's depth
_LOOK_EVERY = 0.1  # rad that the view turns between two searches for a known place
_STORED_NOISE = 4.0  # times a recognition's, as measured: a filter's landmarks, stored at different times, disagree
_OVERRULING_CLOSURES = 3  # that disagree in a row show that it is the estimate that is wrong
_PARTICLES_SHOWN = 100


class ParticleSlam:
    def __init__(
        self,
        common: SmallBodyConfig,
        config: RbpfConfig,
        octree: OctreeConfig,
        pose: Pose,
        covariance: np.ndarray,
        tally: Stage,
    ) -> None:
        self._common, self._config, self._tally = common, config, tally
        self.pose, self.covariance, self.depth = pose, covariance, 0.0
        self._proposal, self._drift = Proposal(config, tally), Drift(covariance, tally)
        self._poses = Motions.about(pose, np.zeros((config.particles, 6)))
        self._mean, self._spread = pose, np.zeros((6, 6))
        self._in_view = InView.guessed(np.zeros(0, np.int64), np.zeros((0, 3)), np.zeros(0), 0, config.particles)
        self._maps, self._filter = ParticleMaps(common, config, octree, tally), PoseFilter(config.pose_gain)
        self._unseen = Leg()
        """The motion since the particles last moved."""
        self._refused, self._last_look, self._disagreements = np.zeros(0, np.int64), 0.0, 0

    def step(self, readings: Readings) -> bool:
        tracks, beam, placed = readings.tracks, readings.beam, False
        self._unseen = self._unseen @ readings.leg
        if tracks.camera is not None and len(tracks.ids) >= LEAST_TRACKS:
            self._retire(~np.isin(self._in_view.ids, tracks.ids))
            placed = self._weigh_and_resample(tracks, beam)
            if not placed:
                self._coast()
            self._start_landmarks(tracks, beam)
            if self._drift.travelled > self._last_look + _LOOK_EVERY:
                self._look_back(tracks)
        if readings.pointing:
            self._catch_up()
            self._drift.observe_attitude(self._mean, readings.pointing)
            self._correct()
        self.pose, self.covariance = self._unseen.after(self._mean, self._drift.covariance + self._spread)
        self._filter.follow(readings, self.pose)
        return placed

    def outputs(self, estimate: Estimate) -> list[object]:
        stamp, shown = estimate.stamp, self._poses.positions[:: -(-self._config.particles // _PARTICLES_SHOWN)]
        cloud = estimate.map_from_base.position + shown - self._mean.position
        return [
            FilteredPose(stamp, self._filter.map_from_base),
            OnDemand(ParticleCloud, lambda: ParticleCloud(stamp, cloud, np.zeros((0, 3)))),
            OnDemand(WholeMap, lambda: WholeMap(stamp, self._landmarks())),
            OnDemand(Occupancy, lambda: self._occupancy(stamp)),
        ]

    def _weigh_and_resample(self, tracks: Tracks, beam: Beam | None) -> bool:
        leg, config = self._unseen, self._config
        located = self._locate(tracks, leg)
        if located is None:
            return False
        fit, odometry_holds = located
        motion = fit.map_from_camera
        self._refuse(~fit.inliers)
        observation = Observation(self._sightings(tracks), self._in_view.rays, motion)
        prior = Prior(leg.start_from_end, leg.covariance()) if odometry_holds else Prior(motion, 100 * fit.covariance)

        likelihood = partial(self._log_likelihoods, observation, motion)
        parents, motions = self._proposal.next_generation(observation, self._in_view, prior, beam, likelihood)
        landmarks = self._in_view.of(parents).carried(motions, motion)
        self._drift.advance(self._mean, motion, fit.covariance, self.depth, by_camera=True)
        self._maps.select(parents)
        self._in_view = observation.updated(
            landmarks, observation.triangulate(motions, landmarks), config.landmark_gain
        )
        self._set_poses(self._poses[parents] @ motions)
        self._refuse(self._in_view.points[..., 2].min(axis=0) <= 0)
        self._maps.observe(self._poses, self._in_view)
        if odometry_holds:
            self._drift.observe_odometry(leg, motion.position, fit.covariance)
        if beam:
            self._drift.observe_range(beam, self._in_view.points[:, self._in_view.have_depths].mean(axis=0))
        self._correct()
        self._unseen = Leg()
        return True

    def _locate(self, tracks: Tracks, leg: Leg) -> tuple[Resection, bool] | None:
        """The mean particle's motion. It gives new landmarks their first depths, and is then found again."""
        expected = Pose.identity(), leg.start_from_end, leg.covariance()
        if (rough := locate(self._sightings(tracks), *expected, Stage())) is None:
            return None
        new, sightings = self._in_view.are_guesses, self._sightings(tracks)
        depths = first_depths(sightings, self._in_view.rays, rough[0].map_from_camera)[new]
        self._in_view = self._in_view.placed(new, depths, sightings.sigma / sightings.camera.fx)
        return locate(self._sightings(tracks), *expected, self._tally)

    def _log_likelihoods(
        self, observation: Observation, typical: Pose, parents: np.ndarray, motions: Motions
    ) -> np.ndarray:
        landmarks = self._in_view.of(parents).carried(motions, typical)
        observed, unmatched = observation.triangulate(motions, landmarks), landmarks.sightings == 1
        in_map = (self._poses[parents] @ motions).apply(observed[:, unmatched])
        matched = observation.log_likelihoods(motions, landmarks, observed)[:, ~unmatched]
        return matched.sum(axis=1) + self._maps.log_obstacle(parents, in_map).sum(axis=1)

    def _coast(self) -> None:
        """On odometry alone, whose noise nothing would tell apart, so the drift takes it."""
        self._retire(np.ones(len(self._in_view.ids), bool))
        self._catch_up()
        self._drift.restart_scale()
        self._correct()

    def _correct(self) -> None:
        correction = self._drift.take_correction()
        self._maps.store.correct(correction)
        self._set_poses(self._poses.moved(correction.step[None, :SCALE]))
        self._in_view = self._in_view.scaled(float(np.exp(correction.step[SCALE].clip(-0.5, 0.5))))

    def _catch_up(self) -> None:
        leg, self._unseen = self._unseen, Leg()
        motions = Motions.about(leg.start_from_end, np.zeros((self._config.particles, 6)))
        self._drift.advance(self._mean, leg.start_from_end, leg.covariance(), self.depth or np.inf, by_camera=False)
        self._in_view = self._in_view.carried(motions, leg.start_from_end)
        self._set_poses(self._poses @ motions)

    def _start_landmarks(self, tracks: Tracks, beam: Beam | None) -> None:
        assert tracks.camera is not None
        known = self._in_view.points.mean(axis=0)
        self.depth = float(np.median(known[:, 2])) if len(known) else first_depth(beam, self._mean, self.depth)
        self._maps.centre_on(self._mean.apply(np.array([0, 0, self.depth])), self.depth)
        self._refused = np.intersect1d(self._refused, tracks.ids)
        free = np.flatnonzero(~np.isin(tracks.ids, np.append(self._in_view.ids, self._refused)))
        new = free[np.argsort(-tracks.contrasts[free])[: self._config.landmarks - len(known)]]
        rays = tracks.camera.rays(tracks.pixels[new])
        depths = nearest_depths(rays, known)[:, 0] if len(known) else np.full(len(new), self.depth)
        angle = self._common.pixel_sigma / tracks.camera.fx
        self._in_view += InView.guessed(tracks.ids[new], rays, depths, angle, self._config.particles)

    def _look_back(self, tracks: Tracks) -> None:
        """Association by descriptor with the landmarks that had left the view."""
        drift, maps, self._last_look = self._drift, self._maps, self._drift.travelled
        maps.appearances.remember(tracks.ids.tolist(), tracks.descriptors)
        maps.cull(self._proposal.best, tracks.ids)
        if (found := maps.recognise(tracks, self._proposal.best, drift.travelled)) is None:
            return
        if not found.agrees_with(
            self._mean, 2 * (drift.covariance + self._spread) + _STORED_NOISE**2 * found.covariance
        ):
            self._tally.refuse("closure_inconsistent", "a place was recognised, but too far from the estimate")
            self._disagreements += 1
            if self._disagreements >= _OVERRULING_CLOSURES:
                drift.widen(self._mean.step_to(found.pose))
            return
        self._disagreements = 0
        self._tally.used["closures"] += 1
        (self._return_to if self._config.refine else self._weigh_by)(tracks, found)
        maps.reobserve(self._poses, tracks, found)

    def _return_to(self, tracks: Tracks, found: Recognition) -> None:
        """Move each particle towards where its own old landmarks put it."""
        assert tracks.camera is not None
        store, pixels = self._maps.store, tracks.pixels[found.tracks]
        jacobian = tracks.camera.observe(found.pose, store.points(self._proposal.best, found.landmarks))[1].reshape(
            -1, 6
        )
        points, no_prior = store.points(slice(None), found.landmarks), np.zeros((6, 6))
        fits = fit_steps(tracks.camera, pixels, points, found.pose, np.linalg.pinv(jacobian), no_prior)
        old = carried(store.drifts[found.landmarks].mean(axis=0), found.pose.position)[:SCALE, :SCALE]
        gain = self._drift.return_to(old + _STORED_NOISE**2 * found.covariance)
        self._set_poses(self._poses.moved((fits - self._poses.steps_from(found.pose)) @ gain.T))
        self._correct()

    def _weigh_by(self, tracks: Tracks, found: Recognition) -> None:
        assert tracks.camera is not None
        points = self._poses.apply_inverse(self._maps.store.points(slice(None), found.landmarks))
        scores = (tracks.camera.project(points) - tracks.pixels[found.tracks]) / self._common.recognition_sigma
        chosen = self._proposal.resample(log_p_values(scores).sum(axis=(1, 2)))
        self._maps.select(chosen)
        self._in_view = self._in_view.of(chosen)
        self._set_poses(self._poses[chosen])

    def _sightings(self, tracks: Tracks) -> Sightings:
        assert tracks.camera is not None
        order, landmarks = np.argsort(tracks.ids), self._in_view
        pixels = tracks.pixels[order[np.searchsorted(tracks.ids, landmarks.ids, sorter=order)]]
        return Sightings(
            tracks.camera, pixels, self._common.pixel_sigma, landmarks.points.mean(axis=0), landmarks.covariances
        )

    def _set_poses(self, poses: Motions) -> None:
        self._poses, (self._mean, self._spread) = poses, poses.moments()

    def _retire(self, leaving: np.ndarray) -> None:
        worthy = self._in_view[leaving & (self._in_view.depth_sigmas < _WORTH_STORING * self.depth)]
        self._maps.retire(self._poses, worthy, self._drift.at_origin(self._mean), self._drift.travelled)
        self._in_view = self._in_view[~leaving]

    def _refuse(self, outliers: np.ndarray) -> None:
        self._tally.refused["track_outlier"] += int(outliers.sum())
        self._refused, self._in_view = np.append(self._refused, self._in_view.ids[outliers]), self._in_view[~outliers]

    def _landmarks(self) -> np.ndarray:
        best = np.array([self._proposal.best])
        in_view = self._poses[best].apply(self._in_view.points[best][:, self._in_view.have_depths])[0]
        return np.vstack([self._maps.store.points(self._proposal.best, slice(None)), in_view])

    def _occupancy(self, stamp: int) -> Occupancy:
        octrees = self._maps.octrees
        centres, sides = octrees.obstacles(self._proposal.best) if octrees else (np.zeros((0, 3)), np.zeros(0))
        return Occupancy(stamp, centres, sides)
