"""What the sensors deliver. Stamps are header stamps in nanoseconds."""

from dataclasses import dataclass

import numpy as np

from nav_nodes.geometry.camera import Lens, Pinhole
from nav_nodes.geometry.pose import Pose


@dataclass(frozen=True, eq=False)
class Stamped:
    stamp: int
    frame_id: str


class RawReading(Stamped):
    """What a sensor sends again and again."""


class CheckedReading(Stamped):
    """What an interface makes of each raw reading."""


@dataclass(frozen=True, eq=False)
class RawImage(RawReading):
    """One channel, at the sensor's own depth. An unreadable image keeps its stamp, and says why."""

    pixels: np.ndarray | None
    problem: str = ""


@dataclass(frozen=True)
class Calibration(Stamped):
    lens: Lens
    rig_from_camera: Pose | None = None
    """In a calibrated stereo rig, relative to the rectified left camera."""
    rectified: Pinhole | None = None
    """The camera of images that the driver has rectified."""


@dataclass(frozen=True, eq=False)
class Frame(CheckedReading):
    """An 8-bit image with no distortion. A frame that could not be made has neither image nor camera."""

    image: np.ndarray | None = None
    camera: Pinhole | None = None
    rig_from_camera: Pose | None = None


@dataclass(frozen=True)
class RawRange(RawReading):
    range: float
    min_range: float
    max_range: float


@dataclass(frozen=True)
class GroundRange(CheckedReading):
    """A checked distance to the ground along +x of `frame_id`."""

    range: float
    sigma: float


@dataclass(frozen=True, eq=False)
class RawImu(RawReading):
    values: np.ndarray
    """The angular rate, then the specific force."""


@dataclass(frozen=True, eq=False)
class ImuSample(CheckedReading):
    values: np.ndarray
    """As in `RawImu`."""


@dataclass(frozen=True, eq=False)
class RawAttitude(RawReading):
    xyzw: np.ndarray


@dataclass(frozen=True, eq=False)
class Attitude(CheckedReading):
    """A checked orientation of `frame_id` in the map."""

    map_from_sensor: np.ndarray
    sigma: float
    """Per axis, in radians."""


@dataclass(frozen=True, eq=False)
class AidReading(RawReading):
    """Numbers whose meaning the sensor's aid knows."""

    values: np.ndarray


@dataclass(frozen=True, eq=False)
class OdometryPose(RawReading):
    """Dead reckoning. Only the steps between two of these mean anything. `frame_id` is the frame that moves."""

    odom_frame: str
    odom_from_frame: Pose


@dataclass(frozen=True, eq=False)
class PoseSeed:
    """An operator's word on where the vehicle is now."""

    frame_id: str
    pose: Pose
    covariance: np.ndarray


@dataclass(frozen=True, eq=False)
class Picture(Stamped):
    """An 8-bit BGR image for people to look at."""

    image: np.ndarray
