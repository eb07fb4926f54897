"""The rover's parameters."""

from dataclasses import dataclass
from typing import Literal

from nav_nodes.maps.catalogue_file import CatalogueSource
from nav_nodes.parameters import parameter


@dataclass(frozen=True, kw_only=True)
class CraterMapConfig(CatalogueSource):
    sigma: float = parameter(0.2, help="the error of each crater's position", unit="m", low=0, high=100)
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
    landmark_range: float = parameter(20.0, help="how near a rim may be for the filter to use it", unit="m", low=1)
    edge_offset: float = parameter(
        0.1, help="how far outside its crest a rim appears; it is then learned", unit="m", low=-5, high=5
    )
    edge_offset_sigma: float = parameter(0.2, help="how wrong that may be", unit="m", low=0.001, high=5)
    min_match: float = parameter(
        0.6, help="the share of the rim expected that must be found, to accept a crater", low=0, high=1
    )
    lost_sigma: float = parameter(30.0, help="a position sigma beyond this is being lost", unit="m", low=0)
    seed: int = parameter(0, help="of the random numbers", low=0)
