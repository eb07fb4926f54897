"""The orbiter's filter, on bearings alone, under forces that it is not told of."""

from dataclasses import replace

import numpy as np
import pytest

from nav_nodes.campaigns.experiments import bearings
from nav_nodes.campaigns.trial import Trial
from nav_nodes.motion.unknown_forces import UnknownForces, UnknownForcesConfig
from nav_nodes.simulation.orbiter.bearings import LandmarkField
from nav_nodes.world.body import RoundBody
from nav_nodes.world.forces import Forces
from nav_nodes.world.gravity_field import GravityField
from nav_nodes.world.surroundings import SteadySpin

MOON = RoundBody(4.9028e12, 1737.4e3)
ROUGH = {"preset": "low_lunar", "minutes": 150, "camera.period": 60, "forces.roughness": 2.5e-4, "forces.degree": 20}


def fly(scenario, seed=0, landmarks=6000, **settings):
    trial = Trial("bearings", "orbiter", "", "", ROUGH | scenario, seed, None, [], settings, {}, {})
    return bearings.run(trial, bearings.Options(landmarks, 2e-4, None, True), None, None)


def test_the_rough_force_is_as_strong_as_drawn_fields_pull_radially():
    rng, distance = np.random.default_rng(0), MOON.radius + 200e3
    fields = (GravityField.by_kaula(rng, MOON.mu, MOON.radius, 50, 2.5e-4) for _ in range(150))
    pulls = [field.acceleration(distance * np.array([0.6, 0, 0.8])) for field in fields]
    stated = UnknownForces(UnknownForcesConfig(), Forces(MOON, SteadySpin(MOON, 0)), 0).at(distance)[0][0]
    assert np.std(np.array(pulls) @ [0.6, 0, 0.8]) == pytest.approx(stated, rel=0.12)


@pytest.mark.slow
def test_a_rough_field_stays_inside_the_covariance_only_by_those_states():
    runs, without = [fly({}, seed) for seed in range(3)], fly({}, **{"unknown_forces.roughness": 0})
    assert 0.5 < np.mean([run.nees for run in runs]) / 3 < 1.5
    assert not any(run.figures["burns"] for run in runs)
    assert np.mean(without.nees) > 3 * np.mean(runs[0].nees)


@pytest.mark.parametrize("speed", [5, 30])
@pytest.mark.slow
def test_a_burn_is_found_and_recovered_from(speed):
    run = fly({"forces.burn": [0.6 * speed, 0.8 * speed, 0], "forces.burn_minutes": 100.5})
    assert run.figures["burns"] == 1
    assert np.mean(np.array(run.nees[100:]) < 14.16) >= 0.95
    assert run.figures["final_m"] < 1000


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_a_burn_is_recovered_from_with_only_a_few_landmarks_in_view(seed):
    run = fly({"forces.burn": [18, 24, 0], "forces.burn_minutes": 100.5, "minutes": 170}, seed, landmarks=800)
    assert max(run.nees[125:]) < 36
    assert run.figures["final_m"] < 3000


@pytest.mark.slow
def test_a_burn_in_the_night_is_recovered_from_at_dawn(monkeypatch):
    def with_night(*arguments, observe=LandmarkField.observe):
        for minute, (state, seen) in enumerate(observe(*arguments)):
            yield state, replace(seen, ids=seen.ids[:0]) if 85 < minute < 125 else seen

    monkeypatch.setattr(LandmarkField, "observe", with_night)
    run = fly({"forces.burn": [0, 30, 0], "forces.burn_minutes": 100.5, "minutes": 170})
    assert run.figures["burns"] == 1
    assert run.nees[124] > 36  # the burn has gone unseen until dawn
    assert max(run.nees[130:]) < 36
    assert run.figures["final_m"] < 5000
