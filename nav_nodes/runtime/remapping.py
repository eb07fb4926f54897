"""Maps between a mission's standard topic names and a vehicle's own."""

from collections.abc import Iterable, Mapping
from dataclasses import fields
from typing import Any

from nav_nodes.errors import InputError
from nav_nodes.missions.sources import OFF, CameraSource
from nav_nodes.missions.table import SENSED, Mission, Topic
from nav_nodes.sensors.measurements import Calibration


def sources_of(section: Any) -> dict[str, Any]:
    return {field.name: getattr(section, field.name) for field in fields(section)}


def topic_key(topic: Topic) -> str:
    return f"sensors.{topic.sensor}.{'info_topic' if topic.kind is Calibration else 'topic'}"


def remapped(mission: Mission, rules: Iterable[str]) -> dict[str, str]:
    """FROM:=TO rules as site keys. The standard name may be on either side, as it differs between ROS tools."""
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
    """The ROS remapping rules for a live graph. A disabled sensor is remapped to a topic that nothing publishes."""
    rules = []
    for topic in (topic for topic in mission.inputs if topic.kind in (*SENSED, Calibration)):
        source = sources[topic.sensor]
        name = f"unused/{topic.sensor}/data" if source.topic == OFF else source.topic.removesuffix("/compressed")
        if topic.kind is Calibration:
            name = source.info_topic or (name and "".join(name.rpartition("/")[:2]) + "camera_info")
        if name:
            rules.append((topic.name, name))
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
