"""The orbiter at Vesta, which is far from a sphere and turns faster than the orbit goes round it."""

import numpy as np
import pytest

from nav_nodes import api
from nav_nodes.campaigns.experiments import bearings
from nav_nodes.campaigns.trial import Trial
from nav_nodes.formats.site import load_site
from nav_nodes.simulation.orbiter.bearings import LandmarkField


@pytest.mark.slow
@pytest.mark.parametrize("axes", [(1.07, 1.07, 0.87), (0.9, 0.9, 0.9)], ids=["flattened", "smaller than stated"])
def test_the_bodys_radius_gives_no_false_scale(monkeypatch, axes):
    def reshaped(*arguments, uniform=LandmarkField.uniform):
        field = uniform(*arguments)
        return LandmarkField(field.points * axes, 0 * field.descriptors)

    monkeypatch.setattr(LandmarkField, "uniform", reshaped)
    trials = (
        Trial("bearings", "orbiter", "", "", {"preset": "vesta", "minutes": 300}, seed, None, [], {}, {}, {})
        for seed in range(2)
    )
    runs = [bearings.run(trial, bearings.Options(300, 2e-4, None, True), None, None) for trial in trials]
    assert np.mean([run.nees for run in runs]) / 3 < 2
    assert not any(run.figures["burns"] for run in runs)


def test_the_bodys_spin_is_not_taken_for_a_wrong_velocity(tmp_path):
    scenario = {"preset": "vesta", "minutes": 12, "camera.width": 640, "surface.sun_longitude_deg": 235}
    recording = api.simulate("orbiter", tmp_path / "vesta", settings=scenario)
    right = api.run(recording, tmp_path / "right", report=False)
    assert not right["stages"]["orbital_slam"]["warnings"]
    assert right["status"] == {"initializing": 1, "tracking": 5}
    backwards = {"initial.velocity": [-each for each in load_site(recording / "site.yaml").parameters.initial.velocity]}
    api.run(recording, tmp_path / "wrong", settings=backwards, report=False)
    assert "away from the direction of initial.velocity" in (tmp_path / "wrong/states.csv").read_text()
