"""The missions: which stages each has, which topics join them, and which parameters they take."""

from importlib import import_module

from nav_nodes.errors import InputError
from nav_nodes.missions.table import Mission

MISSION_NAMES = ("aerial", "rover", "lander", "orbiter", "small_body")


def mission_named(name: object) -> Mission:
    if name not in MISSION_NAMES:
        raise InputError(f"there is no mission {name!r}; choose from {', '.join(MISSION_NAMES)}")
    mission: Mission = import_module(f"{__name__}.{name}").MISSION
    return mission
