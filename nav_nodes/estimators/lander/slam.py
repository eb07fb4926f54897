"""The EKF-SLAM stage: a row for every frame, and a prediction for every IMU sample."""

import copy
import itertools
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import linalg

from nav_nodes.estimators.lander.altimetry import RangeFusion
from nav_nodes.estimators.lander.camera import CameraFusion
from nav_nodes.estimators.lander.config import EkfConfig, SelectionConfig
from nav_nodes.estimators.lander.ekf import InertialEkf
from nav_nodes.estimators.lander.health import Health
from nav_nodes.estimators.lander.slip import StampSlip
from nav_nodes.estimators.lander.startup import Startup
from nav_nodes.estimators.lander.vehicle import UnseenMotion, Vehicle, drifted
from nav_nodes.estimators.mounts import MountedStage
from nav_nodes.estimators.still_tracks import PICTURE_STILL
from nav_nodes.geometry.frames import Frames
from nav_nodes.geometry.pose import Pose
from nav_nodes.models.measurement.feature import LEAST_OBSERVATIONS, SlamState
from nav_nodes.models.motion import inertial
from nav_nodes.models.motion.inertial import Strapdown
from nav_nodes.navigation.estimate import Estimate, Prediction
from nav_nodes.navigation.initial import InitialState
from nav_nodes.navigation.outputs import Landmarks, SensorErrors
from nav_nodes.navigation.status import Status
from nav_nodes.sensors.imu import ImuDriver
from nav_nodes.sensors.measurements import GroundRange, ImuSample
from nav_nodes.stage import NANOSECONDS, EndOfInput, OnDemand
from nav_nodes.timing.ordering import StampOrder
from nav_nodes.vision.tracking import Tracks
from nav_nodes.world.body import Body

CAMERAS = 2
_MAPPED = 0.1  # the share of its depth to which a landmark must be known to be shown, or to guess others'
_ERROR_NAMES = (
    *(f"{sensor}_bias_{axis}" for sensor in ("gyroscope", "accelerometer") for axis in "xyz"),
    *("camera_time_offset", "thermal_time_offset"),
)


@dataclass(frozen=True)
class _CameraTracks:
    camera: int
    tracks: Tracks


