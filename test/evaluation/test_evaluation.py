import json
import re
import shutil
import subprocess
import sys

import numpy as np
import pytest
from PIL import Image

from nav_nodes import api
from nav_nodes.errors import InputError
from support import ROOT, score


@pytest.fixture
def run(flown, tmp_path):
    return shutil.copytree(flown, tmp_path / "run")


def test_figures_equal_the_reference_scorers(shared, flight, run):
    ours, reference = api.evaluate(run, flight / "truth.tum", after=7, report=False), score(shared, flight, run, 7)
    assert reference.pop("coverage") == 1
    assert {name: ours[name] for name in reference} == pytest.approx(reference, abs=2e-4)
    assert json.loads((run / "summary.json").read_text())["errors"] == ours


def test_a_known_offset_is_measured_from_truth_sampled_at_other_times(run, tmp_path):
    poses = np.loadtxt(run / "trajectory.tum")[10:]
    halfway = (poses[:-1] + poses[1:]) / 2 + [0, 0, 0, 3, 0, 0, 0, 0]
    np.savetxt(tmp_path / "truth.tum", halfway, "%.9f", header="stamp x y z qx qy qz qw")
    figures = api.evaluate(run, tmp_path / "truth.tum", report=False)
    assert figures["mean_m"] == pytest.approx(3, abs=0.03)
    assert (figures["inside_3sigma"], figures["share_with_truth"]) == (0, 0.8)
    assert figures["misleading"] == figures["tracking"] > 0.9
    assert figures["nees"] == pytest.approx(figures["position_nees"] / 3, abs=1e-3)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("5 0 0 0 0 0 0 1\n1 2 3\n6 0 0 0 0 0 0 1\n", "line 2"),
        ("", "stamp x y z qx qy qz qw"),
        ("5 0 0 0 0 0 0 1\n", "none in common"),
    ],
)
def test_unusable_truth_is_refused(run, tmp_path, text, message):
    (tmp_path / "truth.tum").write_text(text)
    with pytest.raises(InputError, match=message):
        api.evaluate(run, tmp_path / "truth.tum")


def test_a_run_of_a_later_format_is_refused(run, flight):
    (run / "summary.json").write_text('{"format_version": 2}')
    with pytest.raises(InputError, match="upgrade"):
        api.evaluate(run, flight / "truth.tum")


@pytest.mark.slow
def test_the_report_needs_no_network_or_truth_and_keeps_names_as_text(flight, tmp_path):
    recording = shutil.copytree(flight, tmp_path / "<script>a&b", ignore=shutil.ignore_patterns("truth.tum"))
    assert "errors" not in api.run(recording, tmp_path / "run")
    page = (tmp_path / "run/report.html").read_text()
    sources = re.findall(r'(?:src|href)="([^"]{0,20})', page)
    assert len(sources) == 15
    assert all(source.startswith("data:image/") for source in sources)
    assert "<script" not in page
    assert "&lt;script&gt;a&amp;b" in page


def test_the_example_animates_a_runs_pictures(run, flight, tmp_path):
    script = [sys.executable, ROOT / "examples/animate_a_run.py"]
    subprocess.run([*script, run, flight / "truth.tum", tmp_path / "flight.gif"], check=True)
    with Image.open(tmp_path / "flight.gif") as animation:
        assert animation.n_frames == len(list(run.glob("pictures/camera_tracks_image/*.jpg"))) > 1
