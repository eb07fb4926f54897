"""What can be chosen about a simulated flight."""

from dataclasses import dataclass

from nav_nodes.parameters import parameter
from nav_nodes.sensors.altimeter import AltimeterConfig
from nav_nodes.sensors.imu import ImuConfig
from nav_nodes.simulation.calibration import CalibrationScenario
from nav_nodes.simulation.flights import Pattern
from nav_nodes.simulation.shadow import ShadowScenario


@dataclass(frozen=True)
class TerrainScenario:
    dem: str = parameter("", help="fly over the middle of this raster; empty for procedural terrain")
    cell: float = parameter(1.0, help="the procedural DEM's cell", unit="m", low=0.01, high=1000)
    roughness: float = parameter(1.0, help="a factor on the procedural relief", low=0, high=3)
    albedo_contrast: float = parameter(0.12, help="the deviation of log albedo, unknown to the DEM", low=0, high=2)
    dem_noise_cells: float = parameter(0.03, help="the procedural DEM's height error", unit="cells", low=0, high=10)


@dataclass(frozen=True)
class SunScenario:
    azimuth_deg: float = parameter(120.0, help="the true Sun, clockwise from north", unit="deg", low=0, high=360)
    elevation_deg: float = parameter(35.0, help="the true Sun's elevation", unit="deg", low=1, high=90)
    azimuth_error_deg: float = parameter(
        5.0, help="added to the azimuth in the site file", unit="deg", low=-180, high=180
    )
    elevation_error_deg: float = parameter(-3.0, help="added to the elevation there", unit="deg", low=-89, high=89)
    intensity: float = parameter(1.0, help="brightness, relative to a good exposure", low=0, high=100)


@dataclass(frozen=True)
class FlightScenario:
    pattern: Pattern = parameter("circular", help="the shape of the track")
    altitude: float = parameter(0.0, help="above the ground; 0 for 150 cells, or less on a small DEM", unit="m", low=0)
    speed: float = parameter(
        0.0, help="0 for a thirtieth of the altitude a second, or less on a small DEM", unit="m/s", low=0
    )
    tilt_deg: float = parameter(2.5, help="how much the vehicle sways", unit="deg", low=0, high=10)


@dataclass(frozen=True)
class CameraScenario:
    size: int = parameter(480, help="the image's side, and its focal length", unit="px", low=64, high=4096)
    rate: float = parameter(1.0, help="frames a second", unit="Hz", low=0.001, high=1000)
    noise: float = parameter(1.5, help="in each pixel", unit="grey levels", low=0, high=100)


@dataclass(frozen=True)
class PriorScenario:
    position_sigma_cells: float = parameter(5.0, help="how wrong the stated start is", unit="cells", low=0, high=1000)
    orientation_sigma_deg: float = parameter(2.0, help="the same for its orientation", unit="deg", low=0, high=180)


@dataclass(frozen=True, kw_only=True)
class Scenario:
    frames: int = parameter(240, help="how many to take", low=1, high=1_000_000)
    with_altimeter: bool = parameter(True, help="whether the vehicle has one")
    imu_rate: float = parameter(0.0, help="samples a second; 0 for no IMU", unit="Hz", low=0, high=2000)
    terrain: TerrainScenario
    sun: SunScenario
    shadow: ShadowScenario
    flight: FlightScenario
    camera: CameraScenario
    altimeter: AltimeterConfig
    imu: ImuConfig
    calibration: CalibrationScenario
    prior: PriorScenario
