"""A rover in lunar darkness, placed by crater rims, after Atha et al."""

import math
from dataclasses import dataclass, replace

from nav_nodes.estimators.rover.config import CameraOdometryConfig, CraterMapConfig, FilterConfig, WheelOdometryConfig
from nav_nodes.estimators.rover.filter import RoverFilter
from nav_nodes.geometry.moving_frames import Frames
from nav_nodes.integrity.checks.attitude import check_attitude_against_odometry, check_attitude_at_start
from nav_nodes.integrity.innovations import Watch
from nav_nodes.missions import common
from nav_nodes.missions.sources import CameraSource, RightCameraSource, Source
from nav_nodes.missions.table import END_OF_INPUT, Mission, Navigation, StageEntry, Topic
from nav_nodes.models.motion.dead_reckoning import VisualErrors, odometry_priors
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
from nav_nodes.world.catalogue_file import read_catalogue
from nav_nodes.world.craters import CraterView

_DISPUTE = "the star tracker disagrees with the odometry, and it cannot tell which is wrong"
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
    recovery: common.RecoveryConfig = with_defaults(acceleration_sigma=0.005)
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


def _visual_errors(p: RoverParameters) -> VisualErrors:
    """Visual odometry's systematic errors, using the left camera's calibration sigmas for the whole stereo rig."""
    mount, focal = math.radians(p.sensors.left.mount_sigma_deg), p.sensors.left.focal_sigma_fraction
    bias = math.hypot(p.visual_odometry.bias_fraction, mount, focal)
    return VisualErrors(bias, math.radians(p.visual_odometry.drift_deg), focal, mount)


def _error_priors(p: RoverParameters) -> ErrorPriors:
    return {"odometry_errors": odometry_priors(p.odometry), CAMERAS: p.sensors.left.error_priors("left")}


def _particle_filter(p: RoverParameters, frames: Frames, prior: NavigationState) -> Stage:
    common.require_attitudes_in_map(p.star_tracker)
    catalogue, base = read_catalogue(p.map), p.frames.base_frame
    stage = RoverFilter(p.filter, p.map, p.odometry, _visual_errors(p), prior, catalogue, frames, base, p.rig.scale)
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

MISSION = Mission(
    "rover",
    RoverParameters,
    (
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
        StageEntry(
            "particle_filter",
            _particle_filter,
            inputs={
                **common.MOUNTS,
                replace(common.ODOMETRY, optional=True): "on_odometry",
                common.ATTITUDE: "on_attitude",
                common.INITIAL_POSE: "on_seed",
                STEP: "on_step",
                RIMS: "on_rims",
                END_OF_INPUT: "on_end",
            },
            outputs=(common.ESTIMATE, common.PARTICLES, CRATERS, SLIP, common.SENSOR_ERRORS),
            sections=(
                *common.ESTIMATOR_SECTIONS,
                "map",
                "odometry",
                "visual_odometry",
                "rig",
                "filter",
                "star_tracker",
            ),
            navigation=Navigation(
                widest_look_deg=100.0,
                error_priors=_error_priors,
                watches=(Watch("star_tracker", _DISPUTE, is_vital=True),),
                checks=(check_attitude_at_start, check_attitude_against_odometry),
            ),
        ),
    ),
    scored_axes=2,
    georeference=lambda p: p.map.georeference,
)
