"""Navigates the first frames of a recording, so that `check` can report what the integrity monitor finds."""

import itertools
import logging
from dataclasses import dataclass

from nav_nodes.integrity.examiner import FRAMES_EXAMINED
from nav_nodes.missions.table import Site, Topic
from nav_nodes.navigation.estimate import Estimate
from nav_nodes.navigation.status import Status
from nav_nodes.replay.bag import Bag, replay
from nav_nodes.runtime.direct import DirectGraph
from nav_nodes.runtime.supervision import RunningEstimator


@dataclass(frozen=True)
class FirstFrames:
    frames: int
    mistakes: list[str]
    """Mistakes in the set-up, each of which would keep a run from ever being `tracking`."""
    warnings: list[str]


class _EstimateListener(list[Estimate]):
    def wants(self, topic: Topic) -> bool:
        return False

    def hear(self, topic: Topic, value: object) -> None:
        if type(value) is Estimate:
            self.append(value)


def navigate_first_frames(site: Site, bag: Bag) -> FirstFrames:
    graph, rows, logger = DirectGraph(site), _EstimateListener(), logging.getLogger("nav_nodes")
    level = logger.level
    logger.setLevel(logging.ERROR)  # the result has the same warnings, so they would be printed twice
    try:
        replay(itertools.takewhile(lambda _: len(rows) < FRAMES_EXAMINED, bag.messages()), graph, rows)
    finally:
        logger.setLevel(level)
    monitor = next(stage for stage in graph.stages if isinstance(stage, RunningEstimator)).monitor
    if monitor.is_set_up_wrongly:
        return FirstFrames(len(rows), monitor.faults, [])
    warnings = monitor.faults
    if not warnings and rows and not any(row.status is Status.TRACKING for row in rows):
        warnings = [f"none of the first {len(rows)} frames is tracking: {rows[-1].reason}"]
    return FirstFrames(len(rows), [], warnings)
