"""A process's memory, from Linux's /proc. Each figure is 0 elsewhere, and once the process has ended."""

from contextlib import suppress
from pathlib import Path


def family_mb(pid: int) -> float:
    """Of a process and its children together. A page that is shared is divided among its users."""
    with suppress(OSError):
        children = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
        return _field_mb(pid, "smaps_rollup", "Pss:") + sum(family_mb(int(child)) for child in children)
    return 0.0


def peak_mb(pid: int) -> float:
    """The most that the process alone has held."""
    return _field_mb(pid, "status", "VmHWM:")


def _field_mb(pid: int, file: str, field: str) -> float:
    with suppress(OSError, ValueError):
        words = Path(f"/proc/{pid}/{file}").read_text().split()
        return int(words[words.index(field) + 1]) / 1024
    return 0.0
