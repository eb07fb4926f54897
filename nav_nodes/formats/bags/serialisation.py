"""Standard messages from their bytes. Their layouts are the same in every distribution, but for Range."""

import struct
from functools import cache
from typing import Any

from rosbags.serde import SerdeError
from rosbags.typesys import Stores, get_typestore

from nav_nodes.formats.bags.messages import TRANSFORMS
from nav_nodes.formats.bags.storage.base import Channel

_RANGE, _NO_VARIANCE = "sensor_msgs/msg/Range", bytes(4)  # it gained that field after Humble
_DAMAGE = (SerdeError, AssertionError, struct.error, IndexError, MemoryError)


@cache
def standard_types() -> Any:
    return get_typestore(Stores.ROS2_JAZZY)


def plain_type(channel: Channel) -> str:
    """As ROS 2 names it. One in an encoding that we do not read says so."""
    name = channel.type_name if "/msg/" in channel.type_name else channel.type_name.replace("/", "/msg/", 1)
    name = TRANSFORMS if name == "tf/msg/tfMessage" else name
    return name if channel.encoding in ("cdr", "ros1") else f"{name} ({channel.encoding})"


def as_cdr(data: memoryview, type_name: str, encoding: str) -> memoryview:
    """Raises ValueError."""
    try:
        if encoding == "ros1":
            return standard_types().ros1_to_cdr(bytes(data) + _NO_VARIANCE if type_name == _RANGE else data, type_name)
    except _DAMAGE as error:
        raise ValueError(str(error)) from None
    return data


def deserialise(data: bytes | memoryview, type_name: str) -> tuple[Any, bytes | memoryview]:
    """The message, and its bytes as Jazzy lays them out. Raises ValueError."""
    for attempt in (data, bytes(data) + _NO_VARIANCE) if type_name == _RANGE else (data,):
        try:
            return standard_types().deserialize_cdr(attempt, type_name), attempt
        except (*_DAMAGE, ValueError):
            continue
    raise ValueError(f"it is not a {type_name}")
