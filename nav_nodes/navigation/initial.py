"""The start that a site file gives."""

from dataclasses import dataclass

import numpy as np

from nav_nodes import heuristics
from nav_nodes.errors import InputError
from nav_nodes.geometry.pose import Pose
from nav_nodes.matrices import block_diagonal
from nav_nodes.navigation.blocks import Blocks
from nav_nodes.navigation.state import NavigationState, isotropic
from nav_nodes.parameters import Vector3, Vector4, parameter

_DEFAULT_SPEED_SIGMA = 10.0  # m/s


@dataclass(frozen=True)
class InitialState:
    """`base_link` in `map` at `stamp`, or else at the first sensor stamp."""

    position: Vector3 = parameter(help="where base_link starts in the map", unit="m", low=-1e12, high=1e12)
    orientation_xyzw: Vector4 = parameter(help="its orientation there, a unit quaternion")
    position_sigma: float = parameter(help="how wrong the position may be, per axis", unit="m", low=0, high=1e12)
    orientation_sigma_deg: float = parameter(help="the same for the orientation", unit="deg", low=0, high=180)
    velocity: Vector3 = parameter((0.0, 0.0, 0.0), help="its velocity in the map", unit="m/s", low=-1e9, high=1e9)
    velocity_sigma: float = parameter(
        _DEFAULT_SPEED_SIGMA, help="the same for the velocity", unit="m/s", low=0, high=1e9
    )
    horizontal_sigma: float | None = parameter(
        None, help="replaces position_sigma for x and y", unit="m", low=0, high=1e12
    )
    heading_sigma_deg: float | None = parameter(
        None, help="replaces orientation_sigma_deg for the turn about z", unit="deg", low=0, high=180
    )
    stamp: float | None = parameter(
        None,
        help="when this holds, on the sensors' clock; by default at the first reading",
        unit="s",
        low=0,
        high=2**32,
    )

    def __post_init__(self) -> None:
        try:
            Pose.from_xyzw(self.position, self.orientation_xyzw)
        except InputError as error:
            raise InputError(f"initial.orientation_xyzw: {error}") from None

    @property
    def map_from_base(self) -> Pose:
        return Pose.from_xyzw(self.position, self.orientation_xyzw)

    @property
    def pose_sigmas(self) -> np.ndarray:
        """Along the map's axes: of the position, and then of the attitude in radians."""
        across = self.position_sigma if self.horizontal_sigma is None else self.horizontal_sigma
        heading = self.orientation_sigma_deg if self.heading_sigma_deg is None else self.heading_sigma_deg
        usual = pose_covariance(self.position_sigma, np.radians(self.orientation_sigma_deg))
        other = pose_covariance(across, np.radians(heading))
        return np.sqrt(np.diag(np.where([True, True, False, False, False, True], other, usual)))

    @property
    def states_velocity(self) -> bool:
        """False if the velocity and its sigma were both left to their defaults, which suit only some scenes."""
        return any(self.velocity) or self.velocity_sigma != _DEFAULT_SPEED_SIGMA

    def state_in(self, frame: str) -> NavigationState:
        mean = Blocks(pose=self.map_from_base, velocity=np.array(self.velocity, float), angular_velocity=np.zeros(3))
        rates = isotropic(self.velocity_sigma, heuristics.INITIAL_RATE_SIGMA)
        return NavigationState(frame, None, mean, block_diagonal(np.diag(self.pose_sigmas**2), rates))


def pose_covariance(position_sigma: float, attitude_sigma: float) -> np.ndarray:
    """Positive definite even where a sigma is given as 0."""
    return isotropic(max(position_sigma or 1e-3, 1e-6), max(attitude_sigma, 1e-6))
