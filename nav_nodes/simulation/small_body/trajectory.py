"""A survey and a descent, as seen from the spinning body."""

from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np

from nav_nodes.errors import InputError
from nav_nodes.geometry.pose import Pose, rotation_matrix
from nav_nodes.motion.orbit_propagation import propagate
from nav_nodes.simulation.flights import sway
from nav_nodes.simulation.small_body.scenario import Scenario
from nav_nodes.simulation.small_body.shape import Surface

_PAPER_ALTITUDE = 700 / 556  # lengths of the body
_SWINGS_PER_TURN = 0.85  # so that no turn repeats the last one's view
_POINTING_ERROR = np.radians(0.7)
_BRAKING_FRAMES = 5


@dataclass(frozen=True)
class Moment:
    seconds: float
    map_from_base: Pose
    sun: np.ndarray


def fly(rng: np.random.Generator, scenario: Scenario, surface: Surface) -> list[Moment]:
    """`base_link` points its -z axis at the body, and its y axis to the north."""
    survey, descent, period = scenario.survey, scenario.descent, scenario.camera.period
    rate = scenario.body.spin_rate + survey.orbit_rate
    surveying = max(1, round(2 * np.pi * survey.turns / (rate * period)))
    # The descent soon matches the body's spin, or the ground would race past.
    braking = np.cumsum(np.exp(-np.arange(descent.frames) / _BRAKING_FRAMES))
    descending = period * (surveying - 1) + descent.period * (1 + np.arange(descent.frames))
    seconds = np.append(period * np.arange(surveying), descending)
    swept = rate * np.append(seconds[:surveying], seconds[surveying - 1] + descent.period * braking)
    start = rng.uniform(0, 2 * np.pi)
    ups = _directions(start - swept, np.radians(survey.latitude_deg) * np.sin(_SWINGS_PER_TURN * swept))
    suns = _directions(start + np.radians(survey.phase_deg) - scenario.body.spin_rate * seconds, np.zeros(len(seconds)))

    distances = np.full(len(seconds), surface.radius + (survey.altitude or _PAPER_ALTITUDE * surface.length))
    if descent.frames:
        height = surface.distance(surface.centre + distances[0] * ups[-1], -ups[-1])
        if not descent.end_altitude < height < np.inf:
            raise InputError(f"the descent starts {height:.0f} m above the ground; lower descent.end_altitude")
        distances[surveying:] -= height - np.geomspace(height, descent.end_altitude, descent.frames + 1)[1:]
    if scenario.orbit.free:
        ups, distances = _orbit(scenario, surface, seconds, distances[0] * ups[0], suns[0])
    wobbles = _POINTING_ERROR * np.column_stack([sway(rng, np.arange(len(seconds)), 6, 40) for _ in range(3)])
    moments = []
    for at, up, distance, wobble, sun in zip(seconds, ups, distances, wobbles, suns, strict=True):
        east = np.cross([0, 0, 1], up) / np.hypot(*up[:2])
        rotation = np.column_stack([east, np.cross(up, east), up]) @ rotation_matrix(wobble)
        moments.append(Moment(float(at), Pose(rotation, surface.centre + distance * up), sun))
    return moments


def _orbit(
    scenario: Scenario, surface: Surface, seconds: np.ndarray, start: np.ndarray, sun: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Directions and distances from the middle of the body, under the uneven pull of its mass and sunlight's push."""
    mass, tilt = surface.mass(scenario.body.density), np.radians(scenario.orbit.inclination_deg)
    offset, spin = surface.centre + start - mass.centre, np.array([0, 0, scenario.body.spin_rate])
    distance, east = np.linalg.norm(offset), np.cross([0, 0, 1], offset) / np.hypot(*offset[:2])
    heading = np.cos(tilt) * east + np.sin(tilt) * np.cross(offset / distance, east)
    states = [np.append(offset, np.sqrt(mass.mu / distance) * heading)]
    push = -scenario.orbit.push * mass.mu / distance**2 * sun

    def acceleration(first: float, later: float, position: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        turned = rotation_matrix(spin * (first + later))
        return turned @ mass.pull(position @ turned) + push, np.zeros((3, 3))

    for first, last in pairwise(seconds):
        states.append(propagate(partial(acceleration, first), states[-1], last - first)[0])
    places = np.array([state[:3] @ rotation_matrix(spin * at) for state, at in zip(states, seconds, strict=True)])
    distances = np.linalg.norm(places := places + mass.centre - surface.centre, axis=1)
    if distances.min() < surface.radius:
        raise InputError("the orbit runs into the body; raise survey.altitude, or lower orbit.push")
    return places / distances[:, None], distances


def _directions(longitudes: np.ndarray, latitudes: np.ndarray) -> np.ndarray:
    across = np.cos(latitudes)
    return np.column_stack([across * np.cos(longitudes), across * np.sin(longitudes), np.sin(latitudes)])
