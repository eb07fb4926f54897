"""Which of a bag's topics is which of a mission's inputs: as the site says, by its standard name, or by its type."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from nav_nodes.formats.bags.index import Stream
from nav_nodes.formats.bags.messages import COMPRESSED_IMAGE, message_of
from nav_nodes.missions.sources import OFF, CameraSource
from nav_nodes.missions.table import SENSED, Mission, Topic
from nav_nodes.runtime.remapping import topic_key
from nav_nodes.sensors.measurements import Calibration, PoseSeed, RawImage

# Truth and our own outputs have the types of inputs, and must never be taken for them.
_NEVER_AN_INPUT = re.compile(
    r"truth|mocap|vicon|optitrack|depth|disparity|debug|mask|(\b|_)gt(\b|_)|/nav/|/(enhanced|tracks|terrain|craters|stereo|visual_odometry)/image$|/checked$",
    re.IGNORECASE,
)
_NAME_HINTS = {
    "left": re.compile(r"left|cam0|infra1", re.IGNORECASE),
    "right": re.compile(r"right|cam1|infra2", re.IGNORECASE),
    "thermal": re.compile(r"thermal|lwir|boson|lepton|(\b|_)ir(\b|_)", re.IGNORECASE),
}


@dataclass
class Selection:
    streams: dict[Topic, Stream] = field(default_factory=dict)
    guessed: list[Topic] = field(default_factory=list)
    """The inputs that were found by type, not by name."""
    problems: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def plain_name(stream: Stream) -> str:
    return stream.topic.removesuffix("/compressed") if stream.type_name == COMPRESSED_IMAGE else stream.topic


def select(streams: Sequence[Stream], mission: Mission, sources: Mapping[str, Any]) -> Selection:
    chosen, unfound = Selection(), []
    for topic in mission.inputs:
        given = sources[topic.sensor].topic if topic.kind in SENSED else ""
        if given == OFF and not topic.optional:
            chosen.problems.append(f"sensors.{topic.sensor}.topic is {OFF}, but the {mission.name} mission needs it")
        elif given != OFF and topic.kind in (*SENSED, PoseSeed):
            is_settled = _take_named(chosen, streams, topic, given)
            if not is_settled and topic.sensor in mission.added:  # its type may be that of any other device
                (chosen.notes if topic.optional else chosen.problems).append(
                    f"there are no messages on /{topic.name}; if it has another name, set {topic_key(topic)}"
                )
            elif not is_settled and topic.kind in SENSED:
                unfound.append(topic)
    for topic in sorted(unfound, key=lambda topic: topic.sensor not in _NAME_HINTS):
        _take_by_type(chosen, streams, topic)
    cameras = [topic for topic in chosen.streams if topic.kind is RawImage]
    if not cameras and not chosen.problems:
        chosen.problems.append("there are no messages on /camera/image_raw or /thermal/image_raw; record a camera")
    if len({chosen.streams[topic] for topic in cameras}) < len(cameras):
        chosen.problems.append(f"two cameras have the topic {chosen.streams[cameras[0]].topic}; give each its own")
    for info in (topic for topic in mission.inputs if topic.kind is Calibration):
        for camera in (topic for topic in cameras if topic.sensor == info.sensor):
            _take_info(chosen, streams, info, chosen.streams[camera], sources[info.sensor], len(cameras) == 1)
    return chosen


def _types(topic: Topic) -> tuple[str, ...]:
    """The message types that can feed an input, the preferred one first."""
    message = message_of(topic)
    return message.type_name, *message.other_types, *[COMPRESSED_IMAGE] * (topic.kind is RawImage)


def _take_named(chosen: Selection, streams: Sequence[Stream], topic: Topic, given: str) -> bool:
    """Returns False if the input should be sought by type instead."""
    name = "/" + (given or topic.name).strip("/")
    named = [stream for stream in streams if name in (stream.topic, plain_name(stream))]
    if fitting := [stream for kind in _types(topic) for stream in named if stream.type_name == kind]:
        chosen.streams[topic] = max(fitting, key=lambda stream: stream.count)
    elif named and (given or not topic.optional):
        if not given and any(stream.type_name == _types(topic)[0] for stream in streams):
            return False
        chosen.problems.append(f"{name} is of type {named[0].type_name}, but must be {_types(topic)[0]}")
    elif given:
        others = ", ".join(stream.topic for stream in streams if stream.type_name in _types(topic)) or "none"
        chosen.problems.append(
            f"there are no messages on {name}, which {topic_key(topic)} names; of its type there are: {others}"
        )
    elif named:
        chosen.notes.append(f"{name} is of type {named[0].type_name}, not {_types(topic)[0]}, and is not used")
    return bool(fitting or given or (named and not topic.optional))


def _take_by_type(chosen: Selection, streams: Sequence[Stream], topic: Topic) -> None:
    taken = set(map(plain_name, chosen.streams.values()))
    types = _types(topic) if topic.kind is RawImage else _types(topic)[:1]  # a pose or an IMU is not a star tracker
    free = [
        s
        for kind in types
        for s in streams
        if s.type_name == kind and plain_name(s) not in taken and not _NEVER_AN_INPUT.search(s.topic)
    ]
    hint, has_camera = _NAME_HINTS.get(topic.sensor), any(other.kind is RawImage for other in chosen.streams)
    fitting = [stream for stream in free if not hint or hint.search(stream.topic)]
    names = list(dict.fromkeys(map(plain_name, fitting)))
    if len(names) == 1:
        chosen.streams[topic] = max(fitting, key=lambda stream: stream.count)
        chosen.guessed.append(topic)
    elif topic.optional and (not names or topic.kind is not RawImage or has_camera):
        if names:
            chosen.notes.append(
                f"{' and '.join(names)} could be the {topic.sensor}; to use one, set {topic_key(topic)}"
            )
    elif names:
        chosen.problems.append(
            f"{' and '.join(names)} could each be {topic.name}; "
            f"choose with --remap {topic.name}:={names[0]}, or {topic_key(topic)}"
        )
    else:
        others = [s.topic for s in streams if s.type_name in _types(topic) and plain_name(s) not in taken]
        remedy = (
            f"if it is {' or '.join(others)}, set {topic_key(topic)}"
            if others
            else f"record a topic of type {types[0]}"
        )
        chosen.problems.append(f"there are no messages on /{topic.name}; {remedy}")


def _take_info(
    chosen: Selection, streams: Sequence[Stream], info: Topic, images: Stream, source: CameraSource, alone: bool
) -> None:
    if source.calibration or (source.info_topic and _take_named(chosen, streams, info, source.info_topic)):
        return
    beside = plain_name(images).rpartition("/")[0] + "/camera_info"
    infos = {stream.topic: stream for stream in streams if stream.type_name == _types(info)[0]}
    other_cameras = {plain_name(s).rpartition("/")[0] for s in streams if "Image" in s.type_name and s is not images}
    spare = [name for name in infos if name.rpartition("/")[0] not in other_cameras]
    names = [beside, plain_name(images) + "/camera_info", *spare * (alone and len(spare) == 1)]
    if found := next((infos[name] for name in names if name in infos), None):
        chosen.streams[info] = found
        if found.topic != "/" + info.name:
            chosen.guessed.append(info)
    else:
        remedy = (
            f"give a file as sensors.{info.sensor}.calibration"
            + f", or one of {', '.join(infos)} as {topic_key(info)}" * bool(infos)
        )
        chosen.problems.append(f"there are no messages on {beside}; {remedy}")
