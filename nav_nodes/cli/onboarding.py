"""Commands for a user's own data."""

import json
import shlex
from pathlib import Path
from typing import Annotated

import typer

from nav_nodes import api
from nav_nodes.cli.options import RecordingPath, Remap, Settings, SiteFile
from nav_nodes.cli.terminal import progress_bar
from nav_nodes.errors import InputError
from nav_nodes.formats.site import parse_settings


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


def import_recording(
    source: Annotated[Path, typer.Argument(help="A folder of images and logs, or a EuRoC or KITTI sequence.")],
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
