"""A frame of the initialiser's batch, and what the aids have measured at it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from nav_nodes.filter.projection import LEAST_PARALLAX, Observations, reprojection_model
from nav_nodes.filter.state import VELOCITY, FilterState, MountedCamera
from nav_nodes.motion import imu_state
from nav_nodes.motion.preintegration import Preintegrated
from nav_nodes.solvers.jacobian import Jacobian, Linearised

Factor = Callable[[FilterState], Linearised]


class RangeFactor(Protocol):
    """A distance to the ground among the frame's landmarks."""

    @property
    def sensor(self) -> str: ...

    @property
    def distance(self) -> float: ...

    def is_in_view(self, camera: MountedCamera) -> bool: ...

    def linearise(
        self, state: FilterState, camera: MountedCamera, rows: np.ndarray, pixels: np.ndarray, sharers: int
    ) -> Linearised:
        """It has no rows unless it is beside those landmarks. `sharers` ranges may have one error of the ground."""


class DepthFactor(Protocol):
    """Depths of the frame's landmarks, with two residuals for each."""

    def inverse_depths(self, ids: np.ndarray) -> np.ndarray:
        """NaN for a landmark that it has not measured."""

    def linearise(self, state: FilterState, rows: np.ndarray) -> Linearised: ...


class StepSource(Protocol):
    """Dead reckoning, whose steps join one keyframe to the next."""

    def read(self, stamp: int) -> Any: ...

    def linearise(
        self, before: Any, after: Any, start: FilterState, end: FilterState
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The residuals, and their Jacobians by the start's core and by the end's."""


@dataclass(frozen=True)
class CameraView:
    """One camera's tracks, under the ids that they have as landmarks."""

    sensor: str
    camera: MountedCamera
    ids: np.ndarray
    pixels: np.ndarray
    sigmas: np.ndarray
    stereo: DepthFactor | None = None


@dataclass
class Keyframe:
    stamp: int
    view: CameraView
    motion: Preintegrated
    """From the keyframe before."""
    rest_sigma: float = np.inf
    """How far its velocity may be from zero; infinite unless the vehicle is at rest."""
    ranges: list[RangeFactor] = field(default_factory=list)
    factors: list[Factor] = field(default_factory=list)
    odometry: dict[StepSource, Any] = field(default_factory=dict)
    fix: Factor | None = None
    """On a map. A keyframe that has one is never thinned out."""
    noise: np.ndarray = field(default_factory=lambda: np.zeros(imu_state.SIZE))
    """The IMU's, whitened, since the keyframe before."""

    @property
    def is_at_rest(self) -> bool:
        return bool(np.isfinite(self.rest_sigma))

    def observations(
        self, state: FilterState, rows: np.ndarray, seen: np.ndarray, drift: float, pooled: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """Of those rows of the state's landmarks, which are the rows `seen` of its tracks. The Jacobian is dense."""
        view = self.view
        position = state.camera_pose(view.camera)[0].position
        baselines = np.linalg.norm(state["clones"].positions[state.landmarks.anchors[rows]] - position, axis=1)
        turned = baselines * state.landmarks.inverse_depths.mean()
        sigmas = np.sqrt(view.sigmas[seen] ** 2 + drift**2 * np.minimum(turned, 1))
        observations = Observations(rows, view.pixels[seen], sigmas, np.ones(len(rows), bool))
        residuals, jacobian = dense(reprojection_model(view.camera, observations, state), state)
        if pooled:  # a baseline that is mostly error says nothing of any one depth, so it acts on their mean
            by_depths = jacobian[:, state.at("landmarks").start + 2 :: 3]
            short = (turned * view.camera.pinhole.fx < LEAST_PARALLAX * sigmas).repeat(2)
            by_depths[short] = by_depths[short].mean(axis=1, keepdims=True)
        return residuals, jacobian

    def other_measurements(self, state: FilterState) -> list[Linearised]:
        found = [factor(state) for factor in filter(None, [self.fix, *self.factors])]
        return [_zero_velocity(state, self.rest_sigma), *found] if self.is_at_rest else found


def dense(measured: Linearised, state: FilterState) -> tuple[np.ndarray, np.ndarray]:
    """In a batch, every error of the state depends on most of the unknowns."""
    return measured[0], measured[1].dense(state.size)


def _zero_velocity(state: FilterState, sigma: float) -> Linearised:
    to_platform = state.motion.pose.rotation.T / sigma
    return -to_platform @ state.motion.velocity, Jacobian.of(to_platform @ np.eye(VELOCITY.stop)[VELOCITY])
