"""What the estimator asks of terrain correlation, and what it gets back."""

import math
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from nav_nodes.geometry.pose import Pose
from nav_nodes.rows import Rows

Refusal = Literal[
    "frame_missing",
    "off_map",
    "footprint_too_small",
    "too_uncertain",
    "no_match",
    "ambiguous",
    "sun_wrong",
    "too_few_ties",
]
EXPLANATIONS: dict[str, str] = {
    "frame_missing": "the keyframe's image did not reach terrain correlation",
    "off_map": "the view is off the DEM, over a hole in it, or from below it",
    "footprint_too_small": "the view covers too few DEM cells",
    "too_uncertain": "the pose is too uncertain to search the DEM",
    "no_match": "the image does not match the shaded DEM",
    "ambiguous": "the image matches the DEM in more than one place",
    "sun_wrong": "the image is lit from another side than the DEM; sun.azimuth_deg must point at the Sun",
    "too_few_ties": "too few patches agree on a pose",
}


class FixRefusedError(Exception):
    def __init__(self, reason: Refusal, quality: float = 0.0) -> None:
        super().__init__(EXPLANATIONS[reason])
        self.reason, self.quality = reason, quality


@dataclass(frozen=True, eq=False)
class FixRequest:
    """Where the camera is believed to have been when it took the frame of this stamp."""

    stamp: int
    map_from_camera: Pose
    covariance: np.ndarray
    clearance: float = math.nan
    """The camera's height above the middle of its view, if measured. It narrows the search in scale."""


@dataclass(frozen=True, eq=False)
class Ties(Rows):
    """Ground points that were found in an image. The same patch of ground always has the same id."""

    ids: np.ndarray = field(default_factory=lambda: np.zeros(0, np.int64))
    pixels: np.ndarray = field(default_factory=lambda: np.zeros((0, 2)))
    points: np.ndarray = field(default_factory=lambda: np.zeros((0, 3)))
    covariances: np.ndarray = field(default_factory=lambda: np.zeros((0, 3, 3)))


@dataclass(frozen=True, eq=False)
class TerrainFix:
    """The answer to a request: ties, or a refusal and no ties."""

    stamp: int
    refusal: str
    quality: float
    map_from_camera: Pose
    """From the ties and the request's pose together. Fuse the ties, not this."""
    covariance: np.ndarray
    ties: Ties = field(default_factory=Ties)
