"""Copies the rows out of a damaged bag's leaf pages, as SQLite's own file format describes them.

SQLite reaches rows through inner pages, which are written after them and so are the first to be lost.
"""

import sqlite3
import struct
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

_TABLE_LEAF = 13
_INTEGER_BYTES = (0, 1, 2, 3, 4, 6, 8, 8, 0, 0)


def salvage(source: Path, target: Path) -> None:
    with closing(sqlite3.connect(target)) as database, database:
        database.execute("CREATE TABLE topics(id INTEGER PRIMARY KEY, name, type, serialization_format)")
        database.execute("CREATE TABLE messages(id INTEGER PRIMARY KEY, topic_id, timestamp, data)")
        for number, row in _rows(source):
            kinds = [type(value) for value in row[1:4]]
            table = (
                "messages"
                if kinds == [int, int, bytes]
                else "topics"
                if row[3:4] == ["cdr"] and kinds == [str] * 3
                else ""
            )
            if table and number < 2**63:
                database.execute(f"INSERT OR IGNORE INTO {table} VALUES(?, ?, ?, ?)", (number, *row[1:4]))


def _rows(path: Path) -> Iterator[tuple[int, list[Any]]]:
    with path.open("rb") as file:
        head = file.read(100).ljust(100, b"\0")
        size = max(int.from_bytes(head[16:18], "big"), 1)
        size = 2**16 if size < 512 else size
        usable, count = size - head[20], path.stat().st_size // size

        def page(number: int) -> bytes:
            if not 0 < number <= count:
                raise IndexError
            file.seek((number - 1) * size)
            return file.read(usable)

        for number in range(2, count + 1):
            if (leaf := page(number))[0] != _TABLE_LEAF:
                continue
            for cell in range(int.from_bytes(leaf[3:5], "big")):
                with suppress(IndexError, ValueError, struct.error):
                    yield _row(leaf, struct.unpack_from(">H", leaf, 8 + 2 * cell)[0], page, count * size)


def _row(leaf: bytes, offset: int, page: Callable[[int], bytes], most: int) -> tuple[int, list[Any]]:
    length, offset = _varint(leaf, offset)
    number, offset = _varint(leaf, offset)
    if length > most:
        raise ValueError
    usable, least = len(leaf), (len(leaf) - 12) * 32 // 255 - 23
    local = length if length <= usable - 35 else least + (length - least) % (usable - 4)
    local = local if local <= usable - 35 else least
    payload, link = bytearray(leaf[offset : offset + local]), leaf[offset + local : offset + local + 4]
    while len(payload) < length:
        overflow = page(int.from_bytes(link, "big"))
        payload += overflow[4:]
        link = overflow[:4]
    (start, offset), values = _varint(payload, 0), []
    end_of_types = start
    while offset < end_of_types:
        kind, offset = _varint(payload, offset)
        data = bytes(payload[start : (start := start + (_INTEGER_BYTES[kind] if kind < 12 else (kind - 12) // 2))])
        integer = int.from_bytes(data, "big", signed=True) + (kind == 9) if kind < 12 else None
        values.append(integer if kind < 12 else data.decode() if kind % 2 else data)
    if start != length:
        raise ValueError
    return number, values


def _varint(data: bytes | bytearray, offset: int) -> tuple[int, int]:
    value = 0
    for index in range(offset, offset + 8):
        value = value << 7 | data[index] & 0x7F
        if data[index] < 0x80:
            return value, index + 1
    return value << 8 | data[offset + 8], offset + 9
