"""A table that a logger wrote, which may end in a note or in a line that was cut off."""

import logging
import re
from collections import deque
from collections.abc import Iterator, Sequence
from pathlib import Path

from nav_nodes.files.dates import DATE_TIME
from nav_nodes.files.numbers import interpretations
from nav_nodes.files.tables import Row, Table
from nav_nodes.files.text import printable

_LONGEST_ENDING = 100  # lines
_FEWEST_COMPARED = 3  # rows, to show how many decimals a column has
_log = logging.getLogger(__name__)


class LogTable(Table):
    """Skips bad lines only at the end. One among good ones is still an error, since it may mean a wrong column."""

    def _body(self) -> Iterator[Row]:
        held: deque[Row] = deque()
        for row in super()._body():
            held.append(row)
            if len(held) > _LONGEST_ENDING:
                yield held.popleft()
        rows = list(held)
        kept = len(rows)
        while kept and self._is_note(rows[kept - 1][1], is_last=kept == len(rows)):
            kept -= 1
        may_be_cut = kept < len(rows) or not self._ends_in_newline
        if kept and self._is_cut([cells for _, cells in rows[:kept]], may_be_cut):
            kept -= 1
        if rows and not kept and all(map(_is_value, filter(None, rows[0][1]))):
            raise self.error(rows[0][0], "it lacks some of its cells, and the table has no whole row")
        if 0 < kept < len(rows):  # if no row is left, all are passed on, and the caller's error names the cause
            say_ending_skipped(self.path, [(line, self._delimiter.join(cells)) for line, cells in rows[kept:]])
        yield from rows[: kept or None]

    def _is_note(self, cells: list[str], is_last: bool) -> bool:
        if _spans_lines(cells):
            return False
        # A lone cell is a total under a spreadsheet. In a two-column log's last row it is a stamp with no reading.
        if sum(map(bool, cells)) == 1 and (len(self.headings) > 2 or not is_last):
            return True
        words = sum(bool(cell) and not _is_value(cell) for cell in cells)
        values = sum(map(_is_value, self._numeric_cells(cells).values()))
        is_overlong = any(cells[self._width :])
        return bool(words) and (2 * values < len(self._numeric) or (is_overlong and 2 * words > len(cells)))

    def _is_cut(self, rows: list[list[str]], may_be_cut: bool) -> bool:
        """Whether the last row lacks a cell that is used, or a part of one."""
        *earlier, cells = rows
        index = max(heading.index for heading in self.headings.values())
        if len(cells) > index + 1 or _spans_lines(cells):
            return False
        if len(cells) <= index or not may_be_cut:
            return len(cells) <= index
        if not cells[index] or (index in self._numeric.values() and not _is_value(cells[index])):
            return True
        return is_shortened(cells[index], [row[index] for row in earlier if len(row) > index and row[index]])


def is_shortened(cell: str, earlier: Sequence[str]) -> bool:
    """Whether a number was cut off. 9.81 cut to 9.8 shows only by having fewer decimals than those above it."""
    if len(earlier) < _FEWEST_COMPARED:
        return False
    own, *others = (len(re.sub(r"^[^.,]*", "", each)) for each in (cell, *earlier))
    return own < min(others) and (min(others) == max(others) or 2 * own < min(others))


def say_ending_skipped(path: Path, lines: Sequence[tuple[int, str]]) -> None:
    (first, text), last = lines[0], lines[-1][0]
    which = f"line {first}" if len(lines) == 1 else f"{len(lines)} lines, {first} to {last},"
    shown = printable(text[:60]) + "..." * (len(text) > 60)
    _log.warning("warning: %s: skipped %s as a note or a cut-off row at its end: '%s'", path, which, shown)


def _spans_lines(cells: list[str]) -> bool:
    """A cell holds a line break when an unclosed quotation mark has swallowed the rows after it."""
    return any("\n" in cell for cell in cells)


def _is_value(cell: str) -> bool:
    return bool(interpretations(cell) or DATE_TIME.fullmatch(cell))
