"""Where the simulated lander's sensors sit, and what its site file says of them and of its start."""

from typing import Any

import numpy as np

from nav_nodes.geometry.pose import Pose, rotation_matrix
from nav_nodes.simulation.lander.scenario import Scenario
from nav_nodes.simulation.prior import initial_values, section_values
from nav_nodes.simulation.sensors import LOOKING_DOWN

MOUNTS = {
    "camera_optical": Pose(rotation_matrix([0.02, -0.04, 0.01]) @ LOOKING_DOWN, np.array([0.45, 0.25, -0.35])),
    "thermal_optical": Pose(rotation_matrix([-0.03, 0.02, 1.55]) @ LOOKING_DOWN, np.array([0.45, -0.25, -0.35])),
    "imu": Pose(rotation_matrix([0.4, 2.9, 0]), np.array([-0.1, 0.05, 0.15])),
    "altimeter": Pose(rotation_matrix([0, np.pi / 2, 0]), np.array([0.2, 0, -0.35])),
}


def start_values(rng: np.random.Generator, scenario: Scenario, pose: Pose, velocity: np.ndarray) -> dict[str, Any]:
    prior = scenario.prior
    values = initial_values(rng, pose, prior.position_sigma, prior.orientation_sigma_deg)
    if prior.with_velocity:
        values["initial.velocity"] = (velocity + prior.velocity_sigma * rng.normal(size=3)).tolist()
        values["initial.velocity_sigma"] = prior.velocity_sigma
    values |= section_values(scenario, "imu", "altimeter")
    return {key: value for key, value in values.items() if prior.with_bias_sigmas or not key.endswith("_bias_sigma")}
