"""A lander with visible and thermal cameras, after Gonzalez Felício et al., and with a map if it has one."""

from dataclasses import dataclass

from nav_nodes.aids.camera.selection import SelectionConfig
from nav_nodes.aids.map.fusion import FixConfig
from nav_nodes.estimators.inertial.config import EkfConfig
from nav_nodes.missions import common, inertial, terrain
from nav_nodes.missions.equipment import Equipment
from nav_nodes.missions.sources import CalibratedSource, CameraSource, Source
from nav_nodes.missions.table import Mission
from nav_nodes.missions.vehicle import ALTIMETER, AddedSensors
from nav_nodes.navigation.initial import InitialState
from nav_nodes.parameters import with_defaults
from nav_nodes.sensors.altimeter import AltimeterDriver
from nav_nodes.sensors.imu import ImuDriver
from nav_nodes.starting.initialiser import UNKNOWN_VELOCITY_SIGMA
from nav_nodes.vision.enhancement import EnhancementConfig
from nav_nodes.vision.terrain.matcher import CorrelationConfig
from nav_nodes.vision.tracking import TrackingConfig
from nav_nodes.world.body import SurfaceConfig
from nav_nodes.world.maps import MapConfig, OptionalSun


@dataclass(frozen=True, kw_only=True)
class Sensors:
    # With an IMU, a larger focal error becomes observable in flight. A wider prior would cost accuracy until then.
    camera: CameraSource = with_defaults(focal_sigma_fraction=0.002)
    thermal: CameraSource = with_defaults(focal_sigma_fraction=0.002)
    imu: CalibratedSource
    altimeter: Source


@dataclass(frozen=True, kw_only=True)
class LanderParameters(common.CommonParameters):
    initial: InitialState = with_defaults(velocity_sigma=UNKNOWN_VELOCITY_SIGMA)
    sensors: Sensors
    body: SurfaceConfig
    map: MapConfig
    sun: OptionalSun
    imu: ImuDriver
    altimeter: AltimeterDriver
    enhancement: EnhancementConfig
    tracking: TrackingConfig
    thermal_enhancement: EnhancementConfig
    thermal_tracking: TrackingConfig
    correlation: CorrelationConfig
    ekf: EkfConfig
    selection: SelectionConfig
    fixes: FixConfig

    def __post_init__(self) -> None:
        self.body.body_at(self.map.origin_deg)


VISIBLE, THERMAL = common.CameraTopics("camera", optional=True), common.CameraTopics("thermal", optional=True)


def mission_with(added: AddedSensors) -> Mission:
    cameras = {"camera": (VISIBLE, "the visible camera"), "thermal": (THERMAL, "the thermal camera")}
    equipment = Equipment(added, cameras, {"altimeter": ALTIMETER})
    matching = inertial.map_matching(equipment, ("body",), lambda p: p.body.curved_radius)
    return Mission(
        "lander",
        added.schema(LanderParameters),
        (
            VISIBLE.enhancement("image_enhancement"),
            *added.partner_stages,
            added.tracking(VISIBLE, "feature_tracking"),
            THERMAL.enhancement("thermal_enhancement", section="thermal_enhancement"),
            added.tracking(THERMAL, "thermal_tracking", section="thermal_tracking"),
            *added.stages,
            common.imu_interface(),
            common.altimeter_interface(optional=True),
            *matching,
            inertial.ekf_slam(equipment, lambda p: p.body.body_at(p.map.origin_deg), lambda p: p.map.is_given),
        ),
        georeference=terrain.georeference,
        needs_one_of=(("body.gravity", "body.mu"),),
        optional_stages=tuple(entry.name for entry in matching[1:]),
        added=added.kinds,
    )


MISSION = mission_with(AddedSensors({}))
