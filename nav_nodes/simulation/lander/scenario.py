"""What can be chosen about a simulated descent."""

from dataclasses import dataclass
from typing import Literal

from nav_nodes.errors import InputError
from nav_nodes.parameters import parameter, with_defaults
from nav_nodes.sensors.altimeter import AltimeterConfig
from nav_nodes.sensors.imu import ImuConfig
from nav_nodes.simulation.calibration import CalibrationScenario
from nav_nodes.simulation.shadow import ShadowScenario

MOVING_OFF = 4.0  # s from rest to full speed


@dataclass(frozen=True)
class FlightScenario:
    trajectory: int = parameter(
        5,
        help="1 to 4 are lines, 5 and 6 S-curves, 7 and 8 half ellipses, 9 and 10 half circles; 0 hovers",
        low=0,
        high=10,
    )
    duration: float = parameter(100.0, help="of the flight; a longer one goes to and fro", unit="s", low=1, high=10_000)
    start_height: float = parameter(130.0, help="above the mean ground", unit="m", low=25, high=250)
    end_height: float = parameter(45.0, help="above the mean ground", unit="m", low=25, high=250)
    tilt_deg: float = parameter(2.0, help="how much the vehicle sways", unit="deg", low=0, high=8)
    gravity: float = parameter(1.315, help="Europa's", unit="m/s^2", low=0, high=100)
    rest: float = parameter(0.0, help="how long the vehicle is still before it moves off", unit="s", low=0, high=10_000)

    def __post_init__(self) -> None:
        if self.rest and self.rest + MOVING_OFF > self.duration:
            raise InputError(
                f"flight.rest is {self.rest:g} s and moving off takes {MOVING_OFF:g} s, "
                f"but flight.duration is {self.duration:g} s; shorten the rest or lengthen the flight"
            )


@dataclass(frozen=True)
class LightScenario:
    azimuth_deg: float = parameter(70.0, help="towards the Sun, clockwise from north", unit="deg", low=0, high=360)
    elevation_deg: float = parameter(60.0, help="a high Sun puts its glare in view", unit="deg", low=1, high=90)
    specular: float = parameter(12.0, help="the ice's specular albedo, against a diffuse one of 1", low=0, high=1000)
    sharpness: float = parameter(40.0, help="the Phong exponent", low=1, high=10_000)


@dataclass(frozen=True)
class SensorScenario:
    cameras: Literal["both", "visible", "thermal"] = parameter("both", help="which the vehicle has")
    frame_rate: float = parameter(
        1.0, help="of each camera; the thermal one is out of step", unit="Hz", low=0.05, high=60
    )
    imu_rate: float = parameter(50.0, help="samples a second", unit="Hz", low=5, high=2000)
    altimeter_rate: float = parameter(5.0, help="ranges a second; 0 for no altimeter", unit="Hz", low=0, high=200)
    visible_time_offset: float = parameter(
        0.0, help="how long after its stamp a frame is taken", unit="s", low=-1, high=1
    )
    thermal_time_offset: float = parameter(0.0, help="the same for the thermal camera", unit="s", low=-1, high=1)
    visible_noise: float = parameter(1.5, help="in each pixel", unit="grey levels", low=0, high=100)
    thermal_noise: float = parameter(0.05, help="in each pixel", unit="K", low=0, high=20)


@dataclass(frozen=True)
class PriorScenario:
    position_sigma: float = parameter(0.01, help="how wrong the stated start is", unit="m", low=0, high=10_000)
    orientation_sigma_deg: float = parameter(0.05, help="the same for its orientation", unit="deg", low=0, high=30)
    velocity_sigma: float = parameter(0.2, help="the same for its velocity", unit="m/s", low=0, high=100)
    with_velocity: bool = parameter(True, help="whether the site file gives the initial velocity and its sigma")
    with_bias_sigmas: bool = parameter(True, help="whether it gives the sigmas of the IMU's turn-on biases")


