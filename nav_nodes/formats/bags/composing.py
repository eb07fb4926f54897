"""Standard sensor messages from plain values."""

from collections.abc import Mapping
from typing import Any

import cv2
import numpy as np
from numpy.typing import ArrayLike

from nav_nodes.formats.bags.definitions import standard_types
from nav_nodes.geometry.camera import Lens
from nav_nodes.geometry.pose import Pose
from nav_nodes.stage import NANOSECONDS


def _new(name: str, *fields: Any) -> Any:
    return standard_types().types[name.replace("/", "/msg/")](*fields)


def _vector(kind: str, values: ArrayLike) -> Any:
    return _new(f"geometry_msgs/{kind}", *np.asarray(values, float).tolist())


def _header(stamp: int, frame: str) -> Any:
    return _new("std_msgs/Header", _new("builtin_interfaces/Time", *divmod(stamp, NANOSECONDS)), frame)


def mounts(stamp: int, base_from_sensors: Mapping[str, Pose]) -> Any:
    links = []
    for frame, pose in base_from_sensors.items():
        transform = _new("geometry_msgs/Transform", _vector("Vector3", pose.position), _vector("Quaternion", pose.xyzw))
        links.append(_new("geometry_msgs/TransformStamped", _header(stamp, "base_link"), frame, transform))
    return _new("tf2_msgs/TFMessage", links)


def camera_info(stamp: int, frame: str, lens: Lens, baseline: float = 0.0) -> Any:
    """A rig's right camera has a baseline."""
    camera, whole = lens.pinhole, _new("sensor_msgs/RegionOfInterest", 0, 0, 0, 0, False)
    projection = np.column_stack([camera.matrix, [-camera.fx * baseline, 0, 0]])
    matrices = (each.ravel() for each in (np.array(lens.coefficients, float), camera.matrix, np.eye(3), projection))
    return _new(
        "sensor_msgs/CameraInfo", _header(stamp, frame), camera.height, camera.width, lens.model, *matrices, 0, 0, whole
    )


def image_file(stamp: int, frame: str, content: np.ndarray, form: str) -> Any:
    return _new("sensor_msgs/CompressedImage", _header(stamp, frame), form, content)


def image(stamp: int, frame: str, pixels: np.ndarray) -> Any:
    """8-bit images as JPEG, and deeper ones as PNG."""
    encoding, codec = ("mono8", "jpeg") if pixels.dtype == np.uint8 else ("mono16", "png")
    return image_file(
        stamp, frame, cv2.imencode(f".{codec}", pixels)[1].ravel(), f"{encoding}; {codec} compressed {encoding}"
    )


def ranging(stamp: int, frame: str, distance: float, nearest: float, farthest: float) -> Any:
    infrared, field_of_view, variance = 1, 0.001, 0.0
    return _new(
        "sensor_msgs/Range", _header(stamp, frame), infrared, field_of_view, nearest, farthest, distance, variance
    )


def imu(stamp: int, frame: str, rate: ArrayLike, force: ArrayLike) -> Any:
    no_orientation, unknown = (_vector("Quaternion", [0, 0, 0, 1]), -np.eye(1, 9)[0]), np.zeros(9)
    return _new(
        "sensor_msgs/Imu",
        _header(stamp, frame),
        *no_orientation,
        _vector("Vector3", rate),
        unknown,
        _vector("Vector3", force),
        unknown,
    )


def attitude(stamp: int, frame: str, xyzw: ArrayLike) -> Any:
    return _new("geometry_msgs/QuaternionStamped", _header(stamp, frame), _vector("Quaternion", xyzw))


def direction(stamp: int, frame: str, vector: ArrayLike) -> Any:
    return _new("geometry_msgs/Vector3Stamped", _header(stamp, frame), _vector("Vector3", vector))


def _twist(linear: ArrayLike) -> Any:
    """With no turn, and no covariance."""
    twist = _new("geometry_msgs/Twist", _vector("Vector3", linear), _vector("Vector3", np.zeros(3)))
    return _new("geometry_msgs/TwistWithCovariance", twist, np.zeros(36))


def velocity(stamp: int, frame: str, linear: ArrayLike) -> Any:
    return _new("geometry_msgs/TwistWithCovarianceStamped", _header(stamp, frame), _twist(linear))


def odometry(stamp: int, position: ArrayLike, xyzw: ArrayLike) -> Any:
    pose = _new("geometry_msgs/Pose", _vector("Point", position), _vector("Quaternion", xyzw))
    return _new(
        "nav_msgs/Odometry",
        _header(stamp, "odom"),
        "base_link",
        _new("geometry_msgs/PoseWithCovariance", pose, np.zeros(36)),
        _twist(np.zeros(3)),
    )
