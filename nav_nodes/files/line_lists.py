"""Lists with no headings, in which a line's place says which frame it is for."""

from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from nav_nodes.errors import InputError
from nav_nodes.files.log_table import is_shortened, say_ending_skipped
from nav_nodes.files.text import MEGABYTE, read_text

T = TypeVar("T")
_LINES_COMPARED = 100


def read_line_list(path: Path, parse: Callable[[str], T]) -> list[T | None]:
    """None for an empty line, which keeps its place. A note or a cut-off line at the end is skipped, with a warning.

    `parse` raises ValueError for a line that is no entry, and InputError for an entry that is wrong.
    """
    text = read_text(path, 256 * MEGABYTE)
    lines = [line.strip() for line in text.rstrip().split("\n")]
    entries: list[T | None] = []
    problem = ""
    for number, line in enumerate(lines, 1):
        try:
            entry = parse(line) if line else None
        except InputError as error:
            raise InputError(f"{path}, line {number}: {error}") from None
        except ValueError as error:
            problem = problem or f"{path}, line {number}: {error}"
            continue
        if problem and line:
            raise InputError(problem)
        if not problem:
            entries.append(entry)
    while entries and entries[-1] is None:
        entries.pop()
    if not entries:
        raise InputError(problem or f"{path} has no rows")
    *earlier, last = [line.split()[-1] for line in lines[: len(entries)][-_LINES_COMPARED:] if line]
    if (problem or not text.endswith("\n")) and is_shortened(last, earlier):
        entries.pop()
    if ending := [(number, line) for number, line in enumerate(lines, 1) if number > len(entries) and line]:
        say_ending_skipped(path, ending)
    return entries
