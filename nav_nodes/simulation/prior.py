"""The starting state that a vehicle is told, wrong by its stated sigmas."""

from typing import Any

import numpy as np

from nav_nodes.geometry.pose import Pose


def initial_values(
    rng: np.random.Generator, truth: Pose, position_sigma: float, orientation_sigma_deg: float
) -> dict[str, Any]:
    told = truth.moved(rng.normal(size=6) * np.repeat([position_sigma, np.radians(orientation_sigma_deg)], 3))
    return {
        "initial.position": told.position.tolist(),
        "initial.position_sigma": float(position_sigma),
        "initial.orientation_xyzw": told.xyzw.tolist(),
        "initial.orientation_sigma_deg": float(orientation_sigma_deg),
    }
