"""A rover in lunar darkness, placed by crater rims, after Atha et al."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

from nav_nodes.aids.craters.config import CraterMapConfig, FilterConfig
from nav_nodes.aids.star_tracker import StarTracker
from nav_nodes.estimators.rover.config import CameraOdometryConfig, WheelOdometryConfig
from nav_nodes.estimators.rover.filter import RoverFilter
from nav_nodes.geometry.moving_frames import Frames
from nav_nodes.integrity.checks.attitude import check_attitude_against_odometry, check_attitude_at_start
from nav_nodes.integrity.checks.inertial import check_specific_force
from nav_nodes.integrity.innovations import Watch
from nav_nodes.missions import common, terrain
from nav_nodes.missions.equipment import Equipment, imu_priors
from nav_nodes.missions.sources import CameraSource, RightCameraSource, Source
from nav_nodes.missions.table import END_OF_INPUT, Mission, Navigation, StageEntry, Topic
from nav_nodes.missions.vehicle import ALTIMETER, CAMERA, IMU, ODOMETRY, AddedSensors, has_imu
from nav_nodes.motion.inertial import IMU_BIASES, InertialMotion
from nav_nodes.motion.steps import VisualSteps
from nav_nodes.navigation.calibration import CAMERAS, ErrorPriors
from nav_nodes.navigation.outputs import WheelSlip
from nav_nodes.navigation.state import NavigationState
from nav_nodes.parameters import with_defaults
from nav_nodes.sensors.measurements import Picture
from nav_nodes.sensors.star_tracker import StarTrackerDriver
from nav_nodes.stage import Stage
from nav_nodes.vision.enhancement import EnhancementConfig
from nav_nodes.vision.odometry.stage import VisualOdometry, VisualStep
from nav_nodes.vision.stereo.disparity import Cloud, Disparity, RectifiedPair
from nav_nodes.vision.stereo.matching import StereoConfig
from nav_nodes.vision.stereo.rims import CraterDetection, RimConfig, RimPoints
from nav_nodes.vision.stereo.size import RigConfig, RigSize
from nav_nodes.vision.stereo.stage import Stereo
from nav_nodes.world.body import LEVEL_GROUND, Body
from nav_nodes.world.catalogue_file import read_catalogue
from nav_nodes.world.craters import CraterView

_DISPUTE = "the star tracker disagrees with the odometry, and it cannot tell which is wrong"
_VISUAL_DISPUTE = "visual odometry disagrees with the IMU, and it cannot tell which is wrong"
_UNSEEN_ACCELERATION = 0.005  # m/s^2
_FARTHEST_LANDMARK, _FARTHEST_RADII = 10e3, 1000  # m, or radii of the smallest crater if that is more


@dataclass(frozen=True)
class Sensors:
    left: CameraSource
    right: RightCameraSource
    star_tracker: Source
    odom: Source


@dataclass(frozen=True, kw_only=True)
class RoverParameters(common.CommonParameters):
    sensors: Sensors
    live: common.LiveConfig = with_defaults(expected_period=120.0, longest_wait=30.0)
    recovery: common.RecoveryConfig = with_defaults(acceleration_sigma=_UNSEEN_ACCELERATION)
    map: CraterMapConfig
    odometry: WheelOdometryConfig
    star_tracker: StarTrackerDriver
    enhancement: EnhancementConfig
    rig: RigConfig
    stereo: StereoConfig
    visual_odometry: CameraOdometryConfig
    rims: RimConfig
    filter: FilterConfig


def _size(p: RoverParameters, frames: Frames) -> RigSize:
    return RigSize(p.rig.scale, frames, p.frames.base_frame)


def _visual_errors(p: RoverParameters) -> VisualSteps:
    """Visual odometry's systematic errors, using the left camera's calibration sigmas for the whole stereo rig."""
    mount, focal = math.radians(p.sensors.left.mount_sigma_deg), p.sensors.left.focal_sigma_fraction
    bias = math.hypot(p.visual_odometry.bias_fraction, mount, focal)
    return VisualSteps(bias, math.radians(p.visual_odometry.drift_deg), focal, mount, p.odometry.bias_length)


def _body(p: Any) -> Body:
    """The crater map is flat. An IMU needs its gravity, and the latitude if the body turns."""
    if not has_imu(p):
        return LEVEL_GROUND
    return terrain.flat_body(p.body, p.map.georeference, p.initial.map_from_base.position[:2])


def _error_priors(equipment: Equipment, p: RoverParameters) -> ErrorPriors:
    biases = imu_priors(p) if has_imu(p) else {}
    return {**biases, **equipment.error_priors(p, _body(p)), CAMERAS: p.sensors.left.error_priors("left")}


def _particle_filter(equipment: Equipment, p: Any, frames: Frames, prior: NavigationState) -> Stage:
    catalogue, body = read_catalogue(p.map), _body(p)
    inertial = InertialMotion(p.imu, body) if has_imu(p) else None
    vehicle = equipment.vehicle(p, frames, prior, body, _UNSEEN_ACCELERATION)
    stage = RoverFilter(p.filter, p.map, catalogue, vehicle, _visual_errors(p), inertial, p.rig.scale)
    if p.map.craters is None:
        return stage
    start, georeference = p.initial.map_from_base.position[:2], p.map.georeference
    if not catalogue.near(start, farthest := max(_FARTHEST_LANDMARK, _FARTHEST_RADII * catalogue.radii.min())):
        stage.warn("start", f"no crater of {p.map.craters.name} is within {farthest:.0f} m of initial.position")
    elif georeference and (concern := georeference.scale_concern(start)):
        stage.warn("scale", f"map.crs {concern}; with a catalogue in degrees, set map.origin_deg instead")
    return stage


LEFT, RIGHT = common.CameraTopics("stereo/left"), common.CameraTopics("stereo/right", is_partner=True)
DISPARITY = Topic("stereo/disparity", Disparity, "for the rectified left image, with a `camera_info` beside it")
CLOUD = Topic("stereo/points", Cloud, "the same as points")
VIEW = Topic("stereo/image", Picture, "the left frame of each pair that was matched")
PAIR = Topic("stereo/pair", RectifiedPair, "the rectified images together with their disparity")
STEP = Topic("visual_odometry/step", VisualStep, "the left camera's motion since an earlier pair, or why there is none")
FLOW_PICTURE = Topic("visual_odometry/image", Picture, "the features of that step")
SLIP = Topic("nav/wheel_slip", WheelSlip, "the wheels against the cameras, for every half metre or more")
RIMS = Topic("craters/rims", RimPoints, "the near rims in view")
RIM_PICTURE = Topic("craters/image", Picture, "the rims drawn on the disparity")
CRATERS = Topic("nav/landmarks", CraterView, "the mapped rims round the rover")

_FRONT_END = (
    LEFT.enhancement("left_enhancement"),
    RIGHT.enhancement("right_enhancement"),
    StageEntry(
        "stereo",
        lambda p, frames: Stereo(p.stereo, frames, _size(p, frames)),
        inputs={
            common.TF_STATIC: "on_transform",
            LEFT.frames: "on_left",
            RIGHT.frames: "on_right",
            END_OF_INPUT: "on_end",
        },
        outputs=(DISPARITY, CLOUD, VIEW, PAIR),
        sections=("stereo", "rig"),
    ),
    StageEntry(
        "visual_odometry",
        lambda p, _: VisualOdometry(p.visual_odometry),
        {PAIR: "on_pair"},
        (STEP, FLOW_PICTURE),
        ("visual_odometry",),
        beside_estimator=True,
    ),
    StageEntry(
        "crater_detection",
        lambda p, frames: CraterDetection(p.rims, _size(p, frames)),
        {common.TF_STATIC: "on_transform", DISPARITY: "on_disparity"},
        (RIMS, RIM_PICTURE),
        ("rims", "rig"),
        beside_estimator=True,
    ),
    common.star_tracker_interface(optional=True),
)


def mission_with(added: AddedSensors) -> Mission:
    added.refuse("rover", CAMERA, ALTIMETER)
    equipment, lists_imu = (
        Equipment(added, own={"odom": ODOMETRY, "star_tracker": StarTracker.kind}),
        IMU in added.kinds,
    )
    estimator = StageEntry(
        "particle_filter",
        partial(_particle_filter, equipment),
        inputs={**equipment.inputs, STEP: "on_step", RIMS: "on_rims", **({common.IMU: "on_imu"} if lists_imu else {})},
        outputs=(common.ESTIMATE, common.PARTICLES, CRATERS, SLIP, common.SENSOR_ERRORS),
        sections=(*equipment.sections, "map", "visual_odometry", "rig", "filter"),
        navigation=Navigation(
            widest_look_deg=100.0,
            error_priors=partial(_error_priors, equipment),
            random_walks=lambda p: {IMU_BIASES: p.imu.random_walks} if lists_imu else {},
            watches=(
                Watch("star_tracker", _DISPUTE, is_vital=True),
                Watch("visual_odometry", _VISUAL_DISPUTE, is_vital=True),
                *equipment.watches,
            ),
            checks=(check_attitude_at_start, check_attitude_against_odometry, *[check_specific_force] * lists_imu),
        ),
    )
    return Mission(
        "rover",
        added.schema(RoverParameters),
        (*_FRONT_END, *added.stages, estimator),
        scored_axes=2,
        georeference=lambda p: p.map.georeference,
        added=added.kinds,
    )


MISSION = mission_with(AddedSensors({}))
