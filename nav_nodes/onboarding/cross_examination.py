"""Navigates the first frames of a recording, to hear what the integrity monitor makes of its sensors."""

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
class Verdict:
    frames: int
    mistakes: list[str]
    """Each keeps a run from ever being `tracking`."""
    warnings: list[str]


class _Rows(list[Estimate]):
    def wants(self, topic: Topic) -> bool:
        return False

    def hear(self, topic: Topic, value: object) -> None:
        if type(value) is Estimate:
            self.append(value)


def cross_examine(site: Site, bag: Bag) -> Verdict:
    graph, rows, logger = DirectGraph(site), _Rows(), logging.getLogger("nav_nodes")
    level = logger.level
    logger.setLevel(logging.ERROR)  # the verdict says it once
    try:
        replay(itertools.takewhile(lambda _: len(rows) < FRAMES_EXAMINED, bag.messages()), graph, rows)
    finally:
        logger.setLevel(level)
    monitor = next(stage for stage in graph.stages if isinstance(stage, RunningEstimator)).monitor
    if monitor.is_set_up_wrongly:
        return Verdict(len(rows), monitor.faults, [])
    warnings = monitor.faults
    if not warnings and rows and not any(row.status is Status.TRACKING for row in rows):
        warnings = [f"none of the first {len(rows)} frames is tracking: {rows[-1].reason}"]
    return Verdict(len(rows), [], warnings)
