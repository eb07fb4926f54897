"""Free flight round a body. A state is position and velocity, centred on the body and not rotating."""

from itertools import pairwise

import numpy as np

from nav_nodes.stage import NANOSECONDS
from nav_nodes.world.forces import Acceleration, Forces

_LONGEST_ARC = 0.5  # rad of a grazing orbit, over which the ephemeris is read once
_MOST_ARCS = 200


def arcs(forces: Forces, start: int, end: int) -> list[tuple[int, int]]:
    """That span of stamps, in parts over which the surroundings hardly change."""
    count = int(
        np.clip(np.ceil(abs(end - start) / NANOSECONDS * forces.body.grazing_rate / _LONGEST_ARC), 1, _MOST_ARCS)
    )
    return list(pairwise(start + (end - start) * arc // count for arc in range(count + 1)))


def coast(forces: Forces, state: np.ndarray, start: int, end: int) -> tuple[np.ndarray, np.ndarray]:
    """From one stamp to another: the state, and its transition matrix."""
    transition = np.eye(6)
    for first, last in arcs(forces, start, end):
        state, step = propagate(forces.since(first), state, (last - first) / NANOSECONDS)
        transition = step @ transition
    return state, transition


def propagate(acceleration: Acceleration, state: np.ndarray, seconds: float) -> tuple[np.ndarray, np.ndarray]:
    """The state that much later, and its transition matrix."""
    from scipy.integrate import solve_ivp  # slow to import, and only orbits need it

    def rates(time: float, flat: np.ndarray) -> np.ndarray:
        pull, gradient = acceleration(time, flat[:3])
        return np.concatenate([flat[3:6], pull, flat[24:], (gradient @ flat[6:24].reshape(3, 6)).ravel()])

    if not seconds:
        return state, np.eye(6)
    start = np.concatenate([state, np.eye(6).ravel()])
    units = np.linalg.norm(state[:3]) * np.repeat([1, 1 / abs(seconds)], 3)
    floors = np.concatenate([1e-12 * units, 1e-9 * np.outer(units, 1 / units).ravel()])
    end = solve_ivp(rates, (0, seconds), start, "DOP853", first_step=abs(seconds), rtol=1e-10, atol=floors).y[:, -1]
    return end[:6], end[6:].reshape(6, 6)


def process_noise(seconds: float, density: float) -> np.ndarray:
    """Q of white acceleration with that density, in m/s^2/sqrt(Hz)."""
    return density**2 * np.kron([[seconds**3 / 3, seconds**2 / 2], [seconds**2 / 2, seconds]], np.eye(3))
