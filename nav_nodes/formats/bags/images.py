"""Image and CompressedImage messages as one-channel arrays, without ROS."""

import re
from typing import Any

import cv2
import numpy as np

from nav_nodes.errors import InputError
from nav_nodes.files.pictures import check_image_size, decode_picture

# OpenCV names a Bayer pattern by its second row, from the second column.
_NAMED: dict[str, tuple[int, int | None]] = {
    "mono": (1, None),
    "rgb": (3, cv2.COLOR_RGB2GRAY),
    "bgr": (3, cv2.COLOR_BGR2GRAY),
    "rgba": (4, cv2.COLOR_RGBA2GRAY),
    "bgra": (4, cv2.COLOR_BGRA2GRAY),
    "bayer_rggb": (1, cv2.COLOR_BayerBG2GRAY),
    "bayer_bggr": (1, cv2.COLOR_BayerRG2GRAY),
    "bayer_gbrg": (1, cv2.COLOR_BayerGR2GRAY),
    "bayer_grbg": (1, cv2.COLOR_BayerGB2GRAY),
}
_YUV = {
    "yuv422": cv2.COLOR_YUV2GRAY_UYVY,
    "uyvy": cv2.COLOR_YUV2GRAY_UYVY,
    "yuv422_yuy2": cv2.COLOR_YUV2GRAY_YUY2,
    "yuyv": cv2.COLOR_YUV2GRAY_YUY2,
}
_PLANAR = {"nv12": 1.5, "nv21": 1.5, "nv24": 3.0}
"""The bytes for each pixel, of which the first plane is the grey image."""
_SAMPLE_KINDS = {"U": "uint", "S": "int", "F": "float"}
_BY_CHANNELS = {1: None, 3: cv2.COLOR_BGR2GRAY, 4: cv2.COLOR_BGRA2GRAY}


def layout(encoding: str) -> tuple[np.dtype, int, int | None]:
    """An encoding's sample type, its channels, and the OpenCV code that makes it grey."""
    if (named := re.fullmatch(r"([a-z_]+)(8|16)", encoding)) and named[1] in _NAMED:
        return np.dtype(f"uint{named[2]}"), *_NAMED[named[1]]
    if encoding in _YUV:
        return np.dtype("uint8"), 2, _YUV[encoding]
    if encoding in _PLANAR:
        return np.dtype("uint8"), 1, None
    if generic := re.fullmatch(r"(8U|16U|32F)C([134])|(8S|16S|32S|64F)C(1)", encoding):
        depth, channels = generic[1] or generic[3], int(generic[2] or generic[4])
        return (np.dtype(_SAMPLE_KINDS[depth[-1]] + depth[:-1]), channels, _BY_CHANNELS[channels])
    raise InputError(f"image encoding {encoding!r} is not supported; use mono8, mono16, rgb8, a Bayer pattern or 32FC1")


def check_size(message: Any) -> None:
    dtype, channels, _ = layout(message.encoding)
    check_image_size(message.width, message.height)
    if not message.width or not message.height or message.step < message.width * channels * dtype.itemsize:
        raise InputError(
            f"a {message.width} x {message.height} {message.encoding} image cannot have a step of {message.step}"
        )
    if len(message.data) < message.height * message.step:
        raise InputError(f"the image has {len(message.data)} bytes of the {message.height * message.step} it declares")


def unpack(message: Any) -> np.ndarray:
    """An Image's samples, in the machine's byte order and without row padding."""
    dtype, channels, _ = layout(message.encoding)
    step, planes = message.step, _PLANAR.get(message.encoding, 1)
    if len(message.data) == message.height * step and step >= planes * message.width:
        step = int(step / planes)  # some drivers count every plane in the step
    rows = np.frombuffer(message.data, np.uint8, message.height * step).reshape(message.height, -1)
    stored = np.ascontiguousarray(rows[:, : message.width * channels * dtype.itemsize])
    samples = stored.view(dtype.newbyteorder(">" if message.is_bigendian else "<")).astype(dtype, copy=False)
    return samples.reshape(message.height, message.width, channels) if channels > 1 else samples


def to_grey(samples: np.ndarray, encoding: str) -> np.ndarray:
    code = layout(encoding)[2]
    try:
        return samples if code is None else cv2.cvtColor(samples, code)
    except cv2.error:
        raise InputError(f"an image of shape {samples.shape} cannot be {encoding}") from None


def grey_of_array(pixels: np.ndarray) -> np.ndarray:
    """A new one-channel array, from rows and columns of numbers with 1, 3 or 4 channels."""
    channels = pixels.shape[2] if pixels.ndim == 3 else 1
    if pixels.ndim not in (2, 3) or channels not in _BY_CHANNELS or pixels.dtype.kind not in "uif" or not pixels.size:
        raise InputError(f"an array of {pixels.dtype} with the shape {pixels.shape} is no grey or colour image")
    check_image_size(pixels.shape[1], pixels.shape[0])
    is_native = pixels.dtype in (np.uint8, np.uint16)
    samples = np.array(pixels, pixels.dtype if is_native else np.float32, order="C")
    code = _BY_CHANNELS[channels]
    return samples.reshape(pixels.shape[:2]) if code is None else cv2.cvtColor(samples, code)


def decompress(message: Any) -> np.ndarray:
    """The data says what its format is, so `format` matters only where it names a Bayer pattern."""
    try:
        image = decode_picture(np.frombuffer(message.data, np.uint8))
    except InputError as error:
        raise InputError(f"the compressed image (format {message.format!r}): {error}") from None
    if image.ndim == 3:
        return cv2.cvtColor(image[..., :3], cv2.COLOR_BGR2GRAY) if image.shape[2] > 2 else image[..., 0].copy()
    pattern = re.match(r"bayer_\w{4}(8|16)", message.format)
    is_grey = re.search(r"compressed mono(8|16)", message.format)  # the transport has already taken the mosaic out
    return to_grey(image, pattern[0]) if pattern and not is_grey else image
