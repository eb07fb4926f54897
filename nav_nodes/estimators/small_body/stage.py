"""What both estimators share: gathering each frame's readings, and saying how things stand."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from nav_nodes.aids.camera.still_tracks import PICTURE_STILL, StillTracks
from nav_nodes.aids.range.facet import Beam
from nav_nodes.estimators.keyframe_stage import TOO_FEW_TRACKS, Condition, KeyframeStage
from nav_nodes.estimators.small_body.attitude import AttitudeTrack, Pointing, observe_attitude
from nav_nodes.estimators.small_body.calibration import CarriedCalibration
from nav_nodes.estimators.small_body.config import SmallBodyConfig
from nav_nodes.estimators.small_body.locating import LEAST_TRACKS
from nav_nodes.estimators.small_body.odometry_drift import OdometryDrift
from nav_nodes.estimators.small_body.outputs import BodyConstants
from nav_nodes.estimators.small_body.scale import surrounds_origin
from nav_nodes.geometry.moving_frames import Frames
from nav_nodes.geometry.pose import Pose, carry_covariance
from nav_nodes.matrices import beyond_noise
from nav_nodes.motion.odometry_track import OdometryConfig
from nav_nodes.motion.relative_pose import RelativeMotion, RelativePose
from nav_nodes.navigation.calibration import mount_sigma
from nav_nodes.navigation.estimate import Estimate
from nav_nodes.navigation.state import VELOCITY, NavigationState, greatest_sigma
from nav_nodes.navigation.status import SensorHealth
from nav_nodes.sensors.measurements import Attitude, Frame, OdometryPose
from nav_nodes.stage import NANOSECONDS, Counters, Stage
from nav_nodes.vision.tracking import Tracks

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


@dataclass
class Outcome:
    """What an estimator made of a frame's readings."""

    is_placed: bool = False
    """If not, the frame could only be coasted through."""
    used_attitude: bool = False
    refused_motion: bool = False
    """Whether the landmarks contradicted the odometry."""


class Slam(Protocol):
    pose: Pose
    """`map_from_camera`"""
    covariance: np.ndarray
    depth: float
    """The typical distance to the ground in view; 0 until known."""

    @property
    def fault(self) -> str:
        """Why the map may be wrong, if it may."""

    def step(self, readings: Readings) -> Outcome: ...

    def outputs(self, estimate: Estimate) -> list[object]: ...


Start = Callable[[Pose, np.ndarray, Stage], Slam]
"""Makes the estimator from the camera's pose and covariance."""


