"""The public Python API. See docs/commands.md; each function is the command of the same name."""

import json
import time
from collections.abc import Callable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from nav_nodes.errors import InputError, NavigationError
from nav_nodes.evaluation import metrics
from nav_nodes.evaluation.results import Run, Trajectory, read_run, read_truth
from nav_nodes.extras import require
from nav_nodes.missions import mission_named
from nav_nodes.missions.direct import DirectGraph
from nav_nodes.recordings.files import write_whole
from nav_nodes.recordings.recording import open_recording
from nav_nodes.recordings.replay import replay
from nav_nodes.recordings.run_writer import RunWriter

__all__ = ["InputError", "NavigationError", "evaluate", "run", "simulate"]

PathText = str | PathLike[str]
Progress = Callable[[int, int], None]


def _quiet(done: int, total: int) -> None:
    """The default progress callback."""


def simulate(
    mission: str,
    out: PathText,
    *,
    seed: int = 0,
    settings: Mapping[str, Any] | None = None,
    faults: PathText | None = None,
    progress: Progress = _quiet,
) -> Path:
    """Write a simulated recording to the folder `out`. `settings` has the scenario's dotted keys."""
    from nav_nodes.simulation.faults import read_faults
    from nav_nodes.simulation.outlets import RecordingOutlet
    from nav_nodes.simulation.recorder import Recorder
    from nav_nodes.simulation.scenarios import sensors_of, simulator

    fly = simulator(mission, settings or {}, seed)
    schedule = read_faults(Path(faults) if faults else None, sensors_of(mission_named(mission)))
    fly(Recorder(RecordingOutlet(Path(out)), schedule, seed), progress)
    return Path(out)


def run(
    recording: PathText,
    out: PathText,
    *,
    graph: bool = False,
    site: PathText | None = None,
    settings: Mapping[str, Any] | None = None,
    report: bool = True,
    progress: Progress = _quiet,
) -> dict[str, Any]:
    """Navigate through a recording, write the run folder `out`, and return its summary."""
    recording, out, start = Path(recording), Path(out), time.perf_counter()
    if report:
        require("matplotlib", "the report", "install it, or pass --no-report")
    with open_recording(recording, Path(site) if site else None, settings) as opened:
        truth = read_truth(recording / "truth.tum") if (recording / "truth.tum").is_file() else None
        direct, frames = DirectGraph(opened.site), opened.bag.image_count  # bad maps are found here, in either mode
        if graph:
            from nav_nodes.ros.interfaces import load_interfaces

            load_interfaces()
        with RunWriter(out, opened.site, frames if report else 0, lambda rows: progress(rows, frames)) as writer:
            if graph:
                from nav_nodes.ros.playback import play

                statistics = play(opened.bag, opened.site, writer, writer.topics)
            else:
                replay(opened.bag, direct, writer)
                statistics = direct.statistics
            facts = {"recording": str(recording), "mode": "graph" if graph else "direct"}
            writer.write_summary(statistics, **facts, wall_seconds=round(time.perf_counter() - start, 3))
    return _finish(read_run(out), truth, 0.0, report)


def evaluate(run: PathText, truth: PathText, *, after: float = 0.0, report: bool = True) -> dict[str, float]:
    """Compare a run with a TUM truth file, update its summary and report, and return the error figures."""
    figures: dict[str, float] = _finish(read_run(Path(run)), read_truth(Path(truth)), after, report)["errors"]
    return figures


def _finish(run: Run, truth: Trajectory | None, after: float, report: bool) -> dict[str, Any]:
    errors = metrics.compare(run, truth) if truth else None
    if errors:
        run.summary["errors"] = metrics.figures(run, errors, after)
        write_whole(run.folder / "summary.json", json.dumps(run.summary, indent=2) + "\n")
    if report:
        require("matplotlib", "the report", "install it, or pass --no-report")
        from nav_nodes.evaluation.report.page import write_report

        write_report(run, errors)
    return run.summary
