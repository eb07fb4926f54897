"""The EKF-SLAM stage: puts readings in order, and gives a row for every frame and a prediction for every sample."""

import copy
import itertools
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np

from nav_nodes.aids.aid import Aid
from nav_nodes.errors import InputError
from nav_nodes.estimators.lander.aiding import AidObservation
from nav_nodes.estimators.lander.altimetry import MAPPED
from nav_nodes.estimators.lander.camera import CameraFusion
from nav_nodes.estimators.lander.config import EkfConfig, SelectionConfig
from nav_nodes.estimators.lander.ekf import InertialEkf
from nav_nodes.estimators.lander.filter import InertialSlam
from nav_nodes.estimators.lander.map_fusion import MapFusion, MappedSite
from nav_nodes.estimators.lander.startup import Startup
from nav_nodes.estimators.lander.vehicle import UnseenMotion, Vehicle
from nav_nodes.estimators.mounts import MountedStage
from nav_nodes.estimators.still_tracks import PICTURE_STILL
from nav_nodes.geometry.moving_frames import Frames
from nav_nodes.geometry.pose import Pose
from nav_nodes.models.measurement.feature import MountedCamera
from nav_nodes.models.motion.strapdown import Strapdown
from nav_nodes.navigation.estimate import Estimate, Prediction
from nav_nodes.navigation.outputs import Landmarks
from nav_nodes.navigation.state import NavigationState
from nav_nodes.navigation.status import Health, SensorHealth, Status
from nav_nodes.sensors.imu import ImuDriver
from nav_nodes.sensors.measurements import AidReading, Attitude, GroundRange, ImuSample
from nav_nodes.stage import NANOSECONDS, EndOfInput, OnDemand
from nav_nodes.timing.frame_order import FrameOrder
from nav_nodes.timing.ordering import StampOrder
from nav_nodes.vision.terrain.fixes import FixRequest, TerrainFix
from nav_nodes.vision.tracking import Tracks
from nav_nodes.world.body import Body

_LARGEST_READING = 1e15
_RANGE_TRAVEL = 0.05  # of a range: one that was taken further back says little of the ground in view