@dataclass(frozen=True)
class ApproachScenario:
    body: Literal["none", "mars", "moon"] = parameter(
        "none", help="a powered descent to that body, with maps and a visible camera, in place of a flight over ice"
    )
    duration: float = parameter(180.0, help="of the descent", unit="s", low=10, high=2000)
    start_height: float = parameter(10_000.0, help="above the target", unit="m", low=200, high=20_000)
    end_height: float = parameter(30.0, help="above the target", unit="m", low=15, high=200)
    pitch_deg: float = parameter(20.0, help="how far back it leans until its pitch-over", unit="deg", low=0, high=35)
    divert: float = parameter(0.02, help="the move sideways, as a share of the starting height", low=0, high=0.05)
    dem: str = parameter("", help="land in the middle of this raster; empty for procedural ground")
    maps: Literal["both", "dem", "image"] = parameter("both", help="which the vehicle is given")
    dem_noise_cells: float = parameter(0.03, help="the DEM's height error", unit="cells", low=0, high=10)
    map_sigma: float = parameter(0.3, help="how far both maps are shifted, per axis", unit="m", low=0, high=1000)
    ground_height_sigma: float | None = parameter(
        None, help="how wrong the stated map.ground_height is; empty states none", unit="m", low=0, high=10_000
    )
    image_cell: float = parameter(
        4.0, help="of the orthoimage, to the nearest power of two; it is 1024 cells wide", unit="m", low=0.25, high=64
    )
    lens: Literal["narrow", "fisheye"] = parameter("narrow", help="63 or 86 degrees across")
    haze: float = parameter(0.0, help="the optical depth of the air, for each kilometre of a ray", low=0, high=10)
    image_sun_offset_deg: float = parameter(
        60.0, help="the azimuth of the orthoimage's Sun, from today's", unit="deg", low=-180, high=180
    )


@dataclass(frozen=True, kw_only=True)
class Scenario:
    preset: Literal["none", "consumer_imu", "mars_descent", "moon_descent", "mars_orthoimage"] = parameter(
        "none", help="settings that yours are laid over; see docs/lander.md"
    )
    site: str = parameter("", help="a site file whose added sensors the vehicle carries too")
    flight: FlightScenario
    approach: ApproachScenario
    sun: LightScenario
    shadow: ShadowScenario = with_defaults(sun_diameter_deg=0.1)
    sensors: SensorScenario
    imu: ImuConfig
    altimeter: AltimeterConfig
    calibration: CalibrationScenario
    prior: PriorScenario


_DESCENT = {
    "sun.elevation_deg": 35.0,
    "prior.position_sigma": 500.0,
    "prior.orientation_sigma_deg": 0.2,
    "prior.velocity_sigma": 1.0,
    "altimeter.sigma_fraction": 0.003,
    "calibration.mount_sigma_deg": 0.1,
    "calibration.focal_sigma_fraction": 0.002,
    "calibration.scale_sigma_fraction": 0.001,
}
PRESETS: dict[str, dict[str, object]] = {
    "mars_descent": {"approach.body": "mars", **_DESCENT},
    "moon_descent": {"approach.body": "moon", **_DESCENT},
    # The conditions of Perseverance's landing: no altimeter, no DEM, a coarse orthoimage, a wide lens and haze.
    "mars_orthoimage": {
        **_DESCENT,
        "approach.body": "mars",
        "approach.start_height": 7700.0,
        "approach.duration": 100.0,
        "approach.maps": "image",
        "approach.image_cell": 16.0,
        "approach.image_sun_offset_deg": 20.0,
        "approach.map_sigma": 6.0,
        "approach.ground_height_sigma": 50.0,
        "approach.lens": "fisheye",
        "approach.haze": 0.1,
        "sensors.altimeter_rate": 0.0,
        "prior.position_sigma": 200.0,
    },
    # A MEMS unit with the noise of EuRoC's ADIS16448, and a site file with only what a data sheet tells its user.
    "consumer_imu": {
        "imu.gyroscope_noise_density": 1.7e-4,
        "imu.gyroscope_random_walk": 2e-5,
        "imu.gyroscope_bias_sigma": 0.03,
        "imu.accelerometer_noise_density": 2e-3,
        "imu.accelerometer_random_walk": 3e-3,
        "imu.accelerometer_bias_sigma": 0.1,
        "sensors.imu_rate": 200,
        "prior.with_velocity": False,
        "prior.with_bias_sigmas": False,
    },
}
