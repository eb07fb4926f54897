"""Writing files so that nothing is left half-written and nothing earlier is lost."""

import itertools
import logging
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import yaml

from nav_nodes.errors import InputError
from nav_nodes.stage import NANOSECONDS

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
def replacing(path: Path) -> Iterator[Path]:
    """A path to write to, which takes the place of `path` once it is whole."""
    partial = path.with_name(path.name + ".partial")
    yield partial
    partial.replace(path)


def write_whole(path: Path, text: str) -> None:
    with replacing(path) as partial:
        partial.write_text(text, encoding="utf-8")


def read_versioned_yaml(path: Path, newest: int) -> dict[str, Any]:
    """A mapping, less its `format_version`, which is 1 if absent."""
    try:
        document = yaml.safe_load(path.read_bytes())
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except (yaml.YAMLError, ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid YAML: {error}") from None
    if not isinstance(document, dict):
        raise InputError(f"{path} must hold keys and their values")
    if (version := document.pop("format_version", 1)) not in range(1, newest + 1):
        raise InputError(f"{path} has format version {version!r}; upgrade planetary-nav to read it")
    return document


def stamp_text(stamp: int) -> str:
    """Seconds, to the exact nanosecond."""
    seconds, nanoseconds = divmod(abs(stamp), NANOSECONDS)
    return f"{'-' * (stamp < 0)}{seconds}.{nanoseconds:09d}"


def tum_line(stamp: int, position: Iterable[float], xyzw: Iterable[float]) -> str:
    return (
        " ".join([stamp_text(stamp), *(f"{value:.4f}" for value in position), *(f"{value:.10f}" for value in xyzw)])
        + "\n"
    )
