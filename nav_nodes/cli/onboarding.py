"""Commands for a user's own data."""

import json
import shlex
from collections.abc import Sequence
from pathlib import Path

import click

from nav_nodes import api
from nav_nodes.cli import options
from nav_nodes.cli.terminal import progress_bar
from nav_nodes.errors import InputError
from nav_nodes.formats.site import parse_settings


@click.command()
@options.recording
@options.site
@options.settings
@options.remap
@click.option("--mission", help="Check for this mission, where there is no site file.")
@options.path("--write-site", help="Write a commented starter site file here.")
@options.flag("--json", "as_json", help="Print the findings as JSON.")
def check(
    recording: Path,
    site: Path | None,
    settings: Sequence[str],
    remap: Sequence[str],
    mission: str | None,
    write_site: Path | None,
    as_json: bool,
) -> None:
    """Say what a recording or a bag holds, which missions it can feed, and what would stop a run."""
    from nav_nodes.cli.check_text import check_text

    values = parse_settings(settings)
    report = api.check(recording, site=site, settings=values, remap=remap, mission=mission, write_site=write_site)
    print(json.dumps(report, indent=2) if as_json else check_text(report))
    if report["problems"] and not write_site:
        raise InputError(f"{recording} cannot be run as it is: {report['problems'][0].splitlines()[0]}")


@click.command("import")
@click.argument("source", type=options.PATH)
@options.path("--out", required=True, help="The recording's folder.")
@click.option("--mission", help="For the site file; by default, as the sensors suggest.")
@options.assignments("--sensor", metavar="NAME=PATH", help="A sensor's folder or log, if its name does not say.")
@click.option("--rate", type=float, help="Frames a second, for images with no stamps.")
@click.option("--time-unit", metavar="s|ms|us|ns", help="Of stamps that state no unit, as those that count from boot.")
def import_recording(
    source: Path, out: Path, mission: str | None, sensor: Sequence[str], rate: float | None, time_unit: str | None
) -> None:
    """Make a recording from folders of images with CSV logs.

    SOURCE is a folder of images and logs, or a EuRoC or KITTI sequence.
    """
    sensors = {name: path for name, _, path in (text.partition("=") for text in sensor)}
    with progress_bar("importing") as progress:
        api.import_recording(
            source, out, mission=mission, sensors=sensors, rate=rate, time_unit=time_unit, progress=progress
        )
    print(
        f"recording: {out}\nFill in any NEEDED lines of {out / 'site.yaml'}, "
        f"and then: planetary-nav check {shlex.quote(str(out))}"
    )
