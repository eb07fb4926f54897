"""The orbiter's filter on bearings alone, as in the Monte Carlo runs of Vassallo, Tabib and Peterson."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from nav_nodes import parameters
from nav_nodes.campaigns.trial import Result, Trial
from nav_nodes.evaluation.metrics import THREE_SIGMA, squared_distances
from nav_nodes.geometry.moving_frames import Frames
from nav_nodes.missions.orbiter import MISSION, OrbiterParameters, equipment_with, orbital_slam
from nav_nodes.missions.vehicle import AddedSensors
from nav_nodes.navigation.estimate import Estimate
from nav_nodes.parameters import parameter
from nav_nodes.sensors.measurements import Attitude
from nav_nodes.simulation.orbiter.bearings import LandmarkField, looking_down
from nav_nodes.simulation.orbiter.simulate import site_values
from nav_nodes.simulation.scenarios import build_scenario

MISSIONS, NEEDS_SCENE = ("orbiter",), False
FIGURES = ("final_m", "final_sigma_m", "axes_inside_3sigma", "inside_3sigma", "position_nees", "rmse_m", "burns")
"""`rmse_m` is over the second half."""
_EXACT = {
    "star_tracker.sigma_deg": 1e-6,
    **{f"sensors.camera.{key}": 0.0 for key in ("mount_sigma_deg", "focal_sigma_fraction", "readout_time_sigma")},
}


@dataclass(frozen=True)
class Options:
    landmarks: int = parameter(30, help="strewn over the body", low=1, high=10_000)
    bearing_sigma: float = parameter(0.01, help="the noise of each bearing", unit="rad", low=1e-9, high=1)
    map_sigma: float | None = parameter(None, help="the error of the map that it starts with, if any", unit="m", low=0)
    occlusion: bool = parameter(False, help="whether the body hides its far side")


def run(trial: Trial, options: Options, scene: Path, out: Path) -> Result:
    rng, scenario = np.random.default_rng(trial.seed), build_scenario("orbiter", trial.scenario)
    landmarks = LandmarkField.uniform(rng, options.landmarks, scenario.body.radius)
    start = scenario.orbit.elements.state(scenario.body.mu)
    values = site_values(rng, scenario, looking_down(start)) | {"mission": "orbiter", **_EXACT}
    p = parameters.build(OrbiterParameters, values | trial.settings)
    atlas = None if options.map_sigma is None else landmarks.rough_map(rng, options.map_sigma)
    prior = MISSION.stage_named("orbital_slam").prior(p)
    stage, rows = orbital_slam(equipment_with(AddedSensors({})), p, Frames(), prior, atlas), []
    for pose, tracks in landmarks.observe(rng, scenario, options.bearing_sigma, options.occlusion):
        stage.on_reading("star_tracker", Attitude(tracks.stamp, tracks.frame_id, pose.rotation, 0.0))
        estimate = stage.on_frame("camera", tracks)[0]
        assert isinstance(estimate, Estimate)
        rows.append((estimate.map_from_base.position - pose.position, estimate.covariance[:3, :3]))
    errors, covariances = map(np.array, zip(*rows, strict=True))
    nees, variances = squared_distances(errors, covariances), np.diagonal(covariances, axis1=1, axis2=2)
    figures = (
        np.linalg.norm(errors[-1]),
        variances[-1].sum() ** 0.5,
        np.mean(errors**2 <= 9 * variances),
        np.mean(nees <= THREE_SIGMA[3]),
        nees.mean(),
        np.sqrt(np.mean(np.sum(errors[len(errors) // 2 :] ** 2, axis=1))),
        stage.used["burns"],
    )
    return Result(dict(zip(FIGURES, map(float, figures), strict=True)), nees.round(4).tolist())
