"""Tables as people save them: any delimiter, title rows, empty rows, and columns in any order."""

import csv
import itertools
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path

from nav_nodes.errors import InputError
from nav_nodes.files.columns import Column, Heading, recognise, words
from nav_nodes.files.numbers import NumberStyle, interpretations
from nav_nodes.files.text import MEGABYTE, open_text, printable

MOST_BYTES, MOST_ROWS = 2048 * MEGABYTE, 10_000_000
_DELIMITERS = ("\t", ";", ",", "|", " ")
_SUMMARIES = ("total", "sum", "mean", "average")
_NUMERIC = re.compile(r"[-+\u2212]?[.,]?\d")
_LINES_SEARCHED, _ROWS_SAMPLED, _LONGEST_LINE = 200, 2000, 100_000
Row = tuple[int, list[str]]
"""A line number and its cells."""


class Table:
    """Finds the heading row that names most of `columns`. With none, the columns are `unheaded`, in that order."""

    def __init__(
        self, path: Path, columns: Sequence[Column], unheaded: Sequence[str] = (), most_rows: int = MOST_ROWS
    ) -> None:
        self.path, self._most_rows = path, most_rows
        self._ends_in_newline = True
        self._check_length()
        self._delimiter, self._header_line, self._titles, self.headings = self._find_header(columns)
        if len(self.headings) < 2:
            self._take_as_unheaded(unheaded, columns)
        self._width = len(self._titles)
        self._numeric = {c: self.headings[c.name].index for c in columns if c.units and c.name in self}
        """The index of each column that holds numbers."""
        self._take_row_of_units()
        sample = itertools.islice(self._rows(), _ROWS_SAMPLED)
        self._style = NumberStyle(cell for _, cells in sample for cell in self._numeric_cells(cells).values())

    def __contains__(self, name: str) -> bool:
        return name in self.headings

    def __iter__(self) -> Iterator[Row]:
        for line, cells in self._body():
            if any(cells[self._width :]):
                raise self.error(line, f"it has {len(cells)} cells, but there are {self._width} columns")
            yield line, cells + [""] * (self._width - len(cells))

    def require(self, *names: str) -> None:
        if missing := [name for name in names if name not in self]:
            found = ", ".join(map(printable, self._titles))
            raise InputError(
                f"{self.path} has no column for {', '.join(missing)}; it needs {','.join(names)}, and has {found}"
            )
        for heading in (self.headings[name] for name in names):
            if heading.unknown_unit:
                raise InputError(f"{self.path}: the unit of {heading.text!r} is not known; give it in SI units")

    def text(self, row: Row, name: str) -> str:
        return row[1][self.headings[name].index]

    def digits(self, row: Row, name: str) -> str:
        """The cell's number as Python writes it, in the column's own unit."""
        try:
            return self._style.plain(self.text(row, name))
        except ValueError as error:
            raise self.error(row[0], f"under {self.headings[name].text!r}, {error}") from None

    def number(self, row: Row, name: str) -> float:
        """The cell's number, converted to the product's unit for that column."""
        return float(self.digits(row, name)) * (self.headings[name].scale or 1)

    def numbers(self, row: Row, names: Iterable[str]) -> list[float]:
        """As `number` for several columns, but raises InputError unless all are finite."""
        values = [self.number(row, name) for name in names]
        if not all(map(math.isfinite, values)):
            raise self.error(row[0], "its numbers must be finite")
        return values

    def error(self, line: int, problem: str) -> InputError:
        return InputError(f"{self.path}, line {line}: {problem}")

    def _body(self) -> Iterator[Row]:
        """The data rows, without the repeated headings of concatenated logs or a spreadsheet's rows of totals."""
        return (row for row in self._rows() if row[1] != self._titles and row[1][0].lower() not in _SUMMARIES)

    def _check_length(self) -> None:
        lines = run = 0
        with open_text(self.path, MOST_BYTES) as file:
            while part := file.read(_LONGEST_LINE):
                lines, run = lines + part.count("\n"), 0 if "\n" in part else run + len(part)
                if written := part.rstrip("\0\x1a"):
                    self._ends_in_newline = written.endswith("\n")
                if lines > self._most_rows + _LINES_SEARCHED or run >= _LONGEST_LINE:
                    limit = f"{self._most_rows:,} rows, or {_LONGEST_LINE:,} characters a row"
                    raise InputError(f"{self.path} is over the limit of {limit}; keep only the part that you need")

    def _split(self, delimiter: str) -> Iterator[Row]:
        with open_text(self.path, MOST_BYTES) as file:
            lines = (line.replace("\0", "").replace("\x1a", "").replace("\xa0", " ").lstrip("\ufeff") for line in file)
            lines = (line.replace('"', "") if line.startswith("#") else line for line in lines)
            if delimiter == " ":
                lines = (line.replace("\t", " ").strip() for line in lines)
            reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
            try:
                for cells in reader:
                    if any(cells := [cell.strip() for cell in cells]):
                        yield reader.line_num, cells
            except csv.Error as error:
                raise self.error(reader.line_num, f"{error}; is a quotation mark not closed?") from None

    def _rows(self) -> Iterator[Row]:
        for line, cells in self._split(self._delimiter):
            if line > self._header_line and not self._is_comment(cells):
                ends = [index for index, cell in enumerate(cells) if self._delimiter == " " and cell.startswith("#")]
                yield line, cells[: ends[0]] if ends else cells

    def _is_comment(self, cells: list[str]) -> bool:
        """A full row whose id or file name begins with # is data."""
        first_is_a_name = any(h.index == 0 and name in ("id", "file") for name, h in self.headings.items())
        return cells[0].startswith("#") and not (
            first_is_a_name and len(cells) >= self._width and cells[0][1:2].strip()
        )

    def _find_header(self, columns: Sequence[Column]) -> tuple[str, int, list[str], dict[str, Heading]]:
        best: tuple[str, int, list[str], dict[str, list[Heading]]] = (",", 0, [], {})
        for delimiter in _DELIMITERS:
            rows = list(itertools.islice(self._split(delimiter), _LINES_SEARCHED + 1))
            for place, (line, cells) in enumerate(rows[:_LINES_SEARCHED]):
                if sum(bool(interpretations(cell)) for cell in cells) > len(cells) / 2 or len(cells) < 2:
                    continue
                titles = _with_their_units(cells) if delimiter == " " else cells
                found = {
                    column.name: matches
                    for column in columns
                    if (matches := [each for item in enumerate(titles) if (each := recognise(column, *item))])
                }
                is_better = len(found) > len(best[3]) or (len(found) == len(best[3]) > 0 and line > best[1])
                if is_better and not self._is_footnote(line, found, rows[place + 1 :]):
                    best = delimiter, line, titles, found
        return *best[:3], {name: self._only(name, matches) for name, matches in best[3].items()}

    def _is_footnote(self, line: int, found: Mapping[str, list[Heading]], below: list[Row]) -> bool:
        """A note may use the words of headings, but it has rows of numbers above it and none beneath."""
        indices = [heading.index for matches in found.values() for heading in matches]
        if any(_NUMERIC.match(cells[index]) for _, cells in below for index in indices if index < len(cells)):
            return False
        above = itertools.takewhile(lambda row: row[0] < line, self._split(" "))
        return any(_NUMERIC.match(cells[0]) for _, cells in above)

    def _only(self, name: str, matches: list[Heading]) -> Heading:
        if len(matches) > 1 and name not in ("id", "file"):
            raise InputError(f"{self.path}: {matches[0].text!r} and {matches[1].text!r} could both be {name}; keep one")
        return matches[0]

    def _numeric_cells(self, cells: list[str]) -> dict[Column, str]:
        return {column: cells[index] for column, index in self._numeric.items() if index < len(cells)}

    def _take_row_of_units(self) -> None:
        """Some tables give their units in a row under the headings."""
        for line, cells in itertools.islice(self._rows(), 1):
            units = self._numeric_cells(cells)
            if any(interpretations(unit) for unit in units.values()) or not any(
                "".join(words(unit)) in c.units for c, unit in units.items() if unit
            ):
                return
            self._header_line = line
            for column, unit in units.items():
                if (old := self.headings[column.name]).scale is None:
                    self.headings[column.name] = recognise(column, old.index, f"{old.text} ({unit})") or old

    def _take_as_unheaded(self, names: Sequence[str], columns: Sequence[Column]) -> None:
        numeric = {column.name for column in columns if column.units}
        found = [
            (line, rank, delimiter)
            for rank, delimiter in enumerate(_DELIMITERS)
            for line, cells in itertools.islice(self._split(delimiter), _LINES_SEARCHED)
            if names and _fits(cells, [name in numeric for name in names])
        ]
        if not found:
            shape = f", or just the cells {' '.join(names)}" if names else ""
            wanted = ", ".join(column.name for column in columns)
            raise InputError(f"{self.path} needs a row of headings, from among {wanted}{shape}")
        first, _, self._delimiter = min(found)
        for line, cells in itertools.takewhile(lambda row: row[0] < first, self._split(self._delimiter)):
            if not cells[0].startswith("#") and (interpretations(cells[0]) or sum(map(bool, cells)) == len(names) > 2):
                raise self.error(line, f"expected the cells {' '.join(names)}, or those as headings")
        self._header_line, self._titles = first - 1, list(names)
        self.headings = {name: Heading(index, name, None) for index, name in enumerate(names)}


def _fits(cells: list[str], are_numbers: list[bool]) -> bool:
    cells = list(itertools.takewhile(lambda cell: cell and not cell.startswith("#"), cells))
    return len(cells) == len(are_numbers) and all(
        interpretations(c) for c, number in zip(cells, are_numbers, strict=True) if number
    )


def _with_their_units(cells: list[str]) -> list[str]:
    """In a space-separated row of headings, drops a leading `#` and joins `x` to its `(m)`."""
    titles: list[str] = []
    for cell in cells[cells[0] in "#%" :]:
        if titles and (
            cell.startswith(("(", "[")) or sum(map(titles[-1].count, "([")) > sum(map(titles[-1].count, ")]"))
        ):
            titles[-1] += " " + cell
        else:
            titles.append(cell)
    return titles
