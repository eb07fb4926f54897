"""Commands that make a recording, navigate through it and score the run."""

import json
from collections.abc import Sequence
from pathlib import Path

import click

from nav_nodes import api
from nav_nodes.cli import options
from nav_nodes.cli.terminal import print_summary, progress_bar
from nav_nodes.extras import require_viewer
from nav_nodes.formats.site import parse_settings

_PICTURES_VIEWED = 300


@click.command(epilog=f"MISSION is one of {options.MISSIONS}. The first is the default.")
@click.argument("mission", default="aerial")
@options.path("--out", help="Default: out/demo-MISSION.")
@options.seed
@options.scenario_settings
@options.view
def demo(mission: str, out: Path | None, seed: int, settings: Sequence[str], view: bool) -> None:
    """Simulate a mission, run it through the ROS 2 graph, and write the report."""
    from nav_nodes.ros.interfaces import load_interfaces

    if view:
        require_viewer()
    load_interfaces()
    out = out or Path("out") / f"demo-{mission}"
    invoke = click.get_current_context().invoke
    invoke(simulate, mission=mission, out=out / "recording", seed=seed, settings=settings)
    invoke(run, recording=out / "recording", out=out / "run", graph=True, view=view)


@click.command(epilog=f"MISSION is one of {options.MISSIONS}.")
@click.argument("mission")
@options.path("--out", required=True, help="The recording's folder.")
@options.seed
@options.path("--dem", help="Use this elevation model; short for --set terrain.dem=FILE, or approach.dem.")
@options.path("--shape", help="Use this shape model; short for --set body.shape=FILE.")
@options.path("--site", help="Also carry the sensors that this site file adds; short for --set site=FILE.")
@options.scenario_settings
@options.faults
def simulate(
    mission: str,
    out: Path,
    seed: int,
    dem: Path | None,
    shape: Path | None,
    site: Path | None,
    settings: Sequence[str],
    faults: Path | None,
) -> None:
    """Write a simulated recording, with its truth."""
    files = {"approach.dem" if mission == "lander" else "terrain.dem": dem, "body.shape": shape, "site": site}
    values = parse_settings(settings) | {key: str(path) for key, path in files.items() if path}
    with progress_bar("simulating") as progress:
        api.simulate(mission, out, seed=seed, settings=values, faults=faults, progress=progress)
    print(f"recording: {out}")


@click.command()
@options.recording
@options.path("--out", help="The run's folder. Default: out/RECORDING.")
@options.flag("--graph", help="Play the bag over DDS into one process per node.")
@options.site
@options.settings
@options.remap
@click.option("--start", type=float, help="Seconds after the first sensor stamp.")
@click.option("--end", type=float, help="The same.")
@options.report
@options.flag("--one-process", help="Leave the other cores free; slower.")
@options.view
@click.option("--pictures", type=click.IntRange(0), help="How many of each node's pictures to keep.")
def run(
    recording: Path,
    out: Path | None,
    graph: bool,
    site: Path | None,
    settings: Sequence[str],
    remap: Sequence[str],
    start: float | None,
    end: float | None,
    report: bool,
    one_process: bool,
    view: bool,
    pictures: int | None,
) -> None:
    """Navigate through a recording.

    RECORDING is a recording's folder, or a bag.
    """
    if view:
        require_viewer()
    out, values = out or Path("out") / recording.resolve().stem, parse_settings(settings)
    with progress_bar("navigating") as progress:
        summary = api.run(
            recording,
            out,
            graph=graph,
            site=site,
            settings=values,
            remap=remap,
            start=start,
            end=end,
            report=report,
            pictures=_PICTURES_VIEWED if view and pictures is None else pictures,
            two_processes=not one_process,
            progress=progress,
        )
    print_summary(summary, out)
    if view:
        click.get_current_context().invoke(view_run, run=out)


@click.command("view")
@click.argument("run", type=options.PATH)
@options.path("--truth", help="Default: that of the run's recording, if it is there.")
@options.path("--save", help="Write this .rrd file, and open no window.")
def view_run(run: Path, truth: Path | None, save: Path | None) -> None:
    """Show a run's folder in Rerun."""
    require_viewer(needs_display=save is None)
    from nav_nodes.evaluation.results import read_run
    from nav_nodes.evaluation.truth import read_truth
    from nav_nodes.evaluation.viewing import show_run

    found = read_run(run)
    if truth is None and (own := Path(found.summary["recording"], "truth.tum")).is_file():
        truth = own
    show_run(found, read_truth(truth) if truth else None, save)


@click.command()
@click.argument("run", type=options.PATH)
@options.path("--truth", required=True, help="base_link in map, as a TUM file or a table.")
@click.option("--after", default=0.0, help="Seconds of settling to leave out of the error statistics.")
@options.report
def evaluate(run: Path, truth: Path, after: float, report: bool) -> None:
    """Compare a run's folder with the truth, print the figures as JSON, and update its summary and report."""
    print(json.dumps(api.evaluate(run, truth, after=after, report=report), indent=2))
