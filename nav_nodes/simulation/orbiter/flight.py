"""The true orbit, under forces that the site file does not mention."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from nav_nodes.geometry.orbits import orbit_axes
from nav_nodes.geometry.pose import rotation_matrix
from nav_nodes.motion.orbit_propagation import coast
from nav_nodes.simulation.orbiter.scenario import Scenario
from nav_nodes.stage import NANOSECONDS
from nav_nodes.world.forces import Forces
from nav_nodes.world.gravity_field import GravityField
from nav_nodes.world.surroundings import SteadySpin, Surroundings

_ASTRONOMICAL_UNIT = 149_597_870_700.0


@dataclass(frozen=True)
class _Sky:
    """A fixed Sun, and a planet that stays over longitude 0, as the Earth does at the Moon."""

    scenario: Scenario

    @property
    def mus(self) -> np.ndarray:
        return np.trim_zeros(np.array([self.scenario.forces.planet_mu]))

    def at(self, stamp: int) -> Surroundings:
        alone, forces = SteadySpin(self.scenario.body, 0).at(stamp), self.scenario.forces
        planet = forces.planet_distance * alone.map_from_body[:, 0]
        states = np.array([[*planet, *np.cross(alone.spin, planet)]])[: len(self.mus)]
        sun = np.pad(_ASTRONOMICAL_UNIT * sun_direction(self.scenario), (0, 3)) if forces.area_to_mass else None
        return replace(alone, mus=self.mus, states=states, sun=sun)


def sun_direction(scenario: Scenario) -> np.ndarray:
    return rotation_matrix([0, 0, np.radians(scenario.surface.sun_longitude_deg)])[:, 0]


def frame_count(scenario: Scenario) -> int:
    return max(1, round(60 * scenario.minutes / scenario.camera.period))


def true_states(rng: np.random.Generator, scenario: Scenario) -> Iterator[tuple[float, np.ndarray]]:
    """The seconds and the state at each frame."""
    body, hidden, period = scenario.body, scenario.forces, scenario.camera.period
    field = GravityField.by_kaula(rng, body.mu, body.radius, hidden.degree, hidden.roughness)
    forces = Forces(body, _Sky(scenario), field if hidden.roughness else None, hidden.area_to_mass)
    state, burn = scenario.orbit.elements.state(body.mu), round(60 * hidden.burn_minutes * NANOSECONDS)
    for frame in range(frame_count(scenario)):
        yield frame * period, state
        start, end = (round(each * period * NANOSECONDS) for each in (frame, frame + 1))
        if start <= burn < end and any(hidden.burn):
            state, start = coast(forces, state, start, burn)[0], burn
            state = state + np.pad(np.array(hidden.burn) @ orbit_axes(state[:3], state[3:]), (3, 0))
        state = coast(forces, state, start, end)[0]
