"""Each experiment, called as a worker calls it."""

import numpy as np
import pytest
import yaml

from nav_nodes import api
from nav_nodes.campaigns import tasks
from nav_nodes.campaigns.experiments import navigation
from nav_nodes.campaigns.plan import read_plan
from nav_nodes.sensors.altimeter import AltimeterInterface
from support import ROOT


def results_of(folder, **document):
    (folder / "plan.yaml").write_text(yaml.safe_dump(document, sort_keys=False))
    for name in ("runs", ".partial"):
        (folder / name).mkdir()
    return [tasks.run_trial(folder, trial) for trial in read_plan(folder / "plan.yaml").trials.values()]


@pytest.fixture(autouse=True)
def own_threads(monkeypatch):
    """A worker's limits would outlast the test."""
    monkeypatch.setattr(tasks, "threadpool_limits", lambda _: None)
    monkeypatch.setattr(tasks.cv2, "setNumThreads", lambda _: None)


def test_a_navigation_trial_scores_as_run_and_evaluate_do(flight, flown, tmp_path):
    (result,) = results_of(tmp_path, recording=str(flight))
    figures = api.evaluate(flown, flight / "truth.tum", report=False) | {"lost": 0}
    assert result.figures == pytest.approx({name: figures[name] for name in navigation.FIGURES}, rel=1e-3)
    assert np.mean(result.nees) == pytest.approx(figures["position_nees"], rel=1e-2)


@pytest.mark.slow
def test_draws_start_with_errors_of_the_size_that_the_site_states(flight, tmp_path):
    results = results_of(tmp_path, recording=str(flight), draws=40, settings={"replay.end": 0.1})
    assert len({result.nees[0] for result in results}) == 40
    assert 2 < np.mean([result.nees[0] for result in results]) < 4


def test_a_draw_follows_another_site_file_and_a_later_start(flight, tmp_path):
    site = yaml.safe_load((flight / "site.yaml").read_text())
    values = site["/**"]["ros__parameters"]
    values["map"]["dem"] = str(flight / "dem.tif")
    values["initial"] |= {"position_sigma": 0.01, "horizontal_sigma": 30, "velocity_sigma": 0.01}
    (tmp_path / "other.yaml").write_text(yaml.safe_dump(site))
    settings = {"replay.initial_time": 20, "replay.end": 20.1}
    results_of(tmp_path, recording=str(flight), site="other.yaml", draws=1, settings=settings)
    drawn = yaml.safe_load(next(tmp_path.glob("runs/*/parameters.yaml")).read_text())["/**"]["ros__parameters"][
        "initial"
    ]
    before, true, after = np.loadtxt(flight / "truth.tum")[19:22, 1:4]
    assert abs(drawn["position"][2] - true[2]) < 0.05 < 3 < np.linalg.norm(drawn["position"] - true)
    np.testing.assert_allclose(drawn["velocity"], (after - before) / 2, atol=0.05)


def test_a_crash_is_a_result_with_its_traceback(flight, tmp_path, monkeypatch):
    monkeypatch.setattr(navigation, "run", lambda *_: 1 / 0)
    assert "ZeroDivisionError" in results_of(tmp_path, recording=str(flight))[0].crash
    assert "Traceback" in next(tmp_path.glob("runs/*/traceback.txt")).read_text()


def test_a_stage_that_raises_is_a_crash_though_the_run_went_on(flight, tmp_path, monkeypatch, internal_errors_allowed):
    monkeypatch.setattr(AltimeterInterface, "on_range", lambda *_: 1 / 0)
    (result,) = results_of(tmp_path, recording=str(flight), settings={"replay.end": 2})
    assert "altimeter_interface, on altimeter/range: ZeroDivisionError" in result.crash
    assert "Traceback" in next(tmp_path.glob("runs/*/warnings.txt")).read_text()
    assert len(next(tmp_path.glob("runs/*/trajectory.tum")).read_text().splitlines()) == 3


def test_our_correlation_registers_frames_at_least_as_well_as_the_libraries(flight, tmp_path):
    sweep = {"options.method": ["ours", "opencv", "scikit_image"]}
    ours, *others = results_of(tmp_path, recording=str(flight), experiment="registration", sweep=sweep)
    assert ours.figures["matched"] == 1
    assert ours.figures["error_cells"] < min(0.2, *(other.figures["error_cells"] for other in others))


def test_a_rover_finds_more_of_a_near_rim_than_of_a_far_one(tmp_path):
    near, far = results_of(tmp_path, mission="rover", experiment="rover_view", sweep={"options.range": [10, 40]})
    assert near.figures["rim_found"] > far.figures["rim_found"] + 0.3
    assert near.figures["rms_m_0_10"] < near.figures["rms_m_10_20"]


@pytest.mark.slow
def test_the_orbiters_monte_carlo_experiments_converge_honestly(tmp_path):
    document = yaml.safe_load((ROOT / "campaigns/orbiter.yaml").read_text())
    document["scenario"]["minutes"] = 160
    for study in document["studies"].values():
        study["seeds"] = 3
    results = results_of(tmp_path, **document)
    for start, most in ((0, 5000), (3, 5000), (6, 2000)):
        assert max(result.figures["final_m"] for result in results[start : start + 3]) < most
        assert np.mean([result.figures["axes_inside_3sigma"] for result in results[start : start + 3]]) > 0.99
