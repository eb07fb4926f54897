"""Settings for the project's own processes, which a library must not force on its caller's."""

import ctypes
import gc
import os
from contextlib import suppress

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # glibc's


def tune_process() -> None:
    """Call before importing NumPy."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # our matrices are small, and idle threads spin on others' cores
    os.environ.setdefault("OPENCV_LOG_LEVEL", "ERROR")  # it would warn of every GeoTIFF tag
    gc.set_threshold(20_000)  # or start-up keeps searching its modules for garbage
    with suppress(AttributeError):  # or each image's pages are given back and fetched again
        ctypes.CDLL(None).mallopt(_M_MMAP_THRESHOLD, 16 * 2**20)
        ctypes.CDLL(None).mallopt(_M_TRIM_THRESHOLD, 256 * 2**20)
