"""The kinds of trial. Each is a module with `Options`, `FIGURES`, `MISSIONS`, `NEEDS_SCENE` and `run`."""

from importlib import import_module
from typing import Any

from nav_nodes.errors import InputError

EXPERIMENT_NAMES = ("navigation", "registration", "rover_view", "bearings")


def experiment_named(name: object) -> Any:
    if name not in EXPERIMENT_NAMES:
        raise InputError(f"there is no experiment {name!r}; choose from {', '.join(EXPERIMENT_NAMES)}")
    return import_module(f"{__name__}.{name}")
