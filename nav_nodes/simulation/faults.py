"""Faults on a schedule, applied to sensor messages. See docs/hil.md for the file."""

import copy
import heapq
import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, Literal, cast

import numpy as np

from nav_nodes import parameters
from nav_nodes.errors import InputError
from nav_nodes.files.documents import read_versioned_yaml
from nav_nodes.formats.bags.messages import stamp_of
from nav_nodes.parameters import Vector3, parameter
from nav_nodes.simulation import damage, painting
from nav_nodes.stage import NANOSECONDS

FAULTS_FORMAT_VERSION = 1
CAMERAS = ("camera", "thermal", "stereo/left", "stereo/right")
_IMAGE_SHARES = {"glare": 1.0, "overexposure": painting.OVEREXPOSED_SHARE, "vehicle_part": painting.VEHICLE_PART_SHARE}
"""The faults that spoil a share of every image, and that share where the file gives none."""
Send = Callable[[str, int, Any], None]
"""Takes a topic, when the message is due, and the message."""


@dataclass(frozen=True)
class Fault:
    sensor: Literal["camera", "thermal", "stereo/left", "stereo/right", "imu", "altimeter", "star_tracker", "odom"] = (
        parameter(help="which sensor")
    )
    kind: Literal[
        "dropout", "delay", "frozen", "glare", "overexposure", "vehicle_part", "bias", "stamp_slip", "outliers"
    ] = parameter(help="what fails")
    start: float = parameter(0.0, help="after the first stamp", unit="s", low=0, high=1e9)
    duration: float = parameter(1e9, help="by default to the end", unit="s", low=0, high=1e9)
    share: float | None = parameter(
        None, help="of the messages, or of the image; each kind has a default", low=0, high=1
    )
    seconds: float = parameter(0.0, help="of a delay", unit="s", low=0, high=1e6)
    frames: int = parameter(1, help="of a slip: 1 makes stamps late, -1 early", low=-1, high=1)
    linear: Vector3 = parameter((0.0, 0.0, 0.0), help="a bias in m/s^2 or m; a range takes x", low=-1e9, high=1e9)
    angular_deg: Vector3 = parameter((0.0, 0.0, 0.0), help="a bias in deg/s or deg", low=-1e6, high=1e6)

    def __post_init__(self) -> None:
        if self.share is None:
            object.__setattr__(self, "share", _IMAGE_SHARES.get(self.kind, 1.0))
        if self.kind in _IMAGE_SHARES and self.sensor not in CAMERAS:
            raise InputError(f"{self.kind} needs a camera, not {self.sensor}")
        if self.kind == "bias" and (self.sensor in CAMERAS or not any((*self.linear, *self.angular_deg))):
            raise InputError("a bias needs a sensor that is not a camera, and linear or angular_deg")
        if (self.kind == "delay" and not self.seconds) or (self.kind == "stamp_slip" and not self.frames):
            raise InputError("a delay needs seconds, and a stamp_slip needs frames of 1 or -1")


def read_faults(path: Path | str | None, sensors: Sequence[str]) -> list[Fault]:
    document = read_versioned_yaml(Path(path), FAULTS_FORMAT_VERSION) if path else {"faults": []}
    return parse_faults(document["faults"] if set(document) == {"faults"} else None, sensors, str(path))


def parse_faults(entries: object, sensors: Sequence[str], path: str) -> list[Fault]:
    if not isinstance(entries, list) or not all(isinstance(each, dict) for each in entries):
        raise InputError(f"{path} must hold one list, under 'faults:', whose entries each have a sensor and a kind")
    faults = []
    for number, entry in enumerate(entries, 1):
        try:
            faults.append(parameters.build(Fault, parameters.flatten(entry)))
            if faults[-1].sensor not in sensors:
                raise InputError(f"there is no {faults[-1].sensor} here, only {', '.join(sensors)}")
        except InputError as error:
            raise InputError(f"{path}, fault {number}: {error}") from None
    return faults


def sensor_of(topic: str) -> str:
    parts = topic.strip("/").split("/")
    return "/".join(parts[: 1 + (parts[0] == "stereo")])


class FaultInjector:
    def __init__(self, faults: Sequence[Fault], seed: int, send: Send) -> None:
        self._faults, self._rng, self._send = faults, np.random.default_rng([seed, 1]), send
        self._first: int | None = None
        self._last: dict[int, Any] = {}
        """By fault, its sensor's last message. A frozen sensor keeps the one from before the fault."""
        self._begun: set[int] = set()
        self._foil_levels: dict[int, painting.Levels] = {}
        """A vehicle part keeps the brightness that it has in its first frame."""
        self._delayed: list[tuple[int, int, str, Any]] = []
        self._order = itertools.count()

    def send(self, topic: str, due: int, message: Any) -> None:
        self._release(due)
        sensor = "" if topic.endswith(("camera_info", "tf_static", "/tf")) else sensor_of(topic)
        self._first, delay = due if self._first is None and sensor else self._first, 0
        for index, fault in enumerate(self._faults):
            if fault.sensor != sensor or message is None or self._first is None:
                continue
            if 0 <= (due - self._first) / NANOSECONDS - fault.start < fault.duration:
                delay += round(fault.seconds * NANOSECONDS) * (fault.kind == "delay")
                message = self._spoil(index, fault, message)
            else:
                self._last[index] = message
        if message is not None and delay:
            heapq.heappush(self._delayed, (due + delay, next(self._order), topic, message))
        elif message is not None:
            self._send(topic, due, message)

    def flush(self) -> None:
        self._release(2**63)

    def _release(self, now: int) -> None:
        while self._delayed and self._delayed[0][0] <= now:
            due, _, topic, message = heapq.heappop(self._delayed)
            self._send(topic, due, message)

    def _spoil(self, index: int, fault: Fault, message: Any) -> Any:
        last, share = self._last.setdefault(index, message), cast(float, fault.share)
        if fault.kind == "frozen":
            return _restamped(last, message)
        if fault.kind == "stamp_slip":
            self._last[index], beginning = message, index not in self._begun
            self._begun.add(index)
            if fault.frames > 0:  # a picture is sent twice, and the rest follow a frame behind
                return _restamped(last, message)
            return None if beginning else _restamped(message, last)  # a picture is lost, but not its stamp
        if fault.kind in _IMAGE_SHARES:
            return damage.repainted(message, partial(self._paint, index, fault, share))
        if fault.kind == "delay" or self._rng.uniform() >= share:
            return message
        if fault.kind == "bias":
            return damage.biased(message, np.array(fault.linear), np.radians(fault.angular_deg))
        return damage.outlier(self._rng, message) if fault.kind == "outliers" else None

    def _paint(self, index: int, fault: Fault, share: float, pixels: np.ndarray) -> np.ndarray:
        if fault.kind == "glare":
            return painting.with_glare(pixels, share)
        if fault.kind == "overexposure":
            return painting.overexposed(pixels, share)
        levels = self._foil_levels.setdefault(index, painting.foil_levels(pixels))
        pattern = CAMERAS.index(fault.sensor)  # the same wrinkles in both of a stereo pair would match at infinity
        return painting.with_vehicle_part(pixels, self._rng, share, levels, pattern)


def _restamped(content: Any, stamped: Any) -> Any:
    if stamp_of(content) == stamp_of(stamped):
        return content
    message = copy.copy(content)
    message.header = stamped.header
    return message
