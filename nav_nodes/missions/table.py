"""The table that describes a mission. It drives the ROS graph and direct replay alike."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from nav_nodes.errors import InputError
from nav_nodes.geometry.frames import Frames
from nav_nodes.parameters import only_sections
from nav_nodes.stage import EndOfInput, OnDemand, Stage


@dataclass(frozen=True)
class Topic:
    name: str
    kind: type
    """The type of the values on it. Each kind has one form as a ROS message."""
    help: str
    optional: bool = False

    @property
    def is_partner(self) -> bool:
        """The right camera of a stereo rig, which makes no rows and needs no mount of its own."""
        return self.name.startswith("stereo/right/")


END_OF_INPUT = Topic("nav/end_of_input", EndOfInput, "sent by a replay after its last message", optional=True)


@dataclass(frozen=True)
class StageEntry:
    name: str
    build: Callable[[Any, Frames], Stage]
    """Makes the stage from the mission's parameters."""
    inputs: Mapping[Topic, str]
    """The name of the stage's handler for each topic."""
    outputs: tuple[Topic, ...]
    """At most one of each kind, since a value's type picks its topic."""
    sections: tuple[str, ...]
    """The top-level parameter keys that the stage reads."""
    is_chosen: Callable[[Any], bool] = lambda _: True
    """From the mission's parameters, for a stage that has alternatives."""


@dataclass(frozen=True)
class Mission:
    name: str
    parameters: type
    stages: tuple[StageEntry, ...]
    scored_axes: int = 3
    """How many of x, y and z the mission sets out to estimate."""

    def chosen_by(self, parameters: Any) -> "Mission":
        return replace(self, stages=tuple(entry for entry in self.stages if entry.is_chosen(parameters)))

    def stage_named(self, name: str) -> StageEntry:
        for entry in self.stages:
            if entry.name == name:
                return entry
        raise InputError(f"{self.name} has no node {name!r}; it has {', '.join(entry.name for entry in self.stages)}")

    def schema_for(self, entry: StageEntry) -> type:
        """The parameters that one node takes. Every node needs to know the frames and the start."""
        return only_sections(self.parameters, {"frames", "initial", *entry.sections})

    @property
    def outputs(self) -> list[Topic]:
        return list(dict.fromkeys(topic for entry in self.stages for topic in entry.outputs))

    @property
    def inputs(self) -> list[Topic]:
        """The topics that must come from the vehicle."""
        heard = dict.fromkeys(topic for entry in self.stages for topic in entry.inputs)
        return [topic for topic in heard if topic not in (*self.outputs, END_OF_INPUT)]


@dataclass(frozen=True)
class StageStatistics:
    seconds: float
    used: dict[str, int]
    refused: dict[str, int]
    last_refusal: str


class RunningStage:
    """A stage wired to its topics, and timed."""

    def __init__(self, entry: StageEntry, parameters: Any, frames: Frames) -> None:
        self.entry, self.stage = entry, entry.build(parameters, frames)
        self._topics = {topic.kind: topic for topic in entry.outputs}
        self._seconds = 0.0

    def handle(self, topic: Topic, value: object, is_heard: Callable[[Topic], bool]) -> list[tuple[Topic, object]]:
        start = time.perf_counter()
        results = getattr(self.stage, self.entry.inputs[topic])(value)
        self._seconds += time.perf_counter() - start
        outputs = []
        for result in results:
            if not isinstance(result, OnDemand):
                outputs.append((self._topics[type(result)], result))
            elif is_heard(self._topics[result.kind]):
                outputs.append((self._topics[result.kind], result.make()))
        return outputs

    def refuse_message(self, topic: Topic, problem: str) -> None:
        self.stage.refuse("message_invalid", f"{topic.name}: {problem}")

    @property
    def statistics(self) -> StageStatistics:
        used, refused = (dict(sorted((+counts).items())) for counts in (self.stage.used, self.stage.refused))
        return StageStatistics(self._seconds, used, refused, self.stage.last_refusal)
