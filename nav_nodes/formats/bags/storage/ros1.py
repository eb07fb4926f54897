"""ROS 1 bags, format 2.0. `rosbags` decodes their messages, but its `Reader` cannot serve even for a sound file.

It sorts by record time, so a clock that steps back interleaves two stretches of flight, and its index takes 144 bytes
a message, where ours takes 24.
"""

import struct
from collections.abc import Iterator
from pathlib import Path

from nav_nodes.formats.bags.storage.base import CUT_SHORT, PART_LEFT_OUT, Channel, Record, RecordFile, Warn, sized
from nav_nodes.formats.bags.storage.compression import decompress
from nav_nodes.stage import NANOSECONDS

MAGIC = b"#ROSBAG V2.0\n"
_MESSAGE, _CHUNK, _CONNECTION = b"\2", b"\5", b"\7"
_LONGEST_HEADER = 2**16


class Ros1File(RecordFile):
    first_record = len(MAGIC)

    def __init__(self, path: Path, warn: Warn) -> None:
        super().__init__(path, warn)
        self._channels: dict[bytes, Channel] = {}

    def _is_finished(self) -> bool:
        return 0 < int.from_bytes(self._head_at(self.first_record)[0].get(b"index_pos", b""), "little") <= self._size

    def _head_at(self, offset: int) -> tuple[dict[bytes, bytes], int, int]:
        """A record's fields, the length of its header and the length of its data. No fields if it is cut off."""
        length = min(int.from_bytes(self._read(offset, 4), "little"), _LONGEST_HEADER)
        head = memoryview(self._read(offset, length + 8))
        try:
            return _fields(head[4 : 4 + length]), length + 8, struct.unpack_from("<I", head, 4 + length)[0]
        except struct.error:
            return {}, 0, 0

    def _length_at(self, offset: int) -> int:
        fields, before, length = self._head_at(offset)
        if b"op" not in fields or offset + before + length > self._size:
            self._warn(CUT_SHORT)
        if fields.get(b"op") == _CHUNK and not length:  # a chunk's length is filled in when it is closed
            return self._size - offset
        return before + length if b"op" in fields else 0

    def _parse(self, data: memoryview, in_chunk: bool = False) -> Iterator[Record]:
        offset = 0
        while offset < len(data):
            try:
                head, start = sized(data, offset)
                fields, (body, offset) = _fields(head), sized(data, start)
            except struct.error:
                self._warn(CUT_SHORT)
                return
            try:
                if fields[b"op"] == _CHUNK and not in_chunk:
                    if not body:
                        body, offset = data[offset:], len(data)
                    yield from self._parse(memoryview(decompress(fields[b"compression"].decode(), body)), True)
                elif offset > len(data):
                    self._warn(CUT_SHORT)
                elif fields[b"op"] == _MESSAGE:
                    seconds, nanoseconds = struct.unpack("<II", fields[b"time"])
                    yield Record(self._channels[fields[b"conn"]], seconds * NANOSECONDS + nanoseconds, body)
                elif fields[b"op"] == _CONNECTION:
                    self._channels[fields[b"conn"]] = Channel(
                        fields[b"topic"].decode(), _fields(body)[b"type"].decode(), "ros1"
                    )
            except (struct.error, KeyError, ValueError) as error:
                self._warn(PART_LEFT_OUT.format(error))


def _fields(header: memoryview) -> dict[bytes, bytes]:
    fields, offset = {}, 0
    while offset < len(header):
        field, offset = sized(header, offset)
        name, _, fields[name] = bytes(field).partition(b"=")
    return fields
