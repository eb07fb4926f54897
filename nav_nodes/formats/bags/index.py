"""One pass over a bag finds each topic's stamps, and where its messages are. They are then read on demand."""

import logging
import struct
import tempfile
from array import array
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from rosbags.serde import SerdeError

from nav_nodes.errors import InputError
from nav_nodes.files.text import printable
from nav_nodes.formats.bags.messages import READABLE_TYPES, TRANSFORMS, standard_types
from nav_nodes.formats.bags.storage.base import Channel, Record, Span, Storage
from nav_nodes.formats.bags.storage.compression import ZSTD_MAGIC, decompress
from nav_nodes.formats.bags.storage.opening import bag_files, open_storage
from nav_nodes.stage import NANOSECONDS

_BLOCKS_KEPT = 8  # one for each sensor, where a bag was written topic by topic
_BITS_IN_BLOCK = 28
_RANGE, _NO_VARIANCE = "sensor_msgs/msg/Range", bytes(4)  # it gained that field after Humble
_DAMAGE = (SerdeError, AssertionError, struct.error, IndexError, MemoryError)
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
    """These rise through the bag."""


class BagIndex:
    def __init__(self, path: Path) -> None:
        self.path, self._open = path, ExitStack()
        self.warnings: list[str] = []
        self._blocks: list[tuple[Storage, Span]] = []
        self._records = lru_cache(_BLOCKS_KEPT)(lambda block: self._blocks[block][0].records(self._blocks[block][1]))
        streams: dict[tuple[str, str], Stream] = {}
        try:
            self._survey(streams)
        except BaseException as error:
            self.close()
            if isinstance(error, OSError):
                raise InputError(f"cannot read {error.filename or path}: {error.strerror}") from None
            raise
        self.streams = [stream for _, stream in sorted(streams.items())]

    def close(self) -> None:
        self._open.close()

    def warn(self, text: str) -> None:
        if (text := printable(text)) not in self.warnings and len(self.warnings) < 50:
            self.warnings.append(text)
            _log.warning("warning: %s", text)

    def read(self, stream: Stream, row: int) -> tuple[Any, bytes | memoryview] | None:
        """A message and its CDR bytes, or None with a warning."""
        block, position = divmod(stream.places[row], 2**_BITS_IN_BLOCK)
        record = self._records(block)[position]
        try:
            data = as_cdr(_plain(record), stream.type_name, record.channel.encoding)
            return deserialise(data, stream.type_name)
        except ValueError:
            self.warn(f"{self.path} has damaged messages on {stream.topic}, which are left out")
            return None

    def sample(self, stream: Stream, count: int) -> Iterator[Any]:
        """Up to that many of its messages, evenly spread, from the first."""
        for row in np.unique(
            np.linspace(0, len(stream.places) - 1, min(count, len(stream.places))).astype(int)
        ).tolist():
            if found := self.read(stream, row):
                yield found[0]

    def _survey(self, streams: dict[tuple[str, str], Stream]) -> None:
        scratch, opened = Path(self._open.enter_context(tempfile.TemporaryDirectory())), False
        by_channel: dict[Channel, tuple[Stream, bool]] = {}
        for number, file in enumerate(files := bag_files(self.path, lambda text: self.warn(f"{self.path} {text}"))):
            storage = open_storage(file, partial(self._warn_of, file), scratch / str(number))
            if storage is None:
                if len(files) > 1:
                    self._warn_of(file, "is empty or not a bag, and is left out")
                continue
            self._open.callback(storage.close)
            opened = True
            for span in storage.blocks():
                self._blocks.append((storage, span))
                for place, record in enumerate(
                    self._records(len(self._blocks) - 1), len(self._blocks) - 1 << _BITS_IN_BLOCK
                ):
                    if (channel := record.channel) not in by_channel:
                        key = "/" + channel.topic.strip("/"), plain_type(channel)
                        by_channel[channel] = streams.setdefault(key, Stream(*key)), key[1] in READABLE_TYPES
                    stream, is_readable = by_channel[channel]
                    stream.count += 1
                    if is_readable:
                        self._add(stream, record, place)
        if not opened:
            raise InputError(
                f"{self.path} cannot be read as a ROS bag; give MCAP, sqlite3 or ROS 1 files, or their folder"
            )

    def _add(self, stream: Stream, record: Record, place: int) -> None:
        """In either encoding, a header's stamp follows the first four bytes."""
        stamp = record.time
        if stream.type_name != TRANSFORMS:
            stamp = stream.stamps[-1] if stream.stamps else 0
            with suppress(ValueError, struct.error):  # reading it will say that it is damaged
                data = _plain(record)
                order = ">" if record.channel.encoding == "cdr" and data[:2] == b"\0\0" else "<"
                seconds, nanoseconds = struct.unpack_from(order + "iI", data, 4)
                stamp = seconds * NANOSECONDS + nanoseconds
        stream.stamps.append(stamp)
        stream.record_times.append(record.time)
        stream.places.append(place)

    def _warn_of(self, file: Path, text: str) -> None:
        self.warn(f"{file} {text}")


def _plain(record: Record) -> memoryview:
    packed = record.channel.encoding == "cdr" and record.data[:4] == ZSTD_MAGIC
    return decompress("zstd", record.data) if packed else record.data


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
