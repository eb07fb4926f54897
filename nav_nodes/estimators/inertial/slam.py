"""The EKF-SLAM stage: an IMU's motion, cameras' landmarks, and any other sensors and maps."""

import copy
from dataclasses import dataclass
from functools import partial

import numpy as np

from nav_nodes.aids.camera.depths import ParallaxDepths
from nav_nodes.aids.camera.drift import TrackDrift
from nav_nodes.aids.camera.fusion import CameraFusion, CameraSettings
from nav_nodes.aids.camera.hypotheses import Fit
from nav_nodes.aids.camera.selection import SelectionConfig
from nav_nodes.aids.camera.stamp_offset import StampOffsets
from nav_nodes.aids.camera.still_tracks import PICTURE_STILL
from nav_nodes.aids.fusion import Estimation, Scene
from nav_nodes.aids.map.fusion import FixConfig, MapFusion, MappedGround
from nav_nodes.aids.map.relocation import relocated
from nav_nodes.aids.range.fusion import RangeFusion
from nav_nodes.aids.range.over_dem import RangeOverDem
from nav_nodes.aids.wheels import WheelFusion
from nav_nodes.estimators.filter_stage import FilterStage, Vehicle
from nav_nodes.estimators.inertial.config import EkfConfig
from nav_nodes.filter.filter import MAPPED, Filter
from nav_nodes.filter.projection import LEAST_OBSERVATIONS
from nav_nodes.geometry.pose import Pose
from nav_nodes.motion.inertial import IMU_BIASES, InertialMotion
from nav_nodes.motion.strapdown import Strapdown
from nav_nodes.navigation.estimate import Estimate, Prediction
from nav_nodes.navigation.outputs import Landmarks
from nav_nodes.navigation.state import ATTITUDE, NavigationState
from nav_nodes.navigation.status import Status
from nav_nodes.sensors.measurements import ImuSample
from nav_nodes.stage import NANOSECONDS, RESTART, ForCamera, OnDemand
from nav_nodes.starting.initialiser import Initialiser, InitialiserSettings
from nav_nodes.vision.terrain.fixes import TerrainFix
from nav_nodes.vision.tracking import Tracks

_LINEAR_HEADING_SIGMA = 0.3  # rad


@dataclass(frozen=True)
class MappedSite:
    config: FixConfig
    ground: MappedGround
    cameras: tuple[str, ...]
    """Those that are matched to it."""


