"""Gathers the commands, and turns errors into an exit status."""

import logging
import signal
import sys
from typing import Annotated

import typer

from nav_nodes import __version__
from nav_nodes.cli import live, measuring, onboarding, replay
from nav_nodes.errors import InputError, NavigationError

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)

app.command()(replay.demo)
app.command()(replay.simulate)
app.command()(replay.run)
app.command()(replay.evaluate)
app.command("view")(replay.view_run)
app.command()(onboarding.check)
app.command("import")(onboarding.import_recording)
app.command()(live.launch)
app.command()(live.hil)
app.command()(measuring.campaign)
app.command()(measuring.benchmark)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(__version__)
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    """Onboard visual navigation for other worlds."""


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
