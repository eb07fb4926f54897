"""MCAP files. `mcap` decodes every sound chunk, and we take a damaged one record by record.

We also find the chunks, and read a file that has none: `mcap` refuses a file that is cut short, and without a chunk
index it reads from the front at every seek, which took 1.3 s for 200,000 messages.
"""

import struct
import zlib
from collections.abc import Iterator
from pathlib import Path

from mcap import records as mcap
from mcap.exceptions import McapError
from mcap.opcode import Opcode
from mcap.stream_reader import breakup_chunk

from nav_nodes.formats.bags.storage.base import CUT_SHORT, PART_LEFT_OUT, Channel, Record, RecordFile, Warn, sized
from nav_nodes.formats.bags.storage.compression import decompress

MAGIC = b"\x89MCAP0\r\n"
_HEAD, _MESSAGE_HEAD = struct.Struct("<BQ"), struct.Struct("<HIQQ")
_DAMAGE = (McapError, struct.error, KeyError, ValueError)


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
        return 0 if kind in (0, Opcode.FOOTER, Opcode.DATA_END) else _HEAD.size + length

    def _parse(self, data: memoryview, in_chunk: bool = False) -> Iterator[Record]:
        offset = 0
        while offset + _HEAD.size <= len(data):
            kind, length = _HEAD.unpack_from(data, offset)
            body, offset = data[offset + _HEAD.size : offset + _HEAD.size + length], offset + _HEAD.size + length
            try:
                if kind == Opcode.CHUNK and not in_chunk:
                    records = _unpacked(body, len(body) == length)
                    yield from self._sound_messages(records) or self._parse(records, in_chunk=True)
                elif len(body) < length:
                    self._warn(CUT_SHORT)
                elif kind == Opcode.MESSAGE:
                    channel, _, time, _ = _MESSAGE_HEAD.unpack_from(body)
                    yield Record(self._channels[channel], time % 2**63, body[_MESSAGE_HEAD.size :])
                elif kind == Opcode.SCHEMA:
                    self._schemas[struct.unpack_from("<H", body)[0]] = str(sized(body, 2)[0], "utf-8")
                elif kind == Opcode.CHANNEL:
                    (number, schema), (topic, after) = struct.unpack_from("<HH", body), sized(body, 4)
                    encoding = str(sized(body, after)[0], "utf-8")
                    self._channels[number] = Channel(str(topic, "utf-8"), self._schemas.get(schema, ""), encoding)
            except _DAMAGE as error:
                self._warn(PART_LEFT_OUT.format(error))

    def _sound_messages(self, records: memoryview) -> list[Record]:
        """Of a chunk's records. Empty if any of them is damaged."""
        messages, end = [], 0
        try:
            while end < len(records):
                end += _HEAD.size + _HEAD.unpack_from(records, end)[1]
            if end > len(records):  # `mcap` would return the cut-off message as if it were whole
                return []
            for record in breakup_chunk(mcap.Chunk("", bytes(records), 0, 0, 0, end)):
                if isinstance(record, mcap.Message):
                    messages.append(Record(self._channels[record.channel_id], record.log_time % 2**63, record.data))
                elif isinstance(record, mcap.Schema):
                    self._schemas[record.id] = record.name
                elif isinstance(record, mcap.Channel):
                    type_name = self._schemas.get(record.schema_id, "")
                    self._channels[record.id] = Channel(record.topic, type_name, record.message_encoding)
        except _DAMAGE:
            return []
        return messages


def _unpacked(chunk: memoryview, is_whole: bool) -> memoryview:
    (checksum,), (method, after) = struct.unpack_from("<I", chunk, 24), sized(chunk, 28)
    records = decompress(str(method, "utf-8"), chunk[after + 8 : after + 8 + struct.unpack_from("<Q", chunk, after)[0]])
    if is_whole and checksum and zlib.crc32(records) != checksum:
        raise ValueError("its checksum is wrong")
    return memoryview(records)
