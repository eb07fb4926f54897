"""The parameters of the rover's odometry."""

from dataclasses import dataclass

from nav_nodes.motion.odometry_track import OdometryConfig
from nav_nodes.motion.steps import BIAS_LENGTH
from nav_nodes.parameters import parameter
from nav_nodes.vision.odometry.stage import VisualOdometryConfig


@dataclass(frozen=True)
class WheelOdometryConfig(OdometryConfig):
    bias_length: float | None = BIAS_LENGTH.parameter(  # type: ignore[assignment]
        "the distance over which the systematic error changes", low=1e-6
    )


@dataclass(frozen=True)
class CameraOdometryConfig(VisualOdometryConfig):
    bias_fraction: float = parameter(
        0.003,
        help="systematic error as a share of distance, as from a wrong baseline; the left camera's mount_sigma_deg and "
        "focal_sigma_fraction are added to it",
        low=0,
        high=1,
    )
    drift_deg: float = parameter(
        0.005,
        help="systematic turn for each metre times rig.scale, as from a wrong lens model",
        unit="deg",
        low=0,
        high=10,
    )
