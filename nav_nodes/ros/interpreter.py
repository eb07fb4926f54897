"""Finds the Python that has our dependencies. `ros2` runs under the distribution's, which usually has not.

Like the launch descriptions, this may import nothing that a distribution lacks.
"""

import os
import shutil
import subprocess
import sys
from pathlib import Path

from nav_nodes.errors import InputError

VARIABLE = "PLANETARY_NAV_PYTHON"
_PROBE = """
from importlib.util import find_spec
print(", ".join(name for name in ("gtsam", "mcap", "rosbags", "rclpy", "nav_nodes") if not find_spec(name)))
"""


def find_python(given: str = "") -> str:
    """The one given, or named in the variable; otherwise that of the active environment, or this one."""
    environments = (os.environ.get(name) for name in ("VIRTUAL_ENV", "CONDA_PREFIX"))
    usual = [*(str(Path(folder, "bin", "python")) for folder in environments if folder), sys.executable]
    problems = []
    for name in [chosen] if (chosen := given or os.environ.get(VARIABLE)) else dict.fromkeys(usual):
        if not (python := shutil.which(Path(name).expanduser())):
            problems.append(f"{name} is not a program")
            continue
        probe = subprocess.run([python, "-c", _PROBE], capture_output=True, text=True, check=False)
        if not probe.returncode and not probe.stdout.strip():
            return str(Path(python).absolute())  # not resolved, since an environment's Python is a link
        problems.append(
            f"{python} is not a working Python" if probe.returncode else f"{python} lacks {probe.stdout.strip()}"
        )
    raise InputError(
        f"{'; '.join(problems)}. Activate the environment into which pip installed the dependencies, "
        f"or name its Python with python:=PATH or {VARIABLE}"
    )
