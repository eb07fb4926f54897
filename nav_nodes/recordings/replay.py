"""Replays a recording through its mission, into a run folder."""

import logging
import time
from collections.abc import Callable
from pathlib import Path

from nav_nodes.errors import InputError
from nav_nodes.missions.direct import DirectGraph, Listener
from nav_nodes.missions.running import StageStatistics
from nav_nodes.missions.site import Site
from nav_nodes.missions.table import END_OF_INPUT, Topic
from nav_nodes.recordings.bag import Bag
from nav_nodes.recordings.recording import Recording
from nav_nodes.recordings.run_writer import RunWriter
from nav_nodes.stage import EndOfInput

Player = Callable[[Bag, Site, Listener, list[Topic]], dict[str, StageStatistics]]
"""Runs the stages in some other way than by direct calls."""
_log = logging.getLogger(__name__)


def navigate(
    recording: Recording,
    out: Path,
    name: str,
    player: Player | None,
    with_pictures: bool,
    progress: Callable[[int, int], None],
) -> None:
    """A run that is interrupted keeps its rows, and a summary that says so."""
    site, bag, began = recording.site, recording.bag, time.perf_counter()
    graph, stretch = DirectGraph(site), site.parameters.replay  # bad maps are found here, in either mode
    if stretch.start > stretch.initial_time:
        lead = (
            f"initial.* is the state at {stretch.initial_time:g} s, "
            f"so navigation begins there and rows at {stretch.start:g} s"
        )
        _log.info("%s; if it is the state at %g s, set replay.initial_time to that", lead, stretch.start)
    frames, statistics = bag.frames_from(stretch.start), None
    first_stamp = bag.stamp_at(stretch.start) if stretch.start else -(2**63)
    with RunWriter(out, site, frames * with_pictures, lambda rows: progress(rows, frames), first_stamp) as writer:
        try:
            if player:
                statistics = player(bag, site, writer, writer.topics)
            else:
                replay(bag, graph, writer)
                statistics = graph.statistics
        finally:
            writer.write_summary(
                statistics or graph.statistics,
                recording=name,
                mode="graph" if player else "direct",
                complete=statistics is not None,
                warnings=bag.index.warnings,
                wall_seconds=round(time.perf_counter() - began, 3),
            )


def replay(bag: Bag, graph: DirectGraph, listener: Listener) -> None:
    for item in bag.messages():
        try:
            values = item.values()
        except InputError as error:
            graph.refuse(item.topic, str(error))
            continue
        for value in values:
            graph.feed(item.topic, value, listener)
    graph.feed(END_OF_INPUT, EndOfInput(), listener)
