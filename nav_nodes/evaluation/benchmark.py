"""Speed and memory of a whole replay. Speed is a ratio to a stock OpenCV call, so that it travels between machines."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from statistics import median
from typing import Any

import cv2
import numpy as np

from nav_nodes import memory
from nav_nodes.errors import NavigationError
from nav_nodes.evaluation.registration import METHODS, pairs_of, register
from nav_nodes.replay.bag import Bag
from nav_nodes.replay.recording import open_recording
from nav_nodes.sensors.measurements import RawImage
from nav_nodes.vision.enhancement import SteadyRange

_WAYS = {"replay": [], "one_process": ["--one-process"], "graph": ["--graph"]}
_POLL = 0.02  # s
_POLLS_FOR_MEMORY = 10


@dataclass(frozen=True)
class _Timed:
    seconds: float
    processor_seconds: float
    summary: dict[str, Any]


@dataclass(frozen=True)
class _Watched:
    seconds: float
    peak_memory_mb: float
    progress: list[tuple[int, float]]
    """The bytes of trajectory written, which grow evenly with the frames, and the processor seconds used by then."""

    @property
    def slowdown(self) -> float | None:
        """The last fifth of the frames' time over the second fifth's. The first fifth has the start-up."""
        written, seconds = np.array(self.progress).reshape(-1, 2).T
        if not written.any():
            return None
        start, end, late, last = (seconds[written >= share * written[-1]][0] for share in (0.2, 0.4, 0.8, 1.0))
        return round(float((last - late) / (end - start)), 2) if end > start else None


def benchmark(recording: Path, one_process: bool = False, graph: bool = False, repeats: int = 1) -> dict[str, Any]:
    """The flags add those ways of running, each with its own figures. Times are medians over the repeats."""
    with open_recording(recording):  # so that a wrong one is refused in plain words
        ways = [name for name, wanted in (("graph", graph), ("one_process", one_process), ("replay", True)) if wanted]
        with suppress(NavigationError):  # to warm the caches; it may hold no frame
            _timed(recording, ["--end", "0", *_WAYS[ways[0]]])
        peaks = {way: _watched(recording, _WAYS[way]).peak_memory_mb for way in ways}
        on_one_core = _watched(recording, _WAYS["one_process"], one_core=True)
        replays: dict[str, list[_Timed]] = {way: [] for way in ways}
        yardsticks = []
        for _ in range(repeats):  # in turn, since a shared computer's speed changes from minute to minute
            for way in ways:
                replays[way].append(_timed(recording, _WAYS[way]))
            name, seconds = _stock_yardstick(recording)
            yardsticks.append(seconds)
    figures = {way: _figures(replays[way], yardsticks) | {"peak_memory_mb": round(peaks[way])} for way in ways}
    head = {key: replays["replay"][0].summary[key] for key in ("mission", "frames")}
    head |= {"yardstick": f"{name}, OpenCV {cv2.__version__}", "yardstick_seconds": round(median(yardsticks), 2)}
    head["one_core_frames_per_second"] = round(head["frames"] / on_one_core.seconds, 1)
    head["one_core_slowdown"] = on_one_core.slowdown
    return head | figures.pop("replay") | figures


def _figures(replays: list[_Timed], yardsticks: list[float]) -> dict[str, Any]:
    ratios = [replay.seconds / yardstick for replay, yardstick in zip(replays, yardsticks, strict=True)]
    stages = [replay.summary["stages"] for replay in replays]
    return {
        "replay_seconds": round(median(replay.seconds for replay in replays), 2),
        "ratio": round(median(ratios), 3),
        "ratios": [round(ratio, 3) for ratio in ratios],
        "processor_seconds": round(median(replay.processor_seconds for replay in replays), 2),
        "stage_seconds": {name: round(median(each[name]["seconds"] for each in stages), 2) for name in stages[0]},
    }


def compare_correlations(recording: Path) -> dict[str, dict[str, float]]:
    """Each method on the same frames. Its time is a ratio to `cv2.phaseCorrelate`'s."""
    with open_recording(recording) as opened:
        pairs = list(pairs_of(opened, recording, 0))
    trials = {name: [register(pairs, name) for _ in range(3)] for name in METHODS}
    times = {name: min(seconds for _, seconds in each) for name, each in trials.items()}
    return {
        name: {key: round(value, 3) for key, value in (each[0][0] | {"ratio": times[name] / times["opencv"]}).items()}
        for name, each in trials.items()
    }


