"""What estimators give besides their estimates."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from nav_nodes.geometry.orbits import Elements
from nav_nodes.geometry.pose import Pose


@dataclass(frozen=True, eq=False)
class SensorErrors:
    """What the estimator has learned about its sensors."""

    stamp: int
    names: tuple[str, ...]
    values: np.ndarray
    sigmas: np.ndarray


@dataclass(frozen=True, eq=False)
class Landmarks:
    """The part of the map that is still being refined. A landmark that has left it is final."""

    stamp: int
    ids: np.ndarray
    points: np.ndarray


@dataclass(frozen=True, eq=False)
class WholeMap:
    """Every landmark of a map in which none is final."""

    stamp: int
    points: np.ndarray
    keyframes: Mapping[int, Pose] = field(default_factory=dict)
    """`map_from_base` by stamp, as now adjusted."""


@dataclass(frozen=True, eq=False)
class ParticleCloud:
    """A sample of map positions that the vehicle thinks it may be at, for people to look at."""

    stamp: int
    points: np.ndarray
    rims: np.ndarray
    """A rover's rim points of that frame, placed by the estimate."""


@dataclass(frozen=True)
class OrbitReport:
    stamp: int
    elements: Elements


@dataclass(frozen=True)
class WheelSlip:
    """Of one stretch of a rover's drive, which ended at the stamp."""

    stamp: int
    wheel_distance: float
    visual_distance: float
    slip_ratio: float
    """The length of the difference between the two steps, over the longer."""
    is_slipping: bool
