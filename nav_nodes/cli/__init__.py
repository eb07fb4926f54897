"""The planetary-nav command."""

import gc

from nav_nodes.process import tune_process


def main() -> None:
    tune_process()
    from nav_nodes.cli.commands import run_command_line

    try:
        run_command_line()
    finally:
        gc.freeze()  # so that exit does not search every module for garbage
