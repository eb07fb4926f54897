"""The planetary-nav command."""

import gc
import os

from nav_nodes.threads import use_one_blas_thread


def main() -> None:
    use_one_blas_thread()
    os.environ.setdefault("OPENCV_LOG_LEVEL", "ERROR")  # it would warn of every GeoTIFF tag
    gc.set_threshold(50_000, 20, 20)  # by default, a tenth of start-up goes on searching modules for garbage
    from nav_nodes.cli.commands import run_command_line

    try:
        run_command_line()
    finally:
        gc.freeze()  # the same at exit
