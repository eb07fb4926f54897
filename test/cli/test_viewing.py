"""What is written for Rerun is read back by Rerun's own command."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from nav_nodes import api
from support import command

SHOWN = {"/world/vehicle", "/world/path", "/world/covariance", "/world/truth", "/status", "/plots/error"}


def entities(file):
    printed = subprocess.run(
        [Path(sys.executable).with_name("rerun"), "rrd", "print", file], capture_output=True, text=True, check=True
    )
    return set(re.findall(r" - (/[\w/]+) - ", printed.stdout))


@pytest.mark.parametrize(
    ("name", "seconds", "own"),
    [
        ("flight", 8, {"/world/terrain", "/world/landmarks", "/pictures/camera_tracks_image"}),
        ("slipping_drive", 12, {"/world/mapped_rims", "/pictures/craters_image"}),
        ("approach", 4, {"/world/terrain"}),
        ("revolution", 600, {"/world/body", "/world/landmarks"}),
        ("visit", 2000, {"/world/landmarks"}),
    ],
)
@pytest.mark.slow
def test_each_missions_run_is_shown(request, tmp_path, name, seconds, own):
    api.run(request.getfixturevalue(name), tmp_path / "run", end=seconds, report=False, pictures=3)
    result = command("view", tmp_path / "run", "--save", tmp_path / "run.rrd")
    assert (result.returncode, result.stderr) == (0, "")
    assert entities(tmp_path / "run.rrd") >= SHOWN | own


def test_more_pictures_are_kept_for_viewing_but_the_report_shows_four(flight, tmp_path):
    api.run(flight, tmp_path, end=11, pictures=12)
    assert len(list(tmp_path.glob("pictures/camera_tracks_image/*.jpg"))) == 12
    assert (tmp_path / "report.html").read_text().count("<figcaption>") <= 8


@pytest.mark.skipif(sys.platform != "linux", reason="only there can a display be missing")
def test_with_no_display_nothing_is_run_and_the_remedy_is_named(flight, tmp_path):
    environment = {name: value for name, value in os.environ.items() if "DISPLAY" not in name}
    result = command("run", flight, "--view", "--out", tmp_path / "run", env=environment)
    assert (result.returncode, "--save" in result.stderr, (tmp_path / "run").exists()) == (2, True, False)
