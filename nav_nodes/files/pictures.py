"""Decodes image files. The header's size is checked first, since a small file may unpack to gigabytes."""

import struct
import warnings

import cv2
import numpy as np

from nav_nodes.errors import InputError
from nav_nodes.lazy import LazyModule

rasterio = LazyModule("rasterio")
MOST_PIXELS, LONGEST_SIDE = 64_000_000, 16_384
_MOST_BYTES = 8 * MOST_PIXELS  # four channels of 16 bits
_DRIVERS = ["GTiff", "JPEG", "PNG", "PNM", "BMP", "WEBP", "JP2OpenJPEG"]
_UNREADABLE = "it cannot be decoded; use JPEG, PNG or TIFF"
_JPEG_FRAMES = set(range(0xC0, 0xD0)) - {0xC4, 0xC8, 0xCC}
_JPEG_SEGMENTS = {0xC4, 0xDB, 0xDD, 0xFE, *range(0xE0, 0xF0)}  # tables, comments and metadata, each with a length


def check_image_size(width: int, height: int) -> None:
    if width * height > MOST_PIXELS or max(width, height) > LONGEST_SIDE:
        limit = f"{MOST_PIXELS // 10**6} megapixels, or {LONGEST_SIDE:,} pixels a side"
        raise InputError(f"{width} x {height} pixels is over the limit of {limit}; bin or crop the images")


def decode_picture(content: np.ndarray) -> np.ndarray:
    """A file's bytes as pixels, at their own depth and with any colours in OpenCV's order. Raises InputError."""
    if not content.size:
        raise InputError(_UNREADABLE)
    # Cameras send PNG and JPEG, and loading GDAL for those would slow every start.
    if size := _png_or_jpeg_size(content.data):
        check_image_size(*size)
    else:
        _check_header(content)
    try:
        pixels = cv2.imdecode(content, cv2.IMREAD_UNCHANGED)
    except cv2.error:
        pixels = None
    if pixels is None:
        raise InputError(_UNREADABLE)
    return pixels


def _png_or_jpeg_size(data: memoryview) -> tuple[int, int] | None:
    if data[:4] == b"\x89PNG" and len(data) >= 24:
        return struct.unpack_from(">II", data, 16)
    offset = 2
    while data[:2] == b"\xff\xd8" and offset + 9 <= len(data) and data[offset] == 0xFF:
        marker, length, height, width = struct.unpack_from(">xBHxHH", data, offset)
        if marker in _JPEG_FRAMES:
            return width, height
        if marker not in _JPEG_SEGMENTS:
            break
        offset += 2 + length
    return None


def _check_header(content: np.ndarray) -> None:
    """A format whose header cannot be read is refused, since its size is unknown."""
    with warnings.catch_warnings(), rasterio.Env(), rasterio.MemoryFile(content.tobytes()) as memory:
        warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
        try:
            file = rasterio.io.DatasetReader(memory.name, driver=_DRIVERS)
        except rasterio.errors.RasterioError:
            raise InputError(_UNREADABLE) from None
        with file:
            pixel_bytes = sum(np.dtype(kind.replace("complex_int16", "complex64")).itemsize for kind in file.dtypes)
            for height, width in (file.shape, *file.block_shapes[:1]):  # a TIFF's tiles may be larger than its image
                check_image_size(width, height)
                if width * height * pixel_bytes > _MOST_BYTES:
                    limit = f"{_MOST_BYTES // 10**6} MB"
                    raise InputError(f"its samples are over the limit of {limit}; save the images with one channel")
