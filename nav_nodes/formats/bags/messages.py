"""Standard ROS messages as measurements. The messages of rclpy and of a bag reader have the same fields."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from nav_nodes.aids.aid import Aid
from nav_nodes.errors import InputError
from nav_nodes.formats.bags import images
from nav_nodes.formats.bags.camera_info import read_camera_info
from nav_nodes.formats.bags.definitions import add_standard_type
from nav_nodes.geometry.frames import StaticTransform
from nav_nodes.geometry.moving_frames import MovingTransform
from nav_nodes.geometry.pose import Pose
from nav_nodes.missions.table import Topic
from nav_nodes.missions.vehicle import AIDS
from nav_nodes.sensors.measurements import (
    AidReading,
    Calibration,
    OdometryPose,
    PoseSeed,
    RawAttitude,
    RawImage,
    RawImu,
    RawRange,
)
from nav_nodes.stage import NANOSECONDS

COMPRESSED_IMAGE, TRANSFORMS = "sensor_msgs/msg/CompressedImage", "tf2_msgs/msg/TFMessage"
_LOST_VARIANCE = 9999.0  # as visual odometry drivers give it
_MOST_RAY_ANGLE = 1e-3  # rad


def stamp_of(message: Any) -> int:
    return int(message.header.stamp.sec) * NANOSECONDS + int(message.header.stamp.nanosec)


def frame_of(message: Any) -> str:
    return str(message.header.frame_id).lstrip("/")


def xyz(vector: Any) -> list[float]:
    return [vector.x, vector.y, vector.z]


def xyzw(quaternion: Any) -> list[float]:
    return [*xyz(quaternion), quaternion.w]


def read_image(message: Any, unpack: Callable[[Any], np.ndarray] = images.unpack) -> list[object]:
    try:
        if hasattr(message, "format"):
            pixels = images.decompress(message)
        else:
            images.check_size(message)
            pixels = images.to_grey(unpack(message), message.encoding)
    except InputError as error:
        return [RawImage(stamp_of(message), frame_of(message), None, str(error))]
    return [RawImage(stamp_of(message), frame_of(message), pixels)]


def read_calibration(message: Any) -> list[object]:
    info = read_camera_info(message)
    return [Calibration(stamp_of(message), frame_of(message), info.lens, info.rig_from_camera, info.rectified)]


def read_pose(pose: Any) -> Pose:
    return Pose.from_xyzw(xyz(pose.position), xyzw(pose.orientation))


def read_imu(message: Any) -> list[object]:
    for name in ("angular_velocity", "linear_acceleration"):
        if getattr(message, f"{name}_covariance")[0] == -1:
            raise InputError(f"its covariance of -1 says that it has no {name}; publish both readings in one message")
    rate_and_force = np.array(xyz(message.angular_velocity) + xyz(message.linear_acceleration))
    return [RawImu(stamp_of(message), frame_of(message), rate_and_force)]


def read_attitude(message: Any) -> list[object]:
    if hasattr(message, "orientation_covariance"):  # an Imu, where -1 says that there is no orientation
        quaternion = np.zeros(4) if message.orientation_covariance[0] == -1 else xyzw(message.orientation)
    else:
        quaternion = xyzw(message.pose.orientation if hasattr(message, "pose") else message.quaternion)
    return [RawAttitude(stamp_of(message), frame_of(message), np.array(quaternion))]


def read_odometry(message: Any) -> list[object]:
    moving = message.child_frame_id.lstrip("/")
    pose = read_pose(message.pose.pose)
    if message.pose.covariance[0] >= _LOST_VARIANCE and not pose.position.any():
        raise InputError("its null pose and vast variance say that the odometry is lost")
    return [OdometryPose(stamp_of(message), moving, frame_of(message) or "odom", pose)]


def read_seed(message: Any) -> list[object]:
    covariance = np.array(message.pose.covariance, float).reshape(6, 6)
    if not (np.abs(covariance) < 1e18).all() or np.linalg.eigvalsh(covariance + covariance.T)[0] < -1e-9:
        raise InputError("its covariance is not finite and positive")
    return [PoseSeed(frame_of(message), read_pose(message.pose.pose), (covariance + covariance.T) / 2)]


def read_range(message: Any) -> list[object]:
    if not hasattr(message, "ranges"):
        numbers = message.range, message.min_range, message.max_range
    elif len(message.ranges) == 1 and abs(message.angle_min) < _MOST_RAY_ANGLE:
        numbers = message.ranges[0], message.range_min, message.range_max
    else:
        raise InputError("a LaserScan serves as an altimeter only if it has one ray, at an angle of 0")
    return [RawRange(stamp_of(message), frame_of(message), *map(float, numbers))]


def read_aid(aid: type[Aid], message: Any) -> list[object]:
    return [AidReading(stamp_of(message), frame_of(message), np.array(aid.read(message), float).ravel())]


def read_link(link: Any) -> StaticTransform:
    try:
        pose = Pose.from_xyzw(xyz(link.transform.translation), xyzw(link.transform.rotation))
    except InputError as error:
        raise InputError(f"the transform to {link.child_frame_id!r}: {error}") from None
    return StaticTransform(frame_of(link), link.child_frame_id.lstrip("/"), pose)


def read_transforms(message: Any) -> Iterator[object]:
    """Raises InputError only after the good links, since a bad one may be another device's."""
    problems = []
    for link in message.transforms:
        try:
            yield read_link(link)
        except InputError as error:
            problems.append(f"{error}, so it is left out")
    if problems:
        raise InputError("; ".join(problems))


