"""What `ros2 launch` needs of the launch files, as far as it can be tried without `launch_ros`."""

import json
import subprocess
import sys
import venv

import pytest
import yaml

from nav_nodes.errors import InputError
from nav_nodes.ros.interpreter import VARIABLE, find_python
from support import ROOT

LOAD_EACH = """
import runpy, sys
from unittest import mock
names = "launch", "launch.actions", "launch.conditions", "launch.substitutions", "launch_ros.actions"
sys.modules.update(dict.fromkeys(names, mock.MagicMock()))
for path in sys.argv[1:]:
    runpy.run_path(path)["generate_launch_description"]()
"""
DEFAULTS = {
    "namespace": "",
    "frame_prefix": "",
    "use_sim_time": False,
    "record": "",
    "bag": "",
    "rate": "1",
    "composed": False,
}


@pytest.fixture(scope="module")
def bare(tmp_path_factory):
    """An environment that has only the standard library."""
    venv.create(folder := tmp_path_factory.mktemp("bare"), symlinks=True)
    return folder


def plan(tmp_path, **arguments):
    file = tmp_path / "plan.json"
    subprocess.run([sys.executable, "-m", "nav_nodes.ros.plan", json.dumps(DEFAULTS | arguments), file], check=True)
    return json.loads(file.read_text())


def test_the_launch_files_load_with_none_of_our_dependencies(bare):
    files = sorted(ROOT.glob("launch/*.launch.py"))
    result = subprocess.run([bare / "bin/python", "-c", LOAD_EACH, *files], cwd=ROOT, capture_output=True, text=True)
    assert (len(files), result.stderr) == (6, "")


def test_the_nodes_get_the_python_that_has_the_dependencies(bare, monkeypatch):
    ours, theirs = sys.executable, str(bare / "bin/python")
    monkeypatch.setattr(sys, "executable", theirs)
    for name in ("VIRTUAL_ENV", "CONDA_PREFIX", VARIABLE):
        monkeypatch.delenv(name, raising=False)
    with pytest.raises(InputError, match=r"lacks gtsam, mcap, rosbags.*python:=PATH"):
        find_python()
    assert find_python(ours) == ours
    monkeypatch.setenv("VIRTUAL_ENV", sys.prefix)
    assert find_python() == f"{sys.prefix}/bin/python"
    monkeypatch.setenv(VARIABLE, "/no/such/python")
    with pytest.raises(InputError, match="/no/such/python is not a program"):
        find_python()


def test_the_layout_has_the_vehicles_frames_and_only_its_displays(descent, tmp_path):
    made = plan(tmp_path, site=str(descent / "site.yaml"), mission="lander", frame_prefix="second/")
    layout = yaml.safe_load((tmp_path / made["layout"]).read_text())["Visualization Manager"]
    assert layout["Global Options"]["Fixed Frame"] == "second/map_local"
    assert layout["Views"]["Current"]["Target Frame"] == "second/base_link"
    assert "Terrain" not in [display["Name"] for display in layout["Displays"]]
    parameters = yaml.safe_load((tmp_path / made["stages"]["ekf_slam"][1]).read_text())["/**"]["ros__parameters"]
    assert parameters["frames.prefix"] == "second/"


def test_a_mistake_reaches_the_launcher_as_text(descent, tmp_path):
    assert "use lander.launch.py" in plan(tmp_path, site=str(descent / "site.yaml"), mission="rover")["error"]
