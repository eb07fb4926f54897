"""Single frames against the shaded DEM, as Wan, Shao and Li test their matching."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from nav_nodes.campaigns.trial import Result, Trial
from nav_nodes.evaluation.registration import pairs_of, register
from nav_nodes.parameters import parameter
from nav_nodes.replay.recording import open_recording

MISSIONS, NEEDS_SCENE, FIGURES = ("aerial",), True, ("error_cells", "matched")


@dataclass(frozen=True)
class Options:
    method: Literal["ours", "sift", "opencv", "scikit_image"] = parameter(
        "ours", help="SIFT, or whose phase correlation"
    )


def run(trial: Trial, options: Options, scene: Path, out: Path) -> Result:
    with open_recording(scene, None, trial.settings) as opened:
        return Result(register(list(pairs_of(opened, scene, trial.seed)), options.method)[0])
