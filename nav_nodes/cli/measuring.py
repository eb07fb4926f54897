"""Commands that measure statistics and speed."""

import json
from collections.abc import Sequence
from pathlib import Path

import click

from nav_nodes import api
from nav_nodes.cli import options
from nav_nodes.cli.terminal import print_campaign, progress_bar
from nav_nodes.missions import MISSION_NAMES


@click.command()
@click.argument("file", type=options.PATH)
@options.path("--out", help="Run again into the same folder to resume. Default: out/FILE.")
@click.option("--workers", type=int, help="Of the local cluster; by default one for each core.")
@click.option("--scheduler", metavar="ADDRESS", help="Use this Dask cluster instead.")
def campaign(file: Path, out: Path | None, workers: int | None, scheduler: str | None) -> None:
    """Run a campaign file's missions over seeds, scenarios, faults and parameters, and write a table and a report."""
    out = out or Path("out") / file.stem
    with progress_bar("runs") as progress:
        print_campaign(api.campaign(file, out, workers=workers, scheduler=scheduler, progress=progress), out)


@click.command()
@click.argument("recordings", type=options.PATH, nargs=-1)
@options.flag("--one-process", help="Also time a replay in one process.")
@options.flag("--graph", help="Also time a replay through the ROS graph.")
@click.option("--repeats", type=click.IntRange(1), default=1, help="Time it this often, and give the medians.")
@options.flag("--correlation", help="Compare ways to register frames instead.")
@options.flag("--tracks", help="Measure the tracks' noise against the truth instead.")
def benchmark(
    recordings: Sequence[Path], one_process: bool, graph: bool, repeats: int, correlation: bool, tracks: bool
) -> None:
    """Time whole replays against a stock OpenCV call on the same frames, and measure their peak memory.

    With no RECORDINGS, it simulates one of each mission.
    """
    from nav_nodes.evaluation.benchmark import benchmark, compare_correlations
    from nav_nodes.evaluation.track_noise import measure_track_noise

    missions = () if recordings else ("aerial",) if correlation else ("lander", "orbiter") if tracks else MISSION_NAMES
    for mission in missions:
        if not (Path("out/benchmark", mission, "site.yaml")).exists():
            with progress_bar(f"simulating {mission}") as progress:
                api.simulate(mission, Path("out/benchmark", mission), progress=progress)
    chosen = recordings or [Path("out/benchmark", mission) for mission in missions]
    other = compare_correlations if correlation else measure_track_noise if tracks else None
    figures = {str(each): other(each) if other else benchmark(each, one_process, graph, repeats) for each in chosen}
    print(json.dumps(figures if len(chosen) > 1 else figures[str(chosen[0])], indent=2))
