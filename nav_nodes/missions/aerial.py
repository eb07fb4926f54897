"""A helicopter against a map: by its camera alone after Wan, Shao and Li, or with an IMU as the lander does."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from nav_nodes.errors import InputError
from nav_nodes.estimators.aerial.config import SlamConfig
from nav_nodes.estimators.lander.config import EkfConfig, FixConfig, SelectionConfig
from nav_nodes.geometry.moving_frames import Frames
from nav_nodes.integrity.checks.height import check_height
from nav_nodes.integrity.checks.intrinsics import check_intrinsics
from nav_nodes.integrity.innovations import Watch
from nav_nodes.missions import common, inertial, terrain
from nav_nodes.missions.sources import CalibratedSource, CameraSource, Source
from nav_nodes.missions.table import Mission, Navigation, StageEntry
from nav_nodes.missions.vehicle import AddedSensors
from nav_nodes.models.motion.constant_velocity import MotionConfig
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
        elif added := [name for name, source in vars(self.sensors).items() if hasattr(source, "kind")]:
            raise InputError(
                f"a helicopter takes the {added[0]} only with an IMU; give the imu's noise, or leave it out"
            )


def _flat_body(p: AerialParameters) -> Body:
    """The body's spin and oblateness act according to the latitude, which the map gives."""
    if not (p.body.spin_rate or p.body.j2):
        return FlatBody(p.body.surface_gravity)
    georeference, start = terrain.georeference(p), p.initial.map_from_base.position[:2]
    if not georeference:
        raise InputError(
            "body.spin_rate and body.j2 need the latitude, but the map has no coordinate system; "
            "give it one, or leave them out"
        )
    north = georeference.true_north_deg(start)
    return p.body.plane_at(float(georeference.to_degrees(start)[0]), north)


def _implied(given: Mapping[str, Any]) -> dict[str, Any]:
    return {"slam.use_imu": any(key.startswith("imu.") or key == "sensors.imu.calibration" for key in given)}


def _terrain_slam(p: AerialParameters, frames: Frames, prior: NavigationState) -> Stage:
    from nav_nodes.estimators.aerial.ground import Ground  # only this node needs GTSAM
    from nav_nodes.estimators.aerial.slam import TerrainSlam

    return TerrainSlam(p.slam, p.motion, prior, Ground(SiteMaps(p.map)), frames, p.frames.base_frame)


CAMERA = common.CameraTopics("camera")


def mission_with(added: AddedSensors) -> Mission:
    with_imu = (
        *added.stages,
        inertial.IMU_INTERFACE,
        inertial.ekf_slam(
            {"camera": "the camera"},
            (added.tracks(CAMERA),),
            added,
            _flat_body,
            lambda p: p.slam.use_terrain,
            ("slam",),
            (check_height,),
        ),
    )
    return Mission(
        "aerial",
        added.schema(AerialParameters),
        (
            CAMERA.enhancement("image_enhancement"),
            *added.partner_stages,
            added.tracking(CAMERA, "feature_tracking"),
            common.altimeter_interface(optional=True),
            terrain.phase_correlation(CAMERA.frames),
            *(replace(entry, is_chosen=lambda p: p.slam.use_imu) for entry in with_imu),
            StageEntry(
                "terrain_slam",
                _terrain_slam,
                inputs={
                    **common.MOUNTS,
                    common.INITIAL_POSE: "on_seed",
                    common.GROUND_RANGE: "on_range",
                    CAMERA.tracks: "on_tracks",
                    terrain.FIX: "on_fix",
                },
                outputs=(common.ESTIMATE, common.LANDMARKS, terrain.REQUEST, common.SENSOR_ERRORS),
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
