"""How a body is turned at one moment, and where the Sun and other bodies are."""

from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from nav_nodes.geometry.pose import rotation_matrix
from nav_nodes.stage import NANOSECONDS
from nav_nodes.world.body import RoundBody


@dataclass(frozen=True, eq=False)
class Surroundings:
    """A state is a position and a velocity in the map, from the body's centre."""

    map_from_body: np.ndarray
    spin: np.ndarray
    """In the map."""
    mus: np.ndarray = field(default_factory=lambda: np.zeros(0))
    states: np.ndarray = field(default_factory=lambda: np.zeros((0, 6)))
    """Of the third bodies."""
    sun: np.ndarray | None = None
    problem: str = ""
    """Why this is only a guess."""

    def turned(self, seconds: float) -> np.ndarray:
        """`map_from_body`, that much later."""
        return rotation_matrix(self.spin * seconds) @ self.map_from_body


class Ephemeris(Protocol):
    @property
    def mus(self) -> np.ndarray:
        """Of the third bodies."""

    def at(self, stamp: int) -> Surroundings: ...


@dataclass(frozen=True)
class SteadySpin:
    """About the map's +z, with nothing else in the sky."""

    body: RoundBody
    epoch: int
    """The stamp at which the body's frame is the map."""
    mus = np.zeros(0)

    def at(self, stamp: int) -> Surroundings:
        turned = self.body.map_from_body((stamp - self.epoch) / NANOSECONDS)
        return Surroundings(turned, np.array([0, 0, self.body.spin_rate]))
