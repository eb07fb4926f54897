"""Gathers the commands, and turns errors into an exit status."""

import logging
import signal
import sys

import click

from nav_nodes import __version__
from nav_nodes.cli import live, measuring, onboarding, replay
from nav_nodes.errors import InputError, NavigationError

_INTERRUPTED = 130
_COMMANDS = [
    replay.demo,
    replay.simulate,
    replay.run,
    replay.evaluate,
    replay.view_run,
    onboarding.check,
    onboarding.import_recording,
    live.launch,
    live.hil,
    measuring.campaign,
    measuring.benchmark,
]


class _Group(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        """In the order of use, not of the alphabet."""
        return list(self.commands)

    def invoke(self, ctx: click.Context) -> object:
        try:
            return super().invoke(ctx)
        except KeyboardInterrupt:  # Click's own status for it is 1, which would pass for a failure
            sys.exit(_INTERRUPTED)


@click.group(cls=_Group, commands=_COMMANDS, context_settings={"show_default": True})
@click.version_option(__version__, message="%(version)s", help="Print the version.")
def app() -> None:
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
