"""The crater localiser's parameters."""

from dataclasses import dataclass
from typing import Literal

from nav_nodes.parameters import parameter
from nav_nodes.vision.stereo.size import Length
from nav_nodes.world.catalogue_file import CatalogueSource

MAP_SIGMA = Length(0.2)
LANDMARK_RANGE, EDGE_OFFSET, EDGE_OFFSET_SIGMA, LOST_SIGMA = Length(20.0), Length(0.1), Length(0.2), Length(30.0)


@dataclass(frozen=True, kw_only=True)
class CraterMapConfig(CatalogueSource):
    sigma: float | None = MAP_SIGMA.parameter("the error of each crater's position")
    shape_sigma_fraction: float = parameter(
        0.015,
        help="how far a rim strays from its circle, as a share of the diameter; not for outlines",
        low=0,
        high=0.2,
    )


@dataclass(frozen=True)
class FilterConfig:
    particles: int = parameter(10_000, help="how many", low=50, high=1_000_000)
    likelihood: Literal["rim", "q_score"] = parameter("rim", help="ours, or the paper's Q-Score with no checks")
    resample_below: float = parameter(0.5, help="the effective share of particles at which to resample", low=0, high=1)
    landmark_range: float | None = LANDMARK_RANGE.parameter("how near a rim may be for the filter to use it", low=1e-6)
    edge_offset: float | None = EDGE_OFFSET.parameter(
        "how far outside its crest a rim appears, until learned", low=-1e6
    )
    edge_offset_sigma: float | None = EDGE_OFFSET_SIGMA.parameter("how wrong that may be", low=1e-9)
    min_match: float = parameter(
        0.6, help="the share of the rim expected that must be found, to accept a crater", low=0, high=1
    )
    lost_sigma: float | None = LOST_SIGMA.parameter("a position sigma beyond this is being lost")
    max_speed: float | None = parameter(
        None,
        help="a faster step is the odometry being reset; by default it follows the speeds that have been driven",
        unit="m/s",
        low=0,
    )
    seed: int = parameter(0, help="of the random numbers", low=0)
