"""Terrain SLAM's parameters, apart from the code so that reading them does not load GTSAM."""

from dataclasses import dataclass

from nav_nodes.parameters import Derived, parameter


@dataclass(frozen=True)
class SlamConfig:
    use_imu: bool = parameter(
        False, help="navigate with the lander's inertial filter; a site file that has imu keys turns this on"
    )
    use_terrain: bool = parameter(True, help="ask for terrain fixes; without them this is visual odometry")
    window: int = parameter(6, help="keyframes in the local bundle adjustment", low=3, high=40)
    keyframe_baseline: float = parameter(
        0.15, help="the move that makes a keyframe, as a share of the distance to the ground", low=0.01, high=1
    )
    keyframe_overlap: float = parameter(
        0.5, help="a keyframe is also made when less than this share of tracks is left", low=0.1, high=0.95
    )
    keyframe_interval: float | None = parameter(
        Derived(10.0),
        help="the longest time between keyframes; by default 10 s or 10 frames, whichever is longer",
        unit="s",
        low=0.01,
    )
    scene_depth: float = parameter(
        100.0, help="the ground's distance, where neither a range nor the DEM gives it", unit="m", low=1e-3
    )
    pixel_sigma: float = parameter(
        0.1, help="the least noise assumed of a track; raised when residuals show more", unit="px", low=0.01, high=10
    )
    fix_patience: int = parameter(3, help="keyframes in a row without a fix that make the status degraded", low=1)
    lost_after: float = parameter(10.0, help="coasting for longer than this is being lost", unit="s", low=0)
