"""One pass over a bag finds each topic's stamps, and where its messages are. They are then read on demand."""

import logging
import struct
import tempfile
from array import array
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, field
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from rosbags.serde import SerdeError

from nav_nodes.errors import InputError
from nav_nodes.files.text import printable
from nav_nodes.formats.bags.definitions import standard_types
from nav_nodes.formats.bags.messages import READABLE_TYPES, TRANSFORMS
from nav_nodes.formats.bags.storage.base import Channel, Record, Storage
from nav_nodes.formats.bags.storage.compression import ZSTD_MAGIC, decompress
from nav_nodes.formats.bags.storage.opening import bag_files, open_storage
from nav_nodes.stage import NANOSECONDS

_BLOCKS_KEPT = 8  # one for each sensor, where a bag was written topic by topic
_BITS_IN_BLOCK = 28
_RANGE, _NO_VARIANCE = "sensor_msgs/msg/Range", bytes(4)  # Range gained `variance` after Humble
_DAMAGE = (SerdeError, AssertionError, struct.error, IndexError, MemoryError, ValueError)
_log = logging.getLogger(__name__)


@dataclass(eq=False)
class Stream:
    """The messages of one topic and type. The arrays are empty for a type that we do not read."""

    topic: str
    type_name: str
    count: int = 0
    stamps: array = field(default_factory=partial(array, "q"))
    record_times: array = field(default_factory=partial(array, "q"))
    places: array = field(default_factory=partial(array, "q"))
    """Each message's block and position in it, as one number that rises through the bag."""

    def add(self, record: Record, place: int) -> None:
        self.count += 1
        if self.type_name not in READABLE_TYPES:
            return
        try:
            self.stamps.append(record.time if self.type_name == TRANSFORMS else _header_stamp(record))
        except _DAMAGE:  # reading the message will warn of it
            self.stamps.append(self.stamps[-1] if self.stamps else 0)
        self.record_times.append(record.time)
        self.places.append(place)


class BagIndex:
    def __init__(self, path: Path) -> None:
        self.path, self._open = path, ExitStack()
        self.warnings: list[str] = []
        self._blocks: list[Callable[[], list[Record]]] = []
        self._records = lru_cache(_BLOCKS_KEPT)(lambda block: self._blocks[block]())
        try:
            self.streams = self._find_streams()
        except BaseException as error:
            self.close()
            if isinstance(error, OSError):
                raise InputError(f"cannot read {error.filename or path}: {error.strerror}") from None
            raise

    def close(self) -> None:
        self._open.close()

    def warn(self, text: str) -> None:
        if (text := printable(text)) not in self.warnings and len(self.warnings) < 50:
            self.warnings.append(text)
            _log.warning("warning: %s", text)

    def read(self, stream: Stream, row: int) -> tuple[Any, bytes | memoryview] | None:
        """A message and its CDR bytes, or None with a warning."""
        block, position = divmod(stream.places[row], 2**_BITS_IN_BLOCK)
        try:
            return _deserialise(self._records(block)[position], stream.type_name)
        except _DAMAGE:
            self.warn(f"{self.path} has damaged messages on {stream.topic}, which are left out")
            return None

    def sample(self, stream: Stream, count: int) -> Iterator[Any]:
        """Up to `count` of a stream's messages, evenly spread, beginning with the first."""
        rows = np.linspace(0, len(stream.places) - 1, min(count, len(stream.places))).astype(int)
        return (found[0] for row in rows.tolist() if (found := self.read(stream, row)))

    def _find_streams(self) -> list[Stream]:
        streams: dict[tuple[str, str], Stream] = {}
        by_channel: dict[Channel, Stream] = {}
        for storage in self._storages():
            for span in storage.blocks():
                block = len(self._blocks)
                self._blocks.append(partial(storage.records, span))
                for place, record in enumerate(self._records(block), block << _BITS_IN_BLOCK):
                    if not (stream := by_channel.get(record.channel)):
                        key = "/" + record.channel.topic.strip("/"), _type_name(record.channel)
                        stream = by_channel[record.channel] = streams.setdefault(key, Stream(*key))
                    stream.add(record, place)
        return [stream for _, stream in sorted(streams.items())]

    def _storages(self) -> Iterator[Storage]:
        scratch = Path(self._open.enter_context(tempfile.TemporaryDirectory()))
        files = bag_files(self.path, partial(self._warn_of, self.path))
        is_a_bag = False
        for number, file in enumerate(files):
            if storage := open_storage(file, partial(self._warn_of, file), scratch / str(number)):
                is_a_bag = True
                yield self._open.enter_context(closing(storage))
            elif len(files) > 1:
                self._warn_of(file, "is empty or not a bag, and is left out")
        if not is_a_bag:
            raise InputError(
                f"{self.path} cannot be read as a ROS bag; give MCAP, sqlite3 or ROS 1 files, or their folder"
            )

    def _warn_of(self, file: Path, text: str) -> None:
        self.warn(f"{file} {text}")


def _type_name(channel: Channel) -> str:
    """As ROS 2 names it, followed by its encoding if we cannot read that."""
    name = channel.type_name if "/msg/" in channel.type_name else channel.type_name.replace("/", "/msg/", 1)
    name = TRANSFORMS if name == "tf/msg/tfMessage" else name
    return name if channel.encoding in ("cdr", "ros1") else f"{name} ({channel.encoding})"


def _decompressed(record: Record) -> bytes | memoryview:
    is_packed = record.channel.encoding == "cdr" and record.data[:4] == ZSTD_MAGIC
    return decompress("zstd", record.data) if is_packed else record.data


def _header_stamp(record: Record) -> int:
    """Without deserialising: the stamp follows four bytes of CDR encapsulation, or ROS 1's sequence number."""
    data = _decompressed(record)
    is_big_endian = record.channel.encoding == "cdr" and data[:2] == b"\0\0"
    seconds, nanoseconds = struct.unpack_from(">iI" if is_big_endian else "<iI", data, 4)
    return seconds * NANOSECONDS + nanoseconds


def _deserialise(record: Record, type_name: str) -> tuple[Any, bytes | memoryview]:
    """The message, and its CDR bytes as Jazzy lays them out."""
    types, padding = standard_types(), _NO_VARIANCE if type_name == _RANGE else b""
    data = _decompressed(record)
    if record.channel.encoding == "ros1":
        data = types.ros1_to_cdr(bytes(data) + padding if padding else data, type_name)
    elif padding:
        with suppress(*_DAMAGE):
            return types.deserialize_cdr(data, type_name), data
        data = bytes(data) + padding
    return types.deserialize_cdr(data, type_name), data
