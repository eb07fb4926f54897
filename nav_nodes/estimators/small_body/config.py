"""The small-body mission's parameters, apart from the code so that reading them does not load GTSAM."""

from dataclasses import dataclass
from typing import Literal

from nav_nodes.errors import InputError
from nav_nodes.parameters import parameter


@dataclass(frozen=True)
class SmallBodyConfig:
    estimator: Literal["smoother", "rbpf"] = parameter("smoother", help="which estimator's node runs")
    pixel_sigma: float = parameter(
        0.3,
        help="the noise assumed of a track; the smoother raises it when residuals show more",
        unit="px",
        low=0.01,
        high=10,
    )
    close_loops: bool = parameter(True, help="recognise landmarks that were mapped before")
    least_matches: int = parameter(12, help="that must agree on one pose to recognise a place", low=6, high=1000)
    recognition_sigma: float = parameter(
        1.0, help="how far apart two detections of one feature lie", unit="px", low=0.01, high=20
    )
    lost_sigma: float = parameter(0.2, help="a position sigma beyond this share of the range is being lost", low=0)


@dataclass(frozen=True)
class SmootherConfig:
    keyframe_baseline: float = parameter(
        0.15, help="the move that makes a keyframe, as a share of the distance to the ground", low=0.01, high=1
    )
    keyframe_overlap: float = parameter(
        0.55, help="a keyframe is also made when less than this share of tracks is left", low=0.1, high=0.95
    )
    most_keyframes: int = parameter(100, help="beyond this the most redundant one is dropped", low=20, high=1000)
    sightings: int = parameter(
        300,
        help="landmarks with no track that each keyframe looks for by their relief; 0 keeps no images",
        low=0,
        high=2000,
    )
    light_slip: float = parameter(
        0.3, help="how far all tracks may slide one way as the view turns by a radian", unit="px", low=0, high=20
    )
    orbit_wander: float = parameter(
        1e-3,
        help="how far unknown forces move the vehicle as the ground turns by a radian, as a share of its distance",
        low=1e-6,
        high=10,
    )


@dataclass(frozen=True)
class RbpfConfig:
    particles: int = parameter(400, help="kept at each resampling; the paper's N_R", low=2, high=20_000)
    motions: int = parameter(1000, help="hypotheses tried at each frame; the paper's N_M", low=10, high=20_000)
    islands: int = parameter(
        32,
        help="groups of particles that are resampled apart, whose spread is the error; the paper's is 1",
        low=1,
        high=20_000,
    )
    visual_share: float = parameter(0.3, help="of them that are drawn from the images", low=0, high=0.95)
    refine: bool = parameter(True, help="fit each hypothesis to its particle's landmarks; the paper does not")
    least_effective: float = parameter(
        0.25, help="weights are softened until this share of them counts; the paper's is 0", low=0, high=0.9
    )
    landmarks: int = parameter(120, help="tracked by each particle at once", low=15, high=400)
    most_landmarks: int = parameter(4000, help="kept when out of view", low=0, high=20_000)
    landmark_gain: float = parameter(0.008, help="of a landmark's low-pass filter; the paper's alpha_V", low=0, high=1)
    pose_gain: float = parameter(0.3, help="of the low-pass filter behind nav/filtered_pose", low=0.001, high=1)
    seed: int = parameter(0, help="of the random draws", low=0, high=2**31)


@dataclass(frozen=True)
class OctreeConfig:
    depth: int = parameter(6, help="levels below the root; the paper's d_M", low=1, high=10)
    resolution: float = parameter(
        0.0, help="the smallest cell; the paper's r_M. 0 makes the whole tree twice the first range", unit="m", low=0
    )
    free: float = parameter(0.1, help="a cell below this obstacle probability is free", low=0, high=1)
    obstacle: float = parameter(0.9, help="and one above this is an obstacle", low=0, high=1)
    gain: float = parameter(0.1, help="of a cell's low-pass filter; the paper's alpha_O", low=0, high=1)

    def __post_init__(self) -> None:
        if not self.free < 0.5 < self.obstacle:
            raise InputError("octree.free must be below 0.5, where cells start, and octree.obstacle above it")
