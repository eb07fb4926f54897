"""Where a stereo partner sees a camera's landmarks.

Each match is of the patch round the first camera's own pixel, so it shares that track's error. The prediction therefore
starts from that pixel, and takes from the state only the landmark's depth and the rig's errors.
"""

from dataclasses import dataclass

import numpy as np

from nav_nodes.filter.state import INVERSE_DEPTH, FilterState, MountedCamera
from nav_nodes.geometry.camera import Pinhole
from nav_nodes.geometry.epipolar import epipolar_axes
from nav_nodes.geometry.pose import Pose, left_jacobian, rotation_matrix, skew
from nav_nodes.navigation.calibration import FOCAL
from nav_nodes.rows import Rows
from nav_nodes.solvers.jacobian import Jacobian, Linearised

RIG_TURN, RIG_FOCAL, RIG_BASELINE, RIG_CENTRE = slice(3), 3, 4, slice(5, 7)
"""A rig's errors: the second camera's relative turn and focal length, the baseline's scale, and a shift in pixels."""
# The lenses' leftover distortion is the same in every frame. Across the epipolar line there is nothing else to see, and
# at the matches' own sigma it would pass for a turn of the rig, which biases every depth. So it has this many sigmas.
_ACROSS_THE_LINE = 30.0
_LEAST_DEPTH = 1e-3  # as a share of the landmark's depth from its anchor


@dataclass(frozen=True)
class Rig:
    first: MountedCamera
    second: Pinhole
    first_from_second: Pose
    block: str
    """The state's, for its errors."""


@dataclass(frozen=True)
class PixelPairs(Rows):
    ids: np.ndarray
    """Of their landmarks."""
    firsts: np.ndarray
    seconds: np.ndarray
    sigmas: np.ndarray


def disparity_model(rig: Rig, pairs: PixelPairs, rows: np.ndarray, state: FilterState) -> Linearised:
    """`rows` are those of the pairs' landmarks."""
    inverse_depths, by_state = _inverse_depths(rig.first, rows, state)
    errors, zoom = state[rig.block], 1 + state.camera_errors(rig.first)[FOCAL]
    rotation = rig.first_from_second.rotation @ rotation_matrix(errors[RIG_TURN])
    baseline = rig.first_from_second.position @ rotation
    first_rays = rig.first.pinhole.zoomed(zoom).rays(pairs.firsts)
    rays = first_rays @ rotation - (1 + errors[RIG_BASELINE]) * inverse_depths[:, None] * baseline
    second = rig.second.zoomed(zoom * (1 + errors[RIG_FOCAL]))
    predicted, by_ray = second.project(rays), second.projection_jacobians(rays)
    from_centre, by_disparity = predicted - [second.cx, second.cy], -by_ray @ baseline

    jacobian = by_state.chained((1 + errors[RIG_BASELINE]) * by_disparity[..., None])
    by_first_zoom = by_ray @ (first_rays[:, :2] @ rotation[:2])[..., None]
    jacobian.by_core[..., state.camera_columns(rig.first)[FOCAL]] += (from_centre - by_first_zoom[..., 0]) / zoom
    by_rig = jacobian.by_core[..., state.at(rig.block)]
    by_rig[..., RIG_TURN] = by_ray @ skew(rays) @ left_jacobian(-errors[RIG_TURN])
    by_rig[..., RIG_FOCAL] = from_centre / (1 + errors[RIG_FOCAL])
    by_rig[..., RIG_BASELINE] = inverse_depths[:, None] * by_disparity
    by_rig[..., RIG_CENTRE] = np.eye(2)
    predicted += errors[RIG_CENTRE]
    axes = epipolar_axes(rig.first.pinhole, rig.second, rig.first_from_second, pairs.firsts)
    whiten = axes / np.outer(pairs.sigmas, [1, _ACROSS_THE_LINE])[..., None]
    return (whiten @ (pairs.seconds - predicted)[..., None]).ravel(), jacobian.chained(whiten)


def _inverse_depths(camera: MountedCamera, rows: np.ndarray, state: FilterState) -> tuple[np.ndarray, Jacobian]:
    """Of landmarks, from the camera's present pose, with their Jacobian."""
    scaled, by_state = state.seen_from(*state.camera_pose(camera), rows)
    ratios = np.maximum(scaled[:, 2], _LEAST_DEPTH)
    inverse_depths = state.landmarks.inverse_depths[rows] / ratios
    jacobian = by_state.chained(np.outer(-inverse_depths / ratios, [0, 0, 1])[:, None])
    jacobian.by_own[:, 0, INVERSE_DEPTH] += 1 / ratios
    return inverse_depths, jacobian
