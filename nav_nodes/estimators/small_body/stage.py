"""What both estimators share: gathering each frame's readings, and saying how things stand."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from nav_nodes.estimators.mounts import MountedStage
from nav_nodes.estimators.small_body.calibration import CarriedCalibration
from nav_nodes.estimators.small_body.config import SmallBodyConfig
from nav_nodes.estimators.small_body.locating import LEAST_TRACKS
from nav_nodes.estimators.small_body.odometry_drift import OdometryDrift
from nav_nodes.estimators.small_body.outputs import BodyConstants
from nav_nodes.estimators.small_body.scale import surrounds_origin
from nav_nodes.estimators.still_tracks import PICTURE_STILL, StillTracks, beyond_noise
from nav_nodes.geometry.moving_frames import Frames
from nav_nodes.geometry.pose import Pose, carry_covariance
from nav_nodes.matrices import block_diagonal
from nav_nodes.models.measurement.attitude import AttitudeTrack, Pointing, observe_attitude
from nav_nodes.models.measurement.ground_range import Beam
from nav_nodes.models.motion.odometry import OdometryConfig
from nav_nodes.models.motion.relative_pose import RelativeMotion, RelativePose
from nav_nodes.navigation.calibration import mount_sigma
from nav_nodes.navigation.estimate import Estimate
from nav_nodes.navigation.state import VELOCITY, NavigationState, greatest_sigma
from nav_nodes.navigation.status import Health, SensorHealth, Status
from nav_nodes.sensors.measurements import Attitude, Frame, GroundRange, OdometryPose
from nav_nodes.stage import NANOSECONDS, Counters, Stage
from nav_nodes.vision.tracking import Tracks

_RANGE_TRAVEL = 0.02  # of a range: one taken further than this from the frame is not carried to it
_MOST_ATTITUDE_SIGMA = 0.02  # rad
_SLEW = 10.0  # times the usual turn rate: how fast the vehicle may turn while the star tracker is silent
_NO_SCALE = (
    "nothing gives the scale; give ranges or odometry, or put the map's origin at the body's centre, "
    "so that initial.position gives the distance"
)


@dataclass(frozen=True)
class Readings:
    """All that is known of one frame, in terms of the camera."""

    tracks: Tracks
    relative: RelativePose
    beam: Beam | None
    pointing: Pointing | None
    base_from_camera: Pose
    inertial: Pointing | None = None
    """From a star tracker that is not relative to the body, in place of `pointing`."""
    origin_is_centre: bool = False
    """Whether the only scale is that the map's origin lies at the body's centre."""
    image: np.ndarray | None = None
    has_odometry: bool = True


class Slam(Protocol):
    pose: Pose
    """`map_from_camera`"""
    covariance: np.ndarray
    depth: float
    """The typical distance to the ground in view; 0 until known."""

    @property
    def fault(self) -> str:
        """Why the map may be wrong, if it may."""

    def step(self, readings: Readings) -> bool:
        """False if the frame could only be coasted through."""

    def outputs(self, estimate: Estimate) -> list[object]: ...


Start = Callable[[Pose, np.ndarray, Stage], Slam]
"""Makes the estimator from the camera's pose and covariance."""


