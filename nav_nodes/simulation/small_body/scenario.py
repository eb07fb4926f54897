"""What can be chosen about a simulated visit to a small body."""

from dataclasses import dataclass
from typing import Literal

from nav_nodes.errors import InputError
from nav_nodes.motion.odometry_track import OdometryConfig
from nav_nodes.parameters import Vector3, parameter, with_defaults
from nav_nodes.sensors.altimeter import AltimeterConfig
from nav_nodes.simulation.calibration import CalibrationScenario


@dataclass(frozen=True)
class BodyScenario:
    shape: str = parameter("", help="a shape model (OBJ, PLY or STL) that spins about its z axis; else a rubble pile")
    shape_unit: Literal["m", "km"] = parameter("m", help="of that file's coordinates")
    size: Vector3 = parameter((556.0, 303.0, 243.0), help="of the rubble pile", unit="m", low=1, high=1e6)
    boulders: int = parameter(1500, help="on the rubble pile", low=0, high=20_000)
    spin_rate: float = parameter(1.44e-4, help="about +z", unit="rad/s", low=1e-7, high=1)
    density: float = parameter(1900.0, help="for its gravity, in an orbit", unit="kg/m^3", low=1, high=25_000)
    albedo_contrast: float = parameter(
        0.08, help="of each scale of the ground's pattern; 0 leaves relief alone", low=0, high=1
    )
    reflectance: Literal["lambert", "hapke"] = parameter("hapke", help="how the ground scatters light")


@dataclass(frozen=True)
class SurveyScenario:
    turns: float = parameter(1.4, help="how often the view goes round the body", low=0.001, high=100)
    altitude: float = parameter(
        0.0, help="above the body's far end; 0 is 1.26 lengths, as in the paper", unit="m", low=0
    )
    latitude_deg: float = parameter(5.0, help="how far it swings north and south", unit="deg", low=0, high=80)
    phase_deg: float = parameter(
        20.0, help="between the Sun and the view, at the start", unit="deg", low=-180, high=180
    )
    orbit_rate: float = parameter(
        0.0, help="against the spin, which changes the phase; 0 hovers under the Sun", unit="rad/s", low=0, high=1
    )


@dataclass(frozen=True)
class OrbitScenario:
    free: bool = parameter(False, help="coast along a circular orbit at survey.altitude, in place of the survey's path")
    inclination_deg: float = parameter(140.0, help="to the equator", unit="deg", low=0, high=180)
    push: float = parameter(0.05, help="of sunlight, as a share of the body's pull at the start", low=0, high=0.3)


@dataclass(frozen=True)
class DescentScenario:
    frames: int = parameter(0, help="of a descent after the survey; 0 is none", low=0, high=100_000)
    period: float = parameter(40.0, help="between them", unit="s", low=0.01)
    end_altitude: float = parameter(30.0, help="above the ground", unit="m", low=1)


@dataclass(frozen=True)
class CameraScenario:
    size: int = parameter(512, help="of the square images", unit="px", low=128, high=2048)
    field_of_view_deg: float = parameter(40.0, help="across", unit="deg", low=1, high=120)
    period: float = parameter(259.72, help="between the survey's frames", unit="s", low=0.01)
    noise: float = parameter(3.0, help="in each pixel", unit="grey levels", low=0, high=100)


@dataclass(frozen=True)
class AttitudeScenario:
    sigma_deg: float = parameter(0.0, help="its noise; 0 leaves it out", unit="deg", low=0, high=90)
    reference: Literal["map", "inertial"] = parameter("map", help="what its attitudes are relative to")


@dataclass(frozen=True)
class PriorScenario:
    position_sigma: float = parameter(0.1, help="how wrong the stated start is", unit="m", low=0, high=1e6)
    orientation_sigma_deg: float = parameter(0.01, help="the same for its orientation", unit="deg", low=0, high=30)


@dataclass(frozen=True, kw_only=True)
class Scenario:
    preset: Literal["none", "paper", "relief", "orbit", "descent"] = parameter(
        "none", help="settings that yours are laid over; see docs/small_body.md"
    )
    body: BodyScenario
    survey: SurveyScenario
    orbit: OrbitScenario
    descent: DescentScenario
    camera: CameraScenario
    altimeter: AltimeterConfig = with_defaults(sigma=0.0, sigma_fraction=0.058)
    odometry: OdometryConfig = with_defaults(
        bias_fraction=0.0, noise_fraction=0.05, rotation_sigma_deg=0.3, bias_length=1e9
    )
    has_odometry: bool = parameter(True, help="whether the vehicle gives odom")
    star_tracker: AttitudeScenario
    calibration: CalibrationScenario
    prior: PriorScenario

    def __post_init__(self) -> None:
        if self.orbit.free and self.descent.frames:
            raise InputError("a free orbit has no descent; set orbit.free=false or descent.frames=0")


# Table 1 of Cocaud and Kubota. Uniform noise of 10 either way has a deviation of 5.8.
_PAPER = {
    "body.reflectance": "lambert",
    "survey.turns": 2,
    "survey.altitude": 700,
    "survey.latitude_deg": 0,
    "survey.phase_deg": 0,
    "camera.noise": 5.8,
}
PRESETS = {
    "paper": _PAPER,
    "relief": _PAPER | {"survey.altitude": 0, "body.albedo_contrast": 0},
    "orbit": {
        "orbit.free": True,
        "survey.turns": 2,
        "survey.phase_deg": -40,
        "body.albedo_contrast": 0,
        "camera.period": 360,
        "camera.noise": 1.5,
        "altimeter.sigma": 1,
        "altimeter.sigma_fraction": 0,
        "has_odometry": False,
        "star_tracker.sigma_deg": 0.005,
        "star_tracker.reference": "inertial",
    },
    "descent": {"survey.turns": 1.2, "survey.altitude": 700, "descent.frames": 100},
}
