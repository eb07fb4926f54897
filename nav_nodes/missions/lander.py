"""A lander over ice with visible and thermal cameras, after Gonzalez Felício et al."""

import itertools
import math
from dataclasses import dataclass

from nav_nodes.estimators.lander.config import UNKNOWN_VELOCITY_SIGMA, EkfConfig, SelectionConfig
from nav_nodes.estimators.lander.slam import EkfSlam
from nav_nodes.estimators.lander.vehicle import UnseenMotion
from nav_nodes.geometry.frames import Frames
from nav_nodes.integrity.checks.inertial import check_gyroscope, check_specific_force
from nav_nodes.integrity.checks.intrinsics import check_intrinsics
from nav_nodes.integrity.checks.travel import check_travel
from nav_nodes.integrity.innovations import Watch
from nav_nodes.missions import common
from nav_nodes.missions.sources import CalibratedSource, CameraSource, Source
from nav_nodes.missions.table import END_OF_INPUT, Mission, Navigation, StageEntry, Topic
from nav_nodes.navigation import calibration
from nav_nodes.navigation.calibration import ErrorPrior, ErrorPriors
from nav_nodes.navigation.estimate import Prediction
from nav_nodes.navigation.initial import InitialState
from nav_nodes.navigation.state import NavigationState
from nav_nodes.parameters import with_defaults
from nav_nodes.sensors.altimeter import AltimeterDriver
from nav_nodes.sensors.imu import ImuDriver, ImuInterface
from nav_nodes.sensors.measurements import ImuSample, RawImu
from nav_nodes.stage import Stage
from nav_nodes.vision.enhancement import EnhancementConfig
from nav_nodes.vision.tracking import TrackingConfig
from nav_nodes.world.body import FlatBody

CAMERAS = {"camera": "the visible camera", "thermal": "the thermal camera"}
_DISPUTE = "{} and the IMU disagree, and it cannot tell which is wrong"
_UNSEEN_TURN_DEG = 2.0  # a second, if recovery.turn_rate_sigma_deg is left empty


@dataclass(frozen=True, kw_only=True)
class Sensors:
    # With an IMU, a flight shows a larger error too. A wider prior would only cost accuracy until it has.
    camera: CameraSource = with_defaults(focal_sigma_fraction=0.002)
    thermal: CameraSource = with_defaults(focal_sigma_fraction=0.002)
    imu: CalibratedSource
    altimeter: Source


@dataclass(frozen=True, kw_only=True)
class LanderParameters(common.CommonParameters):
    initial: InitialState = with_defaults(velocity_sigma=UNKNOWN_VELOCITY_SIGMA)
    sensors: Sensors
    body: FlatBody
    imu: ImuDriver
    altimeter: AltimeterDriver
    enhancement: EnhancementConfig
    tracking: TrackingConfig
    thermal_enhancement: EnhancementConfig
    thermal_tracking: TrackingConfig
    ekf: EkfConfig
    selection: SelectionConfig


def _error_priors(p: LanderParameters) -> ErrorPriors:
    biases = zip(itertools.product(("gyroscope", "accelerometer"), "xyz"), p.imu.bias_sigmas, strict=True)
    return {
        "imu_biases": [
            ErrorPrior(f"{part}_bias_{axis}", sigma, f"imu.{part}_bias_sigma") for (part, axis), sigma in biases
        ],
        "time_offsets": [
            ErrorPrior(f"{sensor}_time_offset", p.ekf.time_offset_sigma, "ekf.time_offset_sigma") for sensor in CAMERAS
        ],
        calibration.CAMERAS: [prior for sensor in CAMERAS for prior in getattr(p.sensors, sensor).error_priors(sensor)],
        calibration.ALTIMETER_SCALE: common.altimeter_priors(p.altimeter),
    }


def _ekf_slam(p: LanderParameters, frames: Frames, prior: NavigationState) -> Stage:
    acceleration, turn_deg = p.recovery.acceleration_sigma, p.recovery.turn_rate_sigma_deg
    unseen = UnseenMotion(
        p.body.gravity if acceleration is None else acceleration,
        math.radians(_UNSEEN_TURN_DEG if turn_deg is None else turn_deg),
    )
    return EkfSlam(p.ekf, p.selection, p.imu, CAMERAS, p.body, prior, unseen, frames, p.frames.base_frame)


VISIBLE, THERMAL = common.CameraTopics("camera", optional=True), common.CameraTopics("thermal", optional=True)
RAW_IMU = Topic("imu/data_raw", RawImu, "specific force and rate, as in REP 145")
IMU = Topic("imu/checked", ImuSample, "valid samples, in order")
PREDICTION = Topic("nav/odometry", Prediction, "the estimate, carried forward to every IMU sample")

MISSION = Mission(
    "lander",
    LanderParameters,
    (
        VISIBLE.enhancement("image_enhancement"),
        VISIBLE.tracking("feature_tracking"),
        THERMAL.enhancement("thermal_enhancement", section="thermal_enhancement"),
        THERMAL.tracking("thermal_tracking", section="thermal_tracking"),
        StageEntry(
            "imu_interface",
            lambda p, _: ImuInterface(p.imu, p.body.gravity),
            {RAW_IMU: "on_imu"},
            (IMU,),
            ("imu", "body"),
        ),
        common.altimeter_interface(optional=True),
        StageEntry(
            "ekf_slam",
            _ekf_slam,
            inputs={
                common.TF_STATIC: "on_transform",
                common.INITIAL_POSE: "on_seed",
                IMU: "on_imu",
                common.GROUND_RANGE: "on_range",
                VISIBLE.tracks: ("on_tracks", "camera"),
                THERMAL.tracks: ("on_tracks", "thermal"),
                END_OF_INPUT: "on_end",
            },
            outputs=(common.ESTIMATE, PREDICTION, common.LANDMARKS, common.SENSOR_ERRORS),
            sections=(*common.ESTIMATOR_SECTIONS, "body", "imu", "altimeter", "ekf", "selection"),
            # Any still scene serves, so only a camera that looks at the sky is suspect.
            navigation=Navigation(
                lambda p: p.body,
                widest_look_deg=135.0,
                error_priors=_error_priors,
                random_walks=lambda p: {"imu_biases": p.imu.random_walks},
                watches=(
                    *(
                        Watch(sensor, _DISPUTE.format(name), is_vital=True, patience=5)
                        for sensor, name in CAMERAS.items()
                    ),
                    Watch("altimeter", "the altimeter disagrees with the cameras and the IMU", patience=5),
                ),
                checks=(check_intrinsics, check_gyroscope, check_specific_force, check_travel),
            ),
        ),
    ),
)
