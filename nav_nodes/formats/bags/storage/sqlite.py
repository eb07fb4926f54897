"""ROS 2's sqlite3 storage, read by SQLite itself.

The reader in `rosbags` sorts by record time, ignores a write-ahead log, and cannot open a path with a # in it.
"""

import shutil
import sqlite3
from collections.abc import Iterator
from pathlib import Path

from nav_nodes.formats.bags.salvage.sqlite_pages import salvage
from nav_nodes.formats.bags.storage.base import BLOCK_BYTES, CUT_SHORT, PART_LEFT_OUT, Channel, Record, Span, Warn

MAGIC = b"SQLite format 3\0"


class SqliteFile:
    def __init__(self, path: Path, warn: Warn, scratch: Path) -> None:
        """`scratch` is an unused path. The user's file is never written to."""
        self._warn = warn
        if (log := Path(f"{path}-wal")).is_file() and log.stat().st_size:  # the newest messages are only in it
            shutil.copyfile(log, f"{scratch}-wal")
            path = shutil.copyfile(path, scratch)
        try:
            self._open(path, may_write=path == scratch)
        except (sqlite3.DatabaseError, UnicodeDecodeError):  # its error message may quote a damaged schema
            self.close()
            warn(CUT_SHORT)
            salvage(path, salvaged := Path(f"{scratch}-salvaged"))
            self._open(salvaged, may_write=False)

    def _open(self, path: Path, may_write: bool) -> None:
        self._database = sqlite3.connect(path.resolve().as_uri() + "?immutable=1" * (not may_write), uri=True)
        topics = self._database.execute("SELECT id, name, type, serialization_format FROM topics")
        self._channels = {number: Channel(*map(str, names)) for number, *names in topics}
        self._spans, first, size = [], None, 0
        for row, length in self._database.execute("SELECT id, length(data) FROM messages ORDER BY id"):
            first, size = row if first is None else first, size + (length or 0) + 32
            if size >= BLOCK_BYTES:
                self._spans.append((first, row))
                first, size = None, 0
        if first is not None:
            self._spans.append((first, row))

    def close(self) -> None:
        self._database.close()

    def blocks(self) -> Iterator[Span]:
        return iter(self._spans)

    def records(self, span: Span) -> list[Record]:
        records = []
        try:
            query = "SELECT topic_id, timestamp, data FROM messages WHERE id BETWEEN ? AND ? ORDER BY id"
            for topic, time, data in self._database.execute(query, span):
                records.append(Record(self._channels[topic], int(time), memoryview(data)))
        except (sqlite3.DatabaseError, KeyError, TypeError, ValueError) as error:
            self._warn(PART_LEFT_OUT.format(error))
        return records
