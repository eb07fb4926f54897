"""The inertial filter with a stereo partner, and no other source of scale."""

from dataclasses import replace

import numpy as np
import pytest

from nav_nodes.geometry.pose import Pose, rotation_matrix
from nav_nodes.vision.tracking import Tracks
from unrendered import STEREO_RIG, fly_without_rendering

SITE = {"sensors.second.partner": "camera", "initial.velocity": [0, 0, 0], "initial.velocity_sigma": 1000}


def fly(seed, trajectory=1, seconds=12, **options):
    """The rig is as wrong as its default sigmas say."""
    rng = np.random.default_rng([seed, 2])
    turn = rotation_matrix(np.radians(0.1) * rng.normal(size=3))
    rig = Pose(STEREO_RIG.rotation @ turn, STEREO_RIG.position * rng.normal(1, 0.005))
    return fly_without_rendering(seed, trajectory, seconds, altimeter=False, site=SITE, rig=rig, **options)[0]


@pytest.mark.slow
def test_the_covariance_is_right():
    runs = [fly(seed, 1 + seed % 10) for seed in range(20)]
    assert 0.5 < np.mean([run.nees[3:].mean() / 3 for run in runs]) < 1.5
    assert not any(run.misleading for run in runs)
    assert all((run.statuses[3:] == "tracking").all() for run in runs)
    assert np.mean([run.errors[-1] for run in runs]) < 1


def test_a_hover_starts_too():
    run = fly(0, trajectory=0)
    assert (run.statuses[-1], run.inside_3sigma) == ("tracking", 1)
    assert run.estimates[-1].reason == "the visible camera in stereo"


def test_a_partner_that_stops_is_named_and_the_first_camera_carries_on():
    run = fly(0, tamper=lambda value, at: replace(value, stereo=None) if type(value) is Tracks and at > 5 else value)
    assert "stereo with the second camera has stopped" in run.estimates[-1].reason
    assert run.errors[-1] < 2
    assert run.inside_3sigma == 1
