"""The orbital SLAM stage: a state for every frame, from tracks and the star tracker."""

from dataclasses import replace

import numpy as np

from nav_nodes import heuristics
from nav_nodes.estimators.mounts import MountedStage
from nav_nodes.estimators.orbiter.config import OrbitConfig
from nav_nodes.estimators.orbiter.mapper import OrbitMapper
from nav_nodes.estimators.still_tracks import PICTURE_STILL, StillTracks, beyond_noise
from nav_nodes.geometry.moving_frames import Frames
from nav_nodes.geometry.orbits import Elements
from nav_nodes.geometry.pose import Pose
from nav_nodes.matrices import block_diagonal
from nav_nodes.models.measurement.attitude import AttitudeTrack, Pointing
from nav_nodes.models.measurement.bearing import Bearings, OrbitalView
from nav_nodes.models.motion.unknown_forces import UnknownForcesConfig
from nav_nodes.navigation.blocks import Blocks
from nav_nodes.navigation.calibration import CAMERA_SIZE, CAMERAS, with_pooled_mount
from nav_nodes.navigation.estimate import Estimate
from nav_nodes.navigation.outputs import Landmarks, OrbitReport
from nav_nodes.navigation.state import ATTITUDE, POSITION, VELOCITY, NavigationState, isotropic
from nav_nodes.navigation.status import Health, SensorHealth, Status
from nav_nodes.sensors.measurements import Attitude
from nav_nodes.stage import NANOSECONDS, EndOfInput, OnDemand
from nav_nodes.vision.tracking import Tracks
from nav_nodes.world.atlas import Atlas
from nav_nodes.world.forces import Forces

_LEAST_OBSERVATIONS = 4
_MOST_ATTITUDE_SIGMA = 0.02  # rad; beyond this its error is no longer small
_LONGEST_COAST = 1e4  # rad of a grazing orbit, which is four months at the Moon; a later stamp is taken for corrupt
_FRAMES_BETWEEN_MAPS = 100


