"""What a release stored opens whole. Every file here was written by the release's own code, or shipped with it."""

import json
import shutil

import numpy as np
import pytest
import yaml

from nav_nodes import api
from nav_nodes.formats.checkpoint import read_checkpoint
from nav_nodes.parameters import flatten

pytestmark = pytest.mark.long

MISSIONS = ("aerial", "rover", "lander", "orbiter", "small_body")
RUNS = {mission: mission for mission in MISSIONS} | {"rbpf": "small_body"}


def site_values(path):
    return flatten(yaml.safe_load(path.read_text())["/**"]["ros__parameters"])


def summary_of(folder):
    return json.loads((folder / "summary.json").read_text())


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize("mission", MISSIONS)
def test_a_recording_is_read_whole_and_navigated(release, stored, mission, tmp_path):
    recording, then = stored / "recordings" / mission, release.probe("program", release.source)
    found, summary = api.check(recording), api.run(recording, tmp_path, report=False)
    assert found["problems"] == summary["warnings"] == []
    counts = [
        {each["topic"]: each["messages"] for each in report["topics"]} for report in (found, then[f"check {mission}"])
    ]
    assert counts[0] == counts[1]
    assert summary["frames"] == then[f"run {mission}"]["frames"]
    assert summary["status"]["tracking"] > 0 and summary["errors"]["misleading"] == 0
    used = site_values(tmp_path / "parameters.yaml")
    for key, value in site_values(recording / "site.yaml").items():
        assert used[key] in ("" if value is None else value, str(recording / str(value))), key


@pytest.mark.parametrize("name", RUNS)
def test_a_run_is_scored_and_reported_as_it_was(stored, name, tmp_path):
    then, run = stored / "runs" / name, shutil.copytree(stored / "runs" / name, tmp_path / "run")
    (run / "report.html").unlink()
    figures, errors = api.evaluate(run, stored / "recordings" / RUNS[name] / "truth.tum"), summary_of(then)["errors"]
    assert {key: figures[key] for key in errors} == pytest.approx(errors, abs=2e-4)
    old, new = ((folder / "report.html").read_text() for folder in (then, run))
    for part in ("<h2>", "<img ", "<tr>"):
        assert new.count(part) >= old.count(part) > 0, part


@pytest.mark.parametrize("name", RUNS)
def test_the_parameters_of_a_run_serve_as_a_site_file(stored, name, tmp_path):
    then = stored / "runs" / name
    summary = api.run(stored / "recordings" / RUNS[name], tmp_path, site=then / "parameters.yaml", report=False)
    assert summary["frames"] == summary_of(then)["frames"]
    assert summary["status"]["tracking"] > 0
    old, new = (site_values(folder / "parameters.yaml") for folder in (then, tmp_path))
    assert {key: new.get(key) for key in old} == old


def test_an_orbiter_starts_with_every_landmark_of_a_map(stored, tmp_path):
    settings = {"map.landmarks": str(stored / "runs/orbiter/map.npz")}
    api.run(stored / "recordings/orbiter", tmp_path, settings=settings, end=0, report=False)
    old, new = np.load(settings["map.landmarks"]), np.load(tmp_path / "map.npz")
    assert len(old["points"]) > 0 and new["epoch"] == old["epoch"]
    assert {row.tobytes() for row in old["descriptors"]} <= {row.tobytes() for row in new["descriptors"]}


@pytest.mark.parametrize("name", RUNS)
def test_an_estimator_node_resumes_from_a_checkpoint(release, today, stored, name):
    """The node's own `initial.position` is false, so only the checkpoint can put it near the truth."""
    release.probe("graph", stored)
    today.probe("program", release.source)
    resumed = today.probe("graph", stored, stored / "checkpoints")[name]
    (stamp, *position), truth = resumed["first"], np.loadtxt(stored / "recordings" / RUNS[name] / "truth.tum")
    true_position = [np.interp(stamp, truth[:, 0], truth[:, axis]) for axis in (1, 2, 3)]
    assert np.linalg.norm(np.subtract(position, true_position)) < resumed["false_start"] / 10


@pytest.mark.parametrize("name", RUNS)
def test_a_checkpoint_is_read_whole(release, stored, formats, name):
    release.probe("graph", stored)
    text = (stored / "checkpoints" / f"{name}.json").read_bytes()
    then, state = json.loads(text), read_checkpoint(RUNS[name], text).joint
    assert (then["format_version"], then["stamp"]) == (formats["checkpoint"], state.stamp)
    if formats["checkpoint"] == 1:
        np.testing.assert_allclose(state.covariance[:6, :6], 2 * np.array(then["covariance"]))
    else:
        assert list(state.mean.blocks) == [block for block, _ in then["blocks"]]
        np.testing.assert_array_equal(state.covariance, then["covariance"])


def test_a_small_bodys_constants_are_reported(stored_body, formats, tmp_path):
    run = shutil.copytree(stored_body / "run", tmp_path / "run")
    body = json.loads((run / "body.json").read_text())
    assert body["format_version"] == formats["body.json"]
    # So short a flight sees one side only, and the report gives the constants beside the shape.
    (run / "shape.obj").write_text("v 0 0 0\nv 1 0 0\nv 0 1 0\nf 1 2 3\n")
    api.evaluate(run, stored_body / "recording/truth.tum")
    assert f"its mu is {body['mu']:.4g} ± {body['mu_sigma']:.2g}" in (run / "report.html").read_text()


def test_a_campaign_goes_on_in_its_folder_and_loses_nothing(stored, tmp_path):
    folder = shutil.copytree(stored / "campaign", tmp_path / "campaign")
    before, then = contents(folder), summary_of(folder)
    now = api.campaign(stored / "campaign.yaml", folder, workers=1)
    variants = [
        [
            (each["name"], each["runs"], each["failures"])
            for study in summary["studies"].values()
            for each in study["variants"]
        ]
        for summary in (then, now)
    ]
    assert variants[0] == variants[1]
    after = contents(folder)
    for path, content in before.items():
        if path.name != "report.html":  # it is drawn again from the results
            assert content in (after.get(path), after.get("previous-1" / path)), path


def test_the_scenes_and_runs_of_a_campaign_open(stored, tmp_path):
    (scene,), runs = (stored / "campaign/scenes").iterdir(), list((stored / "campaign/runs").iterdir())
    assert runs and api.check(scene)["problems"] == []
    for run in runs:
        figures = api.evaluate(shutil.copytree(run, tmp_path / run.name), scene / "truth.tum", report=False)
        then = json.loads((run / "result.json").read_text())["figures"]
        then.pop("lost", None)  # a campaign adds it to the figures of `evaluate`
        assert {key: figures[key] for key in then} == pytest.approx(then, abs=2e-4)


def test_the_example_campaigns_ask_for_the_same_runs(release, today):
    then, now = (version.probe("program", release.source)["examples"] for version in (release, today))
    assert then and all(then.values()) and now == then


def test_the_site_file_of_a_rig_opens_with_its_map(release, stored, tmp_path):
    release.probe("rig", release.source)
    summary = api.run(stored / "recordings/aerial", tmp_path, site=stored / "rig/site.yaml", report=False)
    assert summary["stages"]["phase_correlation"]["used"]["fixes"] > 0
