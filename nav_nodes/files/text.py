"""The one place where a user's text is decoded."""

import codecs
import logging
import re
from functools import cache
from pathlib import Path
from typing import TextIO

from nav_nodes.errors import InputError

MEGABYTE = 2**20
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16's, with which it begins
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def open_text(path: Path, most_bytes: int) -> TextIO:
    """Any line end reads as \\n."""
    try:
        if (size := path.stat().st_size) > most_bytes:
            raise InputError(f"{path} has {size / MEGABYTE:,.1f} MB, over the limit of {most_bytes // MEGABYTE} MB")
        return path.open(encoding=_encoding(path), errors="replace")
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


def read_text(path: Path, most_bytes: int) -> str:
    with open_text(path, most_bytes) as file:
        return file.read().replace("\0", "").rstrip("\x1a")


def printable(text: str) -> str:
    """Escapes control characters, so that a name from a file is safe in a terminal or a one-line comment."""
    return re.sub(
        r"[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff\ufffe\uffff]", lambda found: ascii(found[0])[1:-1], text
    )


def natural_order(path: Path) -> list[str | int]:
    """A sort key that puts part_9 before part_10."""
    return [int(part) if index % 2 else part for index, part in enumerate(re.split(r"([0-9]+)", path.name))]


def _encoding(path: Path) -> str:
    with path.open("rb") as file:
        head = file.read(4096)
        if marked := next((name for mark, name in _BYTE_ORDER_MARKS if head.startswith(mark)), None):
            return marked
        if head.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
            raise InputError(f"{path} is a workbook or an archive; save it as plain text, such as CSV")
        even, odd = (head.rstrip(b"\0")[side::2].count(0) for side in range(2))
        if even + odd > max(2, len(head) // 50):
            if max(even, odd) < len(head) // 4 or min(even, odd) > len(head) // 32:
                raise InputError(f"{path} is not a text file")
            return "utf-16-be" if even > odd else "utf-16-le"
        decoder, wrong, right = codecs.getincrementaldecoder("utf-8")("replace"), 0, 0
        while head:
            if not (text := decoder.decode(head)).isascii():
                wrong, right = wrong + text.count("\ufffd"), right + len(text) - len(text.encode("ascii", "ignore"))
            head = file.read(MEGABYTE)
    if 4 * wrong <= right:
        return "utf-8-sig"
    _say_not_unicode(path)
    return "cp1252"


@cache
def _say_not_unicode(path: Path) -> None:
    text = "is not Unicode, and is read as Windows-1252; that may change names, but never a number"
    logging.getLogger(__name__).warning("%s %s", path, text)
