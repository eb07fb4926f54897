"""A calibration that is a little wrong, as every real one is."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nav_nodes.geometry.camera import Lens
from nav_nodes.geometry.pose import Pose, rotation_matrix
from nav_nodes.parameters import parameter


@dataclass(frozen=True)
class CalibrationScenario:
    """The errors are drawn once for each seed, and the site file states their sigmas."""

    mount_sigma_deg: float = parameter(0.0, help="how wrong each camera's stated mount is", unit="deg", low=0, high=10)
    focal_sigma_fraction: float = parameter(0.0, help="the same for its focal length", low=0, high=0.1)
    scale_sigma_fraction: float = parameter(0.0, help="the same for an altimeter's scale", low=0, high=0.1)
    baseline_sigma_fraction: float = parameter(0.0, help="the same for a stereo pair's baseline", low=0, high=0.1)


class Miscalibration:
    """Turns what is true of the sensors into what is stated. A stereo rig's two cameras share their errors."""

    def __init__(self, scenario: CalibrationScenario, seed: int) -> None:
        self._scenario, self._rng = scenario, np.random.default_rng([seed, 3])
        self.range_scale = 1 + scenario.scale_sigma_fraction * self._rng.normal()
        self.baseline_scale = 1 + scenario.baseline_sigma_fraction * np.random.default_rng([seed, 5]).normal()
        self._zooms: dict[str, float] = {}

    def stated_mounts(self, true: Mapping[str, Pose]) -> dict[str, Pose]:
        stated, moves = dict(true), dict[str, Pose]()
        for frame in (frame for frame in true if frame.endswith("_optical")):
            if (rig := _rig_of(frame)) not in moves:
                turn = rotation_matrix(np.radians(self._scenario.mount_sigma_deg) * self._rng.normal(size=3))
                moves[rig] = true[frame] @ Pose(turn, np.zeros(3)) @ true[frame].inverse()
                self._zooms[rig] = 1 + self._scenario.focal_sigma_fraction * self._rng.normal()
            stated[frame] = moves[rig] @ true[frame] if self._scenario.mount_sigma_deg else true[frame]
        return stated

    def stated_lens(self, frame: str, true: Lens) -> Lens:
        return replace(true, pinhole=true.pinhole.zoomed(self._zooms.get(_rig_of(frame), 1.0)))

    def site_values(self, frames: Mapping[str, Pose]) -> dict[str, Any]:
        """The site keys that state the errors' sigmas. There are none for an exact calibration, so defaults apply."""
        scenario, values = self._scenario, dict[str, Any]()
        if scenario == CalibrationScenario():
            return values
        for sensor in (frame.split("_")[-2] for frame in frames if frame.endswith("_optical")):
            values[f"sensors.{sensor}.mount_sigma_deg"] = scenario.mount_sigma_deg
            values[f"sensors.{sensor}.focal_sigma_fraction"] = scenario.focal_sigma_fraction
            values[f"sensors.{sensor}.readout_time_sigma"] = 0.0  # simulated shutters are global
        if "altimeter" in frames:
            values["altimeter.scale_sigma_fraction"] = scenario.scale_sigma_fraction
        if scenario.baseline_sigma_fraction and "stereo_right_optical" in frames:
            values["visual_odometry.bias_fraction"] = scenario.baseline_sigma_fraction
        return values


def _rig_of(frame: str) -> str:
    return frame.partition("_")[0]
