"""Writing files so that nothing is left half-written and nothing earlier is lost."""

import errno
import itertools
import logging
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from nav_nodes.errors import InputError
from nav_nodes.files.stamps import stamp_text
from nav_nodes.files.text import printable

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_log = logging.getLogger(__name__)


def make_room(folder: Path, names: Iterable[str]) -> None:
    """Create `folder`. Whatever already has one of these names in it moves to `previous-N` there."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if earlier := [folder / name for name in names if (folder / name).exists()]:
            aside = next(path for n in itertools.count(1) if not (path := folder / f"previous-{n}").exists())
            aside.mkdir()
            for path in earlier:
                path.rename(aside / path.name)
            _log.warning("%s held earlier results; they are now in %s", folder, aside)
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}; choose another folder") from None


@contextmanager
def naming_when_full(path: Path) -> Iterator[None]:
    """The error of a write to an open file names no path. This gives it the file or folder that the block writes."""
    try:
        yield
    except OSError as error:
        if error.errno in _NO_ROOM and error.filename is None:
            error.filename = str(path)
        raise


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yields a temporary path to write to, which atomically replaces `path` if the block succeeds."""
    partial = path.with_name(path.name + ".partial")
    try:
        with naming_when_full(path):
            yield partial
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def write_whole(path: Path, text: str) -> None:
    with replacing(path) as partial:
        partial.write_text(text, encoding="utf-8", errors="backslashreplace")


def write_new(path: Path, text: str) -> None:
    """Refuses to overwrite, for a file that its user goes on to edit."""
    if path.exists():
        raise InputError(f"{path} exists already; choose another name, or remove it")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        write_whole(path, text)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None


def as_text(cell: str) -> str:
    """Escapes a CSV cell that holds a user's text, so that a spreadsheet does not take it for a formula."""
    return "'" * cell.lstrip().startswith(("=", "+", "-", "@")) + printable(cell)


def tum_line(stamp: int, position: Iterable[float], xyzw: Iterable[float]) -> str:
    cells = [stamp_text(stamp), *(f"{value:.7f}" for value in position), *(f"{value:.10f}" for value in xyzw)]
    return " ".join(cells) + "\n"
