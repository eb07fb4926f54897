"""The commands. Each parses its arguments and calls the API."""

import json
import logging
import shlex
import signal
import sys
from pathlib import Path
from typing import Annotated

import typer

from nav_nodes import __version__, api
from nav_nodes.cli.terminal import print_campaign, print_summary, progress_bar
from nav_nodes.errors import InputError, NavigationError
from nav_nodes.missions import MISSION_NAMES
from nav_nodes.missions.site import load_site, parse_settings

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)

MissionName = Annotated[str, typer.Argument(help=", ".join(MISSION_NAMES))]
Seed = Annotated[int, typer.Option(help="The same seed gives the same recording.")]
Settings = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Override a parameter; may be repeated.")
]
ScenarioSettings = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Change the scenario; may be repeated.")
]
Faults = Annotated[Path | None, typer.Option(help="A file of faults to inject.")]
Namespace = Annotated[str, typer.Option(help="Put the nodes and their topics in this namespace.")]
FramePrefix = Annotated[str, typer.Option(help="Put this before the vehicle's frames, such as rover2/.")]
Record = Annotated[Path | None, typer.Option(help="Record inputs and outputs into this folder.")]
RecordingPath = Annotated[Path, typer.Argument(help="A recording's folder, or a bag.")]
SiteFile = Annotated[Path | None, typer.Option(help="Use this site file.")]
Remap = Annotated[list[str] | None, typer.Option(metavar="INPUT:=TOPIC", help="Remap a topic; may be repeated.")]
Report = Annotated[bool, typer.Option("--report/--no-report", help="Write report.html.")]


def _print_version(wanted: bool) -> None:
    if wanted:
        print(__version__)
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    """Onboard visual navigation for other worlds."""


@app.command()
def demo(
    mission: MissionName = "aerial",
    out: Annotated[Path | None, typer.Option(help="Default: out/demo-MISSION.")] = None,
    seed: Seed = 0,
    settings: ScenarioSettings = None,
) -> None:
    """Simulate a mission, run it through the ROS 2 graph, and write the report."""
    from nav_nodes.ros.interfaces import load_interfaces

    load_interfaces()
    out = out or Path("out") / f"demo-{mission}"
    simulate(mission, out / "recording", seed, settings=settings)
    run(out / "recording", out / "run", graph=True)


@app.command()
def simulate(
    mission: MissionName,
    out: Annotated[Path, typer.Option(help="The recording's folder.")],
    seed: Seed = 0,
    dem: Annotated[
        Path | None, typer.Option(help="Use this elevation model; short for --set terrain.dem=FILE.")
    ] = None,
    shape: Annotated[Path | None, typer.Option(help="Use this shape model; short for --set body.shape=FILE.")] = None,
    settings: ScenarioSettings = None,
    faults: Faults = None,
) -> None:
    """Write a simulated recording, with its truth."""
    files = {"terrain.dem": dem, "body.shape": shape}
    values = parse_settings(settings or []) | {key: str(path) for key, path in files.items() if path}
    with progress_bar("simulating") as progress:
        api.simulate(mission, out, seed=seed, settings=values, faults=faults, progress=progress)
    print(f"recording: {out}")


@app.command()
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
) -> None:
    """Navigate through a recording."""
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
            two_processes=not one_process,
            progress=progress,
        )
    print_summary(summary, out)


@app.command()
def check(
    recording: RecordingPath,
    site: SiteFile = None,
    settings: Settings = None,
    remap: Remap = None,
    mission: Annotated[str | None, typer.Option(help="Check for this mission, where there is no site file.")] = None,
    write_site: Annotated[Path | None, typer.Option(help="Write a commented starter site file here.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the findings as JSON.")] = False,
) -> None:
    """Say what a recording or a bag holds, which missions it can feed, and what would stop a run."""
    from nav_nodes.cli.check_text import check_text

    values = parse_settings(settings or [])
    report = api.check(recording, site=site, settings=values, remap=remap or (), mission=mission, write_site=write_site)
    print(json.dumps(report, indent=2) if as_json else check_text(report))
    if report["problems"] and not write_site:
        raise InputError(f"{recording} cannot be run as it is: {report['problems'][0].splitlines()[0]}")


@app.command("import")
def import_recording(
    source: Annotated[Path, typer.Argument(help="A folder of images and logs, or a EuRoC sequence.")],
    out: Annotated[Path, typer.Option(help="The recording's folder.")],
    mission: Annotated[str | None, typer.Option(help="For the site file; by default, as the sensors suggest.")] = None,
    sensor: Annotated[
        list[str] | None, typer.Option(metavar="NAME=PATH", help="A sensor's folder or log, if its name does not say.")
    ] = None,
    rate: Annotated[float | None, typer.Option(help="Frames a second, for images with no stamps.")] = None,
) -> None:
    """Make a recording from folders of images with CSV logs."""
    sensors = {name: path for name, _, path in (text.partition("=") for text in sensor or [])}
    with progress_bar("importing") as progress:
        api.import_recording(source, out, mission=mission, sensors=sensors, rate=rate, progress=progress)
    print(
        f"recording: {out}\nFill in any NEEDED lines of {out / 'site.yaml'}, "
        f"and then: planetary-nav check {shlex.quote(str(out))}"
    )


