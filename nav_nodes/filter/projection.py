"""Where a camera sees the filter's landmarks, through its lens and its shutter."""

from dataclasses import dataclass

import numpy as np

from nav_nodes.filter.state import INVERSE_DEPTH, VELOCITY, FilterState, MountedCamera
from nav_nodes.geometry.pose import Pose, skew
from nav_nodes.navigation.calibration import FOCAL, READOUT
from nav_nodes.rows import Rows
from nav_nodes.solvers.jacobian import Linearised

LEAST_OBSERVATIONS = 5
LEAST_PARALLAX = 4.0  # sigmas of a track, for an observation to say anything of depth


@dataclass(frozen=True)
class Observations(Rows):
    rows: np.ndarray
    """Of their landmarks."""
    pixels: np.ndarray
    sigmas: np.ndarray
    has_parallax: np.ndarray
    """Where it is false, the observation is not allowed to move its landmark's depth."""


def reprojection_model(camera: MountedCamera, seen: Observations, state: FilterState) -> Linearised:
    pose, pose_by_core = state.camera_pose(camera)
    rays, jacobian = state.seen_from(pose, pose_by_core, seen.rows)
    predicted, by_ray, by_inverse_depth, by_core = _project(
        camera, state, pose, rays, state.landmarks.inverse_depths[seen.rows]
    )
    per_sigma = 1 / seen.sigmas[:, None, None]
    jacobian = jacobian.chained(per_sigma * by_ray)
    jacobian.by_core[:] += per_sigma * by_core
    jacobian.by_own[..., INVERSE_DEPTH] += per_sigma[:, 0] * by_inverse_depth
    jacobian.by_own[~seen.has_parallax, :, INVERSE_DEPTH] = 0
    return (per_sigma[:, 0] * (seen.pixels - predicted)).ravel(), jacobian


def back_project(
    camera: MountedCamera, state: FilterState, pose: Pose, pixels: np.ndarray, inverse_depths: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The coordinates, in the frame of the camera's present `pose`, of the landmarks that project to these pixels.

    Also their Jacobians by the core (N, 3, core), and by their own pixel and inverse depth (N, 3, 3).
    """
    rays = camera.pinhole.zoomed(1 + state.camera_errors(camera)[FOCAL]).rays(pixels)
    predicted, by_ray, by_inverse_depth, by_core = _project(camera, state, pose, rays, inverse_depths)
    by_pixel = np.zeros((len(rays), 3, 2))
    by_pixel[:, :2] = np.linalg.inv(by_ray[..., :2])
    coordinates = np.column_stack([rays[:, :2], inverse_depths]) + (by_pixel @ (pixels - predicted)[..., None])[..., 0]
    by_own = np.concatenate([by_pixel, np.eye(3)[:, 2:] - by_pixel @ by_inverse_depth[..., None]], axis=2)
    return coordinates, -by_pixel @ by_core, by_own


def _project(
    camera: MountedCamera, state: FilterState, pose: Pose, rays: np.ndarray, inverse_depths: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The pixels of rays at the time of the first row, with their Jacobians by ray, inverse depth and core.

    Each ray moves with the camera until its own row is exposed. Nothing here may use a measured pixel: noise that
    a Jacobian shares with its residual would bias the calibration.
    """
    errors, columns = state.camera_errors(camera), state.camera_columns(camera)
    pinhole = camera.pinhole.zoomed(1 + errors[FOCAL])
    turning, velocity = skew(state.motion.rate @ pose.rotation), state.motion.velocity @ pose.rotation
    rates = -rays @ turning.T - inverse_depths[:, None] * velocity
    shares = (pinhole.project(rays)[:, 1] / pinhole.height).clip(0, 1)
    lags = (errors[READOUT] * shares)[:, None, None]
    exposed = rays + lags[:, 0] * rates
    pixels, by_ray = pinhole.project(exposed), pinhole.projection_jacobians(exposed)
    by_core = np.zeros((len(rays), 2, state.core_size))
    by_core[..., VELOCITY] = -lags * inverse_depths[:, None, None] * by_ray @ pose.rotation.T
    by_core[..., columns[FOCAL]] = (pixels - [pinhole.cx, pinhole.cy]) / (1 + errors[FOCAL])
    by_core[..., columns[READOUT]] = shares[:, None] * (by_ray @ rates[..., None])[..., 0]
    return pixels, by_ray - lags * by_ray @ turning, -lags[:, 0] * (by_ray @ velocity), by_core
