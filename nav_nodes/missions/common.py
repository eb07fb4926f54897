"""The topics, stages and parameters that missions share."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from nav_nodes.errors import InputError
from nav_nodes.geometry.frames import StaticTransform
from nav_nodes.geometry.moving_frames import Frames, MovingTransform
from nav_nodes.missions.sources import OFF
from nav_nodes.missions.table import END_OF_INPUT, StageEntry, Topic
from nav_nodes.navigation.calibration import ALTIMETER_SCALE, CAMERAS, ErrorPrior, ErrorPriors
from nav_nodes.navigation.estimate import Estimate
from nav_nodes.navigation.initial import InitialState
from nav_nodes.navigation.outputs import Landmarks, ParticleCloud, SensorErrors
from nav_nodes.parameters import parameter
from nav_nodes.sensors.altimeter import AltimeterDriver, AltimeterInterface
from nav_nodes.sensors.imu import ImuInterface
from nav_nodes.sensors.measurements import (
    Attitude,
    Calibration,
    Frame,
    GroundRange,
    ImuSample,
    OdometryPose,
    Picture,
    PoseSeed,
    RawAttitude,
    RawImage,
    RawImu,
    RawRange,
)
from nav_nodes.sensors.star_tracker import StarTrackerInterface
from nav_nodes.stage import Stage
from nav_nodes.vision.enhancement import ImageEnhancement
from nav_nodes.vision.masks import read_mask
from nav_nodes.vision.stereo.tracker import StereoTracker
from nav_nodes.vision.tracking import FeatureTracker, StereoTracks, Tracks

SITE_FORMAT_VERSION = 1

TF_STATIC = Topic("/tf_static", StaticTransform, "each sensor's frame relative to `base_link`")
TF = Topic("/tf", MovingTransform, "the links that move, for a sensor on a gimbal or a mast", optional=True)
MOUNTS = {TF_STATIC: "on_transform", TF: "on_transform"}
"""The inputs from which every estimator gets its sensors' mounts."""
ESTIMATE = Topic("nav/estimate", Estimate, "pose, twist, covariances and status together, for every frame")
LANDMARKS = Topic("nav/landmark_map", Landmarks, "the landmarks being refined, in full precision")
PARTICLES = Topic("nav/particle_cloud", ParticleCloud, "a sample of the particles; also on `nav/particles`, for RViz")
SENSOR_ERRORS = Topic(
    "nav/sensor_errors", SensorErrors, "the sensors' biases and calibration errors, with their sigmas"
)
IMU = Topic("imu/checked", ImuSample, "valid samples, in order")
ODOMETRY = Topic("odom", OdometryPose, "dead reckoning; only its steps are used")
INITIAL_POSE = Topic("initialpose", PoseSeed, "an operator's word on where the vehicle is now", optional=True)


@dataclass(frozen=True)
class FramesConfig:
    map: str = parameter("map", help="the name of the world frame")
    base: str = parameter("base_link", help="the name of the vehicle's frame")
    display: str = parameter("map_local", help="a frame parallel to the map, for RViz")
    odom: str = parameter("odom", help="the name of the frame of a rover's visual odometry, where it has no odom topic")
    prefix: str = parameter("", help="put before those three names, such as rover2/, where vehicles share a network")
    display_at_start: bool = parameter(True, help="put its origin at the initial position, not at the map's")
    display_scale: float = parameter(1.0, help="a factor on everything that is shown in it", low=1e-12, high=1e6)

    @property
    def base_frame(self) -> str:
        return self.prefix + self.base

    @property
    def odom_frame(self) -> str:
        return self.prefix + self.odom

    @property
    def display_frame(self) -> str:
        return self.prefix + self.display

    def display_origin(self, initial: InitialState) -> np.ndarray:
        return np.round(initial.position) * self.display_at_start


@dataclass(frozen=True)
class LiveConfig:
    real_time: bool = parameter(
        True, help="shed late frames, and watch the clock and for silence; `run --graph` does not"
    )
    expected_period: float = parameter(
        1.0, help="of a sensor not yet heard twice; after three periods its silence is reported", unit="s", low=0.001
    )
    listen_to_tf: Literal["auto", "always", "never"] = parameter(
        "auto", help="for mounts that move; auto listens at the start, and later only if /tf_static lacks a mount"
    )
    longest_wait: float = parameter(
        0.2, help="a frame that has waited longer for a node is shed if a newer one has come", unit="s", low=0
    )


@dataclass(frozen=True)
class RecoveryConfig:
    checkpoint: str = parameter("", help="a live estimator's checkpoint file; the launchers' is a temporary one")
    acceleration_sigma: float | None = parameter(
        0.5,
        help="unseen, while an estimator is down; where the default is empty, it follows the orbit or the last motion",
        unit="m/s^2",
        low=0,
        high=1e9,
    )
    turn_rate_sigma_deg: float | None = parameter(2.0, help="the same for the turn rate", unit="deg/s", low=0, high=1e6)


@dataclass(frozen=True)
class ReplayConfig:
    """Times count from the bag's first sensor stamp."""

    start: float = parameter(0.0, help="of the stretch that gets rows", unit="s", low=0, high=4e9)
    end: float | None = parameter(None, help="of that stretch", unit="s", low=0, high=4e9)
    initial_time: float = parameter(0.0, help="when `initial` holds, and navigation begins", unit="s", low=0, high=4e9)

    def __post_init__(self) -> None:
        if self.end is not None and self.end < max(self.start, self.initial_time):
            raise InputError(f"the stretch ends at {self.end:g} s, before it starts")


