"""A clear error for a library that a vehicle need not install."""

import os
import subprocess
import sys
from functools import cache
from importlib.util import find_spec

from nav_nodes.errors import InputError


def require(module: str, purpose: str, remedy: str) -> None:
    if find_spec(module) is None:
        raise InputError(f"{purpose} needs {module}, which is not installed; {remedy}")


def require_viewer(needs_display: bool = True) -> None:
    require("rerun", "the viewer", 'install "planetary-nav[view]"')
    _try_importing_rerun()
    if (
        needs_display
        and sys.platform == "linux"
        and not (os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY"))
    ):
        raise InputError("there is no display to view on; `planetary-nav view RUN --save FILE.rrd` writes a file")


@cache
def _try_importing_rerun() -> None:
    """Its pyarrow may not suit a ROS distribution's NumPy. Another process tries it, since a replay will fork."""
    trial = subprocess.run([sys.executable, "-c", "import rerun"], capture_output=True, text=True, check=False)
    if trial.returncode:
        raise InputError(f"the viewer cannot be loaded: {trial.stderr.strip().rpartition('Error: ')[2]}")
