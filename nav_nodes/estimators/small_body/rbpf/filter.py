"""One frame of the particle filter, in the order of the paper's Figure 1."""

import numpy as np

from nav_nodes import heuristics
from nav_nodes.aids.range.facet import Beam, fit_beam, nearest_depths
from nav_nodes.estimators.small_body.attitude import Pointing, observe_attitude
from nav_nodes.estimators.small_body.config import OctreeConfig, RbpfConfig, SmallBodyConfig
from nav_nodes.estimators.small_body.locating import LEAST_TRACKS, Observations, locate
from nav_nodes.estimators.small_body.rbpf import hypotheses
from nav_nodes.estimators.small_body.rbpf.islands import LEAST_ISLANDS
from nav_nodes.estimators.small_body.rbpf.observation import MeasurementUpdate, first_depths
from nav_nodes.estimators.small_body.rbpf.outputs import FilteredPose, Occupancy, PoseFilter
from nav_nodes.estimators.small_body.rbpf.particles import Particles
from nav_nodes.estimators.small_body.rbpf.population import InView, Motions, log_p_values
from nav_nodes.estimators.small_body.scale import depth_before_centre, first_depth, guessed_depths, range_agrees
from nav_nodes.estimators.small_body.stage import Outcome, Readings
from nav_nodes.geometry.pose import Pose
from nav_nodes.geometry.resection import Resection
from nav_nodes.motion.relative_pose import RelativePose
from nav_nodes.navigation.estimate import Estimate
from nav_nodes.navigation.outputs import ParticleCloud, WholeMap
from nav_nodes.stage import Counters, OnDemand
from nav_nodes.vision.tracking import Tracks

_PARTICLES_SHOWN = 100
_BESIDE_BEAM = 0.02  # rad


