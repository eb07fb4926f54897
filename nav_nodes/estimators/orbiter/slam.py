"""The orbital SLAM stage: an orbit's motion, cameras' landmarks, a star tracker, and an atlas to return to."""

from dataclasses import replace

import numpy as np

from nav_nodes import heuristics
from nav_nodes.aids.atlas.fusion import ATLAS_PRIORS, AtlasFusion, AtlasSettings
from nav_nodes.aids.camera.depths import SphereDepths
from nav_nodes.aids.camera.drift import TrackDrift
from nav_nodes.aids.camera.fusion import CameraFusion, CameraSettings
from nav_nodes.aids.camera.selection import SelectionConfig
from nav_nodes.aids.camera.still_tracks import PICTURE_STILL
from nav_nodes.aids.fusion import Estimation, Scene
from nav_nodes.aids.range.fusion import RangeFusion
from nav_nodes.estimators.filter_stage import FilterStage, Vehicle
from nav_nodes.estimators.orbiter.burn_watch import LEAST_OBSERVATIONS, BurnWatch
from nav_nodes.estimators.orbiter.config import OrbitConfig
from nav_nodes.filter.filter import Filter
from nav_nodes.filter.snapshot import take_snapshot
from nav_nodes.filter.state import TURN
from nav_nodes.geometry.orbits import Elements
from nav_nodes.geometry.pose import Pose
from nav_nodes.matrices import block_diagonal
from nav_nodes.motion.orbital import ORBIT, ORBIT_AND_FORCES, OrbitalMotion
from nav_nodes.motion.unknown_forces import UnknownForces
from nav_nodes.navigation.calibration import ErrorPriors, with_pooled_mount
from nav_nodes.navigation.estimate import Estimate
from nav_nodes.navigation.outputs import Landmarks, OrbitReport
from nav_nodes.navigation.state import POSITION, NavigationState, greatest_sigma
from nav_nodes.navigation.status import Status
from nav_nodes.stage import NANOSECONDS, START, EndOfInput, OnDemand
from nav_nodes.vision.tracking import Tracks
from nav_nodes.world.atlas import Atlas

_MOST_ATTITUDE_SIGMA = 0.02  # rad, with which landmarks may start; beyond this its error is no longer small
_MOST_TRACKED_ATTITUDE_SIGMA = 0.1  # rad, from which landmarks that are in view can recover the attitude
_START_TESTED = 2 * np.pi  # rad of a grazing orbit
_FRAME_WAIT = 1e6  # s; nothing is published between frames, so readings may as well wait for one
_FRAMES_BETWEEN_MAPS = 100
_SPREAD_OUT = SelectionConfig(time_in_view=0.0, contrast=0.0)


