"""Finds a mission's simulator, and builds its scenario."""

from collections.abc import Callable, Mapping
from importlib import import_module
from typing import Any

from nav_nodes import parameters
from nav_nodes.errors import InputError
from nav_nodes.missions import mission_named
from nav_nodes.missions.table import SENSED, Mission
from nav_nodes.simulation.calibration import Miscalibration
from nav_nodes.simulation.faults import sensor_of
from nav_nodes.simulation.recorder import Recorder


def simulator(
    mission: str, settings: Mapping[str, Any], seed: int
) -> Callable[[Recorder, Callable[[int, int], None]], None]:
    """A function of the recorder and a progress callback."""
    if seed < 0:
        raise InputError(f"the seed is {seed}, but must not be negative")
    simulate = import_module(f"nav_nodes.simulation.{mission_named(mission).name}.simulate").simulate
    scenario = build_scenario(mission, settings)

    def fly(recorder: Recorder, progress: Callable[[int, int], None]) -> None:
        recorder.calibration = Miscalibration(scenario.calibration, seed)
        simulate(scenario, seed, recorder, progress)

    return fly


def build_scenario(mission: str, settings: Mapping[str, Any]) -> Any:
    module = import_module(f"nav_nodes.simulation.{mission_named(mission).name}.scenario")
    preset = getattr(module, "PRESETS", {}).get(str(settings.get("preset")), {})
    return parameters.build(module.Scenario, preset | dict(settings))


def sensors_of(mission: Mission) -> list[str]:
    return [sensor_of(topic.name) for topic in mission.inputs if topic.kind in SENSED]
