"""Orbit determination from a camera and a star tracker, after Vassallo, Tabib and Peterson."""

from dataclasses import dataclass, replace
from functools import partial

from nav_nodes import heuristics
from nav_nodes.aids.star_tracker import StarTracker
from nav_nodes.aids.sun_sensor import SunSensor
from nav_nodes.errors import InputError
from nav_nodes.estimators.orbiter.config import AtlasConfig, EphemerisConfig, OrbitConfig
from nav_nodes.estimators.orbiter.slam import OrbitalSlam
from nav_nodes.geometry.moving_frames import Frames
from nav_nodes.integrity.checks.attitude import check_attitude_at_start
from nav_nodes.integrity.checks.intrinsics import check_intrinsics
from nav_nodes.integrity.checks.travel import check_travel
from nav_nodes.integrity.evidence import Evidence
from nav_nodes.integrity.finding import Finding
from nav_nodes.integrity.innovations import Watch
from nav_nodes.missions import common
from nav_nodes.missions.equipment import Equipment
from nav_nodes.missions.sources import CameraSource, Source
from nav_nodes.missions.table import Mission, Navigation, StageEntry, Topic
from nav_nodes.missions.vehicle import IMU, ODOMETRY, AddedSensors
from nav_nodes.motion.unknown_forces import UnknownForces, UnknownForcesConfig
from nav_nodes.navigation.outputs import OrbitReport
from nav_nodes.navigation.state import NavigationState
from nav_nodes.parameters import Derived, with_defaults
from nav_nodes.sensors.star_tracker import StarTrackerDriver
from nav_nodes.vision.enhancement import EnhancementConfig
from nav_nodes.vision.tracking import TrackingConfig
from nav_nodes.world.atlas import Atlas, read_atlas
from nav_nodes.world.body import RoundBody
from nav_nodes.world.forces import Forces, ForcesConfig
from nav_nodes.world.spice import SpiceConfig


@dataclass(frozen=True, kw_only=True)
class Sensors:
    camera: CameraSource = with_defaults(mount_sigma_deg=0.03)  # aligned with the star tracker by theodolite
    star_tracker: Source


@dataclass(frozen=True, kw_only=True)
class OrbiterParameters(common.CommonParameters):
    sensors: Sensors
    live: common.LiveConfig = with_defaults(expected_period=60.0, longest_wait=30.0)
    recovery: common.RecoveryConfig = with_defaults(acceleration_sigma=Derived(1e-4), turn_rate_sigma_deg=Derived(0.01))
    frames: common.FramesConfig = with_defaults(display_scale=1e-5, display_at_start=False)
    body: RoundBody
    forces: ForcesConfig
    spice: SpiceConfig
    unknown_forces: UnknownForcesConfig
    map: AtlasConfig
    star_tracker: StarTrackerDriver
    enhancement: EnhancementConfig = with_defaults(clip_limit=0.0)
    tracking: TrackingConfig = with_defaults(
        features=350, describe=True, shading_scale=3.0, refill_below=0.7, dark_margin=0.02, glare_margin=0.0
    )
    orbit: OrbitConfig
    ephemeris: EphemerisConfig


def known_forces(p: OrbiterParameters) -> Forces:
    return Forces.of(p.body, p.forces, p.spice, p.map.epoch_stamp)


def _unknown_forces(p: OrbiterParameters) -> UnknownForces:
    usual = heuristics.ORBIT_ACCELERATION_NOISE * p.body.radius * p.body.grazing_rate**1.5
    white_noise = usual if p.orbit.acceleration_noise is None else p.orbit.acceleration_noise
    return UnknownForces(p.unknown_forces, known_forces(p), white_noise)


def orbital_slam(
    equipment: Equipment, p: OrbiterParameters, frames: Frames, prior: NavigationState, atlas: Atlas | None = None
) -> OrbitalSlam:
    """`atlas` is by default the site's."""
    if prior.pose.position @ prior.pose.position < (0.5 * p.body.radius) ** 2:
        raise InputError("initial.position lies deep inside body.radius; give both in metres, from the body's centre")
    if not prior.velocity.any():
        raise InputError("initial.velocity is missing or zero; an orbit needs one")
    atlas = read_atlas(p.map.landmarks) if p.map.landmarks else atlas
    vehicle = equipment.vehicle(p, frames, prior, p.body, p.body.mu / p.body.radius**2)
    return OrbitalSlam(p.orbit, vehicle, _unknown_forces(p), atlas, p.map.most_landmarks)


def _check_travel(evidence: Evidence) -> Finding | None:
    if not evidence.pairs:
        return None
    p = evidence.site
    ephemeris = Forces.of(p.body, ForcesConfig(), p.spice, p.map.epoch_stamp).ephemeris  # reads no gravity field
    return check_travel(evidence, ephemeris.at(evidence.pairs[0].stamps[0]).spin)


_DISPUTE = (
    "the camera disagrees with the orbit and the star tracker, and it cannot tell which is wrong; "
    "check body.mu, body.spin_rate, the start and the mounts"
)
CAMERA = common.CameraTopics("camera")
ELEMENTS = Topic("nav/elements", OrbitReport, "the osculating elements")
ATLAS = Topic("nav/atlas", Atlas, "the whole map with its descriptors, every 100 frames")


def equipment_with(added: AddedSensors) -> Equipment:
    added.refuse("orbiter", IMU, ODOMETRY, SunSensor.kind)
    return Equipment(added, {"camera": (CAMERA, "the camera")}, {"star_tracker": StarTracker.kind})


def mission_with(added: AddedSensors) -> Mission:
    equipment = equipment_with(added)
    estimator = StageEntry(
        "orbital_slam",
        partial(orbital_slam, equipment),
        equipment.inputs,
        outputs=(common.ESTIMATE, ELEMENTS, common.LANDMARKS, ATLAS, common.SENSOR_ERRORS),
        sections=(*equipment.sections, "body", "forces", "spice", "unknown_forces", "map", "orbit"),
        navigation=Navigation(
            lambda p: p.body,
            forces=lambda p: UnknownForces(p.unknown_forces, known_forces(p)),
            error_priors=lambda p: equipment.error_priors(p, p.body),
            watches=(*(Watch(camera, _DISPUTE, is_vital=True) for camera in equipment.cameras), *equipment.watches),
            checks=(check_intrinsics, check_attitude_at_start, _check_travel),
        ),
    )
    stages = (
        CAMERA.enhancement("image_enhancement"),
        *added.partner_stages,
        replace(added.tracking(CAMERA, "feature_tracking"), is_threaded=True),
        *added.stages,
        common.star_tracker_interface(optional=False),
        estimator,
    )
    return Mission("orbiter", added.schema(OrbiterParameters), stages, added=added.kinds)


MISSION = mission_with(AddedSensors({}))