class EkfSlam(MountedStage):
    def __init__(
        self,
        config: EkfConfig,
        selection: SelectionConfig,
        imu: ImuDriver,
        body: Body,
        initial: InitialState,
        unseen: UnseenMotion,
        frames: Frames,
        base_frame: str,
    ) -> None:
        super().__init__(frames, base_frame)
        self._config, self._imu, self._body, self._initial = config, imu, body, initial
        self._readings: StampOrder[ImuSample | GroundRange] = StampOrder(round(config.frame_wait * NANOSECONDS))
        self._shots: StampOrder[_CameraTracks] = StampOrder(round(config.camera_wait * NANOSECONDS))
        self._cameras = [CameraFusion(index, CAMERAS, config, selection, self) for index in range(CAMERAS)]
        self._slips = [StampSlip() for _ in range(CAMERAS)]
        self._ranging, self._health = RangeFusion(config.gate), Health(config.lost_after)
        self._started: tuple[InertialEkf, Vehicle] | None = None
        self._startup: Startup | None = None
        self._unseen, self._depth = unseen, 0.0
        self._ahead: Strapdown | None = None
        self._last_range: GroundRange | None = None
        self._first_stamp = self._last_row = -1
        self._imu_problem = "waiting for the IMU"

    def on_imu(self, sample: ImuSample) -> list[object]:
        overdue = self._readings.add(sample.stamp, sample)
        outputs = self._fuse(self._shots.overdue(sample.stamp))
        self._take_all(overdue)
        return [*outputs, OnDemand(Prediction, partial(self._predict, sample))] if self._started else outputs

    def on_range(self, reading: GroundRange) -> list[object]:
        self._take_all(self._readings.add(reading.stamp, reading))
        return []

    def on_visible(self, tracks: Tracks) -> list[object]:
        return self._fuse(self._shots.add(tracks.stamp, _CameraTracks(0, tracks)))

    def on_thermal(self, tracks: Tracks) -> list[object]:
        return self._fuse(self._shots.add(tracks.stamp, _CameraTracks(1, tracks)))

    def on_end(self, _: EndOfInput) -> list[object]:
        return self._fuse(self._shots.take_until(2**63))

    def _fuse(self, shots: Iterable[_CameraTracks]) -> list[object]:
        outputs: list[object] = []
        for stamp, together in itertools.groupby(list(shots), key=lambda shot: shot.tracks.stamp):
            self._take_all(self._readings.take_until(stamp))
            self._note(stamp)
            problems = [self._see(shot) for shot in together]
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
        self._health.watches["IMU"].heard(sample.stamp)
        if self._started:
            strapdown = self._started[0].strapdown
            self.used["imu_gaps_bridged"] += strapdown.is_gap(sample.stamp - strapdown.state.sample.stamp)
            strapdown.add(sample)
            if self._startup:
                self._startup.add_sample(sample)
        elif mount := self.mount(sample.frame_id):
            vehicle = Vehicle(self._initial, self._imu, mount)
            state, covariance = vehicle.start(sample, self._unseen, (sample.stamp - self._first_stamp) / NANOSECONDS)
            covariance = linalg.block_diag(covariance, self._config.time_offset_sigma**2 * np.eye(CAMERAS))
            self._started = (
                InertialEkf(
                    Strapdown(state, self._imu, self._body),
                    SlamState.unmapped(state, time_offsets=np.zeros(CAMERAS)),
                    covariance,
                ),
                vehicle,
            )
            self._startup = Startup(self._config, self._first_stamp, False, self)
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
        self._health.watches["altimeter"].heard(reading.stamp)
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
        self._health.refused_ranges = self._health.refused_ranges + 1 if reason == "range_outlier" else 0
        if reason:
            self.refuse(reason)
        else:
            self.used["ranges"] += 1

    def _see(self, shot: _CameraTracks) -> str:
        """Returns what kept the frame from the filter, if anything did."""
        tracks, fusion, slip = shot.tracks, self._cameras[shot.camera], self._slips[shot.camera]
        if not (ready := self._ready(tracks.stamp, tracks.frame_id)):
            self._health.camera_used(shot.camera, tracks.stamp, 0, slip.frames)
            return self.last_refusal
        ekf, imu_from_camera = ready
        tracks = fusion.without_fixed(ekf, tracks, self._last_range.range if self._last_range else np.inf)
        try:
            fused = slip.fuse(tracks, imu_from_camera, ekf.odometer, partial(self._update, ekf, fusion))
        except np.linalg.LinAlgError:
            self.refuse("update_unsound")
            ekf.remove_landmarks()
            fused = 0, tracks, imu_from_camera
        self.used["frames"] += 1
        self._health.camera_used(shot.camera, tracks.stamp, fused[0] if fused else 0, slip.frames)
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
        if not self._startup and len(tracks.ids) >= LEAST_OBSERVATIONS and not self._health.sees(now):
            self._startup = Startup(self._config, self._health.last_seen or now, True, self)
            for camera in self._cameras:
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
        return self._health.judge(stamp, self._first_stamp, self._startup.problem if self._startup else "")

    def _outputs(self, stamp: int, problem: str) -> list[object]:
        if not self._started:
            pose, covariance = drifted(self._initial, self._unseen, (stamp - self._first_stamp) / NANOSECONDS)
            twist = np.concatenate([self._initial.velocity @ pose.rotation, np.zeros(3)])
            return [
                Estimate(
                    stamp,
                    Status.INITIALIZING,
                    problem,
                    pose,
                    covariance,
                    twist,
                    (self._initial.velocity_sigma**2 + 1) * np.eye(6),
                )
            ]
        (ekf, vehicle), (status, reason) = self._started, self._judge(stamp)
        ekf.predict_to(stamp)
        state, own, mapped = ekf.state, slice(inertial.SIZE), ekf.relative_depth_sigmas < _MAPPED
        pose, covariance, twist, twist_covariance = vehicle.describe(ekf.strapdown, ekf.covariance[own, own])
        if late := (state.imu.stamp - stamp) / NANOSECONDS:  # the filter is past this frame, so step back to it
            step = -late * (twist.reshape(2, 3) @ pose.rotation.T).ravel()
            pose, covariance = pose.moved(step), covariance + self._unseen.covariance(late)
        errors = (
            np.concatenate([state.imu.biases, state["time_offsets"]]),
            np.sqrt(np.diag(ekf.covariance)[inertial.BIASES.start : state.core_size].clip(0)),
        )
        return [
            Estimate(stamp, status, problem or reason, pose, covariance, twist, twist_covariance),
            Landmarks(stamp, state.landmarks.ids[mapped], state.points[mapped] + vehicle.origin),
            SensorErrors(stamp, _ERROR_NAMES, *errors),
        ]

    def _predict(self, sample: ImuSample) -> Prediction:
        """The filter lags by its wait for frames. A copy of its IMU block runs on to the newest sample."""
        assert self._started
        ekf, vehicle = self._started
        ahead = self._ahead = self._ahead or copy.deepcopy(ekf.strapdown)
        for waiting in self._readings.waiting(after=ahead.state.sample.stamp):
            if isinstance(waiting, ImuSample):
                ahead.add(waiting)
        covariance = (
            ahead.transition @ ekf.covariance[: inertial.SIZE, : inertial.SIZE] @ ahead.transition.T + ahead.noise
        )
        status, reason = self._judge(ekf.state.imu.stamp)
        return Prediction(sample.stamp, status, reason, *vehicle.describe(ahead, covariance))