def read_moving_transforms(message: Any) -> Iterator[object]:
    """A bad link is most likely another device's. If it is ours, the estimator says that it lacks the transform."""
    for link in message.transforms:
        with suppress(InputError):
            read = read_link(link)
            yield MovingTransform(stamp_of(link), read.parent, read.child, read.parent_from_child)


@dataclass(frozen=True)
class SensorMessage:
    type_name: str
    read: Callable[[Any], Iterable[object]]
    """Raises InputError for an invalid message."""
    other_types: tuple[str, ...] = ()


SENSOR_MESSAGES: dict[type, SensorMessage] = {
    StaticTransform: SensorMessage(TRANSFORMS, read_transforms),
    MovingTransform: SensorMessage(TRANSFORMS, read_moving_transforms),
    Calibration: SensorMessage("sensor_msgs/msg/CameraInfo", read_calibration),
    RawImu: SensorMessage("sensor_msgs/msg/Imu", read_imu),
    RawRange: SensorMessage("sensor_msgs/msg/Range", read_range, ("sensor_msgs/msg/LaserScan",)),
    OdometryPose: SensorMessage("nav_msgs/msg/Odometry", read_odometry),
    RawAttitude: SensorMessage(
        "geometry_msgs/msg/QuaternionStamped", read_attitude, ("sensor_msgs/msg/Imu", "geometry_msgs/msg/PoseStamped")
    ),
    PoseSeed: SensorMessage("geometry_msgs/msg/PoseWithCovarianceStamped", read_seed),
    RawImage: SensorMessage("sensor_msgs/msg/Image", read_image),
}
HANDLING_ORDER = [*(kind for kind in SENSOR_MESSAGES if kind is not RawImage), AidReading, RawImage]
"""The kinds of input, in the order in which those of one stamp are handled. An image comes after all the others."""

READABLE_TYPES = {COMPRESSED_IMAGE, *(aid.message for aid in AIDS.values())} | {
    name for each in SENSOR_MESSAGES.values() for name in (each.type_name, *each.other_types)
}


def message_of(topic: Topic) -> SensorMessage:
    """For one of the vehicle's inputs."""
    if topic.aid:
        return SensorMessage(topic.aid.message, partial(read_aid, topic.aid))
    return SENSOR_MESSAGES[topic.kind]


def make_readable(topics: Iterable[Topic]) -> None:
    """Call it before opening a bag, since a user's aid may have a type of message that is not otherwise read."""
    for aid in filter(None, (topic.aid for topic in topics)):
        add_standard_type(aid.message)
        READABLE_TYPES.add(aid.message)
