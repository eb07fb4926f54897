"""The forces that are known to act on a spacecraft in free flight round a body."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from nav_nodes.errors import InputError
from nav_nodes.parameters import parameter
from nav_nodes.world.body import RoundBody
from nav_nodes.world.gravity_field import GravityField
from nav_nodes.world.gravity_file import read_gravity_field
from nav_nodes.world.spice import Kernels, SpiceConfig
from nav_nodes.world.surroundings import Ephemeris, SteadySpin, Surroundings

Acceleration = Callable[[float, np.ndarray], tuple[np.ndarray, np.ndarray]]
"""From the seconds since some start, and a position: the acceleration and its gradient."""

_SUNLIGHT = 1361 / 299_792_458 * 149_597_870_700.0**2  # N: the pressure of sunlight, times the distance squared
_SUN_RADIUS = 6.957e8
_SAME_MU, _SAME_RADIUS = 1e-3, 0.3  # shares within which a file and the site describe one body


@dataclass(frozen=True)
class ForcesConfig:
    gravity_field: Path | None = parameter(None, help="an ICGEM file or a PDS SHADR table; it replaces body.j2")
    degree: int = parameter(60, help="the highest of that field that is used", low=2, high=300)
    area_to_mass: float = parameter(
        0.0,
        help="the area that sunlight pushes, times its coefficient of reflectivity, over the mass; needs spice.kernels",
        unit="m^2/kg",
        low=0,
        high=1e3,
    )


@dataclass(frozen=True)
class Forces:
    body: RoundBody
    ephemeris: Ephemeris
    field: GravityField | None = None
    """What the body has beyond its `mu` and `j2`."""
    area_to_mass: float = 0.0

    @staticmethod
    def of(body: RoundBody, config: ForcesConfig, spice: SpiceConfig, epoch: int | None) -> "Forces":
        """`epoch` is the stamp at which the body's frame is the map."""
        field = _field_of(body, config.gravity_field, config.degree) if config.gravity_field else None
        if spice.kernels:
            return Forces(body, Kernels(spice, epoch, config.area_to_mass > 0), field, config.area_to_mass)
        if config.area_to_mass or spice.third_bodies:
            raise InputError("forces.area_to_mass and spice.third_bodies need spice.kernels, to place those bodies")
        if field and field.coefficients[:, 1:].any() and epoch is None:
            raise InputError(
                "forces.gravity_field must be turned with the body; give spice.kernels, or give map.epoch, "
                "the time at which the field's longitude 0 lies along the map's +x"
            )
        return Forces(body, SteadySpin(body, epoch or 0), field)

    def flattening(self, spin: np.ndarray) -> float:
        """That of a level surface, to first order, from the whole of J2 and this angular velocity."""
        j2 = self.body.j2 - (np.sqrt(5) * self.field.coefficients[2, 0].real if self.field else 0)
        return float(1.5 * j2 + spin @ spin / self.body.grazing_rate**2 / 2)

    def since(self, stamp: int) -> Acceleration:
        """It holds for as long as the third bodies may be taken to move in straight lines."""
        return partial(self._acceleration, self.ephemeris.at(stamp))

    def _acceleration(self, sky: Surroundings, seconds: float, position: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The gradient leaves out the field's, which would change a covariance by parts in a thousand."""
        turned = sky.turned(seconds) if self.field or sky.spin[:2].any() else sky.map_from_body
        acceleration, gradient = self.body.gravity_at(position @ turned)
        if self.field:
            acceleration = acceleration + self.field.acceleration(position @ turned)
        acceleration, gradient = turned @ acceleration, turned @ gradient @ turned.T
        for mu, state in zip(sky.mus, sky.states, strict=True):
            place = state[:3] + seconds * state[3:]
            pull, tide = point_mass(mu, position - place)
            acceleration, gradient = acceleration + pull - point_mass(mu, -place)[0], gradient + tide
        if sky.sun is not None:
            sun = sky.sun[:3] + seconds * sky.sun[3:]
            push = point_mass(-_SUNLIGHT * self.area_to_mass, position - sun)[0]
            acceleration = acceleration + _sunlit_share(position, sun, self.body.radius) * push
        return acceleration, gradient


def point_mass(mu: float, position: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Its pull at that offset from it, and the gradient."""
    squared = position @ position
    return -mu / squared**1.5 * position, mu / squared**1.5 * (3 * np.outer(position, position) / squared - np.eye(3))


def _sunlit_share(position: np.ndarray, sun: np.ndarray, radius: float) -> float:
    """Of the Sun's disc, behind a straight limb."""
    distance, to_sun = np.linalg.norm(position), np.linalg.norm(sun - position)
    apart = np.arccos(np.clip(position @ (position - sun) / (distance * to_sun), -1, 1))
    clear = np.clip((apart - np.arcsin(min(radius / distance, 1))) * to_sun / _SUN_RADIUS, -1, 1)
    return float(0.5 + (np.arcsin(clear) + clear * np.sqrt(1 - clear**2)) / np.pi)


def _field_of(body: RoundBody, path: Path, degree: int) -> GravityField:
    field = read_gravity_field(path, degree)
    if abs(field.mu / body.mu - 1) > _SAME_MU or abs(field.radius / body.radius - 1) > _SAME_RADIUS:
        raise InputError(
            f"{path} is of a body with mu {field.mu:.7g} m^3/s^2 and radius {field.radius:.7g} m, "
            f"but body.mu is {body.mu:.7g} and body.radius is {body.radius:.7g}"
        )
    return field.without_j2(body.mu, body.radius, body.j2)
