"""Standard ROS messages as measurements. The messages of rclpy and of a bag reader have the same fields."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from nav_nodes.errors import InputError
from nav_nodes.geometry.camera import Lens, Pinhole
from nav_nodes.geometry.frames import StaticTransform
from nav_nodes.geometry.pose import Pose
from nav_nodes.recordings import images
from nav_nodes.sensors.measurements import Calibration, RawImage, RawRange
from nav_nodes.stage import NANOSECONDS

COMPRESSED_IMAGE = "sensor_msgs/msg/CompressedImage"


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


def read_lens(message: Any) -> Lens:
    """The camera as its images are delivered: after the region of interest and binning."""
    k, d = (message.k, message.d) if hasattr(message, "k") else (message.K, message.D)  # ROS 2 or ROS 1
    roi, across, down = message.roi, max(message.binning_x, 1), max(message.binning_y, 1)
    pinhole = Pinhole(
        width=(roi.width or message.width) // across,
        height=(roi.height or message.height) // down,
        fx=float(k[0]) / across,
        fy=float(k[4]) / down,
        cx=(float(k[2]) - roi.x_offset - (across - 1) / 2) / across,
        cy=(float(k[5]) - roi.y_offset - (down - 1) / 2) / down,
    )
    model = {"": "plumb_bob", "fisheye": "equidistant"}.get(message.distortion_model, message.distortion_model)
    if model != "equidistant" and not any(d):
        return Lens(pinhole)
    return Lens(pinhole, model, tuple(map(float, d)))


def read_calibration(message: Any) -> list[object]:
    return [Calibration(stamp_of(message), frame_of(message), read_lens(message))]


def read_range(message: Any) -> list[object]:
    limits = float(message.min_range), float(message.max_range)
    return [RawRange(stamp_of(message), frame_of(message), float(message.range), *limits)]


def read_transforms(message: Any) -> list[object]:
    transforms: list[object] = []
    for link in message.transforms:
        try:
            pose = Pose.from_xyzw(xyz(link.transform.translation), xyzw(link.transform.rotation))
        except InputError as error:
            raise InputError(f"the transform to {link.child_frame_id!r}: {error}") from None
        transforms.append(StaticTransform(frame_of(link), link.child_frame_id.lstrip("/"), pose))
    return transforms


@dataclass(frozen=True)
class SensorMessage:
    type_name: str
    read: Callable[[Any], list[object]]
    """Raises InputError for a message that means nothing."""


SENSOR_MESSAGES: dict[type, SensorMessage] = {
    StaticTransform: SensorMessage("tf2_msgs/msg/TFMessage", read_transforms),
    Calibration: SensorMessage("sensor_msgs/msg/CameraInfo", read_calibration),
    RawRange: SensorMessage("sensor_msgs/msg/Range", read_range),
    RawImage: SensorMessage("sensor_msgs/msg/Image", read_image),
}
"""In the order in which messages of one stamp are handled: what describes an image comes before it."""
