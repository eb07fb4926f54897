"""Commands that make a recording, navigate through it and score the run."""

import json
from pathlib import Path
from typing import Annotated

import typer

from nav_nodes import api
from nav_nodes.cli.options import (
    Faults,
    MissionName,
    RecordingPath,
    Remap,
    Report,
    ScenarioSettings,
    Seed,
    Settings,
    SiteFile,
    View,
)
from nav_nodes.cli.terminal import print_summary, progress_bar
from nav_nodes.extras import require_viewer
from nav_nodes.formats.site import parse_settings

_PICTURES_VIEWED = 300


def demo(
    mission: MissionName = "aerial",
    out: Annotated[Path | None, typer.Option(help="Default: out/demo-MISSION.")] = None,
    seed: Seed = 0,
    settings: ScenarioSettings = None,
    view: View = False,
) -> None:
    """Simulate a mission, run it through the ROS 2 graph, and write the report."""
    from nav_nodes.ros.interfaces import load_interfaces

    if view:
        require_viewer()
    load_interfaces()
    out = out or Path("out") / f"demo-{mission}"
    simulate(mission, out / "recording", seed, settings=settings)
    run(out / "recording", out / "run", graph=True, view=view)


def simulate(
    mission: MissionName,
    out: Annotated[Path, typer.Option(help="The recording's folder.")],
    seed: Seed = 0,
    dem: Annotated[
        Path | None, typer.Option(help="Use this elevation model; short for --set terrain.dem=FILE, or approach.dem.")
    ] = None,
    shape: Annotated[Path | None, typer.Option(help="Use this shape model; short for --set body.shape=FILE.")] = None,
    settings: ScenarioSettings = None,
    faults: Faults = None,
) -> None:
    """Write a simulated recording, with its truth."""
    files = {"approach.dem" if mission == "lander" else "terrain.dem": dem, "body.shape": shape}
    values = parse_settings(settings or []) | {key: str(path) for key, path in files.items() if path}
    with progress_bar("simulating") as progress:
        api.simulate(mission, out, seed=seed, settings=values, faults=faults, progress=progress)
    print(f"recording: {out}")


def run(
    recording: RecordingPath,
    out: Annotated[Path | None, typer.Option(help="The run's folder. Default: out/RECORDING.")] = None,
    graph: Annotated[bool, typer.Option("--graph", help="Play the bag over DDS into one process per node.")] = False,
    site: SiteFile = None,
    settings: Settings = None,
    remap: Remap = None,
    start: Annotated[float | None, typer.Option(help="Seconds after the first sensor stamp.")] = None,
    end: Annotated[float | None, typer.Option(help="The same.")] = None,
    report: Report = True,
    one_process: Annotated[bool, typer.Option("--one-process", help="Leave the other cores free; slower.")] = False,
    view: View = False,
    pictures: Annotated[int | None, typer.Option(min=0, help="How many of each node's pictures to keep.")] = None,
) -> None:
    """Navigate through a recording."""
    if view:
        require_viewer()
    out, values = out or Path("out") / recording.resolve().stem, parse_settings(settings or [])
    with progress_bar("navigating") as progress:
        summary = api.run(
            recording,
            out,
            graph=graph,
            site=site,
            settings=values,
            remap=remap or (),
            start=start,
            end=end,
            report=report,
            pictures=_PICTURES_VIEWED if view and pictures is None else pictures,
            two_processes=not one_process,
            progress=progress,
        )
    print_summary(summary, out)
    if view:
        view_run(out)


def view_run(
    run: Annotated[Path, typer.Argument(help="A run's folder.")],
    truth: Annotated[Path | None, typer.Option(help="Default: that of the run's recording, if it is there.")] = None,
    save: Annotated[Path | None, typer.Option(help="Write this .rrd file, and open no window.")] = None,
) -> None:
    """Show a run in Rerun."""
    require_viewer(needs_display=save is None)
    from nav_nodes.evaluation.results import read_run
    from nav_nodes.evaluation.truth import read_truth
    from nav_nodes.evaluation.viewing import show_run

    found = read_run(run)
    if truth is None and (own := Path(found.summary["recording"], "truth.tum")).is_file():
        truth = own
    show_run(found, read_truth(truth) if truth else None, save)


def evaluate(
    run: Annotated[Path, typer.Argument(help="A run's folder.")],
    truth: Annotated[Path, typer.Option(help="base_link in map, as a TUM file or a table.")],
    after: Annotated[float, typer.Option(help="Seconds of settling to leave out of the error statistics.")] = 0.0,
    report: Report = True,
) -> None:
    """Compare a run with the truth, print the figures as JSON, and update its summary and report."""
    print(json.dumps(api.evaluate(run, truth, after=after, report=report), indent=2))
