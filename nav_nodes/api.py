"""The public Python API. See docs/api.md; each function is the command of the same name."""

import json
from collections.abc import Callable, Iterable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from nav_nodes.aids.aid import Aid, Measurement, SensorState
from nav_nodes.errors import InputError, InternalError, NavigationError
from nav_nodes.evaluation import metrics
from nav_nodes.evaluation.results import Run, Trajectory, read_run
from nav_nodes.evaluation.truth import read_truth
from nav_nodes.extras import require
from nav_nodes.files.writing import naming_when_full, write_whole
from nav_nodes.formats.runs.pictures import REPORT_PICTURES
from nav_nodes.missions import mission_named
from nav_nodes.navigation.calibration import ErrorPrior
from nav_nodes.navigator import Navigator, Row
from nav_nodes.parameters import parameter
from nav_nodes.replay.navigate import Player, navigate
from nav_nodes.replay.recording import open_recording
from nav_nodes.runtime.running import raise_internal_errors

__all__ = [
    "Aid",
    "ErrorPrior",
    "InputError",
    "InternalError",
    "Measurement",
    "NavigationError",
    "Navigator",
    "Row",
    "SensorState",
    "campaign",
    "check",
    "evaluate",
    "import_recording",
    "parameter",
    "run",
    "simulate",
]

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
    with naming_when_full(Path(out)):
        fly(Recorder(RecordingOutlet(Path(out)), schedule, seed), progress)
    return Path(out)


def run(
    recording: PathText,
    out: PathText,
    *,
    graph: bool = False,
    site: PathText | None = None,
    settings: Mapping[str, Any] | None = None,
    remap: Iterable[str] = (),
    start: float | None = None,
    end: float | None = None,
    report: bool = True,
    pictures: int | None = None,
    two_processes: bool = False,
    progress: Progress = _quiet,
) -> dict[str, Any]:
    """Navigate through a recording, write the run folder `out`, and return its summary.

    `pictures` is how many of each node's to keep; by default four with a report, and none without.
    `two_processes` forks, which is safe only in a program that has started no threads of its own.
    If a stage raised an exception, this raises InternalError once the folder is written.
    """
    recording, out, settings = Path(recording), Path(out), dict(settings or {})
    if report:
        require("matplotlib", "the report", "install it, or pass --no-report")
    if start is not None and "initial.position" in settings:
        settings = {"replay.initial_time": start, "initial.stamp": ""} | settings
    settings |= {key: value for key, value in (("replay.start", start), ("replay.end", end)) if value is not None}
    with open_recording(recording, Path(site) if site else None, settings, remap) as opened:
        truth = read_truth(recording / "truth.tum") if (recording / "truth.tum").is_file() else None
        statistics = navigate(
            opened,
            out,
            str(recording),
            _through_the_graph() if graph else "pipeline" if two_processes else "one process",
            REPORT_PICTURES * report if pictures is None else pictures,
            progress,
        )
    try:
        return _finish(read_run(out), truth, 0.0, report)
    finally:  # a stage's exception may be why there are no rows, so it takes precedence over that error
        raise_internal_errors(statistics)


def check(
    recording: PathText,
    *,
    site: PathText | None = None,
    settings: Mapping[str, Any] | None = None,
    remap: Iterable[str] = (),
    mission: str | None = None,
    write_site: PathText | None = None,
) -> dict[str, Any]:
    """What a recording or a bag holds. `problems` lists what would stop a run."""
    from nav_nodes.onboarding.check import check

    files = (Path(path) if path else None for path in (site, write_site))
    return check(Path(recording), next(files), settings or {}, remap, mission, next(files))


def import_recording(
    source: PathText,
    out: PathText,
    *,
    mission: str | None = None,
    sensors: Mapping[str, PathText] | None = None,
    rate: float | None = None,
    time_unit: str | None = None,
    progress: Progress = _quiet,
) -> Path:
    """The command `import`: write the recording `out` from a folder of images and logs, EuRoC or KITTI."""
    from nav_nodes.onboarding.importing import import_recording

    given = {name: Path(path) for name, path in (sensors or {}).items()}
    with naming_when_full(Path(out)):
        import_recording(Path(source), Path(out), mission, given, rate, time_unit, progress)
    return Path(out)


def evaluate(run: PathText, truth: PathText, *, after: float = 0.0, report: bool = True) -> dict[str, float]:
    """Compare a run with a truth file, update its summary and report, and return the error figures."""
    figures: dict[str, float] = _finish(read_run(Path(run)), read_truth(Path(truth)), after, report)["errors"]
    return figures


def campaign(
    file: PathText,
    out: PathText,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress = _quiet,
) -> dict[str, Any]:
    """Run a campaign file into the folder `out`, or resume it there, and return its summary.

    A local cluster starts processes that import the caller's script, so call it under `if __name__ == "__main__":`.
    """
    for module in ("distributed", "threadpoolctl", "matplotlib"):
        require(module, "a campaign", 'install "planetary-nav[campaign]"')
    from nav_nodes.campaigns.running import run_campaign

    with naming_when_full(Path(out)):
        return run_campaign(Path(file), Path(out).resolve(), workers, scheduler, progress)


def _through_the_graph() -> Player:
    from nav_nodes.ros.graph_replay import replay_through_graph
    from nav_nodes.ros.interfaces import load_interfaces

    load_interfaces()
    return replay_through_graph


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
