"""What the storage formats have in common."""

import os
import struct
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple, Protocol

from nav_nodes.files.text import MEGABYTE
from nav_nodes.formats.bags.salvage.cut_files import written_size

BLOCK_BYTES = MEGABYTE
MOST_RECORD_BYTES = 1024 * MEGABYTE
CUT_SHORT = "is cut short or damaged, as by a power loss; it is read as far as it goes"
PART_LEFT_OUT = "has a part that cannot be read, and is left out ({})"
Span = tuple[int, int]
Warn = Callable[[str], None]
"""Takes the rest of a sentence that begins with the file's name."""


class Channel(NamedTuple):
    topic: str
    type_name: str
    encoding: str


class Record(NamedTuple):
    channel: Channel
    time: int
    data: bytes | memoryview


class Storage(Protocol):
    def blocks(self) -> Iterator[Span]: ...

    def records(self, span: Span) -> list[Record]:
        """The first pass must go in order, since a block may define the channels that later ones use."""

    def close(self) -> None: ...


class RecordFile:
    """A file that is a run of records, each with its length in front."""

    first_record = 0

    def __init__(self, path: Path, warn: Warn) -> None:
        self._file, self._warn = path.open("rb"), warn
        self._size = path.stat().st_size
        if not self._is_finished():
            self._warn(CUT_SHORT)
            self._size = written_size(self._file)

    def close(self) -> None:
        self._file.close()

    def blocks(self) -> Iterator[Span]:
        start = end = self.first_record
        while end < self._size and (length := self._length_at(end)):
            if length > MOST_RECORD_BYTES:
                self._warn(f"has a record of over {MOST_RECORD_BYTES // MEGABYTE} MB; it is read up to there")
                break
            end = min(end + length, self._size)
            if end - start >= BLOCK_BYTES:
                yield start, end
                start = end
        if end > start:
            yield start, end

    def records(self, span: Span) -> list[Record]:
        return list(self._parse(memoryview(self._read(span[0], span[1] - span[0]))))

    def _read(self, offset: int, count: int) -> bytes:
        return os.pread(self._file.fileno(), count, offset)  # forked processes share a file's position

    def _is_finished(self) -> bool:
        raise NotImplementedError

    def _length_at(self, offset: int) -> int:
        """The length of the whole record at that offset, or 0 where the messages end."""
        raise NotImplementedError

    def _parse(self, data: memoryview) -> Iterator[Record]:
        raise NotImplementedError


def sized(data: memoryview, offset: int) -> tuple[memoryview, int]:
    """The bytes that follow a 32-bit length, and the offset after them. Raises struct.error if there is no length."""
    end = offset + 4 + struct.unpack_from("<I", data, offset)[0]
    return data[offset + 4 : end], end
