"""The missions: which stages each has, which topics join them, and which parameters they take."""

from collections.abc import Mapping
from importlib import import_module
from typing import Any

from nav_nodes.errors import InputError
from nav_nodes.missions.table import Mission, Site
from nav_nodes.missions.vehicle import AddedSensors, added_sensors
from nav_nodes.parameters import build

MISSION_NAMES = ("aerial", "rover", "lander", "orbiter", "small_body")


def mission_named(name: object, added: Mapping[str, str] | None = None) -> Mission:
    """`added` has the kinds, by name, of the sensors that the vehicle has beyond the mission's own."""
    if name not in MISSION_NAMES:
        raise InputError(f"there is no mission {name!r}; choose from {', '.join(MISSION_NAMES)}")
    module = import_module(f"{__name__}.{name}")
    if added and not hasattr(module, "mission_with"):
        raise InputError(f"the {name} mission takes no sensors but its own; leave out {', '.join(added)}")
    mission: Mission = module.mission_with(AddedSensors(added)) if added else module.MISSION
    return mission


def mission_for(name: object, values: Mapping[str, Any]) -> Mission:
    """The mission of the vehicle that those site keys describe."""
    return mission_named(name, added_sensors(mission_named(name).parameters, values))


def site_of(values: Mapping[str, Any]) -> Site:
    """From all of a site's keys, with the defaults among them."""
    mission = mission_for(values["mission"], values)
    parameters: Any = build(mission.parameters, values)
    return Site(mission.chosen_by(parameters), parameters)
