"""Commands that run the live graph."""

from pathlib import Path
from typing import Annotated

import typer

from nav_nodes.cli.options import (
    Composed,
    Faults,
    FramePrefix,
    Namespace,
    Record,
    Remap,
    ScenarioSettings,
    Seed,
    Settings,
)
from nav_nodes.formats.site import load_site, parse_settings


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
    view: Annotated[bool, typer.Option("--view", help="Watch it in Rerun.")] = False,
    composed: Composed = False,
) -> None:
    """Run the live graph until Ctrl-C, where launch_ros is not installed."""
    from nav_nodes.ros.live import LiveOptions
    from nav_nodes.ros.processes import launch_live

    options = LiveOptions(namespace, frame_prefix, use_sim_time, remap or [], record, bag, rate, view, composed)
    launch_live(load_site(site, parse_settings(settings or [])), options)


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
    composed: Composed = False,
) -> None:
    """Run a live simulator and a monitor round the graph. The status is 1 if a limit is not met."""
    from nav_nodes.hil.config import Rig
    from nav_nodes.hil.rig import run_rig
    from nav_nodes.ros.live import LiveOptions

    scenario, chosen = parse_settings(settings or []), sensors.replace(",", " ").split()
    rig = Rig(
        source, str(out), seed, scenario, chosen, str(faults or ""), str(limits or ""), commanded, rate, frame_prefix
    )
    options = LiveOptions(namespace, frame_prefix, bool(rate), record=record, composed=composed)
    passed = run_rig(rig, options, parse_settings(nav or []), navigation)
    if (out / "hil.json").exists():
        print((out / "hil.json").read_text(encoding="utf-8"), end="")
    raise typer.Exit(0 if passed else 1)
