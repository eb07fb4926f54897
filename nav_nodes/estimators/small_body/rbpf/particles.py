"""The filter's whole state: each particle's pose, its landmarks in view, and its map."""

from dataclasses import replace

import numpy as np

from nav_nodes import heuristics
from nav_nodes.estimators.small_body.config import OctreeConfig, RbpfConfig, SmallBodyConfig
from nav_nodes.estimators.small_body.locating import poses_agree
from nav_nodes.estimators.small_body.rbpf.hypotheses import from_odometry
from nav_nodes.estimators.small_body.rbpf.islands import Islands
from nav_nodes.estimators.small_body.rbpf.maps import ParticleMaps
from nav_nodes.estimators.small_body.rbpf.population import InView, Motions, fit_steps, log_p_values
from nav_nodes.geometry.pose import Pose
from nav_nodes.motion.relative_pose import RelativePose
from nav_nodes.stage import Counters
from nav_nodes.vision.tracking import Tracks

_SEARCH_EVERY = 0.1  # rad that the view turns between two searches for old landmarks
_OVERRULING = 3  # places that disagree in a row show that it is the estimate that is wrong
_MAPS_SHOWN = 64  # particles, whose mean is the published map


class Particles:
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
        self.rng, self.maps = np.random.default_rng(config.seed), ParticleMaps(common, config, octree, counters)
        self.islands = Islands(config.particles, config.islands, config.least_effective, self.rng)
        self.in_view = InView.guessed(
            np.zeros(0, np.int64), np.zeros((0, 3)), np.zeros(0), 0, np.ones(config.particles)
        )
        self.place(Motions.about(pose, self.draws(covariance)))
        self.travelled = self._last_search = 0.0
        """How far the view has turned or zoomed since the start, in radians."""
        self._disagreements = 0

    def draws(self, covariance: np.ndarray) -> np.ndarray:
        """An error for each island, in a row for each particle. Their mean is zero."""
        draws = self.islands.shared(from_odometry(self.rng, covariance, self._config.particles))
        return draws - draws.mean(axis=0)

    def place(self, poses: Motions) -> None:
        self.poses, (self.mean, spread) = poses, poses.moments()
        self.covariance = self.islands.error_covariance(spread)

    def select(self, particles: np.ndarray) -> None:
        self.maps.select(particles)
        self.in_view = self.in_view.of(particles)
        self.place(self.poses[particles])

    @property
    def central(self) -> int:
        return int(np.linalg.norm(self.poses.positions - self.mean.position, axis=1).argmin())

    def observe(self, predicted: np.ndarray, noise: np.ndarray) -> None:
        """A measurement of zero, of which each particle makes a row of predictions.

        It tells of errors that a whole island shares, so no weight could act on it. Each particle's pose and scale move
        by their regression on it, as in an ensemble Kalman filter.
        """
        errors = np.column_stack([self.poses.steps_from(self.mean), np.log(np.abs(self.in_view.scales))])
        centred = (predicted - predicted.mean(axis=0)) / len(predicted)
        gain = np.linalg.solve(centred.T @ predicted + noise, centred.T @ errors)
        steps = (self.draws(noise) - predicted) @ gain
        self.place(self.poses.moved(steps[:, :6]))
        self.in_view = self.in_view.scaled(np.exp(steps[:, 6].clip(-0.5, 0.5)))

    def advance(self, motions: Motions, turned: float, pixel: float) -> None:
        """By each one's motion. As the view turns by that angle, tracks and scale wander, in each island's own way."""
        self.place(self.poses @ motions)
        self.travelled += turned
        points = self.in_view.points
        sigmas = pixel * np.sqrt(turned / heuristics.RBPF_SLIP_TURN) * points[0, :, 2:] * [1, 1, 0]
        slips = self.islands.shared(self.rng.standard_normal(points.shape))
        covariances = self.in_view.covariances + sigmas[..., None] ** 2 * np.eye(3)
        self.in_view = replace(self.in_view, points=points + sigmas * slips, covariances=covariances)
        growth = self.draws(np.array([[heuristics.RBPF_SCALE_WALK**2 * turned]]))
        self.in_view = self.in_view.scaled(np.exp(growth[:, 0]))

    def coast(self, relative: RelativePose) -> None:
        self.retire(np.ones(len(self.in_view.ids), bool))
        self.place(self.poses @ Motions.about(relative.start_from_end, self.draws(relative.covariance())))

    def retire(self, leaving: np.ndarray) -> None:
        self.maps.retire(self.poses, self.in_view[leaving], self.travelled)
        self.in_view = self.in_view[~leaving]

    def landmarks(self) -> np.ndarray:
        some = np.arange(0, self._config.particles, -(-self._config.particles // _MAPS_SHOWN))
        in_view = self.poses[some].apply(self.in_view[self.in_view.have_depths].points[some])
        return np.hstack([self.maps.store.points(some, slice(None)), in_view]).mean(axis=0)

    def revisit(self, tracks: Tracks) -> None:
        """Associates the tracks by descriptor with landmarks that had left the view."""
        maps, camera = self.maps, tracks.camera
        if camera is None or self.travelled < self._last_search + _SEARCH_EVERY:
            return
        self._last_search, central = self.travelled, self.central
        maps.appearances.remember(tracks.ids.tolist(), tracks.descriptors)
        maps.cull(central, tracks.ids)
        if (found := maps.recognise(tracks, central, self.travelled)) is None:
            return
        points, pixels = maps.store.points(slice(None), found.landmarks), tracks.pixels[found.tracks]
        noise = heuristics.RBPF_STORED_SIGMA_FACTOR**2 * found.covariance
        agrees = poses_agree(self.mean, found.pose, heuristics.CLOSURE_COVARIANCE_FACTOR * self.covariance + noise)
        self._disagreements = 0 if agrees else self._disagreements + 1
        if 0 < self._disagreements < _OVERRULING:
            self._counters.refuse("closure_inconsistent", "a place was recognised, but too far from the estimate")
            return
        self._counters.used["closures"] += 1
        if self._config.refine:  # each particle returns to where its own old landmarks put it
            solver = np.linalg.pinv(camera.observe(found.pose, points[central])[1].reshape(-1, 6))
            steps = fit_steps(camera, pixels, points, found.pose, solver, np.zeros((6, 6)))
            fits = Motions.about(found.pose, steps + self.draws(noise))
            if not agrees or fits.positions.var(axis=0).sum() < self.poses.positions.var(axis=0).sum():
                self.place(fits)
        else:
            scores = (camera.project(self.poses.apply_inverse(points)) - pixels) / self._common.recognition_sigma
            self.select(self.islands.resample(np.arange(len(points)), log_p_values(scores).sum(axis=(1, 2))))
        maps.reobserve(self.poses, tracks, found)
