"""Speed and memory of a whole replay. Speed is a ratio to a stock OpenCV call, so that it travels between machines."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from nav_nodes.errors import NavigationError
from nav_nodes.recordings.bag import Bag
from nav_nodes.recordings.recording import open_recording
from nav_nodes.sensors.measurements import RawImage
from nav_nodes.vision.enhancement import SteadyRange


def benchmark(recording: Path) -> dict[str, Any]:
    with open_recording(recording) as opened:
        _replay(recording)  # to warm the caches
        seconds, peak, summary = _replay(recording)
        name, time_yardstick = _SGBM if opened.site.mission.name == "rover" else _SIFT
        yardstick = time_yardstick(opened.bag)
    return {
        "frames": summary["frames"],
        "replay_seconds": round(seconds, 2),
        "yardstick": f"{name}, OpenCV {cv2.__version__}",
        "yardstick_seconds": round(yardstick, 2),
        "ratio": round(seconds / yardstick, 3),
        "peak_memory_mb": round(peak),
        "stage_seconds": {name: round(stage["seconds"], 2) for name, stage in summary["stages"].items()},
    }


def _replay(recording: Path) -> tuple[float, float, dict[str, Any]]:
    """A process of its own, so that start-up counts and the peak is its own."""
    with tempfile.TemporaryDirectory() as out:
        command = [sys.executable, "-m", "nav_nodes.cli", "run", str(recording.resolve()), "--no-report", "--out", out]
        start = time.perf_counter()
        process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
        seconds, process.returncode = time.perf_counter() - start, os.waitstatus_to_exitcode(status)
        if process.returncode:
            raise NavigationError(f"the replay ended with status {process.returncode}")
        return seconds, usage.ru_maxrss / 1024, json.loads(Path(out, "summary.json").read_text())


def _images(bag: Bag) -> Iterator[np.ndarray]:
    for item in bag.messages():
        if item.topic.kind is RawImage and isinstance(raw := item.values()[0], RawImage) and raw.pixels is not None:
            yield SteadyRange(0).apply(raw.pixels)


def _time_sift(bag: Bag) -> float:
    sift, seconds = cv2.SIFT.create(), 0.0
    for image in _images(bag):
        start = time.perf_counter()
        sift.detectAndCompute(image, None)
        seconds += time.perf_counter() - start
    return seconds


def _time_sgbm(bag: Bag) -> float:
    matcher, seconds, images = cv2.StereoSGBM.create(0, 128, 5), 0.0, _images(bag)
    for left, right in zip(images, images, strict=False):
        start = time.perf_counter()
        matcher.compute(left, right)
        seconds += time.perf_counter() - start
    return seconds


_SIFT, _SGBM = ("SIFT detect-and-compute", _time_sift), ("SGBM, default mode, 128 disparities", _time_sgbm)