class SmallBodySlam(KeyframeStage):
    most_range_travel, stale_range_label = 0.02, "range_too_old"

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
        self._motion = RelativeMotion(odometry, prior.twist[:3], prior.sigma(VELOCITY), self, knows_velocity)
        super().__init__(self._motion, prior.frame, frames, base_frame)
        self._config, self._start, self._is_inertial = config, start, is_inertial
        self._pose, self._covariance = prior.pose, prior.covariance_of("pose")
        self._calibration, self._mount_sigma = CarriedCalibration(prior), mount_sigma(prior)
        self._size = 0.0
        self._still, self._drift = StillTracks(self), OdometryDrift()
        self._attitudes = AttitudeTrack(self._pose.rotation, np.pi)
        self._recent_frames: deque[Frame] = deque(maxlen=8)
        self._odometry = SensorHealth("odometry has stopped giving valid readings")
        self._star_tracker = SensorHealth("the star tracker has stopped giving valid readings")
        for sensor in (self._odometry, self._star_tracker):
            self._health.watch(sensor)
        self._slam: Slam | None = None
        self._has_lengths = False
        """Whether a range or odometry has come."""
        self._sees_origin: bool | None = None
        self._placed_stamp: int | None = None
        """The last frame's, if the camera placed it."""
        self._has_placed = False
        self._odom_frame = "odom"

    def on_odometry(self, reading: OdometryPose) -> list[object]:
        if mount := self.mount(reading.frame_id or self.base_frame):
            if self._motion.add(reading.stamp, reading.odom_from_frame @ mount.inverse()):
                self._odometry.heard(reading.stamp)
                self._odom_frame = reading.odom_frame
                self.used["odometry"] += 1
            else:
                self.refuse("odometry_out_of_order")
        return []

    def on_attitude(self, attitude: Attitude) -> list[object]:
        self._motion.start_clock(attitude.stamp)
        if mount := self.mount(attitude.frame_id, attitude.stamp):
            self._attitudes.add(attitude.stamp, attitude.map_from_sensor @ mount.rotation.T, attitude.sigma)
            self._star_tracker.heard(attitude.stamp)
        return []

    def on_frame(self, frame: Frame) -> list[object]:
        self._recent_frames.append(frame)
        return []

    def _place(self, tracks: Tracks, base_from_camera: Pose | None) -> str:
        relative = self._motion.since_last_frame(tracks.stamp, self._scene_size())
        if base_from_camera is None and self._slam is None:
            self._pose, self._covariance = relative.after(self._pose, self._covariance)
            return self.last_refusal
        if base_from_camera is None:
            tracks = tracks.only(np.arange(0))
        mount = base_from_camera or self._base_from_camera
        earlier = self._base_from_camera if self._slam else mount
        self._base_from_camera = mount
        if self._slam is None:
            pose, covariance = RelativePose(mount).after(self._pose, self._covariance)
            self._slam = self._start(pose, covariance, self)
            self._calibration.anchor(pose.rotation, greatest_sigma(covariance[3:, 3:]))
        slam = self._slam
        covariance, step = relative.covariance(), Pose.identity().step_to(relative.start_from_end)
        move = beyond_noise(step[:3], covariance[:3, :3])
        turn = beyond_noise(step[3:] + earlier.step_to(mount)[3:], covariance[3:, 3:])
        tracks = self._still.without_fixed(tracks, turn, move / relative.size)
        before, readings = self._pose, self._readings(tracks, relative.seen_from(earlier, mount), slam.pose)
        outcome, pointing = slam.step(readings), readings.pointing
        placed = outcome.is_placed
        if pointing and outcome.used_attitude:
            self._calibration.anchor(pointing.rotation, pointing.sigma)
        self.used["frames"] += placed
        self._has_placed |= placed
        self._pose = slam.pose @ mount.inverse()
        self._covariance = carry_covariance(slam.covariance, self._pose.position - slam.pose.position)
        if placed and relative.is_guess and self._placed_stamp is not None:
            self._motion.observe(before.inverse() @ self._pose, (tracks.stamp - self._placed_stamp) / NANOSECONDS)
        self._placed_stamp = tracks.stamp if placed else None
        if outcome.refused_motion or not self._motion.reading:
            self._drift.forget()
        elif (nis := self._drift.nis(relative, self._pose, self._covariance)) is not None:
            self.compared("odom_drift", nis, 6)
        if placed:
            return ""
        if self._still.is_still:
            return PICTURE_STILL
        return TOO_FEW_TRACKS if len(tracks.ids) < LEAST_TRACKS else "the landmarks in view are new"

    def _further_outputs(self, tracks: Tracks, estimate: Estimate, is_mounted: bool) -> list[object]:
        outputs = self._slam.outputs(estimate) if self._slam else []
        return [self._calibration.body(each) if isinstance(each, BodyConstants) else each for each in outputs]

    def _readings(self, tracks: Tracks, relative: RelativePose, map_from_camera: Pose) -> Readings:
        pointing, has_odometry = self._pointing(tracks.stamp), self._motion.reading is not None
        self._has_lengths |= bool(self._ranges) or has_odometry
        if self._sees_origin is None and tracks.camera and len(tracks.ids) >= LEAST_TRACKS:
            self._sees_origin = surrounds_origin(map_from_camera, tracks.camera.rays(tracks.pixels))
        return Readings(
            tracks,
            relative,
            self._take_beam(tracks.stamp),
            None if self._is_inertial else pointing,
            self._base_from_camera,
            inertial=pointing if self._is_inertial else None,
            origin_is_centre=bool(self._sees_origin) and not self._has_lengths and not self._has_placed,
            image=next((frame.image for frame in self._recent_frames if frame.stamp == tracks.stamp), None),
            has_odometry=has_odometry,
        )

    def _scene_size(self) -> float:
        """The greatest distance to the ground so far. Until one is measured, the distance to the map's origin."""
        ranged = self._ranges[-1].range if self._ranges else 0.0
        self._size = max(self._size, self._slam.depth if self._slam else 0.0)
        return self._size or ranged or float(np.linalg.norm(self._pose.position)) or 1.0

    def _take_beam(self, stamp: int) -> Beam | None:
        """Each range is used once."""
        beam = self._beam(stamp)
        while self._ranges and self._ranges[0].stamp <= stamp:
            self._ranges.popleft()
        return beam

    def _pointing(self, stamp: int) -> Pointing | None:
        base = self._attitudes.at(stamp, stamp, _SLEW * self._motion.turn_rate)
        sigma = base.sigma if self._is_inertial else float(np.hypot(base.sigma, self._mount_sigma))
        camera = Pointing(base.rotation @ self._base_from_camera.rotation, sigma, base.rate)
        return camera if base.sigma < _MOST_ATTITUDE_SIGMA else None

    def _pose_at(self, stamp: int) -> tuple[Pose, np.ndarray]:
        return self._pose, self._covariance

    def _calibrated(self, state: NavigationState) -> NavigationState:
        if not self._slam:
            return state
        return self._with_attitude(self._calibration.carried(state, self._base_from_camera, self._slam.depth))

    def _map_from_odom(self, map_from_base: Pose) -> tuple[str, Pose] | None:
        reading = self._motion.reading
        return (self._odom_frame, map_from_base @ reading.odom_from_base.inverse()) if reading else None

    def _with_attitude(self, state: NavigationState) -> NavigationState:
        """The map takes a star tracker only as far as the camera's mount is known. The vehicle takes it in full."""
        assert state.stamp is not None
        pointing = self._attitudes.at(state.stamp, state.stamp, _SLEW * self._motion.turn_rate)
        if self._is_inertial or pointing.sigma >= self._mount_sigma:
            return state
        update = observe_attitude(state.pose, state.covariance, pointing, Counters())
        return replace(state, mean=state.mean.corrected(update[0]), covariance=update[1]) if update else state

    def _condition(self, stamp: int, coasting_because: str) -> Condition:
        slam, sigma = self._slam, np.sqrt(np.trace(self._covariance[:3, :3]))
        is_lost = coasting_because and slam and 0 < slam.depth * self._config.lost_sigma < sigma
        lost = f"coasting, and uncertain by {sigma:.3g} m: {coasting_because}" if is_lost else ""
        return Condition(
            "landmarks in view",
            lost=_NO_SCALE if self._sees_origin is False and not self._has_lengths else lost,
            unaided=coasting_because and f"coasting: {coasting_because}",
            faults=[slam.fault] if slam and slam.fault else [],
        )
