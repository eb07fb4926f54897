"""What a fault does to the content of one sensor message. Each function returns a changed copy."""

import copy
from collections.abc import Callable
from typing import Any

import cv2
import numpy as np

from nav_nodes.formats.bags.messages import read_image, xyz, xyzw
from nav_nodes.geometry.pose import Pose
from nav_nodes.sensors.measurements import RawImage

_SPIKES = 5.0, 0.3  # m/s^2 or m; rad/s or rad


def biased(message: Any, linear: np.ndarray, angular: np.ndarray) -> Any:
    message = copy.deepcopy(message)
    if hasattr(message, "range"):
        message.range += float(linear[0])
    elif hasattr(message, "angular_velocity"):
        _set(message.linear_acceleration, xyz(message.linear_acceleration) + linear)
        _set(message.angular_velocity, xyz(message.angular_velocity) + angular)
    elif hasattr(message, "quaternion"):
        _turn(message.quaternion, angular)
    else:
        pose = getattr(message.pose, "pose", message.pose)
        _set(pose.position, xyz(pose.position) + linear)
        _turn(pose.orientation, angular)
    return message


def outlier(rng: np.random.Generator, message: Any) -> Any:
    if hasattr(message, "data"):
        return repainted(message, lambda pixels: rng.permutation(pixels.ravel()).reshape(pixels.shape))
    if hasattr(message, "range"):  # a plausible false return
        return biased(message, message.range * rng.choice([-1, 1]) * rng.uniform(0.1, 0.6, 1), np.zeros(3))
    return biased(message, *(size * rng.normal(size=3) for size in _SPIKES))


def repainted(message: Any, paint: Callable[[np.ndarray], np.ndarray]) -> Any:
    raw, message = read_image(message)[0], copy.copy(message)
    if isinstance(raw, RawImage) and raw.pixels is not None:
        pixels = paint(raw.pixels)
        if hasattr(message, "format"):
            message.format, message.data = "png", cv2.imencode(".png", pixels)[1].ravel()
        else:
            message.encoding = {1: "mono8", 2: "mono16"}.get(pixels.itemsize, "32FC1")
            message.step, message.is_bigendian, message.data = pixels[0].nbytes, 0, pixels.ravel().view(np.uint8)
    return message


def _turn(quaternion: Any, angles: np.ndarray) -> None:
    if abs(np.linalg.norm(xyzw(quaternion)) - 1) < 0.01:
        _set(quaternion, Pose.from_xyzw(np.zeros(3), xyzw(quaternion)).moved(np.append(np.zeros(3), angles)).xyzw)


def _set(field: Any, values: np.ndarray) -> None:
    for name, value in zip("xyzw", values.tolist(), strict=False):
        setattr(field, name, value)
