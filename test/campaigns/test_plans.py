import os
import shutil
from pathlib import Path

import pytest
import yaml

from nav_nodes.campaigns.plan import read_plan
from nav_nodes.errors import InputError
from support import ROOT


def plan_of(folder, **document):
    (folder / "plan.yaml").write_text(yaml.safe_dump(document, sort_keys=False))
    return read_plan(folder / "plan.yaml")


@pytest.mark.parametrize("mission", ["aerial", "rover", "lander", "orbiter", "small_body"])
def test_each_mission_ships_a_campaign_whose_variants_all_differ(mission):
    for study in read_plan(ROOT / "campaigns" / f"{mission}.yaml").studies:
        trials = [trial for variant in study.variants for _, trial in variant.trials]
        assert {trial.mission for trial in trials} == {mission}
        assert len({trial.key for trial in trials}) == len(trials) > 1


def test_each_case_of_the_vehicles_campaign_differs_and_finds_its_site_file():
    trials = list(read_plan(ROOT / "campaigns" / "vehicles.yaml").trials.values())
    assert len({trial.key for trial in trials}) == len(trials) == 8 * 12
    assert all(Path(trial.scenario["site"]).is_file() for trial in trials)


def test_variants_are_compared_along_one_axis_at_a_time_and_share_their_scenes(tmp_path):
    sweep = {"settings.slam.use_terrain": [True, False], "scenario.flight.pattern": ["circular", "forward", "scanning"]}
    plan = plan_of(tmp_path, mission="aerial", seeds=[4, 9], sweep=sweep)
    assert [variant.baselines for variant in plan.studies[0].variants] == [[], [0], [0], [0], [1, 3], [2, 3]]
    assert (len(plan.trials), len({trial.scene_key for trial in plan.trials.values()})) == (12, 6)


def test_a_study_is_laid_over_its_campaign_and_a_case_over_its_study(tmp_path):
    studies = {"one": {"scenario": {"camera": {"size": 200}}, "cases": {"a": {}, "b": {"scenario.frames": 7}}}}
    plan = plan_of(tmp_path, mission="aerial", scenario={"frames": 5, "camera.size": 100}, studies=studies)
    assert [(trial.scenario["frames"], trial.scenario["camera.size"]) for trial in plan.trials.values()] == [
        (5, 200),
        (7, 200),
    ]


def test_a_changed_recording_is_not_taken_for_the_one_that_was_run(flight, tmp_path):
    shutil.copytree(flight, tmp_path / "flight")
    before = plan_of(tmp_path, recording="flight").trials.keys()
    assert plan_of(tmp_path, recording="flight").trials.keys() == before
    os.utime(tmp_path / "flight" / "site.yaml", (1, 1))
    assert plan_of(tmp_path, recording="flight").trials.keys() != before


@pytest.mark.parametrize(
    ("document", "cause"),
    [
        ({"mission": "boat"}, "boat"),
        ({"sedes": 3}, "nearest is 'seeds'"),
        ({"seeds": -1}, "seeds must be"),
        ({"seeds": [0.5]}, "seeds must be"),
        ({"seeds": 1000, "draws": 1000}, "more than 100,000"),
        ({"sweep": {"slam.use_terrain": [True]}}, "begins with settings"),
        ({"sweep": {"settings.slam.use_terrain": True}}, "must be a list"),
        ({"sweep": {"settings.tracking.detector": ["orb", "best"]}}, "tracking.detector"),
        ({"studies": {"second": {"scenario": {"framse": 3}}}}, "study 'second'.*framse"),
        ({"studies": []}, "studies must hold"),
        ({"figures": ["speed"]}, "rmse_m"),
        ({"fail_above": {"rmse_m": "lots"}}, "must be a number"),
        ({"experiment": "bearings"}, "cannot take that mission"),
        ({"faults": [{"sensor": "sonar", "kind": "dropout"}]}, "sonar"),
        ({"recording": "nowhere"}, "nowhere"),
        ({"format_version": 2}, "format_version|version 2"),
    ],
)
def test_a_wrong_file_is_refused_before_anything_runs(document, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        plan_of(tmp_path, **({"mission": "aerial"} | document))
