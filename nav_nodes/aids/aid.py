"""What a kind of sensor declares in order to aid the filter."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from nav_nodes.navigation.calibration import ErrorPrior
from nav_nodes.world.body import Body


@dataclass(frozen=True, eq=False)
class SensorState:
    """The filter's estimate of the sensor's own frame in the map, at the stamp of a reading."""

    stamp: int
    position: np.ndarray
    rotation: np.ndarray
    """From the sensor's axes to the map's."""
    velocity: np.ndarray
    """Over the ground, along the map's axes."""


@dataclass(frozen=True, eq=False)
class Measurement:
    """A reading less its prediction, and the prediction's Jacobians, all in units of the noise's sigma.

    Each Jacobian has a row for each residual. One that is left out is zero.
    """

    residuals: ArrayLike
    by_position: ArrayLike = 0.0
    by_attitude: ArrayLike = 0.0
    """By a small turn of the sensor about the map's axes."""
    by_velocity: ArrayLike = 0.0
    by_errors: ArrayLike = 0.0


class Aid(ABC):
    """The filter orders, gates and fuses its readings, estimates its errors, and reports its faults."""

    kind: ClassVar[str]
    """The name of its section in the site file."""
    Config: ClassVar[type]
    """That section, as a frozen dataclass of parameters."""
    topic: ClassVar[str]
    """The part of its topic that follows the sensor's name."""
    message: ClassVar[str]
    """That topic's type, which must have a header."""
    size: ClassVar[int]
    """How many numbers a reading has."""
    is_directional: ClassVar[bool] = True
    """Whether a turn of its mount changes its readings, so that the mount's error must be estimated."""
    reading_name: ClassVar[str] = ""
    """What the counts call one reading, if not by the sensor's name."""
    sections: ClassVar[tuple[str, ...]] = ()
    """The other sections of the site file that it reads."""

    def __init__(self, site: Any, body: Body) -> None:
        """`site` has the sections as attributes. Raise InputError if it lacks something."""
        self.config = getattr(site, self.kind)

    @staticmethod
    @abstractmethod
    def read(message: Any) -> ArrayLike:
        """A message's numbers."""

    @property
    def errors(self) -> Sequence[ErrorPrior]:
        """Its constant errors, besides the mount's."""
        return ()

    @abstractmethod
    def measure(self, values: np.ndarray, sensor: SensorState, errors: np.ndarray) -> Measurement:
        """`values` are finite, and `errors` are the present estimates. Raise InputError for an invalid reading."""
