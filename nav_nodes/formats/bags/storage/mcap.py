"""MCAP files, by the format's specification, version 0."""

import struct
import zlib
from collections.abc import Iterator
from pathlib import Path

from nav_nodes.formats.bags.storage.base import CUT_SHORT, Channel, Record, RecordFile, Warn, sized
from nav_nodes.formats.bags.storage.compression import decompress

MAGIC = b"\x89MCAP0\r\n"
_FOOTER, _SCHEMA, _CHANNEL, _MESSAGE, _CHUNK, _DATA_END = 2, 3, 4, 5, 6, 15
_HEAD, _MESSAGE_HEAD = struct.Struct("<BQ"), struct.Struct("<HIQQ")


class McapFile(RecordFile):
    first_record = len(MAGIC)

    def __init__(self, path: Path, warn: Warn) -> None:
        super().__init__(path, warn)
        self._schemas: dict[int, str] = {}
        self._channels: dict[int, Channel] = {}
        # The summary repeats the channels, so they outlive a damaged chunk.
        if self._is_finished() and 0 < (summary := struct.unpack("<Q", self._read(self._size - 28, 8))[0]) < self._size:
            self.records((summary, min(self._size - 37, summary + 2**24)))

    def _is_finished(self) -> bool:
        return self._size > 45 and self._read(self._size - len(MAGIC), len(MAGIC)) == MAGIC

    def _length_at(self, offset: int) -> int:
        kind, length = _HEAD.unpack(self._read(offset, _HEAD.size).ljust(_HEAD.size, b"\0"))
        if not kind or offset + length > self._size:
            self._warn(CUT_SHORT)
        return 0 if kind in (0, _FOOTER, _DATA_END) else _HEAD.size + length

    def _parse(self, data: memoryview, in_chunk: bool = False) -> Iterator[Record]:
        offset = 0
        while offset + _HEAD.size <= len(data):
            kind, length = _HEAD.unpack_from(data, offset)
            body, offset = data[offset + _HEAD.size : offset + _HEAD.size + length], offset + _HEAD.size + length
            try:
                if kind == _CHUNK and not in_chunk:
                    yield from self._parse(_unpacked(body, len(body) == length), True)
                elif len(body) < length:
                    self._warn(CUT_SHORT)
                elif kind == _MESSAGE:
                    channel, _, time, _ = _MESSAGE_HEAD.unpack_from(body)
                    yield Record(self._channels[channel], time % 2**63, body[_MESSAGE_HEAD.size :])
                elif kind == _SCHEMA:
                    self._schemas[struct.unpack_from("<H", body)[0]] = str(sized(body, 2)[0], "utf-8")
                elif kind == _CHANNEL:
                    (number, schema), (topic, after) = struct.unpack_from("<HH", body), sized(body, 4)
                    encoding = str(sized(body, after)[0], "utf-8")
                    self._channels[number] = Channel(str(topic, "utf-8"), self._schemas.get(schema, ""), encoding)
            except (struct.error, KeyError, ValueError) as error:
                self._warn(f"has a part that cannot be read, and is left out ({error})")


def _unpacked(chunk: memoryview, is_whole: bool) -> memoryview:
    (checksum,), (method, after) = struct.unpack_from("<I", chunk, 24), sized(chunk, 28)
    records = decompress(str(method, "utf-8"), chunk[after + 8 : after + 8 + struct.unpack_from("<Q", chunk, after)[0]])
    if is_whole and checksum and zlib.crc32(records) != checksum:
        raise ValueError("its checksum is wrong")
    return records
