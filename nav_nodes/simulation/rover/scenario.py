"""What can be chosen about a simulated traverse."""

from dataclasses import dataclass
from typing import Literal

from nav_nodes.motion.odometry_track import OdometryConfig
from nav_nodes.parameters import parameter
from nav_nodes.sensors.star_tracker import StarTrackerConfig
from nav_nodes.simulation.calibration import CalibrationScenario


@dataclass(frozen=True)
class RouteScenario:
    pattern: Literal["straight", "half_survey", "full_survey"] = parameter(
        "half_survey", help="how each landmark is passed"
    )
    landmarks: int = parameter(2, help="how many mapped craters", low=1, high=100)
    spacing: float = parameter(300.0, help="the drive up to each", unit="m", low=20, high=5000)
    stop_every: float = parameter(10.0, help="the distance between stereo pairs", unit="m", low=0.5, high=100)
    transit_every: float = parameter(
        0.0,
        help="the same between landmarks, even in a continuous drive, to save rendering; 0 for no other",
        unit="m",
        low=0,
        high=1000,
    )
    step: float = parameter(
        0.0, help="drive continuously, with a pair at least this often; 0 takes them at stops", unit="m", low=0, high=10
    )
    turn_step_deg: float = parameter(8.0, help="the same while it turns", unit="deg", low=0.1, high=90)
    speed: float = parameter(0.2, help="of a continuous drive", unit="m/s", low=1e-3, high=10)
    survey_range: float = parameter(10.0, help="a survey's distance from the rim", unit="m", low=3, high=30)
    pass_range: float = parameter(3.0, help="a straight pass's distance from the rim", unit="m", low=1, high=30)
    look_deg: float = parameter(
        30.0, help="how far the rover turns to look at each stop of a straight pass", unit="deg", low=0, high=180
    )


@dataclass(frozen=True)
class TerrainScenario:
    dem: str = parameter("", help="drive over the middle of this raster; empty for rolling ground from noise")
    least_diameter: float = parameter(7.5, help="of the landmarks", unit="m", low=2, high=40)
    greatest_diameter: float = parameter(20.0, help="of the landmarks", unit="m", low=2, high=40)
    irregularity: float = parameter(0.012, help="of their rims, as a share of the diameter", low=0, high=0.05)
    crater_density: float = parameter(0.012, help="unmapped craters over 1 m wide", unit="1/m^2", low=0, high=0.1)
    rock_density: float = parameter(0.01, help="rocks over 0.3 m wide", unit="1/m^2", low=0, high=0.5)


@dataclass(frozen=True)
class CatalogueScenario:
    sigma: float = parameter(0.2, help="the error of each landmark's position", unit="m", low=0, high=100)
    outlines: bool = parameter(False, help="also write the rims' outlines")
    absent: int = parameter(0, help="the landmark, counted from 1, that is not on the ground; 0 for none", low=0)
    decoy: int = parameter(0, help="the landmark that has an unmapped crater beside it; 0 for none", low=0)
    decoy_scale: float = parameter(0.8, help="that crater's size, relative to the landmark's", low=0.1, high=2)


@dataclass(frozen=True)
class CameraScenario:
    width: int = parameter(896, help="of the images", unit="px", low=128, high=4096)
    height: int = parameter(512, help="of the images", unit="px", low=96, high=4096)
    field_of_view_deg: float = parameter(65.0, help="across", unit="deg", low=20, high=100)
    baseline: float = parameter(0.26, help="between the cameras", unit="m", low=0.01, high=2)
    mast: float = parameter(2.0, help="the cameras' height", unit="m", low=0.5, high=5)
    noise: float = parameter(1.2, help="in each pixel", unit="grey levels", low=0, high=100)
    exposure: Literal["fixed", "automatic"] = parameter(
        "fixed", help="automatic follows the brightest ground, a few frames late; sunlight is always exposed so"
    )
    misalignment_deg: float = parameter(
        0.0, help="the right camera's turn, known only to /tf_static", unit="deg", low=0, high=5
    )


@dataclass(frozen=True)
class LampScenario:
    offset: float = parameter(-0.2, help="its height above the cameras", unit="m", low=-0.45, high=2)
    power: float = parameter(1.0, help="1 makes the nearest ground bright but not white", low=0, high=100)


@dataclass(frozen=True)
class SunScenario:
    elevation_deg: float = parameter(0.0, help="0 is night; by day the lamp is off", unit="deg", low=0, high=90)
    azimuth_deg: float = parameter(120.0, help="towards it, clockwise from grid north", unit="deg", low=-360, high=360)


@dataclass(frozen=True)
class SlipScenario:
    ratio: float = parameter(
        0.0, help="the share of the wheels' distance that is lost on loose ground", low=0, high=0.99
    )
    start: float = parameter(20.0, help="the distance driven before that ground", unit="m", low=0)
    length: float = parameter(25.0, help="of that ground", unit="m", low=0)


@dataclass(frozen=True)
class PriorScenario:
    position_sigma: float = parameter(1.0, help="how wrong the stated start is", unit="m", low=0, high=1000)
    orientation_sigma_deg: float = parameter(0.1, help="the same for its orientation", unit="deg", low=0, high=180)


_DRIVE = {"route.pattern": "straight", "route.landmarks": 1, "route.spacing": 60, "route.step": 0.8, "slip.ratio": 0.3}
PRESETS = {
    "night_drive": _DRIVE | {"camera.exposure": "automatic"},
    "day_drive": _DRIVE | {"sun.elevation_deg": 25},
}


@dataclass(frozen=True, kw_only=True)
class Scenario:
    preset: Literal["stops", "night_drive", "day_drive"] = parameter(
        "stops", help="the paper's stops by night, or a continuous drive through slip and straight past a landmark"
    )
    site: str = parameter("", help="a site file whose added sensors the vehicle carries too")
    route: RouteScenario
    terrain: TerrainScenario
    catalogue: CatalogueScenario
    camera: CameraScenario
    lamp: LampScenario
    sun: SunScenario
    slip: SlipScenario
    odometry: OdometryConfig
    star_tracker: StarTrackerConfig
    calibration: CalibrationScenario
    prior: PriorScenario
