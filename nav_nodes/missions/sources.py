"""The site's `sensors` section: each sensor's topic, and what the vehicle does not publish about it."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, Literal

from nav_nodes.errors import InputError
from nav_nodes.geometry.pose import Pose
from nav_nodes.missions.table import SENSED, Mission, Topic
from nav_nodes.parameters import Vector3, Vector4, parameter
from nav_nodes.sensors.measurements import Calibration

OFF = "none"


@dataclass(frozen=True)
class Source:
    topic: str = parameter("", help=f"if it has another name than the standard one; {OFF} leaves it out")
    position: Vector3 | None = parameter(None, help="in base_link, with orientation_xyzw", unit="m", low=-1e3, high=1e3)
    orientation_xyzw: Vector4 | None = parameter(None, help="of its frame in base_link; this replaces /tf_static")

    def __post_init__(self) -> None:
        if self.position and not self.orientation_xyzw:
            raise InputError("a sensor's position needs its orientation_xyzw too")
        self.base_from_sensor  # noqa: B018

    @property
    def base_from_sensor(self) -> Pose | None:
        return Pose.from_xyzw(self.position or (0, 0, 0), self.orientation_xyzw) if self.orientation_xyzw else None


@dataclass(frozen=True)
class CalibratedSource(Source):
    calibration: Path | None = parameter(None, help="a calibration file; a camera's replaces camera_info")
    mount: Literal["auto", "file", "tf"] = parameter(
        "auto", help="whether that file or /tf_static places it; auto takes a Kalibr or EuRoC file's word"
    )


@dataclass(frozen=True)
class CameraSource(CalibratedSource):
    mask: Path | None = parameter(None, help="an image, laid over the raw frames, whose black pixels are never used")
    entry: str = parameter("", help="which camera of that file, such as cam0")
    info_topic: str = parameter("", help="if its camera_info is not beside its images")
    images: Literal["auto", "raw", "rectified"] = parameter(
        "auto", help="auto is rectified for a topic named image_rect"
    )

    @property
    def is_rectified(self) -> bool:
        is_named_so = re.search(r"(\b|_)rect(ified)?(\b|_)", self.topic) and not self.calibration
        return self.images == "rectified" or (self.images == "auto" and bool(is_named_so))


@dataclass(frozen=True)
class RightCameraSource(CameraSource):
    extrinsics: Path | None = parameter(None, help="OpenCV's R and T, if they are in a file of their own")


def sources_of(section: Any) -> dict[str, Any]:
    return {field.name: getattr(section, field.name) for field in fields(section)}


def topic_key(topic: Topic) -> str:
    return f"sensors.{topic.sensor}.{'info_topic' if topic.kind is Calibration else 'topic'}"


def remapped(mission: Mission, rules: Iterable[str]) -> dict[str, str]:
    """FROM:=TO rules as site keys. Launch files put our name first and `ros2 bag play` last, so either serves."""
    inputs = {topic.name: topic for topic in mission.inputs if topic.kind in (*SENSED, Calibration)}
    values = {}
    for rule in rules:
        first, _, second = rule.partition(":=")
        ours, theirs = (first, second) if first.strip("/") in inputs else (second, first)
        if ours.strip("/") not in inputs or not theirs:
            raise InputError(f"--remap {rule!r} must have the form INPUT:=TOPIC, with one of {', '.join(inputs)}")
        values[topic_key(inputs[ours.strip("/")])] = theirs
    return values


def remappings(mission: Mission, sources: Mapping[str, Any]) -> list[tuple[str, str]]:
    """For a live graph. A sensor that is left out listens where nothing speaks."""
    rules = []
    for topic in (topic for topic in mission.inputs if topic.kind in (*SENSED, Calibration)):
        source = sources[topic.sensor]
        name = f"unused/{topic.sensor}/data" if source.topic == OFF else source.topic.removesuffix("/compressed")
        if topic.kind is Calibration:
            name = source.info_topic or (name and "".join(name.rpartition("/")[:2]) + "camera_info")
        rules += [(topic.name, name)] * bool(name)
    return rules


def under_standard_names(sources: Mapping[str, Any]) -> dict[str, str]:
    """Site keys for a recording of the same sensors on the standard topics."""
    values = {f"sensors.{name}.topic": "" for name, source in sources.items() if source.topic != OFF}
    for name, source in sources.items():
        if isinstance(source, CameraSource):
            values |= {
                f"sensors.{name}.info_topic": "",
                f"sensors.{name}.images": "rectified" if source.is_rectified else "raw",
            }
    return values
