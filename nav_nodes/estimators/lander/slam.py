"""The EKF-SLAM stage: a row for every frame, and a prediction for every IMU sample."""

import copy
import itertools
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from nav_nodes.estimators.lander.altimetry import RangeFusion
from nav_nodes.estimators.lander.camera import CameraFusion
from nav_nodes.estimators.lander.config import EkfConfig, SelectionConfig
from nav_nodes.estimators.lander.ekf import InertialEkf
from nav_nodes.estimators.lander.startup import Startup
from nav_nodes.estimators.lander.vehicle import UnseenMotion, Vehicle
from nav_nodes.estimators.mounts import MountedStage
from nav_nodes.estimators.still_tracks import PICTURE_STILL
from nav_nodes.geometry.frames import Frames
from nav_nodes.geometry.pose import Pose
from nav_nodes.models.measurement.feature import LEAST_OBSERVATIONS
from nav_nodes.models.motion.inertial import Strapdown
from nav_nodes.navigation.estimate import Estimate, Prediction
from nav_nodes.navigation.outputs import Landmarks, SensorErrors
from nav_nodes.navigation.state import NavigationState
from nav_nodes.navigation.status import Health, SensorHealth, Status
from nav_nodes.sensors.imu import ImuDriver
from nav_nodes.sensors.measurements import GroundRange, ImuSample
from nav_nodes.stage import NANOSECONDS, EndOfInput, OnDemand
from nav_nodes.timing.ordering import StampOrder
from nav_nodes.vision.tracking import Tracks
from nav_nodes.world.body import Body

_RANGE_PATIENCE = 5
_MAPPED = 0.1  # the share of its depth to which a landmark must be known to be shown, or to guess others'
_BIAS_NAMES = [f"{sensor}_bias_{axis}" for sensor in ("gyroscope", "accelerometer") for axis in "xyz"]


