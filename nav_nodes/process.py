"""Settings for the project's own processes, which a library must not force on its caller's."""

import ctypes
import gc
import os
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # glibc's
_PR_SET_PDEATHSIG = 1
LAUNCHER_VARIABLE = "PLANETARY_NAV_LAUNCHER"
"""Set by a launcher to its own process id, for its children."""
_BUSY_PROCESSES = 3  # at any one time in a replay


def tune_process() -> None:
    """Call before importing NumPy."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # our matrices are small, and idle threads spin on others' cores
    os.environ.setdefault("OPENCV_LOG_LEVEL", "ERROR")  # it would warn of every GeoTIFF tag
    gc.set_threshold(20_000)  # or start-up keeps searching its modules for garbage
    keep_freed_memory()


def end_with_launcher() -> None:
    """The child asks for this itself, because a parent with threads cannot safely run Python between fork and exec."""
    if launcher := os.environ.pop(LAUNCHER_VARIABLE, None):
        end_with_parent(int(launcher), signal.SIGTERM)


def end_with_parent(parent: int, ending: signal.Signals) -> None:
    """This process gets that signal when its parent ends, even by `kill -9`. Only Linux offers this."""
    with suppress(AttributeError):
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, ending)
    if os.getppid() != parent:  # it has ended already
        sys.exit(1)


def keep_freed_memory() -> None:
    """Otherwise each image's pages are given back to the system, and fetched again for the next."""
    with suppress(AttributeError):  # only glibc has these settings
        ctypes.CDLL(None).mallopt(_M_MMAP_THRESHOLD, 16 * 2**20)
        ctypes.CDLL(None).mallopt(_M_TRIM_THRESHOLD, 256 * 2**20)


@contextmanager
def without_opencv_threads() -> Iterator[Callable[[], None]]:
    """For a fork, which a pool of threads does not survive. What this yields gives a child its pool again."""
    import cv2

    restore = partial(cv2.setNumThreads, cv2.getNumThreads())
    cv2.setNumThreads(1)  # this ends the threads, where 0 would only leave them idle
    try:
        yield restore
    finally:
        restore()


def use_spare_cores() -> None:
    """For one process of a replay. OpenCV's threads spin while they wait, so they get only the cores left over."""
    import cv2

    cv2.setNumThreads(1 + max(len(os.sched_getaffinity(0)) - _BUSY_PROCESSES, 0))