class OrbitalSlam(FilterStage):
    def __init__(
        self, config: OrbitConfig, vehicle: Vehicle, forces: UnknownForces, atlas: Atlas | None, most_stored: int
    ) -> None:
        self._orbital = OrbitalMotion(forces, atlas.epoch if atlas else None)
        super().__init__(vehicle, self._orbital, vehicle.cameras, config.gate, _FRAME_WAIT)
        self._config, self._body, self._given_atlas, self._most_stored = config, forces.known.body, atlas, most_stored
        self._partners, self._camera_names = vehicle.partners, vehicle.cameras
        self._watch = BurnWatch(self._orbital, self)
        self._last_frame = self._rows = 0
        for sensor in vehicle.altimeters:
            self._add(RangeFusion(sensor, self, config.gate, None))
        self._cameras: dict[str, CameraFusion] = {}

    def on_end(self, _: EndOfInput) -> list[object]:
        return [OnDemand(Atlas, self._atlas.atlas)] if self.estimation else []

    def _start(self, stamp: int) -> None:
        """The cameras' models need the body's spin, which kernels give only for a time."""
        spin = self._orbital.forces.known.ephemeris.at(stamp).spin
        for sensor in self._camera_names:
            self._cameras[sensor] = self._camera(sensor, spin)
            self._add(self._cameras[sensor])
        super()._start(stamp)

    def _camera(self, sensor: str, spin: np.ndarray) -> CameraFusion:
        config, names = self._config, self._camera_names
        drift = TrackDrift(config.track_slip, config.light_slip, float(np.linalg.norm(spin)), config.shared_slip)
        settings = CameraSettings(
            config.landmarks,
            config.pixel_sigma,
            config.gate,
            drift,
            _SPREAD_OUT,
            LEAST_OBSERVATIONS,
            vibration=0.25,
            outlier_memory=3,
            underweight=heuristics.BEARING_UNDERWEIGHT,
        )
        # Flattening misleads every landmark in view alike. So each takes its variance once for each of them, as in
        # split covariance intersection, or together they would give a false scale.
        relief = np.sqrt(config.relief**2 + config.landmarks * self._orbital.forces.known.flattening(spin) ** 2)
        depths = SphereDepths(self._body.radius, relief * self._body.radius, np.radians(config.max_emission_deg))
        place = list(names).index(sensor), len(names)
        return CameraFusion(
            sensor, self, names[sensor], place, settings, depths, self._watch, self._partners.get(sensor)
        )

    @property
    def _inner_priors(self) -> ErrorPriors:
        return {**super()._inner_priors, **ATLAS_PRIORS}

    def _started(self, ekf: Filter) -> Estimation:
        config, orbital = self._config, self._orbital
        drift_time = heuristics.SHARED_DRIFT_TURN / self._body.grazing_rate
        settings = AtlasSettings(config.landmarks, self._most_stored, config.recognition_sigma, config.gate, drift_time)
        atlas = self._given_atlas or Atlas.empty(ekf.stamp)
        self._atlas = AtlasFusion(
            settings, ekf, atlas, lambda: orbital.map_jacobian(ekf.state.motion)[ORBIT_AND_FORCES], self
        )
        take_snapshot(ekf, START, orbital.map_jacobian(ekf.state.motion)[ORBIT], lengths=6)
        self._start_covariance = ekf.covariance_of(START).copy()
        self._last_frame = ekf.stamp
        return Estimation(ekf, Scene(self._body.radius))

    def _missed_frame(self, sensor: str, stamp: int) -> None:
        self._cameras[sensor].answered(stamp, 0)

    def _take_frame(self, estimation: Estimation, sensor: str, frame: Tracks, platform_from_camera: Pose) -> str:
        ekf, camera = estimation.ekf, self._cameras[sensor]
        self.used["frames"] += 1
        distance = float(np.linalg.norm(ekf.state.motion.pose.position + ekf.origin))
        tracks = camera.without_fixed(ekf, frame, platform_from_camera, distance)
        is_held = (
            camera.owns(ekf.state.landmarks.ids) & ~camera.untracked(ekf, tracks)
        ).sum() >= 2 * LEAST_OBSERVATIONS
        if greatest_sigma(ekf.covariance[TURN, TURN]) > (
            _MOST_TRACKED_ATTITUDE_SIGMA if is_held else _MOST_ATTITUDE_SIGMA
        ):
            camera.answered(frame.stamp, 0)
            return "the star tracker gives no attitude that can be trusted"
        if len(tracks.ids):
            self._atlas.before_update(camera, tracks, platform_from_camera)
        if fit := camera.observe(estimation, tracks, platform_from_camera):
            if fit.used:
                self._orbital.learn_forces(ekf, (ekf.stamp - self._last_frame) / NANOSECONDS)
            self._test_start(ekf)
            camera.replenish(estimation, fit)
        if len(tracks.ids):
            self._atlas.after_update(camera, tracks)
            self._last_frame = ekf.stamp
        return PICTURE_STILL if camera.still.is_still else ""

    def _test_start(self, ekf: Filter) -> None:
        """By how far the first orbit's frames have moved the state that it began with."""
        assert self._first_stamp is not None
        if START not in ekf.state:
            return
        sigmas = np.sqrt(np.diag(self._start_covariance))
        moved = ekf.state[START].corrections / sigmas
        self.compared(START, moved @ np.linalg.solve(self._start_covariance / np.outer(sigmas, sigmas), moved), 6)
        if (ekf.stamp - self._first_stamp) / NANOSECONDS * self._body.grazing_rate > _START_TESTED:
            ekf.remove(START)

    def _row(self, estimation: Estimation, state: NavigationState, problem: str) -> list[object]:
        assert state.stamp is not None
        stamp, pooled = state.stamp, with_pooled_mount(state, self._prior)
        estimate = Estimate.of(pooled, *self._status(state, problem or "too few features are being tracked"))
        # The orbit is known far better than the axes that it is published along, so their error is left out.
        to_base = block_diagonal(state.pose.rotation.T, np.eye(3))
        twist_covariance = to_base @ pooled.covariance[6:12, 6:12] @ to_base.T
        elements = Elements.of(np.append(pooled.pose.position, pooled.velocity), self._body.mu)
        outputs = [
            replace(estimate, joint=state, twist_covariance=twist_covariance),  # restarts need the filter's own state
            OrbitReport(stamp, elements),
            OnDemand(Landmarks, lambda: self._landmarks(stamp)),
        ]
        self._rows += 1
        return outputs if self._rows % _FRAMES_BETWEEN_MAPS else [*outputs, OnDemand(Atlas, self._atlas.atlas)]

    def _status(self, state: NavigationState, problem: str) -> tuple[Status, str]:
        assert state.stamp is not None
        is_coasting = not any(each.sees and not each.health.silent(state.stamp) for each in self._cameras.values())
        sigma = np.sqrt(np.trace(state.covariance[POSITION, POSITION]))
        lost = unaided = ""
        if is_coasting:
            unaided = f"coasting: {problem}"
        elif self._watch.has_settled and self._atlas.most_observations <= 1:  # two views hide a burn made in the dark
            unaided = "the landmarks are too new to have tested the orbit"
        if is_coasting and sigma > self._config.lost_sigma * self._body.radius:
            lost = f"coasting, and uncertain by {sigma / 1000:.3g} km: {problem}"
        return self._health.judge(state.stamp, "landmarks in view", lost=self._orbital.problem or lost, unaided=unaided)

    def _landmarks(self, stamp: int) -> Landmarks:
        points = self._atlas.everything().points @ self._orbital.map_from_world(stamp).T
        return Landmarks(stamp, np.arange(len(points)), points)
