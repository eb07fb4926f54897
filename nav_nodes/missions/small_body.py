"""Monocular SLAM near an asteroid, after Cocaud and Kubota."""

from dataclasses import dataclass, replace
from functools import partial

from nav_nodes.estimators.small_body.config import OctreeConfig, RbpfConfig, SmallBodyConfig, SmootherConfig
from nav_nodes.estimators.small_body.outputs import BodyConstants, SurfacePoints
from nav_nodes.estimators.small_body.rbpf.outputs import FilteredPose, Occupancy
from nav_nodes.estimators.small_body.stage import SmallBodySlam, Start
from nav_nodes.geometry.moving_frames import Frames
from nav_nodes.integrity.checks.attitude import check_attitude_against_odometry, check_attitude_at_start
from nav_nodes.integrity.checks.intrinsics import check_intrinsics
from nav_nodes.integrity.checks.travel import check_travel
from nav_nodes.integrity.innovations import Watch
from nav_nodes.missions import common
from nav_nodes.missions.sources import CameraSource, Source
from nav_nodes.missions.table import Mission, Navigation, StageEntry, Topic
from nav_nodes.motion.odometry_track import OdometryConfig
from nav_nodes.navigation.calibration import mount_sigma
from nav_nodes.navigation.outputs import WholeMap
from nav_nodes.navigation.state import NavigationState
from nav_nodes.parameters import Derived, with_defaults
from nav_nodes.sensors.altimeter import AltimeterDriver
from nav_nodes.sensors.star_tracker import StarTrackerDriver
from nav_nodes.stage import Stage
from nav_nodes.vision.enhancement import EnhancementConfig
from nav_nodes.vision.tracking import TrackingConfig
from nav_nodes.world.body import SMALL_BODY


@dataclass(frozen=True)
class Sensors:
    camera: CameraSource
    altimeter: Source
    star_tracker: Source
    odom: Source


@dataclass(frozen=True, kw_only=True)
class SmallBodyParameters(common.CommonParameters):
    sensors: Sensors
    live: common.LiveConfig = with_defaults(expected_period=300.0, longest_wait=30.0)
    recovery: common.RecoveryConfig = with_defaults(
        acceleration_sigma=Derived(1e-4), turn_rate_sigma_deg=Derived(0.002)
    )
    frames: common.FramesConfig = with_defaults(display_scale=0.01, display_at_start=False)
    odometry: OdometryConfig
    altimeter: AltimeterDriver
    star_tracker: StarTrackerDriver
    enhancement: EnhancementConfig = with_defaults(clip_limit=0.0, binned_megapixels=0.25)
    tracking: TrackingConfig = with_defaults(
        features=500,
        describe=True,
        redescribe=True,
        shading_scale=3.0,
        refill_below=0.85,
        dark_margin=0.02,
        glare_margin=0.0,
    )
    small_body: SmallBodyConfig
    smoother: SmootherConfig
    rbpf: RbpfConfig
    octree: OctreeConfig


def _stage(p: SmallBodyParameters, frames: Frames, prior: NavigationState, start: Start) -> Stage:
    knows_velocity = p.initial.states_velocity or prior.stamp is not None
    is_inertial = p.star_tracker.reference != "map"
    return SmallBodySlam(
        p.small_body, p.odometry, prior, knows_velocity, is_inertial, start, frames, p.frames.base_frame
    )


def _smoother(p: SmallBodyParameters, frames: Frames, prior: NavigationState) -> Stage:
    from nav_nodes.estimators.small_body.smoother.smoother import Smoother  # so that no other node loads GTSAM

    return _stage(p, frames, prior, partial(Smoother, p.small_body, p.smoother, mount_sigma(prior)))


def _particle_slam(p: SmallBodyParameters, frames: Frames, prior: NavigationState) -> Stage:
    from nav_nodes.estimators.small_body.rbpf.filter import ParticleSlam

    return _stage(p, frames, prior, partial(ParticleSlam, p.small_body, p.rbpf, p.octree))


CAMERA = common.CameraTopics("camera")
WHOLE_MAP = Topic("nav/whole_map", WholeMap, "every landmark, in full precision; also on `nav/landmarks`, for RViz")
FILTERED_POSE = Topic("nav/filtered_pose", FilteredPose, "the pose, low-pass filtered for a controller")
OCCUPANCY = Topic("nav/occupancy_map", Occupancy, "the octree's obstacle cells; also on `nav/occupancy`, for RViz")
BODY = Topic("nav/body", BodyConstants, "the body's spin, centre of mass and mu, given an inertial star tracker")
SURFACE = Topic("nav/surface", SurfacePoints, "the landmarks with their outward sides, for a shape model")
_INPUTS = {
    **common.MOUNTS,
    common.INITIAL_POSE: "on_seed",
    replace(common.ODOMETRY, optional=True): "on_odometry",
    common.GROUND_RANGE: "on_range",
    common.ATTITUDE: "on_attitude",
    CAMERA.tracks: "on_tracks",
}
_DRIFT = (
    "the camera's path drifts away from the odometry's, and it cannot tell which is wrong; "
    "check the odometry's axes and units, and the camera's mount and focal length"
)
_SECTIONS = (*common.ESTIMATOR_SECTIONS, "odometry", "altimeter", "star_tracker", "small_body")
_NAVIGATION = Navigation(
    lambda _: SMALL_BODY,
    keeps_upright=False,
    error_priors=common.camera_and_altimeter_priors,
    watches=(
        Watch("odom", "odometry disagrees with the camera, and it cannot tell which is wrong", outliers_in_a_row=2),
        Watch("odom_drift", _DRIFT),
        Watch("altimeter", "the altimeter disagrees with the camera and the map's scale", outliers_in_a_row=2),
        Watch(
            "star_tracker",
            "the star tracker disagrees with the camera, and it cannot tell which is wrong",
            outliers_in_a_row=2,
        ),
    ),
    checks=(check_intrinsics, check_attitude_at_start, check_attitude_against_odometry, check_travel),
)

MISSION = Mission(
    "small_body",
    SmallBodyParameters,
    (
        CAMERA.enhancement("image_enhancement"),
        CAMERA.tracking("feature_tracking"),
        common.altimeter_interface(optional=True),
        common.star_tracker_interface(optional=True),
        StageEntry(
            "smoother",
            _smoother,
            {CAMERA.frames: "on_frame", **_INPUTS},
            outputs=(common.ESTIMATE, WHOLE_MAP, BODY, SURFACE, common.SENSOR_ERRORS),
            sections=(*_SECTIONS, "smoother"),
            navigation=_NAVIGATION,
            is_chosen=lambda p: p.small_body.estimator == "smoother",
            keeps_up=(CAMERA.frames,),
        ),
        StageEntry(
            "particle_slam",
            _particle_slam,
            _INPUTS,
            outputs=(common.ESTIMATE, WHOLE_MAP, FILTERED_POSE, common.PARTICLES, OCCUPANCY, common.SENSOR_ERRORS),
            sections=(*_SECTIONS, "rbpf", "octree"),
            navigation=_NAVIGATION,
            is_chosen=lambda p: p.small_body.estimator == "rbpf",
        ),
    ),
)
