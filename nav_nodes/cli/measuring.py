"""Commands that measure statistics and speed."""

import json
from pathlib import Path
from typing import Annotated

import typer

from nav_nodes import api
from nav_nodes.cli.terminal import print_campaign, progress_bar
from nav_nodes.missions import MISSION_NAMES


def campaign(
    file: Annotated[Path, typer.Argument(help="The campaign file.")],
    out: Annotated[
        Path | None, typer.Option(help="Run again into the same folder to resume. Default: out/FILE.")
    ] = None,
    workers: Annotated[int | None, typer.Option(help="Of the local cluster; by default one for each core.")] = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Use this Dask cluster instead.")] = None,
) -> None:
    """Run missions over seeds, scenarios, faults and parameters, and write a table and a report."""
    out = out or Path("out") / file.stem
    with progress_bar("runs") as progress:
        print_campaign(api.campaign(file, out, workers=workers, scheduler=scheduler, progress=progress), out)


def benchmark(
    recordings: Annotated[
        list[Path] | None, typer.Argument(help="By default, a simulated one of each mission.")
    ] = None,
    one_process: Annotated[bool, typer.Option("--one-process", help="Also time a replay in one process.")] = False,
    graph: Annotated[bool, typer.Option("--graph", help="Also time a replay through the ROS graph.")] = False,
    repeats: Annotated[int, typer.Option(min=1, help="Time it this often, and give the medians.")] = 1,
    correlation: Annotated[
        bool, typer.Option("--correlation", help="Compare ways to register frames instead.")
    ] = False,
    tracks: Annotated[
        bool, typer.Option("--tracks", help="Measure the tracks' noise against the truth instead.")
    ] = False,
) -> None:
    """Time whole replays against a stock OpenCV call on the same frames, and measure their peak memory."""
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