class EkfSlam(MountedStage):
    def __init__(
        self,
        config: EkfConfig,
        selection: SelectionConfig,
        imu: ImuDriver,
        cameras: Mapping[str, str],
        partners: Mapping[str, str],
        aids: Mapping[str, Aid],
        site: MappedSite | None,
        body: Body,
        prior: NavigationState,
        unseen: UnseenMotion,
        frames: Frames,
        base_frame: str,
    ) -> None:
        """`cameras` gives, by each one's sensor name, what reasons call it. The first is matched to a `site`.

        `partners` gives the second camera of each that leads a stereo pair.
        """
        super().__init__(frames, base_frame)
        self._config, self._imu, self._body = config, imu, body
        self._vehicle = Vehicle(prior, imu.bias_sigmas, unseen)
        self._readings: StampOrder[tuple[Any, Callable]] = StampOrder(round(config.frame_wait * NANOSECONDS))
        self._tracks = FrameOrder[tuple[CameraFusion, Tracks]](cameras, round(config.camera_wait * NANOSECONDS))
        self._cameras = {
            sensor: CameraFusion(sensor, cameras, partners.get(sensor), config, selection, self) for sensor in cameras
        }
        self._imu_health, self._imu_problem = SensorHealth("the IMU has stopped"), "waiting for the IMU"
        self._altimeter = SensorHealth("the altimeter has stopped")
        self._aids, self._aid_health = aids, {sensor: SensorHealth(f"the {sensor} has stopped") for sensor in aids}
        camera_health = [camera.health for camera in self._cameras.values()]
        camera_health += [camera.stereo.health for camera in self._cameras.values() if camera.stereo]
        self._health = Health(self._imu_health, self._altimeter, *camera_health, *self._aid_health.values())
        self._map = MapFusion(site, config.gate, self) if site else None
        self._slam: InertialSlam | None = None
        self._ahead: Strapdown | None = None
        self._last_range: GroundRange | None = None
        self._first_stamp = self._last_row = -1

    def on_imu(self, sample: ImuSample) -> list[object]:
        overdue = self._readings.add(sample.stamp, (sample, self._take_sample))
        outputs = self._fuse(self._tracks.imu_reached(sample.stamp))
        self._take_all(overdue)
        return [*outputs, OnDemand(Prediction, partial(self._predict, sample))] if self._slam else outputs

    def on_range(self, reading: GroundRange) -> list[object]:
        # After any IMU sample of the same stamp, whichever has arrived first.
        self._take_all(self._readings.add(reading.stamp, (reading, self._take_range), rank=1))
        return []

    def on_reading(self, sensor: str, reading: AidReading) -> list[object]:
        if reading.values.shape == (self._aids[sensor].size,) and (np.abs(reading.values) < _LARGEST_READING).all():
            self._take_all(self._readings.add(reading.stamp, (reading, partial(self._take_reading, sensor)), rank=1))
        else:
            self.refuse(f"{sensor}_invalid", f"the {sensor} gives numbers that are not finite, or enormous")
        return []

    def on_attitude(self, sensor: str, attitude: Attitude) -> list[object]:
        values = np.asarray(self._aids[sensor].read(attitude))
        return self.on_reading(sensor, AidReading(attitude.stamp, attitude.frame_id, values))

    def on_tracks(self, sensor: str, tracks: Tracks) -> list[object]:
        return self._fuse(self._tracks.add(sensor, tracks.stamp, (self._cameras[sensor], tracks)))

    def on_fix(self, fix: TerrainFix) -> list[object]:
        if self._map and (slam := self._slam):
            slam.ekf.predict_to(stamp := slam.ekf.strapdown.stamp)
            self._ahead = None
            if request := self._map.add_fix(slam, fix, self._vehicle.origin):
                state = self._vehicle.state_at(stamp, slam.ekf, slam.ekf.strapdown)
                self._vehicle, self._slam, self._first_stamp = self._vehicle.relocated(state, request, fix), None, stamp
                for camera in self._cameras.values():
                    camera.start_again()
                self.used["relocations"] += 1
        return []

    def on_end(self, _: EndOfInput) -> list[object]:
        return self._fuse(self._tracks.take_all())

    def _fuse(self, frames: Iterable[tuple[CameraFusion, Tracks]]) -> list[object]:
        outputs: list[object] = []
        for stamp, together in itertools.groupby(list(frames), key=lambda frame: frame[1].stamp):
            self._take_all(self._readings.take_until(stamp))
            self._reached(stamp)
            at_once = list(together)
            problems = [self._take_frame(*frame) for frame in at_once]
            if stamp != self._last_row:
                self._last_row = stamp
                outputs += self._outputs(stamp, next(filter(None, problems), ""))
            outputs += filter(None, (self._request(*frame) for frame in at_once))
        return outputs

    def _request(self, camera: CameraFusion, tracks: Tracks) -> FixRequest | None:
        slam = self._slam
        if not (self._map and slam and tracks.camera) or camera.index or slam.ekf.state.imu.stamp != tracks.stamp:
            return None
        if camera.slip.frames or not (mount := self._imu_from(tracks.frame_id, tracks.stamp)):
            return None
        mounted, origin = MountedCamera(camera.index, tracks.camera, mount), self._vehicle.origin
        return self._map.request(slam, mounted, tracks.stamp, origin, self._clearance(slam, mount))

    def _clearance(self, slam: InertialSlam, imu_from_camera: Pose) -> float:
        """The camera's height above the ground, from the last range or else from the landmarks; NaN with neither."""
        state, reading = slam.ekf.state, self._last_range
        height = (state.imu.pose @ imu_from_camera).position[2]
        if reading and (beam := self._imu_from(reading.frame_id, reading.stamp)):
            travel = state.imu.velocity * (state.imu.stamp - reading.stamp) / NANOSECONDS
            if np.linalg.norm(travel) < _RANGE_TRAVEL * reading.range:
                return float(height - (state.imu.pose @ beam).apply(np.array([reading.range, 0, 0]))[2] + travel[2])
        mapped = slam.ekf.relative_depth_sigmas < MAPPED / 2
        return float(height - np.median(state.points[mapped, 2])) if mapped.any() else np.nan

    def _mapped_depth(self, ekf: InertialEkf, imu_from_camera: Pose) -> float | None:
        return self._map.ground_depth(ekf, imu_from_camera, self._vehicle.origin) if self._map else None

    def _reached(self, stamp: int) -> None:
        self._first_stamp, self._ahead = stamp if self._first_stamp < 0 else self._first_stamp, None

    def _take_all(self, readings: Iterable[tuple[Any, Callable]]) -> None:
        for reading, take in readings:
            self._reached(reading.stamp)
            take(reading)

    def _take_sample(self, sample: ImuSample) -> None:
        self._imu_health.heard(sample.stamp)
        if self._slam:
            self._slam.add_sample(sample)
        elif mount := self.mount(sample.frame_id):
            state, covariance = self._vehicle.start(sample, mount, self._first_stamp)
            ekf = InertialEkf(Strapdown(state.imu, self._imu, self._body, self._vehicle.origin), state, covariance)
            startup = Startup(self._config, self._first_stamp, False, self, self._vehicle.bias_change_sigmas)
            cameras = list(self._cameras.values())
            self._slam = InertialSlam(self._config, ekf, startup, cameras, self, self._mapped_depth)
        else:
            self._imu_problem = self.last_refusal

    def _take_range(self, reading: GroundRange) -> None:
        self._altimeter.heard(reading.stamp)
        self._last_range = reading
        if self._slam and self._slam.skips_range(reading):
            self.used["ranges_redundant"] += 1
            return
        if not (mount := self._predict_to(reading.stamp, reading.frame_id)) or not self._slam:
            return
        if not (self._map and self._map.add_range(self._slam, reading, mount, self._vehicle.origin)):
            self._slam.add_range(reading, mount)

    def _take_reading(self, sensor: str, reading: AidReading) -> None:
        health = self._aid_health[sensor]
        if health.newest is not None and reading.stamp <= health.newest:
            self.refuse(f"{sensor}_out_of_order")
            return
        if not (mount := self._predict_to(reading.stamp, reading.frame_id)) or not self._slam:
            return
        ekf, aid = self._slam.ekf, self._aids[sensor]
        observation = AidObservation(sensor, aid, reading, mount, self._vehicle.origin, ekf.state.imu, ekf.odometer)
        try:
            self._slam.add_aid(observation)
        except InputError as error:
            self.refuse(f"{sensor}_invalid", str(error))
        else:
            health.heard(reading.stamp)

    def _take_frame(self, camera: CameraFusion, tracks: Tracks) -> str:
        """Returns what kept the frame from the filter, if anything did."""
        if not (mount := self._predict_to(tracks.stamp, tracks.frame_id)) or not self._slam:
            camera.answered(tracks.stamp, 0)
            return self.last_refusal
        last = self._last_range
        beam = (last.range, self._imu_from(last.frame_id, last.stamp)) if last else (0.0, None)
        self._slam.add_frame(camera, tracks, mount, *beam)
        self.used["frames"] += 1
        return PICTURE_STILL if camera.still.is_still else ""

    def _predict_to(self, stamp: int, frame_id: str) -> Pose | None:
        """Brings the filter up to a reading. Returns `imu_from_sensor`, or None if the reading is refused."""
        if not self._slam:
            self.refuse("no_imu", self._imu_problem)
        elif stamp < self._slam.ekf.strapdown.stamp:
            self.refuse("too_late", f"a reading from {frame_id} came too late to be used")
        else:
            self._slam.ekf.predict_to(stamp)
            return self._imu_from(frame_id, stamp)
        return None

    def _imu_from(self, frame_id: str, stamp: int) -> Pose | None:
        return (mount := self.mount(frame_id, stamp)) and self._vehicle.imu_from_base @ mount

    def _judge(self, slam: InertialSlam, stamp: int) -> tuple[Status, str]:
        cameras, starting = self._cameras.values(), slam.startup.problem if slam.startup else ""
        faults, lost = [fault for camera in cameras for fault in camera.faults], ""
        is_blind = faults or self._health.sensor_faults(stamp) or not any(camera.sees for camera in cameras)
        coasted = (stamp - (slam.last_seen or self._first_stamp)) / NANOSECONDS
        # Until a camera has a period, its frames may rightly be minutes apart.
        if is_blind and coasted > self._config.lost_after and any(camera.health.period for camera in cameras):
            lost, faults = f"no landmark seen for {coasted:.0f} s", [*faults, starting]
        unaided = f"starting again: {starting}" if starting and self._health.has_tracked else starting
        tracking = " and ".join(camera.description for camera in cameras if camera.sees)
        if self._map:
            faults += self._map.faults
            unaided = unaided or "waiting for the first terrain fix" * self._map.is_waiting
            tracking += ", below the map's resolution" if self._map.is_too_low else ", held to the map"
        return self._health.judge(stamp, tracking, lost=lost, unaided=unaided, faults=faults)

    def _outputs(self, stamp: int, problem: str) -> list[object]:
        if not self._slam:
            return [Estimate.of(self._vehicle.prior_at(stamp, self._first_stamp), Status.INITIALIZING, problem)]
        ekf, (status, reason) = self._slam.ekf, self._judge(self._slam, stamp)
        ekf.predict_to(stamp)
        state, mapped = self._vehicle.state_at(stamp, ekf, ekf.strapdown), ekf.relative_depth_sigmas < MAPPED
        return [
            Estimate.of(state, status, problem or reason),
            Landmarks(stamp, ekf.state.landmarks.ids[mapped], ekf.state.points[mapped] + self._vehicle.origin),
        ]

    def _predict(self, sample: ImuSample) -> Prediction:
        """The filter lags by its wait for frames. A copy of its strapdown runs on to the newest sample."""
        assert self._slam
        ekf = self._slam.ekf
        ahead = self._ahead = self._ahead or copy.copy(ekf.strapdown)
        for waiting, _ in self._readings.waiting(after=ahead.sample.stamp):
            if isinstance(waiting, ImuSample):
                ahead.add(waiting)
        state = self._vehicle.state_at(sample.stamp, ekf, ahead)
        return Prediction.of(state, *self._judge(self._slam, ekf.state.imu.stamp))