class ParticleSlam:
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
        self._particles = Particles(common, config, octree, pose, covariance, counters)
        self._has_scale = True
        self._filter, self._refused = PoseFilter(config.pose_gain), np.zeros(0, np.int64)
        self._pending = RelativePose()
        """The motion since the particles last moved."""

    @property
    def fault(self) -> str:
        if not self._config.refine:
            return "without rbpf.refine all particles drift alike, so their spread is not the error"
        if self._particles.islands.count < LEAST_ISLANDS:
            return f"under {LEAST_ISLANDS} of rbpf.islands or rbpf.particles cannot show the error"
        return (
            "" if self._has_scale else "the particles have only a guess at the scale; give ranges, or use the smoother"
        )

    def step(self, readings: Readings) -> Outcome:
        self._refused_motion = False
        self._has_scale |= readings.has_odometry or readings.beam is not None
        tracks, particles, seen = readings.tracks, self._particles, None
        last_from_mean = self.pose.inverse() @ particles.mean
        self._pending = self._pending @ readings.relative
        if visible := tracks.camera is not None and len(tracks.ids) >= LEAST_TRACKS:
            particles.retire(~np.isin(particles.in_view.ids, tracks.ids))
            seen = self._weigh_and_resample(tracks, readings.beam)
        if visible or readings.pointing:  # otherwise the tracks may yet come back
            if not seen:
                particles.coast(self._pending)
            self._pending = RelativePose(size=self._pending.size)
        if visible:
            self._start_landmarks(readings)
            particles.revisit(tracks)
        used_attitude = readings.pointing is not None and self._observe_attitude(readings.pointing)
        self.pose, self.covariance = self._pending.after(particles.mean, particles.covariance)
        motion = last_from_mean @ seen if seen else readings.relative.start_from_end
        self._filter.follow(motion, self.pose, readings.base_from_camera)
        return Outcome(seen is not None, used_attitude, self._refused_motion)

    def outputs(self, estimate: Estimate) -> list[object]:
        stamp, particles = estimate.stamp, self._particles
        shown = particles.poses.positions[:: -(-self._config.particles // _PARTICLES_SHOWN)]
        cloud = estimate.map_from_base.position + shown - particles.mean.position
        return [
            FilteredPose(stamp, self._filter.map_from_base),
            OnDemand(ParticleCloud, lambda: ParticleCloud(stamp, cloud, np.zeros((0, 3)))),
            OnDemand(WholeMap, lambda: WholeMap(stamp, particles.landmarks())),
            OnDemand(Occupancy, lambda: self._occupancy(stamp)),
        ]

    def _weigh_and_resample(self, tracks: Tracks, beam: Beam | None) -> Pose | None:
        """The paper's steps II to V. Returns the motion that the camera measured."""
        assert tracks.camera is not None
        prior, particles = self._pending, self._particles
        if (located := self._locate(tracks, prior)) is None:
            return None
        fit, used_odometry = located
        self._refused_motion = not (used_odometry or prior.is_guess)
        typical = fit.map_from_camera
        self._refuse(~fit.inliers)
        update = MeasurementUpdate(self._observations(tracks), particles.in_view.rays, typical)
        if not used_odometry and self._config.refine:
            prior = RelativePose(typical, heuristics.RBPF_CAMERA_PRIOR_FACTOR * fit.covariance, is_guess=True)

        steps = self._hypotheses(update, prior, beam)
        parents = np.arange(len(steps)) % self._config.particles
        log_weights = np.zeros(len(steps))
        if self._config.refine:
            refinement = update.refine(particles.in_view.points, prior.start_from_end, prior.covariance())
            steps = refinement.drawn(particles.rng, parents, steps)
            log_weights = log_p_values(np.linalg.solve(np.linalg.cholesky(prior.covariance()), steps.T)).sum(axis=0)
        motions = Motions.about(prior.start_from_end, steps)
        chosen = particles.islands.resample(
            parents, log_weights + self._log_likelihoods(update, typical, parents, motions)
        )

        motions = motions[chosen]
        particles.select(parents[chosen])
        landmarks = particles.in_view.carried(motions, typical)
        particles.in_view = update.updated(
            landmarks, update.triangulate(motions, landmarks), self._config.landmark_gain
        )
        pixel = self._common.pixel_sigma / tracks.camera.fx
        particles.advance(motions, float(np.linalg.norm(typical.position)) / self.depth, pixel)
        self._refuse(particles.in_view.points[..., 2].min(axis=0) <= 0)
        particles.maps.observe(particles.poses, particles.in_view)
        if not prior.is_guess:
            steps = motions.steps_from(prior.start_from_end)
            particles.observe(steps, prior.covariance(heuristics.RBPF_ODOMETRY_BIAS_FACTOR))
        if beam:
            self._observe_range(beam)
        return typical

    def _locate(self, tracks: Tracks, relative: RelativePose) -> tuple[Resection, bool] | None:
        """The mean particle's motion. It gives new landmarks their first depths, and is then found again."""
        expected, particles = (Pose.identity(), relative.start_from_end, relative.covariance()), self._particles
        counters = Counters() if relative.is_guess else self._counters  # a wrong guess is no sensor's fault
        first = Counters()  # its refusals count only if there is no second pass to repeat them
        if (rough := locate(self._observations(tracks), *expected, first)) is None:
            counters.refused.update(first.refused)
            return None
        new, observations = particles.in_view.are_guesses, self._observations(tracks)
        depths = first_depths(observations, particles.in_view.rays, rough[0].map_from_camera)[new]
        particles.in_view = particles.in_view.placed(new, depths, observations.sigma / observations.camera.fx)
        return locate(self._observations(tracks), *expected, counters)

    def _hypotheses(self, update: MeasurementUpdate, prior: RelativePose, beam: Beam | None) -> np.ndarray:
        """Steps from the prior's motion: `rbpf.motions` of them, repeated if there are more particles."""
        rays, config, landmarks, rng = update.rays, self._config, self._particles.in_view, self._particles.rng
        angles = np.linalg.norm(rays - beam.hit / beam.hit[2], axis=1) if beam else np.full(len(rays), np.inf)
        if beam and angles.min() < _BESIDE_BEAM:
            ranged, depths = np.argsort(angles)[:1], beam.hit[2:]
        else:
            ranged = np.flatnonzero(landmarks.have_depths)
            depths = prior.start_from_end.apply_inverse(landmarks.points[:, ranged].mean(axis=0))[:, 2]
        matches = hypotheses.Matches(landmarks.rays, rays, ranged, depths)
        share = round(config.visual_share * config.motions)
        visual = hypotheses.from_images(rng, matches, prior.start_from_end, share // 2)  # about two solutions each
        inside = hypotheses.inside_bracket(visual, prior.covariance())
        visual = visual[inside][:share]
        self._counters.refused["hypothesis_outside_bracket"] += int((~inside).sum())
        self._counters.used["visual_hypotheses"] += len(visual)
        steps = np.vstack([visual, hypotheses.from_odometry(rng, prior.covariance(), config.motions - len(visual))])
        return np.resize(rng.permutation(steps), (max(config.motions, config.particles), 6))

    def _log_likelihoods(
        self, update: MeasurementUpdate, typical: Pose, parents: np.ndarray, motions: Motions
    ) -> np.ndarray:
        landmarks = self._particles.in_view.of(parents).carried(motions, typical)
        observed, unmatched = update.triangulate(motions, landmarks), landmarks.times_seen == 1
        in_map = (self._particles.poses[parents] @ motions).apply(observed[:, unmatched])
        matched = update.log_likelihoods(motions, landmarks, observed)[:, ~unmatched]
        return matched.sum(axis=1) + self._particles.maps.log_obstacle(parents, in_map).sum(axis=1)

    def _observe_range(self, beam: Beam) -> None:
        landmarks = self._particles.in_view[self._particles.in_view.have_depths]
        fit, scales = fit_beam(beam, landmarks.points.mean(axis=0)), landmarks.scales
        if fit and range_agrees(fit, max(float(scales.std()), heuristics.RBPF_LEAST_SCALE_SIGMA), self._counters):
            self._particles.observe(scales[:, None] - fit.scale, np.array([[fit.sigma**2]]))

    def _observe_attitude(self, pointing: Pointing) -> bool:
        """Returns whether it was used."""
        particles = self._particles
        if not observe_attitude(particles.mean, particles.covariance, pointing, self._counters):
            return False
        turns = particles.poses.steps_from(Pose(pointing.rotation, np.zeros(3)))[:, 3:]
        particles.observe(turns, pointing.sigma**2 * np.eye(3))
        return True

    def _start_landmarks(self, readings: Readings) -> None:
        tracks, beam = readings.tracks, readings.beam
        assert tracks.camera is not None
        particles, known = self._particles, self._particles.in_view.points.mean(axis=0)
        self.depth = float(np.median(known[:, 2])) if len(known) else first_depth(beam, particles.mean, self.depth)
        if readings.origin_is_centre and not len(known):
            self.depth, self._has_scale = depth_before_centre(self.depth, tracks.camera.rays(tracks.pixels)), False
        particles.maps.centre_on(particles.mean.apply(np.array([0, 0, self.depth])), self.depth)
        self._refused = np.intersect1d(self._refused, tracks.ids)
        free = np.flatnonzero(~np.isin(tracks.ids, np.append(particles.in_view.ids, self._refused)))
        new = free[np.argsort(-tracks.contrasts[free])[: self._config.landmarks - len(known)]]
        rays = tracks.camera.rays(tracks.pixels[new])
        if len(known):
            depths, scales = nearest_depths(rays, known)[:, 0], particles.in_view.scales
        else:
            depths = guessed_depths(rays, self.depth, not readings.has_odometry)[:, 0]
            scales = np.exp(particles.draws(np.array([[heuristics.SMALL_BODY_FIRST_SCALE_SIGMA**2]]))[:, 0])
        particles.in_view += InView.guessed(
            tracks.ids[new], rays, depths, self._common.pixel_sigma / tracks.camera.fx, scales
        )

    def _observations(self, tracks: Tracks) -> Observations:
        assert tracks.camera is not None
        order, landmarks = np.argsort(tracks.ids), self._particles.in_view
        pixels = tracks.pixels[order[np.searchsorted(tracks.ids, landmarks.ids, sorter=order)]]
        return Observations(
            tracks.camera, pixels, self._common.pixel_sigma, landmarks.points.mean(axis=0), landmarks.covariances
        )

    def _refuse(self, outliers: np.ndarray) -> None:
        self._counters.refused["track_outlier"] += int(outliers.sum())
        self._refused = np.append(self._refused, self._particles.in_view.ids[outliers])
        self._particles.in_view = self._particles.in_view[~outliers]

    def _occupancy(self, stamp: int) -> Occupancy:
        octrees = self._particles.maps.octrees
        centres, sides = octrees.obstacles(self._particles.central) if octrees else (np.zeros((0, 3)), np.zeros(0))
        return Occupancy(stamp, centres, sides)
