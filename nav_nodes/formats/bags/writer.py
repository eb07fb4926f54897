"""Writes an MCAP bag with each type's definition in it, so that any reader can open it."""

from pathlib import Path
from typing import Any

from rosbags.interfaces import Connection, Qos, QosDurability, QosHistory, QosLiveliness, QosReliability, QosTime
from rosbags.rosbag2 import StoragePlugin, Writer
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from nav_nodes.share import share_directory

_NEVER = QosTime(0, 0)
_LATCHED = Qos(
    QosHistory.KEEP_LAST,
    100,  # one player stands in for several drivers, and a late subscriber needs the message of each
    QosReliability.RELIABLE,
    QosDurability.TRANSIENT_LOCAL,
    _NEVER,
    _NEVER,
    QosLiveliness.AUTOMATIC,
    _NEVER,
    False,
)


class BagWriter:
    def __init__(self, path: Path) -> None:
        self.store = get_typestore(Stores.ROS2_JAZZY)
        own: dict[str, Any] = {}
        for file in sorted(share_directory().glob("msg/*.msg")):
            own |= get_types_from_msg(file.read_text(encoding="utf-8"), f"planetary_nav/msg/{file.stem}")
        self.store.register(own)
        self._writer = Writer(path, version=8, storage_plugin=StoragePlugin.MCAP)
        self._writer.open()
        self._connections: dict[tuple[str, str], Connection] = {}

    def write(self, topic: str, type_name: str, time: int, data: bytes | memoryview) -> None:
        if (topic, type_name) not in self._connections:
            self._connections[topic, type_name] = self._writer.add_connection(
                topic, type_name, typestore=self.store, offered_qos_profiles=[_LATCHED] if topic == "/tf_static" else []
            )
        self._writer.write(self._connections[topic, type_name], time, data)

    def write_message(self, topic: str, time: int, message: Any) -> None:
        self.write(topic, message.__msgtype__, time, self.store.serialize_cdr(message, message.__msgtype__))

    def close(self) -> None:
        self._writer.close()
