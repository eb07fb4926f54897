"""One stereo pair of one crater, scored as Atha et al. score their stereo and their detection."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from nav_nodes import parameters
from nav_nodes.aids.craters.rim import View, q_score
from nav_nodes.campaigns.trial import Result, Trial
from nav_nodes.geometry.frames import StaticTransform
from nav_nodes.geometry.moving_frames import Frames
from nav_nodes.geometry.pose import Pose
from nav_nodes.missions.rover import RoverParameters
from nav_nodes.parameters import parameter
from nav_nodes.sensors.measurements import Calibration, RawImage
from nav_nodes.simulation.rover.ground import LunarGround, landmark_bowl
from nav_nodes.simulation.rover.mast import SIDES, Mast, resting_pose
from nav_nodes.simulation.rover.simulate import rolling_ground
from nav_nodes.simulation.scenarios import build_scenario
from nav_nodes.vision.enhancement import ImageEnhancement
from nav_nodes.vision.stereo.disparity import Disparity
from nav_nodes.vision.stereo.rims import CraterDetection, RimPoints
from nav_nodes.vision.stereo.stage import Stereo
from nav_nodes.world.craters import Crater

_BANDS = {"0_10": (0, 10, 0.5), "10_20": (10, 20, 1.0), "20_30": (20, 30, 2.0), "30_40": (30, 40, 3.0)}
"""The paper's: from, to, and the error that counts as wrong, in metres."""
_RIM_SPACING, _ON_THE_RIM = 1.0, 2.0  # m
MISSIONS, NEEDS_SCENE = ("rover",), False
FIGURES = ("rim_found", "q_score", *(f"{name}_{band}" for band in _BANDS for name in ("holes", "wrong", "rms_m")))


@dataclass(frozen=True)
class Options:
    range: float = parameter(10.0, help="from the rover to the near rim", unit="m", low=2, high=45)
    diameter: float = parameter(10.0, help="of the crater; 0 for none", unit="m", low=0, high=40)
    lateral_offset: float = parameter(
        0.0, help="of the rover from the line that it takes to lead to the crater", unit="m", low=-40, high=40
    )


def run(trial: Trial, options: Options, scene: Path, out: Path) -> Result:
    scenario = build_scenario("rover", trial.scenario)
    terrain, (ground_rng, image_rng) = scenario.terrain, np.random.default_rng(trial.seed).spawn(2)
    crater = Crater("", np.array([options.range + options.diameter / 2, 0]), options.diameter / 2)
    bowl = landmark_bowl(ground_rng, crater.centre, crater.radius, terrain.irregularity)
    base = rolling_ground(ground_rng, None, np.full(2, -100.0), np.full(2, 100.0))
    bowls = [bowl] if options.diameter else []
    ground = LunarGround(ground_rng, base, bowls, terrain.crater_density, terrain.rock_density)
    mast = Mast(ground_rng, scenario.camera, scenario.lamp, scenario.sun)
    pose = resting_pose(ground, np.array([0, options.lateral_offset]), 0.0)
    schema = parameters.only_sections(RoverParameters, ("enhancement", "stereo", "rims"))
    p: Any = parameters.build(schema, trial.settings)
    disparity = _disparity(p, mast, mast.capture(image_rng, ground, pose))
    figures = _stereo_figures(disparity, mast.true_ranges(ground, pose))
    if options.diameter:
        rims = CraterDetection(p.rims).on_disparity(disparity)[0]
        assert isinstance(rims, RimPoints)
        figures |= _rim_figures(View.of(rims, pose.rotation, mast.mounts["stereo_left_optical"], 0.0), pose, crater)
    return Result(figures)


def _disparity(p: Any, mast: Mast, images: list[np.ndarray]) -> Disparity:
    stereo = Stereo(p.stereo, Frames())
    for side, image, handle in zip(SIDES, images, (stereo.on_left, stereo.on_right), strict=True):
        frame_id, enhancement = f"stereo_{side}_optical", ImageEnhancement(p.enhancement)
        stereo.on_transform(StaticTransform("base_link", frame_id, mast.mounts[frame_id]))
        enhancement.on_calibration(Calibration(0, frame_id, mast.lens))
        frame: Any = enhancement.on_image(RawImage(0, frame_id, image))[0]
        outputs = handle(frame)
    assert isinstance(outputs[0], Disparity)
    return outputs[0]


def _stereo_figures(disparity: Disparity, truth: np.ndarray) -> dict[str, float]:
    assert disparity.values is not None and disparity.rig
    pixels = np.indices(truth.shape)[::-1].transpose(1, 2, 0)
    points = disparity.rig.points(pixels, np.where(disparity.values > 0, disparity.values, np.nan))
    errors = np.linalg.norm(points, axis=2) - truth
    figures = {}
    for band, (near, far, tolerance) in _BANDS.items():
        if len(own := errors[(truth >= near) & (truth < far)]):
            figures[f"holes_{band}"] = float(np.isnan(own).mean())
        if len(found := own[np.isfinite(own)]):
            figures[f"wrong_{band}"] = float(np.mean(np.abs(found) > tolerance))
            figures[f"rms_m_{band}"] = float(np.sqrt(np.mean(found**2)))
    return figures


def _rim_figures(view: View, pose: Pose, crater: Crater) -> dict[str, float]:
    """The share of the near half's points that are the nearest to some detection, and the Q-Score at the true place."""
    if not len(view.offsets):
        return {"rim_found": 0.0, "q_score": 0.0}
    points, outwards = crater.rim(round(2 * np.pi * crater.radius / _RIM_SPACING))
    gaps = np.linalg.norm((pose.position[:2] + view.offsets)[:, None] - points[outwards[:, 0] < 0], axis=2)
    found = set(gaps.argmin(axis=1)[gaps.min(axis=1) < _ON_THE_RIM].tolist())
    return {"rim_found": len(found) / gaps.shape[1], "q_score": float(q_score(pose.position[None], view, [crater])[0])}