@dataclass(frozen=True, kw_only=True)
class CommonParameters:
    mission: str = parameter(help="which mission this is")
    format_version: int = parameter(SITE_FORMAT_VERSION, help="of the site file", low=1, high=SITE_FORMAT_VERSION)
    initial: InitialState
    frames: FramesConfig
    live: LiveConfig
    recovery: RecoveryConfig
    replay: ReplayConfig
    publish_tf: bool = parameter(True, help="publish the estimate on /tf; turn off if another node does")


ESTIMATOR_SECTIONS = ("initial", "frames", "recovery", "publish_tf")


class CameraTopics:
    def __init__(self, camera: str, optional: bool = False, is_partner: bool = False) -> None:
        about = "the camera's images, raw or on `/compressed`"
        self.raw = Topic(f"{camera}/image_raw", RawImage, about, optional, is_partner=is_partner)
        self.info = Topic(f"{camera}/camera_info", Calibration, "its calibration", optional)
        self.frames = Topic(
            f"{camera}/enhanced/image",
            Frame,
            "8-bit and undistorted, with a `camera_info` beside it; empty if unusable",
        )
        self.tracks = Topic(f"{camera}/tracks", Tracks, "the features tracked in each frame")
        self.stereo_tracks = Topic(f"{camera}/stereo_tracks", StereoTracks, "the same, with its partner's view of them")
        self.picture = Topic(f"{camera}/tracks/image", Picture, "the tracks drawn on the frame")

    def is_fitted(self, p: Any) -> bool:
        """A camera that the mission can do without has no stages if the site leaves it out."""
        return not self.raw.optional or getattr(p.sensors, self.raw.sensor).topic != OFF

    def enhancement(self, name: str, section: str = "enhancement") -> StageEntry:
        inputs = {self.info: "on_calibration", self.raw: "on_image"}

        def build(p: Any, _: Frames) -> Stage:
            path, key = getattr(p.sensors, self.raw.sensor).mask, f"sensors.{self.raw.sensor}.mask"
            return ImageEnhancement(getattr(p, section), read_mask(path, key) if path else None)

        return StageEntry(name, build, inputs, (self.frames,), (section,), self.is_fitted)

    def tracking(self, name: str, section: str = "tracking", partner: "CameraTopics | None" = None) -> StageEntry:
        inputs, outputs = {self.frames: "on_frame"}, (self.tracks, self.picture)
        if not partner:
            return StageEntry(
                name, lambda p, _: FeatureTracker(getattr(p, section)), inputs, outputs, (section,), self.is_fitted
            )
        outputs = self.stereo_tracks, self.picture
        inputs |= {TF_STATIC: "on_transform", partner.frames: "on_partner", END_OF_INPUT: "on_end"}
        return StageEntry(
            name,
            lambda p, frames: StereoTracker(getattr(p, section), frames),
            inputs,
            outputs,
            (section,),
            self.is_fitted,
        )


def checked_attitudes(sensor: str) -> Topic:
    return Topic(f"{sensor}/checked", Attitude, "valid attitudes, with their noise")


def ground_ranges(sensor: str) -> Topic:
    return Topic(f"{sensor}/ground_range", GroundRange, "valid ranges, with their noise")


ATTITUDE, GROUND_RANGE = checked_attitudes("star_tracker"), ground_ranges("altimeter")


def star_tracker_interface(optional: bool, sensor: str = "star_tracker") -> StageEntry:
    inputs = {
        Topic(
            f"{sensor}/attitude",
            RawAttitude,
            "the orientation of its frame in the map; also as Imu or PoseStamped",
            optional,
        ): "on_attitude"
    }
    return StageEntry(
        f"{sensor}_interface",
        lambda p, _: StarTrackerInterface(p.star_tracker),
        inputs,
        (checked_attitudes(sensor),),
        ("star_tracker",),
    )


def altimeter_priors(altimeter: AltimeterDriver, sensor: str = "altimeter") -> list[ErrorPrior]:
    """A range reads 1 + this error times the true one."""
    return [ErrorPrior(f"{sensor}_scale_error", altimeter.scale_sigma_fraction, "altimeter.scale_sigma_fraction")]


def camera_and_altimeter_priors(p: Any) -> ErrorPriors:
    return {CAMERAS: p.sensors.camera.error_priors("camera"), ALTIMETER_SCALE: altimeter_priors(p.altimeter)}


def altimeter_interface(optional: bool, sensor: str = "altimeter") -> StageEntry:
    inputs = {Topic(f"{sensor}/range", RawRange, "range along +x of its frame", optional): "on_range"}
    outputs = (ground_ranges(sensor),)
    return StageEntry(
        f"{sensor}_interface", lambda p, _: AltimeterInterface(p.altimeter), inputs, outputs, ("altimeter",)
    )


def imu_interface() -> StageEntry:
    inputs = {Topic("imu/data_raw", RawImu, "specific force and rate, as in REP 145"): "on_imu"}
    return StageEntry(
        "imu_interface", lambda p, _: ImuInterface(p.imu, p.body.surface_gravity), inputs, (IMU,), ("imu", "body")
    )
