"""The planetary-nav command."""

import os

from nav_nodes.threads import use_one_blas_thread


def main() -> None:
    use_one_blas_thread()
    os.environ.setdefault("OPENCV_LOG_LEVEL", "ERROR")  # it would warn of every GeoTIFF tag
    from nav_nodes.cli.commands import run_command_line

    run_command_line()