class EkfSlam(FilterStage):
    def __init__(
        self,
        config: EkfConfig,
        selection: SelectionConfig,
        vehicle: Vehicle,
        motion: InertialMotion,
        site: MappedSite | None,
    ) -> None:
        super().__init__(vehicle, motion, vehicle.cameras, config.gate, config.frame_wait, config.camera_wait)
        self._config, self._inertial, self._site = config, motion, site
        self._prior = _with_unknown_course(self._prior, motion.body.up(self._prior.pose.position))
        self._ahead: Strapdown | None = None
        self._maps = {name: MapFusion(name, site.config, site.ground, self) for name in site.cameras} if site else {}
        for sensor in vehicle.altimeters:
            self._add(RangeFusion(sensor, self, config.gate, self._dem_for(sensor)))
        self._wheels = [WheelFusion(self, each, is_motion=False) for each in vehicle.wheels]
        settings = CameraSettings(
            config.landmarks, config.pixel_sigma, config.gate, TrackDrift(config.track_slip), selection
        )
        self._cameras: dict[str, CameraFusion] = {}
        for index, (sensor, name) in enumerate(vehicle.cameras.items()):
            place, offsets = (index, len(vehicle.cameras)), StampOffsets(sensor, name, self)
            camera = CameraFusion(
                sensor, self, name, place, settings, ParallaxDepths(), offsets, vehicle.partners.get(sensor)
            )
            self._cameras[sensor] = camera
            if camera.stereo:
                self._health.watch(camera.stereo.health)
        for fusion in (*self._cameras.values(), *self._wheels):
            self._add(fusion)

    def on_imu(self, sample: ImuSample) -> list[object]:
        outputs = super().on_imu(sample)
        return [*outputs, OnDemand(Prediction, partial(self._predict, sample))] if self.estimation else outputs

    def on_fix(self, camera: str, fix: TerrainFix) -> list[object]:
        if not (camera in self._maps and (estimation := self.estimation)):
            return []
        estimation.ekf.predict_to(self._motion.stamp(estimation.ekf))
        self._ahead = None
        if request := self._maps[camera].add_fix(estimation, fix):
            self._prior = relocated(estimation.ekf.navigation_state(), request, fix)
            self._first_stamp = estimation.ekf.stamp
            self.estimation = None
            for fusion in self._cameras.values():
                fusion.start_again()
            for each in self._maps.values():
                each.forget_requests()
            self.used["relocations"] += 1
        return []

    def _dem_for(self, sensor: str) -> RangeOverDem | None:
        if not (self._site and self._site.ground.maps.dem):
            return None
        ground = self._site.ground

        def is_confirmed() -> bool:
            return any(each.has_fixed and not each.faults for each in self._maps.values())

        return RangeOverDem(sensor, ground.maps, ground.curvature, is_confirmed, self._config.gate, self)

    def _reached(self, stamp: int) -> None:
        super()._reached(stamp)
        self._ahead = None

    def _started(self, ekf: Filter) -> Estimation:
        scene = Scene(self._config.scene_depth)
        if self._site:
            scene.mapped_depth = self._site.ground.depth_before
        # Biases that were learned before are this far off if the IMU alone has been switched off since.
        bias_sigmas = np.sqrt(2) * self._inertial.config.bias_sigmas * self._prior.mean[IMU_BIASES].any()
        assert self._first_stamp is not None
        return Estimation(ekf, scene, self._initialiser(self._first_stamp, False, bias_sigmas), self._first_stamp)

    def _initialiser(self, confirmed: int, is_restart: bool, bias_sigmas: np.ndarray | float = 0.0) -> Initialiser:
        config = self._config
        settings = InitialiserSettings(
            config.gate, config.track_slip, config.rest_time, config.rest_velocity_sigma, config.frame_wait
        )
        return Initialiser(settings, self._inertial, self._wheels, self, confirmed, is_restart, bias_sigmas)

    def _missed_frame(self, sensor: str, stamp: int) -> None:
        self._cameras[sensor].answered(stamp, 0)

    def _take_frame(self, estimation: Estimation, sensor: str, frame: Tracks, platform_from_camera: Pose) -> str:
        camera, distance = self._cameras[sensor], estimation.scene.measured_range or np.inf
        tracks = camera.without_fixed(estimation.ekf, frame, platform_from_camera, distance)
        if fit := camera.observe(estimation, tracks, platform_from_camera):
            self._restart_if_blind(estimation, camera, fit)
            camera.replenish(estimation, fit)
        self.used["frames"] += 1
        return PICTURE_STILL if camera.still.is_still else ""

    def _restart_if_blind(self, estimation: Estimation, camera: CameraFusion, fit: Fit) -> None:
        """When this camera has tracks again, and no camera's landmarks hold the filter."""
        is_held = any(each.sees and not each.health.silent(estimation.ekf.stamp) for each in self._cameras.values())
        if estimation.initialiser or is_held or len(fit.tracks.ids) < LEAST_OBSERVATIONS:
            return
        estimation.initialiser = self._initialiser(estimation.last_seen, is_restart=True)
        self.compared(RESTART, 0.0)
        for each in self._cameras.values():
            each.start_again()
        camera.attempt(estimation, fit.tracks, fit.mount, lambda _: 0.0)
        self.used["startups_repeated"] += 1

    def _after_row(self, estimation: Estimation, sensor: str, frame: Tracks) -> list[object]:
        camera = self._cameras[sensor]
        if sensor not in self._maps or not frame.camera or camera.hypotheses.fault:
            return []
        mount = self._platform_from(frame.frame_id, frame.stamp)
        request = mount and self._maps[sensor].request(estimation, camera.mounted(frame, mount))
        return [ForCamera(sensor, request)] if request else []

    def _row(self, estimation: Estimation, state: NavigationState, problem: str) -> list[object]:
        assert state.stamp is not None
        ekf, (status, reason) = estimation.ekf, self._judge(estimation, state.stamp)
        mapped = ekf.relative_depth_sigmas < MAPPED
        for wheels in self._wheels:
            wheels.take_reports()
        return [
            Estimate.of(state, status, problem or reason),
            Landmarks(state.stamp, ekf.state.landmarks.ids[mapped], ekf.state.points[mapped] + ekf.origin),
        ]

    def _judge(self, estimation: Estimation, stamp: int) -> tuple[Status, str]:
        cameras, starting = self._cameras.values(), estimation.initialiser.problem if estimation.initialiser else ""
        faults, lost = [fault for camera in cameras for fault in camera.faults], ""
        is_blind = faults or self._health.sensor_faults(stamp) or not any(camera.sees for camera in cameras)
        coasted = (stamp - estimation.last_seen) / NANOSECONDS
        # Until a camera has a period, its frames may rightly be minutes apart.
        if is_blind and coasted > self._config.lost_after and any(camera.health.period for camera in cameras):
            lost = f"no landmark seen for {coasted:.0f} s"
            faults.append(starting)
        unaided = f"starting again: {starting}" if starting and self._health.has_tracked else starting
        tracking = " and ".join(camera.description for camera in cameras if camera.sees)
        faults += [wheels.problem(is_checked=not is_blind) for wheels in self._wheels]
        if maps := list(self._maps.values()):
            if all(each.faults for each in maps):
                faults += maps[0].faults
            if not unaided and any(each.is_waiting for each in maps) and not any(each.has_fixed for each in maps):
                unaided = "waiting for the first terrain fix"
            tracking += ", below the map's resolution" if all(each.is_too_low for each in maps) else ", held to the map"
        return self._health.judge(stamp, tracking, lost=lost, unaided=unaided, faults=faults)

    def _predict(self, sample: ImuSample) -> Prediction:
        """The filter lags by its wait for frames. A copy of its strapdown runs on to the newest sample."""
        assert self.estimation
        ekf = self.estimation.ekf
        ahead = self._ahead = self._ahead or copy.copy(self._inertial.strapdown)
        for waiting in self._readings.waiting(after=ahead.sample.stamp):
            if isinstance(waiting.reading, ImuSample):
                ahead.add(waiting.reading)
        state = ekf.navigation_state(self._inertial.readout(ekf, ahead))
        state = state if state.stamp == sample.stamp else self._unseen.back_to(state, sample.stamp)
        return Prediction.of(state, *self._judge(self.estimation, ekf.stamp))


def _with_unknown_course(prior: NavigationState, up: np.ndarray) -> NavigationState:
    """A velocity in the map is of no use to a filter that may be linearised about any heading."""
    if up @ prior.covariance[ATTITUDE, ATTITUDE] @ up < _LINEAR_HEADING_SIGMA**2:
        return prior
    level = np.eye(3) - np.outer(up, up)
    return prior.predicted(prior.stamp, np.eye(9), np.pad(prior.velocity @ level @ prior.velocity * level, (6, 0)))
