"""The orbiter's parameters."""

from dataclasses import dataclass
from pathlib import Path

from nav_nodes.parameters import Derived, parameter
from nav_nodes.stage import NANOSECONDS


@dataclass(frozen=True)
class AtlasConfig:
    landmarks: Path | None = parameter(None, help="the map.npz of an earlier run round this body, to start from")
    most_landmarks: int = parameter(20_000, help="beyond this the least certain are forgotten", low=0, high=1_000_000)
    epoch: float | None = parameter(
        None,
        help="the stamp at which the body's own frame is the map, for a gravity field or kernels",
        unit="s",
        low=0,
        high=4e9,
    )

    @property
    def epoch_stamp(self) -> int | None:
        return None if self.epoch is None else round(self.epoch * NANOSECONDS)


@dataclass(frozen=True)
class OrbitConfig:
    landmarks: int = parameter(100, help="how many are in the filter at once", low=4, high=400)
    pixel_sigma: float = parameter(
        0.03, help="the least noise assumed of a track; raised when residuals show more", unit="px", low=0.001, high=50
    )
    track_slip: float = parameter(
        0.1, help="how far a track wanders as the view of it turns by a radian", unit="px", low=0, high=20
    )
    light_slip: float = parameter(
        0.6, help="the same as the body turns by a radian under the Sun", unit="px", low=0, high=20
    )
    shared_slip: float = parameter(
        0.1, help="how far all tracks slide one way as the view turns by a radian", unit="px", low=0, high=20
    )
    recognition_sigma: float = parameter(
        0.4, help="how far apart two detections of a feature lie, at least", unit="px", low=0, high=50
    )
    relief: float = parameter(
        0.1, help="how far the surface may be from body.radius, as a share of it", low=1e-4, high=1
    )
    acceleration_noise: float | None = parameter(
        Derived(2e-5),
        help="of a white force; by default in proportion to the body's gravity, 2e-5 at the Moon",
        unit="m/s^2/sqrt(Hz)",
        low=0,
        high=1e9,
    )
    max_emission_deg: float = parameter(
        60.0, help="ground seen more obliquely starts no landmark", unit="deg", low=1, high=89
    )
    gate: float = parameter(13.8, help="the chi-square beyond which an observation is refused", low=1)
    lost_sigma: float = parameter(0.05, help="a position sigma beyond this share of the radius is being lost", low=0)


@dataclass(frozen=True)
class EphemerisConfig:
    object_name: str = parameter("ORBITER", help="the spacecraft's name in trajectory.oem")
    center_name: str = parameter("BODY", help="the body's name there, such as MOON; kernels give their own")
    ref_frame: str = parameter("MAP", help="the map frame's name there, as agreed with the reader; ICRF with kernels")