def _timed(recording: Path, options: list[str]) -> _Timed:
    """Nothing else is measured meanwhile, since that would take time from a replay that fills the cores."""
    with _replaying(recording, options) as (process, out):
        start = time.perf_counter()
        _, status, usage = os.wait4(process.pid, 0)
        seconds, process.returncode = time.perf_counter() - start, os.waitstatus_to_exitcode(status)
        summary = {} if process.returncode else json.loads((out / "summary.json").read_text())
    return _Timed(seconds, usage.ru_utime + usage.ru_stime, summary)


def _watched(recording: Path, options: list[str], one_core: bool = False) -> _Watched:
    with _replaying(recording, options, one_core) as (process, out):
        start, peak, polls, progress = time.perf_counter(), 0.0, 0, []
        while process.poll() is None:
            peak = max(peak, memory.peak_mb(process.pid))  # ru_maxrss would begin at this process's size
            if (polls := polls + 1) % _POLLS_FOR_MEMORY == 0:
                peak = max(peak, memory.family_mb(process.pid))
            with suppress(OSError):
                progress.append(((out / "trajectory.tum").stat().st_size, _processor_seconds(process.pid)))
            time.sleep(_POLL)
        return _Watched(time.perf_counter() - start, peak, progress)


@contextmanager
def _replaying(
    recording: Path, options: list[str], one_core: bool = False
) -> Iterator[tuple[subprocess.Popen[bytes], Path]]:
    """A process of its own, so that start-up counts, and its run folder. Raises if the process has failed."""
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
    with tempfile.TemporaryDirectory() as out, tempfile.TemporaryFile("w+") as log:
        command = [sys.executable, "-m", "nav_nodes.cli", "run", str(recording.resolve()), "--no-report", "--out", out]
        first = _keep_to_one_core if one_core else None
        with subprocess.Popen(command + options, stdout=log, stderr=log, env=environment, preexec_fn=first) as process:
            yield process, Path(out)
        if process.returncode:
            log.seek(0)
            raise NavigationError(f"the replay ended with status {process.returncode}: {log.read()[-500:]}")


def _keep_to_one_core() -> None:
    with suppress(AttributeError):  # only Linux can
        os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])


def _processor_seconds(pid: int) -> float:
    user, system = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")


def _images(bag: Bag) -> Iterator[np.ndarray]:
    for item in bag.messages():
        if item.topic.kind is RawImage and isinstance(raw := item.values()[0], RawImage) and raw.pixels is not None:
            yield SteadyRange(0).apply(raw.pixels)


def _stock_yardstick(recording: Path) -> tuple[str, float]:
    """In a new process, since this one's allocator is tuned, and would make the stock call quicker than it is."""
    program = f"import sys; from {__name__} import _print_yardstick; _print_yardstick(sys.argv[1])"
    done = subprocess.run([sys.executable, "-c", program, str(recording)], capture_output=True, text=True, check=False)
    if done.returncode:
        raise NavigationError(f"the yardstick ended with status {done.returncode}: {done.stderr[-500:]}")
    name, seconds = json.loads(done.stdout.splitlines()[-1])
    return name, seconds


def _print_yardstick(recording: str) -> None:
    with open_recording(Path(recording)) as opened:
        print(json.dumps(_yardstick(opened.site.mission.name, opened.bag)))


def _yardstick(mission: str, bag: Bag) -> tuple[str, float]:
    """The name of the stock call, and the seconds that it takes over all the frames."""
    images, seconds = _images(bag), 0.0
    if mission == "rover":
        name, call = "SGBM, default mode, 128 disparities", cv2.StereoSGBM.create(0, 128, 5).compute
        calls: Iterator[tuple[Any, Any]] = zip(images, images, strict=False)
    else:
        name, call = "SIFT detect-and-compute", cv2.SIFT.create().detectAndCompute
        calls = ((image, None) for image in images)
    for arguments in calls:
        start = time.perf_counter()
        call(*arguments)
        seconds += time.perf_counter() - start
    return name, seconds
