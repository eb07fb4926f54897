"""What the sensors deliver. Stamps are header stamps in nanoseconds."""

from dataclasses import dataclass

import numpy as np

from nav_nodes.geometry.camera import Lens, Pinhole
from nav_nodes.geometry.pose import Pose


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
    rig_from_camera: Pose | None = None
    """In a calibrated stereo rig, relative to the rectified left camera."""
    rectified: Pinhole | None = None
    """The camera of images that the driver has rectified."""


@dataclass(frozen=True, eq=False)
class Frame:
    """An 8-bit image with no distortion. A frame that could not be made has neither image nor camera."""

    stamp: int
    frame_id: str
    image: np.ndarray | None = None
    camera: Pinhole | None = None
    rig_from_camera: Pose | None = None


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
class RawImu:
    stamp: int
    frame_id: str
    values: np.ndarray
    """The angular rate, then the specific force."""


class ImuSample(RawImu):
    """One that has been checked."""


@dataclass(frozen=True, eq=False)
class RawAttitude:
    stamp: int
    frame_id: str
    xyzw: np.ndarray


@dataclass(frozen=True, eq=False)
class Attitude:
    """A checked orientation of `frame_id` in the map."""

    stamp: int
    frame_id: str
    map_from_sensor: np.ndarray
    sigma: float
    """Per axis, in radians."""


@dataclass(frozen=True, eq=False)
class OdometryPose:
    """Dead reckoning. Only the steps between two of these mean anything."""

    stamp: int
    frame_id: str
    """The frame that moves."""
    odom_frame: str
    odom_from_frame: Pose


@dataclass(frozen=True, eq=False)
class PoseSeed:
    """An operator's word on where the vehicle is now."""

    frame_id: str
    pose: Pose
    covariance: np.ndarray


@dataclass(frozen=True, eq=False)
class Picture:
    """An 8-bit BGR image for people to look at."""

    stamp: int
    frame_id: str
    image: np.ndarray
