"""Finds a bag's files, and opens each by its content."""

import re
from contextlib import suppress
from pathlib import Path

from nav_nodes.errors import InputError
from nav_nodes.files.documents import read_yaml
from nav_nodes.files.text import natural_order
from nav_nodes.formats.bags.storage import mcap, ros1
from nav_nodes.formats.bags.storage.base import CUT_SHORT, Storage, Warn
from nav_nodes.formats.bags.storage.compression import ZSTD_MAGIC, decompress_file

_SUFFIX = re.compile(r"\.(mcap|db3|bag)(\.zstd?|\.active)?$")


def bag_files(path: Path, warn: Warn) -> list[Path]:
    """The parts of a bag, in order. metadata.yaml is optional, since a recorder writes it last."""
    folder = path.parent if path.name == "metadata.yaml" else path
    if not folder.is_dir():
        return [path]
    found = sorted(
        (file for file in folder.iterdir() if file.is_file() and _SUFFIX.search(file.name)), key=natural_order
    )
    parts, listed = {_SUFFIX.sub("", file.name): file for file in reversed(found)}, []
    with suppress(InputError, KeyError, TypeError):
        names = read_yaml(folder / "metadata.yaml")["rosbag2_bagfile_information"]["relative_file_paths"]
        listed = [_SUFFIX.sub("", Path(name).name) for name in names]
    if not parts:
        raise InputError(f"{path} cannot be read as a ROS bag: it has no .mcap, .db3 or .bag file")
    if present := [name for name in listed if name in parts]:
        parts = {name: file for name, file in parts.items() if _series(name) in set(map(_series, present))}
        if absent := [name for name in listed if name not in parts]:
            warn(f"lacks {', '.join(absent)}, which its metadata lists; the rest is read")
    elif len(set(map(_series, parts))) > 1:
        raise InputError(
            f"{path} holds more than one bag ({', '.join(file.name for file in found[:5])}); give one of them"
        )
    return sorted(parts.values(), key=natural_order)


def _series(name: str) -> str:
    """The name that the parts of a split bag share. ROS 1 puts the time in each part's name too."""
    return re.sub(r"(\d{4}(-\d\d){5})?_\d+$", "", name)


def open_storage(path: Path, warn: Warn, scratch: Path) -> Storage | None:
    """None if it is not a bag. `scratch` is an unused path."""
    with path.open("rb") as file:
        head = file.read(16)
    if head.startswith(ZSTD_MAGIC) and path != scratch.with_suffix(".plain"):
        if not decompress_file(path, plain := scratch.with_suffix(".plain")):
            warn(CUT_SHORT)
        return open_storage(plain, warn, scratch)
    if head.startswith(mcap.MAGIC):
        return mcap.McapFile(path, warn)
    if head.startswith(ros1.MAGIC):
        return ros1.Ros1File(path, warn)
    from nav_nodes.formats.bags.storage import sqlite

    return sqlite.SqliteFile(path, warn, scratch) if head == sqlite.MAGIC else None
