"""The rows that a run saved before `kill -9` or a full disk can still be evaluated."""

import json
import os
import resource
import signal
import subprocess
import sys

import pytest

from nav_nodes import api
from support import command

KILLED_AT_THE_FOURTH_ROW = """
import os, signal, sys
from nav_nodes import api
api.run(*sys.argv[1:], progress=lambda done, _: done == 4 and os.kill(os.getpid(), signal.SIGKILL))
"""


def with_room_for(size):
    """A limit on each file's size fails a write as a full disk does, and needs no privilege."""
    return {
        "preexec_fn": lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (size, size)),
        "env": os.environ | {"PYTHONDONTWRITEBYTECODE": "1"},
    }


@pytest.mark.slow
def test_a_killed_run_is_scored_and_reported(any_recording, tmp_path):
    killed = subprocess.run([sys.executable, "-c", KILLED_AT_THE_FOURTH_ROW, any_recording, tmp_path], check=False)
    assert killed.returncode == -signal.SIGKILL
    assert api.evaluate(tmp_path, any_recording / "truth.tum")["share_with_truth"] == 1
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert (summary["complete"], summary["frames"], sum(summary["status"].values())) == (False, 4, 4)
    assert "did not finish" in (tmp_path / "report.html").read_text()


def test_a_full_disk_is_named_and_the_whole_rows_are_scored(flight, tmp_path):
    result = command("run", flight, "--no-report", "--out", tmp_path, **with_room_for(9000))
    assert (result.returncode, "Traceback" in result.stderr) == (1, False)
    assert str(tmp_path) in result.stderr.splitlines()[-1]
    states = (tmp_path / "states.csv").read_text()
    (tmp_path / "states.csv").write_text(states + states.splitlines()[1][:50])  # whichever file filled up first
    api.evaluate(tmp_path, flight / "truth.tum", report=False)
    assert json.loads((tmp_path / "summary.json").read_text())["frames"] == states.count("\n") - 1 > 0


@pytest.mark.slow
def test_a_simulation_names_the_folder_that_is_full(tmp_path):
    result = command("simulate", "lander", "--set", "flight.duration=2", "--out", tmp_path, **with_room_for(9000))
    assert (result.returncode, "Traceback" in result.stderr) == (1, False)
    assert str(tmp_path) in result.stderr.splitlines()[-1]
