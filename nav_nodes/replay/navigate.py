"""Replays a recording through its mission, into a run folder."""

import logging
import time
from collections.abc import Callable
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Literal

from nav_nodes.files.writing import naming_when_full
from nav_nodes.formats.runs.pictures import PictureFiles
from nav_nodes.formats.runs.writer import RunWriter
from nav_nodes.missions.table import Site, Topic
from nav_nodes.replay.bag import Bag, replay
from nav_nodes.replay.front_end import FrontEnd, has_a_second_core
from nav_nodes.replay.recording import Recording
from nav_nodes.runtime.direct import DirectGraph, Listener
from nav_nodes.runtime.running import StageStatistics

Player = Callable[[Bag, Site, Listener, list[Topic]], dict[str, StageStatistics]]
"""Runs the stages in some other way than by direct calls."""
_UNFINISHED = "the run did not finish, so the stages' counts and the files that are written last are missing"
_log = logging.getLogger(__name__)


def navigate(
    recording: Recording,
    out: Path,
    name: str,
    way: Player | Literal["one process", "pipeline"],
    pictures: int,
    progress: Callable[[int, int], None],
) -> dict[str, StageStatistics]:
    """A run that is interrupted keeps its rows, and a summary that says so, even if it has no time to write another."""
    site, bag, stretch, began = recording.site, recording.bag, recording.site.parameters.replay, time.perf_counter()
    if stretch.start > stretch.initial_time:
        text = (
            "initial.* is the state at %g s, so navigation begins there and rows at %g s; "
            "if it is the state then, set replay.initial_time"
        )
        _log.info(text, stretch.initial_time, stretch.start)
    frames, first_stamp = bag.frames_from(stretch.start), bag.stamp_at(stretch.start) if stretch.start else -(2**63)
    with naming_when_full(out), ExitStack() as stack:
        front = None
        if way == "pipeline" and has_a_second_core():
            front = stack.enter_context(closing(FrontEnd(site, bag, pictures > 0)))
        graph = DirectGraph(site, front.others if front else None)  # built for a Player too, to find bad maps early
        files = PictureFiles(out / "pictures", pictures, frames) if pictures > 0 else None
        writer = stack.enter_context(RunWriter(out, site, files, lambda rows: progress(rows, frames), first_stamp))
        facts = {"recording": name, "mode": "graph" if callable(way) else "direct"}
        writer.write_summary({}, **facts, complete=False, warnings=[*bag.index.warnings, _UNFINISHED])
        elsewhere = None
        try:
            if callable(way):
                elsewhere = way(bag, site, writer, writer.topics)
            elif front:
                elsewhere = front.feed(graph, writer)
            else:
                replay(bag.messages(), graph, writer)
                elsewhere = {}
        finally:
            statistics = graph.statistics | (elsewhere or {})
            writer.write_summary(
                {entry.name: statistics[entry.name] for entry in site.mission.stages if entry.name in statistics},
                **facts,
                complete=elsewhere is not None,
                warnings=bag.index.warnings,
                wall_seconds=round(time.perf_counter() - began, 3),
            )
    return statistics
