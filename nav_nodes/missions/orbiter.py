"""Orbit determination from a camera and a star tracker, after Vassallo, Tabib and Peterson."""

from dataclasses import dataclass, replace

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
from nav_nodes.missions.sources import CameraSource, Source
from nav_nodes.missions.table import END_OF_INPUT, Mission, Navigation, StageEntry, Topic
from nav_nodes.models.motion.unknown_forces import UnknownForces, UnknownForcesConfig
from nav_nodes.navigation.calibration import CAMERAS
from nav_nodes.navigation.outputs import OrbitReport
from nav_nodes.navigation.state import NavigationState
from nav_nodes.parameters import Derived, with_defaults
from nav_nodes.sensors.star_tracker import StarTrackerDriver
from nav_nodes.stage import Stage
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


def _orbital_slam(p: OrbiterParameters, frames: Frames, prior: NavigationState) -> Stage:
    if prior.pose.position @ prior.pose.position < (0.5 * p.body.radius) ** 2:
        raise InputError("initial.position lies deep inside body.radius; give both in metres, from the body's centre")
    if not prior.velocity.any():
        raise InputError("initial.velocity is missing or zero; an orbit needs one")
    common.require_attitudes_in_map(p.star_tracker)
    atlas = read_atlas(p.map.landmarks) if p.map.landmarks else None
    return OrbitalSlam(
        p.orbit, known_forces(p), p.unknown_forces, prior, atlas, p.map.most_landmarks, frames, p.frames.base_frame
    )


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

MISSION = Mission(
    "orbiter",
    OrbiterParameters,
    (
        CAMERA.enhancement("image_enhancement"),
        replace(CAMERA.tracking("feature_tracking"), is_threaded=True),
        common.star_tracker_interface(optional=False),
        StageEntry(
            "orbital_slam",
            _orbital_slam,
            inputs={
                **common.MOUNTS,
                common.INITIAL_POSE: "on_seed",
                common.ATTITUDE: "on_attitude",
                CAMERA.tracks: "on_tracks",
                END_OF_INPUT: "on_end",
            },
            outputs=(common.ESTIMATE, ELEMENTS, common.LANDMARKS, ATLAS, common.SENSOR_ERRORS),
            sections=(
                *common.ESTIMATOR_SECTIONS,
                "body",
                "forces",
                "spice",
                "unknown_forces",
                "map",
                "orbit",
                "star_tracker",
            ),
            navigation=Navigation(
                lambda p: p.body,
                forces=lambda p: UnknownForces(p.unknown_forces, known_forces(p)),
                error_priors=lambda p: {CAMERAS: p.sensors.camera.error_priors("camera")},
                watches=(Watch("camera", _DISPUTE, is_vital=True),),
                checks=(check_intrinsics, check_attitude_at_start, _check_travel),
            ),
        ),
    ),
)
