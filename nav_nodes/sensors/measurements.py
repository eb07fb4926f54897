"""What the sensors deliver. Stamps are header stamps in nanoseconds."""

from dataclasses import dataclass

import numpy as np

from nav_nodes.geometry.camera import Lens, Pinhole


@dataclass(frozen=True, eq=False)
class RawImage:
    """One channel, at the sensor's own depth. An unreadable image keeps its stamp, and says why."""

    stamp: int
    frame_id: str
    pixels: np.ndarray | None
    problem: str = ""


@dataclass(frozen=True)
class Calibration:
    stamp: int
    frame_id: str
    lens: Lens


@dataclass(frozen=True, eq=False)
class Frame:
    """An 8-bit image with no distortion. A frame that could not be made has neither image nor camera."""

    stamp: int
    frame_id: str
    image: np.ndarray | None = None
    camera: Pinhole | None = None


@dataclass(frozen=True)
class RawRange:
    stamp: int
    frame_id: str
    range: float
    min_range: float
    max_range: float


@dataclass(frozen=True)
class GroundRange:
    """A checked distance to the ground along +x of `frame_id`."""

    stamp: int
    frame_id: str
    range: float
    sigma: float


@dataclass(frozen=True, eq=False)
class Picture:
    """An 8-bit BGR image for people to look at."""

    stamp: int
    frame_id: str
    image: np.ndarray