@app.command()
def launch(
    site: Annotated[Path, typer.Argument(help="The site file.")],
    settings: Settings = None,
    namespace: Namespace = "",
    frame_prefix: FramePrefix = "",
    use_sim_time: Annotated[bool, typer.Option("--use-sim-time", help="Follow /clock.")] = False,
    remap: Remap = None,
    record: Record = None,
    bag: Annotated[Path | None, typer.Option(help="Replay this recording or bag on /clock, then stop.")] = None,
    rate: Annotated[float, typer.Option(help="How many times faster to replay it.")] = 1.0,
) -> None:
    """Run the live graph until Ctrl-C, where launch_ros is not installed."""
    from nav_nodes.ros.live import LiveOptions
    from nav_nodes.ros.processes import launch_live

    options = LiveOptions(namespace, frame_prefix, use_sim_time, remap or [], record, bag, rate)
    launch_live(load_site(site, parse_settings(settings or [])), options)


@app.command()
def hil(
    source: Annotated[str, typer.Argument(help="A mission to simulate, or a recording to play.")] = "aerial",
    out: Annotated[Path, typer.Option(help="For the site file and the results.")] = Path("out/hil"),
    seed: Seed = 0,
    settings: ScenarioSettings = None,
    nav: Annotated[list[str] | None, typer.Option(metavar="KEY=VALUE", help="Override a navigation parameter.")] = None,
    sensors: Annotated[str, typer.Option(help="Those to publish, with commas between; all by default.")] = "",
    faults: Faults = None,
    limits: Annotated[Path | None, typer.Option(help="A file of limits on error and latency.")] = None,
    commanded: Annotated[bool, typer.Option("--commanded", help="Follow cmd_vel, not the scripted path.")] = False,
    rate: Annotated[float, typer.Option(help="Run on /clock, this many times faster than the wall clock.")] = 0.0,
    navigation: Annotated[bool, typer.Option(help="Run the graph here, not on another computer.")] = True,
    namespace: Namespace = "",
    frame_prefix: FramePrefix = "",
    record: Record = None,
) -> None:
    """Run a live simulator and a monitor round the graph. The status is 1 if a limit is not met."""
    from nav_nodes.hil.config import Rig
    from nav_nodes.hil.rig import run_rig
    from nav_nodes.ros.live import LiveOptions

    scenario, chosen = parse_settings(settings or []), sensors.replace(",", " ").split()
    rig = Rig(
        source, str(out), seed, scenario, chosen, str(faults or ""), str(limits or ""), commanded, rate, frame_prefix
    )
    options = LiveOptions(namespace, frame_prefix, bool(rate), record=record)
    passed = run_rig(rig, options, parse_settings(nav or []), navigation)
    if (out / "hil.json").exists():
        print((out / "hil.json").read_text(encoding="utf-8"), end="")
    raise typer.Exit(0 if passed else 1)


@app.command()
def evaluate(
    run: Annotated[Path, typer.Argument(help="A run's folder.")],
    truth: Annotated[Path, typer.Option(help="base_link in map, as a TUM file or a table.")],
    after: Annotated[float, typer.Option(help="Seconds of settling to leave out of the error statistics.")] = 0.0,
    report: Report = True,
) -> None:
    """Compare a run with the truth, print the figures as JSON, and update its summary and report."""
    print(json.dumps(api.evaluate(run, truth, after=after, report=report), indent=2))


@app.command()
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


@app.command()
def benchmark(
    recordings: Annotated[
        list[Path] | None, typer.Argument(help="By default, a simulated one of each mission.")
    ] = None,
    one_process: Annotated[bool, typer.Option("--one-process", help="Also time a replay in one process.")] = False,
    graph: Annotated[bool, typer.Option("--graph", help="Also time a replay through the ROS graph.")] = False,
    correlation: Annotated[
        bool, typer.Option("--correlation", help="Compare ways to register frames instead.")
    ] = False,
) -> None:
    """Time whole replays against a stock OpenCV call on the same frames, and measure their peak memory."""
    from nav_nodes.evaluation.benchmark import benchmark, compare_correlations

    missions = () if recordings else ("aerial",) if correlation else MISSION_NAMES
    for mission in missions:
        if not (Path("out/benchmark", mission, "site.yaml")).exists():
            simulate(mission, Path("out/benchmark", mission))
    chosen = recordings or [Path("out/benchmark", mission) for mission in missions]
    figures = {
        str(each): compare_correlations(each) if correlation else benchmark(each, one_process, graph) for each in chosen
    }
    print(json.dumps(figures if len(chosen) > 1 else figures[str(chosen[0])], indent=2))


def run_command_line() -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(logging.Formatter("planetary-nav: %(message)s"))
    logger = logging.getLogger("nav_nodes")
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that files are closed whole, as on Ctrl-C
    try:
        app(prog_name="planetary-nav")
    except (NavigationError, OSError) as error:
        logger.error("error: %s", error)
        sys.exit(2 if isinstance(error, InputError) else 1)