class SmallBodySlam(MountedStage):
    def __init__(
        self,
        config: SmallBodyConfig,
        odometry: OdometryConfig,
        prior: NavigationState,
        knows_velocity: bool,
        is_inertial: bool,
        start: Start,
        frames: Frames,
        base_frame: str,
    ) -> None:
        """`is_inertial` is said of the star tracker."""
        super().__init__(frames, base_frame)
        self._config, self._start, self._is_inertial = config, start, is_inertial
        self._pose, self._covariance = prior.pose, prior.covariance_of("pose")
        self._motion = RelativeMotion(odometry, prior.twist[:3], prior.sigma(VELOCITY), self, knows_velocity)
        self._frame, self._calibration, self._mount_sigma = prior.frame, CarriedCalibration(prior), mount_sigma(prior)
        self._size, self._still, self._drift = 0.0, StillTracks(self), OdometryDrift()
        self._attitudes = AttitudeTrack(self._pose.rotation, np.pi)
        self._ranges: deque[GroundRange] = deque(maxlen=256)
        self._recent_frames: deque[Frame] = deque(maxlen=8)
        self._sensors = {
            kind: SensorHealth(f"{name} has stopped giving valid readings")
            for kind, name in (("odometry", "odometry"), ("range", "the altimeter"), ("attitude", "the star tracker"))
        }
        self._health = Health(*self._sensors.values())
        self._slam: Slam | None = None
        self._has_lengths = False
        """Whether a range or odometry has come."""
        self._sees_origin: bool | None = None
        self._placed_stamp: int | None = None
        """The last frame's, if the camera placed it."""
        self._base_from_camera, self._odom_frame = Pose.identity(), "odom"

    def on_odometry(self, reading: OdometryPose) -> list[object]:
        if mount := self.mount(reading.frame_id or self._base_frame):
            if self._motion.add(reading.stamp, reading.odom_from_frame @ mount.inverse()):
                self._sensors["odometry"].heard(reading.stamp)
                self._odom_frame = reading.odom_frame
                self.used["odometry"] += 1
            else:
                self.refuse("odometry_out_of_order")
        return []

    def on_range(self, reading: GroundRange) -> list[object]:
        self._motion.start_clock(reading.stamp)
        self._sensors["range"].heard(reading.stamp)
        self._ranges.append(reading)
        return []

    def on_attitude(self, attitude: Attitude) -> list[object]:
        self._motion.start_clock(attitude.stamp)
        if mount := self.mount(attitude.frame_id, attitude.stamp):
            self._attitudes.add(attitude.stamp, attitude.map_from_sensor @ mount.rotation.T, attitude.sigma)
            self._sensors["attitude"].heard(attitude.stamp)
        return []

    def on_frame(self, frame: Frame) -> list[object]:
        self._recent_frames.append(frame)
        return []

    def on_tracks(self, tracks: Tracks) -> list[object]:
        relative, mount = (
            self._motion.since_last_frame(tracks.stamp, self._scene_size()),
            self.mount(tracks.frame_id, tracks.stamp),
        )
        if mount is None and self._slam is None:
            self._pose, self._covariance = relative.after(self._pose, self._covariance)
            return [self._estimate(tracks.stamp, self.last_refusal)]
        unmounted = "" if mount else self.last_refusal
        tracks, mount = (tracks, mount) if mount else (tracks.only(np.arange(0)), self._base_from_camera)
        earlier, self._base_from_camera = self._base_from_camera if self._slam else mount, mount
        if self._slam is None:
            pose, covariance = RelativePose(mount).after(self._pose, self._covariance)
            self._slam = self._start(pose, covariance, self)
            self._calibration.anchor(pose.rotation, greatest_sigma(covariance[3:, 3:]))
        slam = self._slam
        covariance, step = relative.covariance(), Pose.identity().step_to(relative.start_from_end)
        move = beyond_noise(step[:3], covariance[:3, :3])
        turn = beyond_noise(step[3:] + earlier.step_to(mount)[3:], covariance[3:, 3:])
        tracks = self._still.without_fixed(tracks, turn, move / relative.size)
        refused, outliers = self.refused["attitude_outlier"], self.refused["odometry_outlier"]
        before, readings = self._pose, self._readings(tracks, relative.seen_from(earlier, mount), slam.pose)
        placed, pointing = slam.step(readings), readings.pointing
        if pointing and self.refused["attitude_outlier"] == refused:
            self._calibration.anchor(pointing.rotation, pointing.sigma)
        self.used["frames"] += placed
        self._pose = slam.pose @ mount.inverse()
        self._covariance = carry_covariance(slam.covariance, self._pose.position - slam.pose.position)
        if placed and relative.is_guess and self._placed_stamp is not None:
            self._motion.observe(before.inverse() @ self._pose, (tracks.stamp - self._placed_stamp) / NANOSECONDS)
        self._placed_stamp = tracks.stamp if placed else None
        if self.refused["odometry_outlier"] > outliers or not self._motion.reading:
            self._drift.forget()
        elif (nis := self._drift.nis(relative, self._pose, self._covariance)) is not None:
            self.compared("odom_drift", nis, 6)
        why = unmounted or (
            "too few features are being tracked" if len(tracks.ids) < LEAST_TRACKS else "the landmarks in view are new"
        )
        estimate = self._estimate(tracks.stamp, "" if placed else PICTURE_STILL if self._still.is_still else why)
        outputs = (
            self._calibration.body(each) if isinstance(each, BodyConstants) else each for each in slam.outputs(estimate)
        )
        return [estimate, *outputs]

    def _readings(self, tracks: Tracks, relative: RelativePose, map_from_camera: Pose) -> Readings:
        pointing, has_odometry = self._pointing(tracks.stamp), self._motion.reading is not None
        self._has_lengths |= bool(self._ranges) or has_odometry
        if self._sees_origin is None and tracks.camera and len(tracks.ids) >= LEAST_TRACKS:
            self._sees_origin = surrounds_origin(map_from_camera, tracks.camera.rays(tracks.pixels))
        return Readings(
            tracks,
            relative,
            self._beam(tracks.stamp),
            None if self._is_inertial else pointing,
            self._base_from_camera,
            inertial=pointing if self._is_inertial else None,
            origin_is_centre=bool(self._sees_origin) and not self._has_lengths and not self.used["frames"],
            image=next((frame.image for frame in self._recent_frames if frame.stamp == tracks.stamp), None),
            has_odometry=has_odometry,
        )

    def _scene_size(self) -> float:
        """The greatest distance to the ground so far. Until one is measured, the distance to the map's origin."""
        ranged = self._ranges[-1].range if self._ranges else 0.0
        self._size = max(self._size, self._slam.depth if self._slam else 0.0)
        return self._size or ranged or float(np.linalg.norm(self._pose.position)) or 1.0

    def _beam(self, stamp: int) -> Beam | None:
        """The newest range up to `stamp`, carried into the camera's frame. Each is used once."""
        reading = None
        while self._ranges and self._ranges[0].stamp <= stamp:
            reading = self._ranges.popleft()
        if reading is None or not (mount := self.mount(reading.frame_id, reading.stamp)):
            return None
        seconds = (reading.stamp - stamp) / NANOSECONDS
        step, travel_sigma = self._motion.twist * seconds, abs(self._motion.twist_sigmas[0] * seconds)
        if np.linalg.norm(step[:3]) + travel_sigma > _RANGE_TRAVEL * reading.range:
            self.refuse("range_too_old", "the vehicle moved too far between a range and the next frame")
            return None
        return Beam.seen_from(self._base_from_camera, step, mount, reading.range, np.hypot(reading.sigma, travel_sigma))

    def _pointing(self, stamp: int) -> Pointing | None:
        base = self._attitudes.at(stamp, stamp, _SLEW * self._motion.turn_rate)
        sigma = base.sigma if self._is_inertial else float(np.hypot(base.sigma, self._mount_sigma))
        camera = Pointing(base.rotation @ self._base_from_camera.rotation, sigma, base.rate)
        return camera if base.sigma < _MOST_ATTITUDE_SIGMA else None

    def _estimate(self, stamp: int, coasting_because: str) -> Estimate:
        motion = self._motion
        covariance = block_diagonal(self._covariance, np.diag(motion.twist_sigmas**2))
        state = NavigationState.of_twist(self._frame, stamp, self._pose, motion.twist, covariance)
        if self._slam:
            state = self._with_attitude(self._calibration.carried(state, self._base_from_camera, self._slam.depth))
        odom = (self._odom_frame, state.pose @ motion.reading.odom_from_base.inverse()) if motion.reading else None
        return Estimate.of(state, *self._status(stamp, coasting_because), odom)

    def _with_attitude(self, state: NavigationState) -> NavigationState:
        """The map takes a star tracker only as far as the camera's mount is known. The vehicle takes it in full."""
        assert state.stamp is not None
        pointing = self._attitudes.at(state.stamp, state.stamp, _SLEW * self._motion.turn_rate)
        if self._is_inertial or pointing.sigma >= self._mount_sigma:
            return state
        update = observe_attitude(state.pose, state.covariance, pointing, Counters())
        return replace(state, mean=state.mean.corrected(update[0]), covariance=update[1]) if update else state

    def _status(self, stamp: int, coasting_because: str) -> tuple[Status, str]:
        slam, sigma = self._slam, np.sqrt(np.trace(self._covariance[:3, :3]))
        is_lost = coasting_because and slam and 0 < slam.depth * self._config.lost_sigma < sigma
        lost = f"coasting, and uncertain by {sigma:.3g} m: {coasting_because}" if is_lost else ""
        return self._health.judge(
            stamp,
            "landmarks in view",
            lost=_NO_SCALE if self._sees_origin is False and not self._has_lengths else lost,
            unaided=coasting_because and f"coasting: {coasting_because}",
            faults=[slam.fault] if slam and slam.fault else [],
        )
