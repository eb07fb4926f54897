"""Image messages, through cv_bridge where it imports and through our own code where it does not."""

import array
import contextlib
import io
from typing import Any

import numpy as np
from sensor_msgs.msg import Image

from nav_nodes.formats.bags import images

try:
    with contextlib.redirect_stderr(io.StringIO()):  # NumPy 2 prints a page about modules built for NumPy 1
        from cv_bridge import CvBridge

        _BRIDGE = CvBridge()
        _BRIDGE.encoding_to_dtype_with_channels("mono8")
except Exception:  # a broken binary raises ImportError, AttributeError or KeyError, by version
    _BRIDGE = None


def unpack(message: Any) -> np.ndarray:
    dtype, channels, _ = images.layout(message.encoding)
    packed = len(message.data) == message.height * message.width * channels * dtype.itemsize
    # Older releases of cv_bridge misread padded rows, and fail on swapped bytes under NumPy 2.
    if _BRIDGE and packed and not message.is_bigendian and channels != 2 and not message.encoding.startswith("nv"):
        return _BRIDGE.imgmsg_to_cv2(message)
    return images.unpack(message)


def pack(image: np.ndarray | None) -> Image:
    """An 8-bit grey or BGR array, or a float32 one, as a message. None gives an empty one."""
    if image is None:
        return Image(encoding="mono8")
    encoding = "32FC1" if image.dtype == np.float32 else "mono8" if image.ndim == 2 else "bgr8"
    if _BRIDGE:
        return _BRIDGE.cv2_to_imgmsg(image, encoding)
    height, width = image.shape[:2]
    (data := array.array("B")).frombytes(np.ascontiguousarray(image).data.cast("B"))  # the one copy that rclpy needs
    return Image(height=height, width=width, encoding=encoding, step=image[0].nbytes, data=data)
