"""Turns simulated readings into sensor messages, and passes them through the faults to an outlet."""

import heapq
import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from nav_nodes.formats.bags import composing
from nav_nodes.geometry.camera import Lens
from nav_nodes.geometry.pose import Pose
from nav_nodes.missions.common import SITE_FORMAT_VERSION
from nav_nodes.simulation.calibration import CalibrationScenario, Miscalibration
from nav_nodes.simulation.faults import Fault, FaultInjector
from nav_nodes.simulation.outlets import Outlet
from nav_nodes.stage import NANOSECONDS

FIRST_STAMP = 1_900_000_000 * NANOSECONDS
_NEAREST_RANGE = 0.5  # m

Stream = tuple[np.ndarray, Callable[[float, int], None]]
"""The seconds at which a sensor reads, and what records one reading, given its second and its stamp."""


def stamp_at(seconds: float) -> int:
    return FIRST_STAMP + round(seconds * NANOSECONDS)


def reading_times(duration: float, rate: float, lag: float = 0.0) -> np.ndarray:
    """`lag` is a share of the period."""
    return np.round((np.arange(int(duration * rate)) + lag) / max(rate, 1e-9), 6)


def record_streams(streams: Iterable[Stream]) -> None:
    """In the order of time, and at one moment in the order of the streams."""
    events = (zip(seconds.tolist(), itertools.repeat(record)) for seconds, record in streams)
    for second, record in heapq.merge(*events, key=lambda event: event[0]):
        record(second, stamp_at(second))


class Recorder:
    """Each sensor's frame has the sensor's name, and a camera's adds `_optical`."""

    def __init__(self, outlet: Outlet, faults: Sequence[Fault] = (), seed: int = 0) -> None:
        self._outlet = outlet
        self.send = (injector := FaultInjector(faults, seed, outlet.send)).send
        self._flush, self.pilot = injector.flush, outlet.pilot
        self._last_truth = -1
        self.calibration = Miscalibration(CalibrationScenario(), seed)

    @contextmanager
    def opened(self, *map_files: str) -> Iterator[Path]:
        """The folder to write those files in. Give the site next, and then the readings in order."""
        with self._outlet.opened(map_files):
            yield self._outlet.folder
            self._flush()

    def site(self, mission: str, values: Mapping[str, Any], base_from_sensors: Mapping[str, Pose]) -> None:
        values = {**values, **self.calibration.site_values(base_from_sensors)}
        self._outlet.site({"mission": mission, "format_version": SITE_FORMAT_VERSION, **values})
        stated = self.calibration.stated_mounts(base_from_sensors)
        self.send("/tf_static", FIRST_STAMP, composing.mounts(FIRST_STAMP, stated))

    def truth(self, stamp: int, map_from_base: Pose) -> None:
        """Before each frame. Frames of one moment share it."""
        if stamp != self._last_truth:
            self._outlet.truth(stamp, map_from_base)
        self._last_truth = stamp

    def flown(self, seconds: Iterable[float], script: Sequence[Pose]) -> Iterator[Pose]:
        """The pose at each of those times: the script's, or a pilot's that starts from rest where it does."""
        pilot = self.pilot(script[0], np.zeros(3))
        return map(pilot.pose, seconds) if pilot else iter(script)

    def camera(self, stamp: int, name: str, lens: Lens, image: np.ndarray, baseline: float = 0.0) -> None:
        frame = name.replace("/", "_") + "_optical"
        lens = self.calibration.stated_lens(frame, lens)
        baseline *= self.calibration.baseline_scale
        self.send(f"/{name}/camera_info", stamp, composing.camera_info(stamp, frame, lens, baseline))
        self.send(f"/{name}/image_raw/compressed", stamp, composing.image(stamp, frame, image))

    def range(self, stamp: int, distance: float, farthest: float) -> None:
        distance *= self.calibration.range_scale
        self.send("/altimeter/range", stamp, composing.ranging(stamp, "altimeter", distance, _NEAREST_RANGE, farthest))

    def imu(self, stamp: int, rate: np.ndarray, force: np.ndarray) -> None:
        self.send("/imu/data_raw", stamp, composing.imu(stamp, "imu", rate, force))

    def attitude(self, stamp: int, map_from_sensor: Pose) -> None:
        self.send("/star_tracker/attitude", stamp, composing.attitude(stamp, "star_tracker", map_from_sensor.xyzw))

    def odometry(self, stamp: int, odom_from_base: Pose) -> None:
        self.send("/odom", stamp, composing.odometry(stamp, odom_from_base.position, odom_from_base.xyzw))