class OrbitalSlam(MountedStage):
    def __init__(
        self,
        config: OrbitConfig,
        forces: Forces,
        unknown: UnknownForcesConfig,
        prior: NavigationState,
        atlas: Atlas | None,
        most_stored: int,
        frames: Frames,
        base_frame: str,
    ) -> None:
        super().__init__(frames, base_frame)
        self._config, self._body, self._prior = config, forces.body, prior
        self._forces, self._unknown = forces, unknown
        self._atlas, self._most_stored = atlas, most_stored
        self._attitudes = AttitudeTrack(prior.pose.rotation, prior.sigma(ATTITUDE))
        self._fastest_turn = heuristics.ORBIT_FASTEST_TURN * self._body.grazing_rate
        self._star_tracker, self._first_stamp = SensorHealth("the star tracker has stopped"), 0
        self._health = Health(self._star_tracker)
        self._mapper: OrbitMapper | None = None
        self._still = StillTracks(self)

    def on_attitude(self, attitude: Attitude) -> list[object]:
        self._started(attitude.stamp)
        if mount := self.mount(attitude.frame_id, attitude.stamp):
            rotation = attitude.map_from_sensor @ mount.rotation.T
            if self._attitudes.add_gated(attitude.stamp, rotation, attitude.sigma, self._fastest_turn):
                self.refuse("attitude_outlier", "one of the star tracker's readings fitted neither of its neighbours")
            self._star_tracker.heard(attitude.stamp)
            self.used["attitudes"] += 1
        return []

    def on_tracks(self, tracks: Tracks) -> list[object]:
        mapper = self._started(tracks.stamp)
        if abs(tracks.stamp - mapper.stamp) / NANOSECONDS * self._body.grazing_rate > _LONGEST_COAST:
            self.refuse("stamp_implausible")
            return []
        pointing = self._attitudes.at(tracks.stamp, self._first_stamp, self._fastest_turn)
        mount, bearings, problem = self.mount(tracks.frame_id, tracks.stamp), None, "too few features are being tracked"
        tracks = self._still.without_fixed(tracks, np.zeros(3), self._move(mapper, tracks.stamp))
        problem = PICTURE_STILL if self._still.is_still else problem
        if mount is None:
            problem = self.last_refusal
        elif pointing.sigma > _MOST_ATTITUDE_SIGMA:
            problem = "the star tracker gives no attitude that can be trusted"
        elif tracks.camera:
            position, velocity = mapper.ekf.orbit.reshape(2, 3)
            camera, twist = Pose(pointing.rotation, position) @ mount, np.concatenate([velocity, pointing.rate])
            view = OrbitalView(tracks.camera, camera, twist, self._body.radius)
            bearings = Bearings.of(tracks, pointing, view, pointing.rotation @ mount.position, self._config.pixel_sigma)
        return self.step(tracks.stamp, pointing, bearings, problem)

    def on_end(self, _: EndOfInput) -> list[object]:
        return [OnDemand(Atlas, self._mapper.atlas)] if self._mapper else []

    def step(self, stamp: int, pointing: Pointing, bearings: Bearings | None, problem: str = "") -> list[object]:
        """One frame, from bearings that are already inertial. `problem` explains it if too few can be used."""
        mapper, used = self._started(stamp), 0
        mapper.predict_to(stamp)
        try:
            used = mapper.observe(bearings) if bearings else 0
        except np.linalg.LinAlgError:
            self.refuse("update_unsound")
            mapper.ekf.marginalise(landmarks=np.ones(len(mapper.ekf.landmarks.ids), bool))
        self.used["frames"] += 1
        estimate = self._estimate(mapper, pointing, used, problem)
        outputs = [
            estimate,
            OrbitReport(
                stamp, Elements.of(np.append(estimate.map_from_base.position, estimate.velocity), self._body.mu)
            ),
            OnDemand(Landmarks, lambda: self._landmarks(mapper)),
        ]
        return outputs if self.used["frames"] % _FRAMES_BETWEEN_MAPS else [*outputs, OnDemand(Atlas, mapper.atlas)]

    def _started(self, stamp: int) -> OrbitMapper:
        if self._mapper is None:
            atlas, self._first_stamp = self._atlas or Atlas.empty(stamp), stamp
            self._mapper = OrbitMapper(
                self._config, self._forces, self._unknown, self._prior, stamp, atlas, self._most_stored, self
            )
        return self._mapper

    def _move(self, mapper: OrbitMapper, stamp: int) -> np.ndarray:
        """At the least, over the turning ground since the last frame, as a share of the orbit's radius."""
        position, velocity = mapper.ekf.orbit.reshape(2, 3)
        over_ground = velocity - np.cross(mapper.surroundings.spin, position)
        sure = beyond_noise(over_ground, mapper.ekf.covariance[3:6, 3:6])
        return sure * max(stamp - mapper.stamp, 0) / NANOSECONDS / float(np.linalg.norm(position))

    def _estimate(self, mapper: OrbitMapper, pointing: Pointing, used: int, problem: str) -> Estimate:
        (position, velocity), rotation = mapper.ekf.orbit.reshape(2, 3), pointing.rotation
        mean = Blocks(pose=Pose(rotation, position), velocity=velocity, angular_velocity=pointing.rate @ rotation)
        mean = mean.replaced(**{CAMERAS: mapper.ekf.state[CAMERAS]})
        covariance = isotropic(0, pointing.sigma, 0, heuristics.ORBIT_RATE_SIGMA * self._body.grazing_rate)
        covariance, columns = np.pad(covariance, (0, CAMERA_SIZE)), np.r_[POSITION, VELOCITY, mean.at(CAMERAS)]
        covariance[np.ix_(columns, columns)] = mapper.ekf.covariance[np.ix_(mapper.ekf.vehicle, mapper.ekf.vehicle)]
        status = self._status(mapper, used, np.sqrt(np.trace(covariance[POSITION, POSITION])), problem)
        own = NavigationState(self._prior.frame, mapper.stamp, mean, covariance)
        state = with_pooled_mount(own, self._prior)
        estimate = replace(Estimate.of(state, *status), joint=own)  # the monitor and a restart need the filter's own
        # The orbit is known far better than the axes that it is published along, so their error is left out.
        to_base = block_diagonal(rotation.T, np.eye(3))
        return replace(estimate, twist_covariance=to_base @ state.covariance[6:12, 6:12] @ to_base.T)

    def _status(self, mapper: OrbitMapper, used: int, sigma: float, problem: str) -> tuple[Status, str]:
        is_coasting = used < _LEAST_OBSERVATIONS
        is_lost = is_coasting and sigma > self._config.lost_sigma * self._body.radius
        lost = f"coasting, and uncertain by {sigma / 1000:.3g} km: {problem}" if is_lost else ""
        untested = "the landmarks are too new to have tested the orbit" if mapper.is_untested else ""
        unaided = f"coasting: {problem}" if is_coasting else untested
        return self._health.judge(mapper.stamp, "landmarks in view", lost=mapper.problem or lost, unaided=unaided)

    @staticmethod
    def _landmarks(mapper: OrbitMapper) -> Landmarks:
        points = mapper.everything().points @ mapper.map_from_body.T
        return Landmarks(mapper.stamp, np.arange(len(points)), points)
