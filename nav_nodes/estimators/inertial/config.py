"""The lander's parameters."""

from dataclasses import dataclass

from nav_nodes.parameters import parameter


@dataclass(frozen=True)
class EkfConfig:
    landmarks: int = parameter(32, help="how many to keep for each camera", low=8, high=200)
    pixel_sigma: float = parameter(
        0.25, help="the least noise assumed of a track; raised when residuals show more", unit="px", low=0.01, high=10
    )
    track_slip: float = parameter(
        1.0,
        help="how far a track wanders on uneven ground as the view of it turns by a radian",
        unit="px",
        low=0,
        high=20,
    )
    gate: float = parameter(13.8, help="the chi-square beyond which an observation or a range is refused", low=1)
    time_offset_sigma: float = parameter(
        0.05, help="how far a camera's clock may be from the IMU's", unit="s", low=0, high=0.5
    )
    scene_depth: float = parameter(
        100.0,
        help="a guess at the scene's distance, if no range or map gives it; it may be far off",
        unit="m",
        low=1e-3,
    )
    rest_time: float = parameter(
        1.0, help="a picture that stands still for this long means rest; 0 never assumes it", unit="s", low=0, high=1e4
    )
    rest_velocity_sigma: float = parameter(0.01, help="how much a vehicle at rest may stir", unit="m/s", low=1e-9)
    camera_wait: float = parameter(
        0.25, help="the longest that a frame waits for another camera that is due", unit="s", low=0, high=5
    )
    frame_wait: float = parameter(
        3.0, help="how far behind the IMU a frame may arrive and still be used", unit="s", low=0, high=1e4
    )
    lost_after: float = parameter(10.0, help="coasting for longer than this is being lost", unit="s", low=0)
