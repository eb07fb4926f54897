"""The Monte Carlo experiments of Vassallo, Tabib and Peterson, and a harder one, on bearings alone."""

from dataclasses import dataclass

import numpy as np

from nav_nodes import parameters
from nav_nodes.estimators.attitude import Pointing
from nav_nodes.estimators.orbiter.slam import OrbitalSlam
from nav_nodes.estimators.state import Estimate
from nav_nodes.geometry.frames import FrameTree
from nav_nodes.geometry.pose import Pose
from nav_nodes.missions.orbiter import OrbiterParameters
from nav_nodes.simulation.orbiter.bearings import Sky
from nav_nodes.simulation.orbiter.scenario import Scenario
from nav_nodes.simulation.orbiter.simulate import site_values


@dataclass(frozen=True)
class Experiment:
    landmarks: int
    bearing_sigma: float
    velocity_sigma: float
    map_sigma: float | None
    """Of the prior map; None for none."""
    realistic: bool
    """Whether the Moon turns, is oblate, and hides what is behind it."""


EXPERIMENTS = {
    "paper_1": Experiment(30, 0.01, 100, 1e3, realistic=False),
    "paper_2": Experiment(30, 0.01, 1000, 10e3, realistic=False),
    "no_map": Experiment(410, 5e-4, 100, None, realistic=True),  # 7.4 % of them are in view
}
_TABLE_1 = {"semi_major_axis": 2037.4e3, "eccentricity": 1e-6, "inclination_deg": 0, "true_anomaly_deg": 0}


def run_trial(experiment: Experiment, seed: int, minutes: float = 500) -> tuple[np.ndarray, np.ndarray]:
    """The position error and its covariance at each frame."""
    rng, settings = np.random.default_rng(seed), {f"orbit.{key}": value for key, value in _TABLE_1.items()}
    settings |= {"minutes": minutes, "camera.period": 30, "prior.velocity_sigma": experiment.velocity_sigma}
    scenario = parameters.build(
        Scenario, settings | ({} if experiment.realistic else {"body.j2": 0, "body.spin_rate": 0})
    )
    sky, start = (
        Sky.strewn(rng, experiment.landmarks, scenario.body.radius),
        scenario.orbit.elements.state(scenario.body.mu),
    )
    p = parameters.build(
        OrbiterParameters, site_values(rng, scenario, Pose(np.eye(3), start[:3])) | {"mission": "orbiter"}
    )
    atlas = None if experiment.map_sigma is None else sky.rough_map(rng, experiment.map_sigma)
    stage, errors, covariances = (
        OrbitalSlam(p.orbit, p.body, p.initial, atlas, p.map.most_landmarks, FrameTree(), ""),
        [],
        [],
    )
    for state, bearings in sky.observe(rng, scenario, experiment.bearing_sigma, occlusion=experiment.realistic):
        estimate = stage.step(bearings.stamp, Pointing(np.eye(3), 1e-9, np.zeros(3)), bearings)[0]
        assert isinstance(estimate, Estimate)
        errors.append(estimate.map_from_base.position - state[:3])
        covariances.append(estimate.covariance[:3, :3])
    return np.array(errors), np.array(covariances)
