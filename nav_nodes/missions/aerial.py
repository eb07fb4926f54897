"""A helicopter against an elevation model, after Wan, Shao and Li."""

from dataclasses import dataclass

from nav_nodes.estimators.aerial.config import DemConfig, SlamConfig
from nav_nodes.geometry.frames import Frames
from nav_nodes.integrity.checks.height import check_height
from nav_nodes.integrity.checks.intrinsics import check_intrinsics
from nav_nodes.integrity.innovations import Watch
from nav_nodes.missions import common
from nav_nodes.missions.sources import CameraSource, Source
from nav_nodes.missions.table import Mission, Navigation, StageEntry, Topic
from nav_nodes.models.motion.constant_velocity import MotionConfig
from nav_nodes.navigation.state import NavigationState
from nav_nodes.sensors.altimeter import AltimeterDriver
from nav_nodes.sensors.measurements import Picture
from nav_nodes.stage import Stage
from nav_nodes.vision.enhancement import EnhancementConfig
from nav_nodes.vision.terrain.fixes import FixRequest, TerrainFix
from nav_nodes.vision.terrain.matcher import CorrelationConfig
from nav_nodes.vision.terrain.stage import PhaseCorrelation
from nav_nodes.vision.tracking import TrackingConfig
from nav_nodes.world.dem import Dem
from nav_nodes.world.reference_map import TerrainView
from nav_nodes.world.shaded import ShadedDem
from nav_nodes.world.shading import Sun

_HEIGHT_DISPUTE = (
    "the altimeter and the camera disagree on the height over the DEM, and it cannot tell which is wrong; "
    "check altimeter.scale and the focal length"
)


@dataclass(frozen=True)
class Sensors:
    camera: CameraSource
    altimeter: Source


@dataclass(frozen=True, kw_only=True)
class AerialParameters(common.CommonParameters):
    sensors: Sensors
    map: DemConfig
    sun: Sun
    altimeter: AltimeterDriver
    enhancement: EnhancementConfig
    tracking: TrackingConfig
    correlation: CorrelationConfig
    slam: SlamConfig
    motion: MotionConfig


def _phase_correlation(p: AerialParameters, _: Frames) -> Stage:
    dem = Dem(p.map)
    stage = PhaseCorrelation(ShadedDem(dem, p.sun), p.correlation, p.map.height_sigma_cells * dem.cell)
    for subject, text in dem.concerns(p.initial.map_from_base.position[:2]).items():
        stage.warn(subject, text)
    return stage


def _terrain_slam(p: AerialParameters, frames: Frames, prior: NavigationState) -> Stage:
    from nav_nodes.estimators.aerial.ground import Ground  # only this node needs GTSAM
    from nav_nodes.estimators.aerial.slam import TerrainSlam

    return TerrainSlam(p.slam, p.motion, prior, Ground(Dem(p.map), p.map), frames, p.frames.base_frame)


CAMERA = common.CameraTopics("camera")
REQUEST = Topic("terrain/request", FixRequest, "where each keyframe is believed to have been taken")
FIX = Topic("terrain/fix", TerrainFix, "the answer: ties to the DEM, or a refusal")
MATCH = Topic("terrain/image", Picture, "the keyframe laid on the map, beside the shaded DEM")
TERRAIN = Topic("terrain/cloud", TerrainView, "the shaded ground round the vehicle")

MISSION = Mission(
    "aerial",
    AerialParameters,
    (
        CAMERA.enhancement("image_enhancement"),
        CAMERA.tracking("feature_tracking"),
        common.altimeter_interface(optional=True),
        StageEntry(
            "phase_correlation",
            _phase_correlation,
            inputs={CAMERA.frames: "on_frame", REQUEST: "on_request"},
            outputs=(FIX, MATCH, TERRAIN),
            sections=("map", "sun", "correlation"),
            keeps_up=(CAMERA.frames,),
            beside_estimator=True,
        ),
        StageEntry(
            "terrain_slam",
            _terrain_slam,
            inputs={
                common.TF_STATIC: "on_transform",
                common.INITIAL_POSE: "on_seed",
                common.GROUND_RANGE: "on_range",
                CAMERA.tracks: "on_tracks",
                FIX: "on_fix",
            },
            outputs=(common.ESTIMATE, common.LANDMARKS, REQUEST, common.SENSOR_ERRORS),
            sections=(*common.ESTIMATOR_SECTIONS, "map", "altimeter", "slam", "motion"),
            navigation=Navigation(
                error_priors=common.camera_and_altimeter_priors,
                watches=(
                    Watch("map", "terrain fixes disagree with visual odometry", is_vital=True, patience=4),
                    Watch("altimeter", _HEIGHT_DISPUTE),
                ),
                checks=(check_intrinsics, check_height),
            ),
        ),
    ),
    georeference=lambda p: Dem(p.map).georeference,
)
