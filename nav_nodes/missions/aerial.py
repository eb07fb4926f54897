"""A helicopter against a map: by its camera alone after Wan, Shao and Li, or with an IMU as the lander does."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from nav_nodes.aids.camera.selection import SelectionConfig
from nav_nodes.aids.map.fusion import FixConfig
from nav_nodes.errors import InputError
from nav_nodes.estimators.aerial.config import SlamConfig
from nav_nodes.estimators.inertial.config import EkfConfig
from nav_nodes.geometry.moving_frames import Frames
from nav_nodes.integrity.checks.height import check_height
from nav_nodes.integrity.checks.intrinsics import check_intrinsics
from nav_nodes.integrity.innovations import Watch
from nav_nodes.missions import common, inertial, terrain
from nav_nodes.missions.equipment import Equipment
from nav_nodes.missions.sources import CalibratedSource, CameraSource, Source
from nav_nodes.missions.table import Mission, Navigation, StageEntry
from nav_nodes.missions.vehicle import ALTIMETER, AddedSensors
from nav_nodes.motion.coasting import MotionConfig
from nav_nodes.navigation.state import NavigationState
from nav_nodes.sensors.altimeter import AltimeterDriver
from nav_nodes.sensors.imu import ImuDriver
from nav_nodes.stage import Stage
from nav_nodes.vision.enhancement import EnhancementConfig
from nav_nodes.vision.terrain.matcher import CorrelationConfig
from nav_nodes.vision.tracking import TrackingConfig
from nav_nodes.world.body import Body, FlatBody, SurfaceConfig
from nav_nodes.world.maps import MapConfig, SiteMaps, SiteSun

_HEIGHT_DISPUTE = (
    "the altimeter and the camera disagree on the height over the DEM, and it cannot tell which is wrong; "
    "check altimeter.scale and the focal length"
)


@dataclass(frozen=True)
class Sensors:
    camera: CameraSource
    altimeter: Source
    imu: CalibratedSource


@dataclass(frozen=True, kw_only=True)
class AerialParameters(common.CommonParameters):
    sensors: Sensors
    map: MapConfig
    sun: SiteSun
    altimeter: AltimeterDriver
    enhancement: EnhancementConfig
    tracking: TrackingConfig
    correlation: CorrelationConfig
    slam: SlamConfig
    motion: MotionConfig
    body: SurfaceConfig
    imu: ImuDriver
    ekf: EkfConfig
    selection: SelectionConfig
    fixes: FixConfig

    def __post_init__(self) -> None:
        if not self.map.is_given:
            raise InputError("map.dem is missing; set it to a path (the elevation raster), or give map.image")
        if self.slam.use_imu:
            FlatBody(self.body.surface_gravity)  # raises if it is missing
        elif added := sorted(vars(self.sensors).keys() - Sensors.__annotations__.keys()):
            raise InputError(
                f"a helicopter takes the {added[0]} only with an IMU; give the imu's noise, or leave it out"
            )


def _flat_body(p: AerialParameters) -> Body:
    is_turning = p.body.spin_rate or p.body.j2
    return terrain.flat_body(
        p.body, terrain.georeference(p) if is_turning else None, p.initial.map_from_base.position[:2]
    )


def _implied(given: Mapping[str, Any]) -> dict[str, Any]:
    return {"slam.use_imu": any(key.startswith("imu.") or key == "sensors.imu.calibration" for key in given)}


def _terrain_slam(p: AerialParameters, frames: Frames, prior: NavigationState) -> Stage:
    from nav_nodes.estimators.aerial.ground import Ground  # only this node needs GTSAM
    from nav_nodes.estimators.aerial.slam import TerrainSlam

    return TerrainSlam(p.slam, p.motion, prior, Ground(SiteMaps(p.map)), frames, p.frames.base_frame)


def _only_with_imu(entry: StageEntry) -> StageEntry:
    return replace(entry, is_chosen=lambda p: p.slam.use_imu and entry.is_chosen(p))


CAMERA = common.CameraTopics("camera")


def mission_with(added: AddedSensors) -> Mission:
    equipment = Equipment(added, {"camera": (CAMERA, "the camera")}, {"altimeter": ALTIMETER})
    with_imu = (
        *added.stages,
        common.imu_interface(),
        inertial.ekf_slam(equipment, _flat_body, lambda p: p.slam.use_terrain, ("slam",), (check_height,)),
    )
    return Mission(
        "aerial",
        added.schema(AerialParameters),
        (
            CAMERA.enhancement("image_enhancement"),
            *added.partner_stages,
            added.tracking(CAMERA, "feature_tracking"),
            common.altimeter_interface(optional=True),
            *map(_only_with_imu, with_imu[:-1]),
            *inertial.map_matching(equipment),
            _only_with_imu(with_imu[-1]),
            StageEntry(
                "terrain_slam",
                _terrain_slam,
                inputs={
                    **common.MOUNTS,
                    common.INITIAL_POSE: "on_seed",
                    common.GROUND_RANGE: "on_range",
                    CAMERA.tracks: "on_tracks",
                    terrain.fixes("camera"): "on_fix",
                },
                outputs=(common.ESTIMATE, common.LANDMARKS, terrain.requests("camera"), common.SENSOR_ERRORS),
                sections=(*common.ESTIMATOR_SECTIONS, "map", "altimeter", "slam", "motion"),
                is_chosen=lambda p: not p.slam.use_imu,
                navigation=Navigation(
                    error_priors=common.camera_and_altimeter_priors,
                    watches=(terrain.WATCH, Watch("altimeter", _HEIGHT_DISPUTE)),
                    checks=(check_intrinsics, check_height),
                ),
            ),
        ),
        georeference=terrain.georeference,
        implied=_implied,
        needs_one_of=(("map.dem", "map.image"),),
        optional_stages=tuple(entry.name for entry in with_imu),
        added=added.kinds,
    )


MISSION = mission_with(AddedSensors({}))