class EkfSlam(MountedStage):
    def __init__(
        self,
        config: EkfConfig,
        selection: SelectionConfig,
        imu: ImuDriver,
        cameras: Mapping[str, str],
        body: Body,
        prior: NavigationState,
        unseen: UnseenMotion,
        frames: Frames,
        base_frame: str,
    ) -> None:
        """`cameras` gives, by each one's sensor name, what reasons call it."""
        super().__init__(frames, base_frame)
        self._config, self._imu, self._body = config, imu, body
        calibration = {"time_offsets": {f"{sensor}_time_offset": config.time_offset_sigma for sensor in cameras}}
        """The filter's calibration blocks: for each value, its name among the sensor errors and its prior sigma."""
        self._calibration, self._error_names = (
            list(calibration),
            (*_BIAS_NAMES, *itertools.chain(*calibration.values())),
        )
        # If the IMU alone was switched off since its biases were learned, the start must find them again.
        self._bias_sigmas = imu.bias_sigmas * ("imu_biases" in prior.mean)
        self._prior = prior.with_default("imu_biases", imu.bias_sigmas)
        for name, sigmas in calibration.items():
            self._prior = self._prior.with_default(name, np.array(list(sigmas.values())))
        self._readings: StampOrder[ImuSample | GroundRange] = StampOrder(round(config.frame_wait * NANOSECONDS))
        self._tracks: StampOrder[tuple[CameraFusion, Tracks]] = StampOrder(round(config.camera_wait * NANOSECONDS))
        self._cameras = {
            sensor: CameraFusion(name, index, len(cameras), config, selection, self)
            for index, (sensor, name) in enumerate(cameras.items())
        }
        self._ranging, self._imu_health, self._last_seen = (
            RangeFusion(config.gate),
            SensorHealth("the IMU has stopped"),
            0,
        )
        self._altimeter = SensorHealth(
            "the altimeter has stopped", "the altimeter disagrees with the cameras", _RANGE_PATIENCE
        )
        self._health = Health(self._imu_health, self._altimeter, *(camera.health for camera in self._cameras.values()))
        self._started: tuple[InertialEkf, Vehicle] | None = None
        self._startup: Startup | None = None
        self._unseen, self._depth = unseen, 0.0
        self._ahead: Strapdown | None = None
        self._last_range: GroundRange | None = None
        self._first_stamp = self._last_row = -1
        self._imu_problem = "waiting for the IMU"

    def on_imu(self, sample: ImuSample) -> list[object]:
        overdue = self._readings.add(sample.stamp, sample)
        outputs = self._fuse(self._tracks.overdue(sample.stamp))
        self._take_all(overdue)
        return [*outputs, OnDemand(Prediction, partial(self._predict, sample))] if self._started else outputs

    def on_range(self, reading: GroundRange) -> list[object]:
        self._take_all(self._readings.add(reading.stamp, reading))
        return []

    def on_tracks(self, sensor: str, tracks: Tracks) -> list[object]:
        return self._fuse(self._tracks.add(tracks.stamp, (self._cameras[sensor], tracks)))

    def on_end(self, _: EndOfInput) -> list[object]:
        return self._fuse(self._tracks.take_until(2**63))

    def _fuse(self, frames: Iterable[tuple[CameraFusion, Tracks]]) -> list[object]:
        outputs: list[object] = []
        for stamp, together in itertools.groupby(list(frames), key=lambda frame: frame[1].stamp):
            self._take_all(self._readings.take_until(stamp))
            self._note(stamp)
            problems = [self._see(*frame) for frame in together]
            if stamp != self._last_row:
                self._last_row = stamp
                outputs += self._outputs(stamp, next(filter(None, problems), ""))
        return outputs

    def _note(self, stamp: int) -> None:
        self._first_stamp, self._ahead = stamp if self._first_stamp < 0 else self._first_stamp, None

    def _take_all(self, readings: Iterable[ImuSample | GroundRange]) -> None:
        for reading in readings:
            self._note(reading.stamp)
            if isinstance(reading, ImuSample):
                self._take_sample(reading)
            else:
                self._take_range(reading)

    def _take_sample(self, sample: ImuSample) -> None:
        self._imu_health.heard(sample.stamp)
        if self._started:
            strapdown = self._started[0].strapdown
            self.used["imu_gaps_bridged"] += strapdown.is_gap(sample.stamp - strapdown.state.sample.stamp)
            strapdown.add(sample)
            if self._startup:
                self._startup.add_sample(sample)
        elif mount := self.mount(sample.frame_id):
            vehicle = Vehicle(self._prior_at(sample.stamp), self._calibration, mount)
            state, covariance = vehicle.start(sample)
            self._started = InertialEkf(Strapdown(state.imu, self._imu, self._body), state, covariance), vehicle
            self._startup = Startup(self._config, self._first_stamp, False, self, self._bias_sigmas)
        else:
            self._imu_problem = self.last_refusal

    def _ready(self, stamp: int, frame_id: str) -> tuple[InertialEkf, Pose] | None:
        """The filter brought up to a reading, and `imu_from_sensor`."""
        if not self._started:
            self.refuse("no_imu", self._imu_problem)
            return None
        ekf, vehicle = self._started
        if stamp < ekf.strapdown.state.stamp:
            self.refuse("too_late", f"a reading from {frame_id} came too late to be used")
            return None
        ekf.predict_to(stamp)
        return (ekf, vehicle.imu_from_base @ mount) if (mount := self.mount(frame_id)) else None

    def _take_range(self, reading: GroundRange) -> None:
        self._altimeter.heard(reading.stamp)
        self._last_range = reading
        if not (ready := self._ready(reading.stamp, reading.frame_id)):
            return
        if self._startup:
            self._startup.add_range(reading, ready[1])
            return
        try:
            reason = self._ranging.update(ready[0], reading, ready[1])
        except np.linalg.LinAlgError:
            reason = "update_unsound"
        self._altimeter.checked(reason == "range_outlier")
        if reason:
            self.refuse(reason)
        else:
            self.used["ranges"] += 1

    def _see(self, fusion: CameraFusion, tracks: Tracks) -> str:
        """Returns what kept the frame from the filter, if anything did."""
        if not (ready := self._ready(tracks.stamp, tracks.frame_id)):
            fusion.answered(tracks.stamp, 0)
            return self.last_refusal
        ekf, imu_from_camera = ready
        tracks = fusion.without_fixed(ekf, tracks, self._last_range.range if self._last_range else np.inf)
        try:
            fused = fusion.slip.fuse(tracks, imu_from_camera, ekf.odometer, partial(self._update, ekf, fusion))
        except np.linalg.LinAlgError:
            self.refuse("update_unsound")
            ekf.remove_landmarks()
            fused = 0, tracks, imu_from_camera
        self.used["frames"] += 1
        fusion.answered(tracks.stamp, fused[0] if fused else 0)
        if fusion.sees:
            self._last_seen = tracks.stamp
        if fused:
            self._replenish(ekf, fusion, *fused[1:])
        return PICTURE_STILL if fusion.still.is_still else ""

    def _update(
        self, ekf: InertialEkf, fusion: CameraFusion, tracks: Tracks, mount: Pose, least_share: float
    ) -> int | None:
        if self._startup:
            return self._startup.add_frame(ekf, fusion, tracks, mount, self._scene_depth(ekf, mount))
        return fusion.update(ekf, tracks, mount, least_share)

    def _replenish(self, ekf: InertialEkf, fusion: CameraFusion, tracks: Tracks, imu_from_camera: Pose) -> None:
        now = ekf.state.imu.stamp
        is_held = any(camera.sees and not camera.health.silent(now) for camera in self._cameras.values())
        if not self._startup and len(tracks.ids) >= LEAST_OBSERVATIONS and not is_held:
            self._startup = Startup(self._config, self._last_seen or now, True, self)
            for camera in self._cameras.values():
                camera.start_again()
            self._update(ekf, fusion, tracks, imu_from_camera, 0.0)
            self.used["startups_repeated"] += 1
        if self._startup and self._startup.is_done:
            self._startup = None
        if self._startup and not self._startup.wants_landmarks(ekf, fusion, tracks):
            return
        beam = self._ready(now, self._last_range.frame_id) if self._last_range else None
        depth = self._scene_depth(ekf, imu_from_camera)
        fusion.replenish(ekf, tracks, imu_from_camera, depth, beam[1] if beam else None)
        if self._startup:
            self._startup.adopt_landmarks(ekf)

    def _scene_depth(self, ekf: InertialEkf, imu_from_camera: Pose) -> float:
        depths = (ekf.state.imu.pose @ imu_from_camera).apply_inverse(ekf.state.points)[:, 2]
        depths = depths[(ekf.relative_depth_sigmas < 5 * _MAPPED) & (depths > 0)]
        if len(depths):
            self._depth = float(np.median(depths))
            return self._depth
        return self._last_range.range if self._last_range else self._depth or self._config.scene_depth

    def _judge(self, stamp: int) -> tuple[Status, str]:
        cameras, starting = self._cameras.values(), self._startup.problem if self._startup else ""
        faults, lost = [fault for camera in cameras for fault in camera.faults], ""
        is_blind = faults or self._health.sensor_faults(stamp) or not any(camera.sees for camera in cameras)
        coasted = (stamp - (self._last_seen or self._first_stamp)) / NANOSECONDS
        # Until a camera has a period, its frames may rightly be minutes apart.
        if is_blind and coasted > self._config.lost_after and any(camera.health.period for camera in cameras):
            lost, faults = f"no landmark seen for {coasted:.0f} s", [*faults, starting]
        unaided = f"starting again: {starting}" if starting and self._health.has_tracked else starting
        tracking = " and ".join(camera.name for camera in cameras if camera.sees)
        return self._health.judge(stamp, tracking, lost=lost, unaided=unaided, faults=faults)

    def _prior_at(self, stamp: int) -> NavigationState:
        return self._unseen.carried(self._prior, stamp, (stamp - self._first_stamp) / NANOSECONDS)

    def _outputs(self, stamp: int, problem: str) -> list[object]:
        if not self._started:
            return [Estimate.of(self._prior_at(stamp), Status.INITIALIZING, problem)]
        (ekf, vehicle), (status, reason) = self._started, self._judge(stamp)
        ekf.predict_to(stamp)
        core, mapped = slice(ekf.state.core_size), ekf.relative_depth_sigmas < _MAPPED
        state = vehicle.state(ekf.strapdown, ekf.state, ekf.covariance[core, core])
        if late := (ekf.state.imu.stamp - stamp) / NANOSECONDS:  # the filter is past this frame, so step back to it
            step = -late * (state.twist.reshape(2, 3) @ state.pose.rotation.T).ravel()
            state = state.predicted(stamp, np.eye(6), self._unseen.covariance(late), pose=state.pose.moved(step))
        errors = state.only("imu_biases", *self._calibration)
        values, sigmas = np.concatenate(list(errors.mean.blocks.values())), np.sqrt(np.diag(errors.covariance).clip(0))
        return [
            Estimate.of(state, status, problem or reason),
            Landmarks(stamp, ekf.state.landmarks.ids[mapped], ekf.state.points[mapped] + vehicle.origin),
            SensorErrors(stamp, self._error_names, values, sigmas),
        ]

    def _predict(self, sample: ImuSample) -> Prediction:
        """The filter lags by its wait for frames. A copy of its IMU block runs on to the newest sample."""
        assert self._started
        ekf, vehicle = self._started
        ahead = self._ahead = self._ahead or copy.deepcopy(ekf.strapdown)
        for waiting in self._readings.waiting(after=ahead.state.sample.stamp):
            if isinstance(waiting, ImuSample):
                ahead.add(waiting)
        own, core = ekf.state.at("imu"), slice(ekf.state.core_size)
        covariance = ekf.covariance[core, core].copy()
        covariance[own] = ahead.transition @ covariance[own]
        covariance[:, own] = covariance[:, own] @ ahead.transition.T
        covariance[own, own] += ahead.noise
        state = replace(vehicle.state(ahead, ekf.state, covariance), stamp=sample.stamp)
        return Prediction.of(state, *self._judge(ekf.state.imu.stamp))
