"""A stage wired to its topics, timed, and kept running whatever it is sent. Nodes and direct replay share it."""

import logging
import time
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from nav_nodes.errors import InputError, InternalError
from nav_nodes.geometry.moving_frames import Frames, MovingTransform
from nav_nodes.missions.table import END_OF_INPUT, StageEntry, Topic
from nav_nodes.navigation.state import NavigationState
from nav_nodes.runtime.installation import Installation
from nav_nodes.sensors.measurements import Calibration
from nav_nodes.stage import ForCamera, OnDemand, Stage
from nav_nodes.timing.timeline import Timeline

Outputs = list[tuple[Topic, object]]
IsHeard = Callable[[Topic], bool]
INTERNAL_ERROR = "internal_error"
"""The reason under which exceptions are counted. It also begins the warning that names a stage's first."""
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class StageStatistics:
    seconds: float
    used: dict[str, int]
    refused: dict[str, int]
    last_refusal: str
    warnings: list[str] = field(default_factory=list)


def raise_internal_errors(stages: Mapping[str, StageStatistics]) -> None:
    """For the end of a replay. In flight a restart is the best answer to an exception, but on a desk it would hide."""
    warnings = (text for stage in stages.values() for text in stage.warnings)
    if errors := [text for text in warnings if text.startswith(INTERNAL_ERROR)]:
        count = sum(stage.refused.get(INTERNAL_ERROR, 0) for stage in stages.values())
        raise InternalError(f"the replay finished, but with exceptions ({count} in all): {'; '.join(errors)}")


class RunningStage:
    def __init__(self, entry: StageEntry, parameters: Any, frames: Frames) -> None:
        self.entry, self.parameters, self._frames = entry, parameters, frames
        self.installation = Installation.of(parameters)
        for transform in self.installation.transforms:
            frames.add(transform)
        self.stage = entry.start(parameters, frames)
        self._info = next((topic for topic in entry.inputs if topic.kind is Calibration), None)
        self._topics = {topic.kind: topic for topic in entry.outputs}
        self._camera_topics = {(topic.kind, topic.camera): topic for topic in entry.outputs}
        self._timeline: Timeline[tuple[Topic, object]] = Timeline(self.refuse, self._jumped_back)
        self._calibrations: dict[Topic, object] = {}
        self._earlier, self._seconds = Stage(), 0.0
        """The counts of the stages that this one has replaced."""

    def handle(self, topic: Topic, value: object, is_heard: IsHeard) -> Outputs:
        start = time.perf_counter()
        outputs: Outputs = []
        for described in self.installation.described(topic, value):
            for item in self._admit(
                self._info if self._info and isinstance(described, Calibration) else topic, described
            ):
                outputs += self._guarded(*item, is_heard)
        self._seconds += time.perf_counter() - start
        return outputs

    def refuse(self, reason: str, detail: str = "") -> None:
        self.stage.refuse(reason, detail)

    def refuse_message(self, topic: Topic, problem: str) -> None:
        self.refuse("message_invalid", f"{topic.name}: {problem}")

    def note_exception(self, topic: Topic, error: Exception) -> None:
        """Counts it. The first is also logged with its traceback, and stays among the stage's warnings."""
        if INTERNAL_ERROR not in self.stage.warnings:
            text = f"{INTERNAL_ERROR} in {self.entry.name}, on {topic.name}: {type(error).__name__}: {error}"
            self.stage.warnings[INTERNAL_ERROR] = text
            _log.error("%s", text, exc_info=error)
        self.refuse(INTERNAL_ERROR, f"{topic.name}: {error!r}")

    def reset(self) -> None:
        """Start again as at launch."""
        self._rebuild(self.parameters)

    def reconfigure(self, parameters: Any) -> None:
        """Raises InputError, and then changes nothing."""
        self._rebuild(parameters)
        self.parameters = parameters

    @property
    def statistics(self) -> StageStatistics:
        stage, earlier = self.stage, self._earlier
        used, refused = (
            dict(sorted(counts.items())) for counts in (stage.used + earlier.used, stage.refused + earlier.refused)
        )
        return StageStatistics(self._seconds, used, refused, stage.last_refusal, list(stage.warnings.values()))

    def _admit(self, topic: Topic, value: object) -> Outputs:
        if isinstance(value, Calibration):
            self._calibrations[topic] = value
        elif isinstance(value, MovingTransform):  # each link has a clock and a rate of its own
            self._frames.add(value)
            return []
        elif (stamp := getattr(value, "stamp", None)) is not None:
            return self._timeline.admit(topic.name, stamp, (topic, value))
        return [*(self._timeline.flush() if topic == END_OF_INPUT else []), (topic, value)]

    def _guarded(self, topic: Topic, value: object, is_heard: IsHeard) -> Outputs:
        try:
            return self._call(topic, value, is_heard)
        except InputError as error:
            self.refuse_message(topic, str(error))
            return []
        except Exception as error:  # its state cannot be trusted now, but the vehicle flies on
            self.note_exception(topic, error)
            return self._recover(topic, value)

    def _call(self, topic: Topic, value: object, is_heard: IsHeard) -> Outputs:
        outputs = []
        for result in self.entry.handler(self.stage, topic)(value):
            if isinstance(result, ForCamera):
                outputs.append((self._camera_topics[type(result.value), result.camera], result.value))
            elif not isinstance(result, OnDemand):
                outputs.append((self._topics[type(result)], result))
            elif is_heard(self._topics[result.kind]):
                outputs.append((self._topics[result.kind], result.make()))
        return outputs

    def _recover(self, topic: Topic, value: object) -> Outputs:
        self._calibrations.pop(topic, None)
        self._rebuild(self.parameters)
        return []

    def _jumped_back(self, stamp: int) -> None:
        self.reset()
        self.refuse("clock_jumped_back", "the clock jumped back, so the stage starts again")

    def _rebuild(self, parameters: Any, prior: NavigationState | None = None) -> None:
        old, self.stage = self.stage, self.entry.start(parameters, self._frames, prior)
        self._earlier.used += old.used + Counter(restarts=1)
        self._earlier.refused += old.refused
        self.stage.last_refusal, self.stage.warnings = old.last_refusal, old.warnings
        for topic, calibration in self._calibrations.items():  # a driver may send it only once
            self.entry.handler(self.stage, topic)(calibration)
