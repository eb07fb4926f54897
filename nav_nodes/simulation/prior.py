"""What a simulation's site file tells the vehicle: its start, wrong by the stated sigmas, and its sensors' noise."""

from dataclasses import asdict
from typing import Any

import numpy as np

from nav_nodes.geometry.pose import Pose
from nav_nodes.parameters import flatten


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


def section_values(scenario: Any, *names: str) -> dict[str, Any]:
    """Those sections of a scenario, which a site file has under the same keys."""
    return flatten({name: asdict(getattr(scenario, name)) for name in names})


def sun_values(light: Any) -> dict[str, float]:
    return {"sun.azimuth_deg": light.azimuth_deg % 360, "sun.elevation_deg": light.elevation_deg}
