"""Commands that run the live graph."""

import sys
from collections.abc import Sequence
from pathlib import Path

import click

from nav_nodes.cli import options
from nav_nodes.formats.site import load_site, parse_settings


@click.command()
@click.argument("site", type=options.PATH)
@options.settings
@options.namespace
@options.frame_prefix
@options.flag("--use-sim-time", help="Follow /clock.")
@options.remap
@options.record
@options.path("--bag", help="Replay this recording or bag on /clock, then stop.")
@click.option("--rate", default=1.0, help="How many times faster to replay it.")
@options.flag("--view", help="Watch it in Rerun.")
@options.composed
def launch(
    site: Path,
    settings: Sequence[str],
    namespace: str,
    frame_prefix: str,
    use_sim_time: bool,
    remap: Sequence[str],
    record: Path | None,
    bag: Path | None,
    rate: float,
    view: bool,
    composed: bool,
) -> None:
    """Run the live graph of a site file until Ctrl-C, where launch_ros is not installed."""
    from nav_nodes.ros.live import LiveOptions
    from nav_nodes.ros.processes import launch_live

    live = LiveOptions(namespace, frame_prefix, use_sim_time, list(remap), record, bag, rate, view, composed)
    launch_live(load_site(site, parse_settings(settings)), live)


@click.command()
@click.argument("source", default="aerial")
@options.path("--out", default=Path("out/hil"), help="For the site file and the results.")
@options.seed
@options.scenario_settings
@options.assignments("--nav", help="Override a navigation parameter.")
@click.option("--sensors", default="", help="Those to publish, with commas between; all by default.")
@options.faults
@options.path("--limits", help="A file of limits on error and latency.")
@options.flag("--commanded", help="Follow cmd_vel, not the scripted path.")
@click.option("--rate", default=0.0, help="Run on /clock, this many times faster than the wall clock.")
@click.option("--navigation/--no-navigation", default=True, help="Run the graph here, not on another computer.")
@options.namespace
@options.frame_prefix
@options.record
@options.composed
def hil(
    source: str,
    out: Path,
    seed: int,
    settings: Sequence[str],
    nav: Sequence[str],
    sensors: str,
    faults: Path | None,
    limits: Path | None,
    commanded: bool,
    rate: float,
    navigation: bool,
    namespace: str,
    frame_prefix: str,
    record: Path | None,
    composed: bool,
) -> None:
    """Run a live simulator and a monitor round the graph. The status is 1 if a limit is not met.

    SOURCE is a mission to simulate, which is aerial by default, or a recording to play.
    """
    from nav_nodes.hil.config import Rig
    from nav_nodes.hil.rig import run_rig
    from nav_nodes.ros.live import LiveOptions

    scenario, chosen = parse_settings(settings), sensors.replace(",", " ").split()
    rig = Rig(
        source, str(out), seed, scenario, chosen, str(faults or ""), str(limits or ""), commanded, rate, frame_prefix
    )
    live = LiveOptions(namespace, frame_prefix, bool(rate), record=record, composed=composed)
    passed = run_rig(rig, live, parse_settings(nav), navigation)
    if (out / "hil.json").exists():
        print((out / "hil.json").read_text(encoding="utf-8"), end="")
    sys.exit(0 if passed else 1)
