"""What can be chosen about a simulated orbit."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from nav_nodes.errors import InputError
from nav_nodes.geometry.orbits import Elements
from nav_nodes.parameters import Vector3, parameter, with_defaults
from nav_nodes.sensors.star_tracker import StarTrackerConfig
from nav_nodes.simulation.calibration import CalibrationScenario
from nav_nodes.world.body import RoundBody


@dataclass(frozen=True)
class OrbitScenario:
    """Clementine's, as Vassallo, Tabib and Peterson give it."""

    semi_major_axis: float = parameter(3414.5e3, help="of the orbit at the start", unit="m", low=1)
    eccentricity: float = parameter(0.3678, help="of the orbit at the start", low=0, high=0.95)
    inclination_deg: float = parameter(114.146, help="to the equator", unit="deg", low=0, high=180)
    ascending_node_deg: float = parameter(3.201, help="its longitude", unit="deg", low=0, high=360)
    periapsis_argument_deg: float = parameter(26.059, help="from the node", unit="deg", low=0, high=360)
    true_anomaly_deg: float = parameter(162.997, help="at the start", unit="deg", low=0, high=360)

    @property
    def elements(self) -> Elements:
        angles = self.inclination_deg, self.ascending_node_deg, self.periapsis_argument_deg, self.true_anomaly_deg
        return Elements(self.semi_major_axis, self.eccentricity, *np.radians(angles))


@dataclass(frozen=True)
class SurfaceScenario:
    flattening: float = parameter(0.0, help="of the procedural body", low=0, high=0.3)
    relief: float = parameter(0.001, help="the deviation of its hills, as a share of the radius", low=0, high=0.03)
    relief_map: str = parameter("", help="an image of heights instead: equirectangular, from 180 W, north up")
    relief_scale: float = parameter(1.0, help="metres for each of that image's units", unit="m")
    relief_offset: float = parameter(0.0, help="the height above body.radius of its 0", unit="m")
    albedo_map: str = parameter("", help="an image of albedo, laid out likewise")
    sun_longitude_deg: float = parameter(
        200.0, help="of the Sun, which is over the equator", unit="deg", low=0, high=360
    )


@dataclass(frozen=True)
class ForcesScenario:
    """The site file mentions none of these."""

    roughness: float = parameter(
        0.0, help="Kaula's constant of a drawn gravity field; the Moon's is 2.5e-4", low=0, high=0.1
    )
    degree: int = parameter(50, help="the highest of that field", low=2, high=300)
    planet_mu: float = parameter(
        0.0, help="of a planet over longitude 0; the Earth's is 3.986e14", unit="m^3/s^2", low=0
    )
    planet_distance: float = parameter(3.844e8, help="from the body", unit="m", low=1)
    area_to_mass: float = parameter(
        0.0, help="that sunlight pushes, at the Earth's distance", unit="m^2/kg", low=0, high=10
    )
    burn: Vector3 = parameter(
        (0.0, 0.0, 0.0), help="an impulse: radial, along the track and across it", unit="m/s", low=-1e3, high=1e3
    )
    burn_minutes: float = parameter(0.0, help="when it comes", unit="min", low=0, high=1e6)


@dataclass(frozen=True)
class CameraScenario:
    width: int = parameter(960, help="of the images, which are 16 by 9", unit="px", low=160, high=4096)
    field_of_view_deg: float = parameter(
        49.134, help="across; the paper's is 35 mm on a 32 mm sensor", unit="deg", low=1, high=120
    )
    period: float = parameter(60.0, help="between frames", unit="s", low=0.1)
    noise: float = parameter(1.0, help="in each pixel", unit="grey levels", low=0, high=100)


@dataclass(frozen=True)
class PriorScenario:
    position_sigma: float = parameter(10e3, help="how wrong the stated start is", unit="m", low=0, high=1e6)
    velocity_sigma: float = parameter(100.0, help="the same for its velocity", unit="m/s", low=0, high=1e4)


@dataclass(frozen=True, kw_only=True)
class Scenario:
    preset: Literal["none", "paper", "low_lunar", "vesta"] = parameter(
        "none", help="settings that yours are laid over; see docs/orbiter.md"
    )
    minutes: float = parameter(420.0, help="how long it flies", unit="min", low=0.01, high=1e6)
    body: RoundBody = with_defaults(mu=4.9028e12, radius=1737.4e3, j2=2.033e-4, spin_rate=2.6617e-6)
    orbit: OrbitScenario
    forces: ForcesScenario
    surface: SurfaceScenario
    camera: CameraScenario
    star_tracker: StarTrackerConfig = with_defaults(sigma_deg=0.003)
    calibration: CalibrationScenario
    prior: PriorScenario

    def __post_init__(self) -> None:
        if self.orbit.semi_major_axis * (1 - self.orbit.eccentricity) < 1.01 * self.body.radius:
            raise InputError("the orbit's periapsis is in or on the body; raise orbit.semi_major_axis")


PRESETS = {
    "paper": {"minutes": 1200, "camera.width": 1920, "camera.period": 30},
    "low_lunar": {"minutes": 240, "camera.period": 10, "orbit.semi_major_axis": 1837.4e3, "orbit.eccentricity": 0},
    "vesta": {
        "minutes": 1500,
        "camera.period": 120,
        "body.mu": 1.7288e10,
        "body.radius": 265e3,
        "body.j2": 0.0711,
        "body.spin_rate": 3.2671e-4,
        "orbit.semi_major_axis": 950e3,
        "orbit.eccentricity": 0.01,
        "orbit.inclination_deg": 90,
        "surface.flattening": 0.2,
        "surface.relief": 0.012,
        "prior.position_sigma": 2e3,
        "prior.velocity_sigma": 5,
    },
}
