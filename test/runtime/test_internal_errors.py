"""A stage that raises is restarted, so that a vehicle flies on. A replay finishes too, but then fails."""

import json
import os

import pytest

from nav_nodes import api
from nav_nodes.sensors.altimeter import AltimeterInterface
from nav_nodes.vision.tracking import FeatureTracker
from support import ROOT, Bench, command, score

BREAK_THE_ALTIMETER = """
from nav_nodes.sensors.altimeter import AltimeterInterface
AltimeterInterface.on_range = lambda *_: 1 / 0
"""
NAMED = "internal_error in altimeter_interface, on altimeter/range: ZeroDivisionError: division by zero"


@pytest.fixture
def broken(tmp_path):
    """The environment of processes whose altimeter stage always raises."""
    (tmp_path / "sitecustomize.py").write_text(BREAK_THE_ALTIMETER)
    return os.environ | {"PYTHONPATH": os.pathsep.join([str(tmp_path), str(ROOT)])}


@pytest.mark.parametrize("way", [[], pytest.param(["--graph"], marks=pytest.mark.slow)], ids=["direct", "graph"])
def test_the_command_writes_its_files_names_the_exception_and_exits_with_1(flight, tmp_path, broken, way):
    result = command("run", flight, "--end", 3, "--no-report", "--out", tmp_path / "run", *way, env=broken)
    assert result.returncode == 1
    assert result.stderr.splitlines()[-1].endswith(f"(4 in all): {NAMED}")
    assert result.stderr.count("Traceback") == 1
    summary = json.loads((tmp_path / "run/summary.json").read_text())
    assert (summary["complete"], summary["frames"], "errors" in summary) == (True, 4, True)
    assert summary["stages"]["altimeter_interface"]["warnings"] == [NAMED]
    with pytest.raises(AssertionError, match="altimeter_interface"):
        score(tmp_path, flight, tmp_path / "run")


@pytest.mark.slow
def test_the_benchmark_gives_no_figures_for_such_a_replay(flight, broken):
    result = command("benchmark", flight, env=broken)
    assert (result.returncode, result.stdout, NAMED in result.stderr) == (1, "", True)


def test_an_exception_that_leaves_no_rows_is_not_blamed_on_the_input(
    flight, tmp_path, monkeypatch, internal_errors_allowed
):
    monkeypatch.setattr(FeatureTracker, "on_frame", lambda *_: [][0])
    with pytest.raises(api.InternalError, match=r"feature_tracking.*IndexError"):
        api.run(flight, tmp_path, end=1, report=False)


def test_a_test_that_replays_in_its_own_process_fails_on_any_exception(flight, monkeypatch):
    monkeypatch.setattr(AltimeterInterface, "on_range", lambda *_: 1 / 0)
    with pytest.raises(pytest.fail.Exception, match="altimeter_interface raised ZeroDivisionError"):
        Bench(flight, frames=1).play()
