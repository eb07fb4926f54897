"""The filter's state: the particles with their maps, and the drift that they share."""

import numpy as np

from nav_nodes.estimators.small_body.config import OctreeConfig, RbpfConfig, SmallBodyConfig
from nav_nodes.estimators.small_body.rbpf.drift import SCALE, Drift
from nav_nodes.estimators.small_body.rbpf.maps import ParticleMaps
from nav_nodes.estimators.small_body.rbpf.population import InView, Motions
from nav_nodes.geometry.pose import Pose
from nav_nodes.models.motion.relative_pose import RelativePose
from nav_nodes.stage import Counters

_WORTH_STORING = 0.0045  # a landmark that leaves the view is stored if its depth's relative sigma is below this


class Belief:
    def __init__(
        self,
        common: SmallBodyConfig,
        config: RbpfConfig,
        octree: OctreeConfig,
        pose: Pose,
        covariance: np.ndarray,
        counters: Counters,
    ) -> None:
        self.maps, self.drift = ParticleMaps(common, config, octree, counters), Drift(covariance, counters)
        self.in_view = InView.guessed(np.zeros(0, np.int64), np.zeros((0, 3)), np.zeros(0), 0, config.particles)
        self.poses = Motions.about(pose, np.zeros((config.particles, 6)))
        self.mean, self._spread = pose, np.zeros((6, 6))

    @property
    def covariance(self) -> np.ndarray:
        return self.drift.covariance + self._spread

    def select(self, particles: np.ndarray) -> None:
        self.maps.select(particles)
        self.in_view = self.in_view.of(particles)
        self.place(self.poses[particles])

    def place(self, poses: Motions) -> None:
        self.poses, (self.mean, self._spread) = poses, poses.moments()

    def correct(self) -> None:
        """Apply the drift filter's correction to every particle."""
        correction = self.drift.take_correction()
        self.maps.store.correct(correction)
        self.place(self.poses.moved(correction.step[None, :SCALE]))
        self.in_view = self.in_view.scaled(float(np.exp(correction.step[SCALE].clip(-0.5, 0.5))))

    def coast(self, relative: RelativePose, depth: float) -> None:
        """Move by odometry alone. No measurement could weigh samples of its noise, so that is added to the drift."""
        self.retire(np.ones(len(self.in_view.ids), bool))
        self.drift.advance(self.mean, relative.start_from_end, relative.covariance(), depth or np.inf, by_camera=False)
        self.drift.restart_scale()
        self.place(self.poses @ Motions.about(relative.start_from_end, np.zeros((1, 6))))
        self.correct()

    def retire(self, leaving: np.ndarray) -> None:
        worthy = self.in_view[leaving & (self.in_view.depth_sigmas < _WORTH_STORING * self.in_view.points[0, :, 2])]
        self.maps.retire(self.poses, worthy, self.drift.at_origin(self.mean), self.drift.travelled)
        self.in_view = self.in_view[~leaving]

    def landmarks(self, particle: int) -> np.ndarray:
        in_view = self.poses[np.array([particle])].apply(self.in_view.points[particle, self.in_view.have_depths])[0]
        return np.vstack([self.maps.store.points(particle, slice(None)), in_view])
