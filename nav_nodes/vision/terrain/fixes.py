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
    "north_wrong",
    "too_few_ties",
    "unconfirmed",
]
EXPLANATIONS: dict[str, str] = {
    "frame_missing": "the keyframe's image did not reach terrain correlation",
    "off_map": "the view is off the map, over a hole in it, or from below it",
    "footprint_too_small": "the view covers too few of the map's cells",
    "too_uncertain": "the pose is so uncertain that the whole map is being searched",
    "no_match": "the image does not match the map",
    "ambiguous": "the image matches the map in more than one place",
    "sun_wrong": "the image is lit from another side than the DEM; sun.azimuth_deg must point at the Sun",
    "north_wrong": "the image matches the map only with the other north in sun.azimuth_from, grid_north or true_north",
    "too_few_ties": "too few patches agree on a pose",
    "unconfirmed": "a place on the map has been found, and further frames must confirm it",
}
EXPLAINED = "too_uncertain", "unconfirmed", "north_wrong"
"""Refusals that leave no need to guess why nothing has matched."""
NEVER_MATCHED = (
    "no picture has matched the map since the start, and it cannot tell why: check the heading in "
    "initial.orientation_xyzw (anticlockwise from east), initial.position, the Sun and the camera's mount"
)
_LAYER_SHIFT, _LEVELS, _SIZES = 48, 16, 4


class FixRefusedError(Exception):
    def __init__(self, reason: Refusal, quality: float = 0.0) -> None:
        super().__init__(EXPLANATIONS[reason])
        self.reason, self.quality = reason, quality

    def answer(self, request: "FixRequest") -> "TerrainFix":
        return TerrainFix(request.stamp, self.reason, self.quality, request.map_from_camera, request.covariance)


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

    @property
    def layer(self) -> tuple[int, int]:
        """The number of the map that they were found on, and its level."""
        return divmod((int(self.ids[0]) >> _LAYER_SHIFT) // _SIZES, _LEVELS)


def tie_ids(layer: tuple[int, int], size_number: int, patches: np.ndarray) -> np.ndarray:
    """Of patches by their column and row."""
    column, row = (patches & 0xFFFFFF).T
    return ((layer[0] * _LEVELS + layer[1]) * _SIZES + size_number) << _LAYER_SHIFT | row << 24 | column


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
