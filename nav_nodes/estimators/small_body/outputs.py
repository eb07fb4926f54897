"""What the smoother learns of the body itself."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class BodyConstants:
    """In the map, with a sigma along each axis."""

    stamp: int
    spin: np.ndarray
    spin_sigma: np.ndarray
    centre_of_mass: np.ndarray
    centre_of_mass_sigma: np.ndarray
    mu: float
    mu_sigma: float


@dataclass(frozen=True, eq=False)
class SurfacePoints:
    stamp: int
    points: np.ndarray
    views: np.ndarray
    """A unit vector from each towards the cameras that saw it, which tells the outside from the inside."""
