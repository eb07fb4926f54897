"""Points of a reference map that a camera has recognised, after Mourikis and others."""

from dataclasses import dataclass

import numpy as np

from nav_nodes import heuristics
from nav_nodes.aids.camera.errors import pixel_jacobians
from nav_nodes.filter.state import FilterState, MountedCamera, pose_jacobian
from nav_nodes.geometry.pose import Pose
from nav_nodes.geometry.resection import whitening
from nav_nodes.matrices import triangular_factor
from nav_nodes.navigation.calibration import FOCAL, MAP_ERRORS, READOUT, RELIEF
from nav_nodes.solvers.jacobian import Jacobian, Linearised
from nav_nodes.vision.terrain.fixes import TerrainFix

_LENS = [FOCAL, READOUT]


@dataclass(frozen=True)
class MapPoints:
    """A fix's ties, linearised at the pose that fits them. An estimate that is kilometres off is then no harder."""

    camera: MountedCamera
    map_number: int
    pose: Pose
    rows: np.ndarray
    """By a step of that pose, by the focal length and the readout time, by any relief, and the residual; compressed
    by QR."""

    @staticmethod
    def of(
        fix: TerrainFix,
        camera: MountedCamera,
        twist: np.ndarray,
        origin: np.ndarray,
        heights_by_relief: np.ndarray,
        weights: np.ndarray,
    ) -> "MapPoints":
        """`twist` is the camera's, and the state's positions count from `origin`. A tie of weight 1 counts in full.

        `heights_by_relief` is the Jacobian of the ties' heights, and has no columns where a DEM gave them.
        """
        pose, ties = fix.map_from_camera, fix.ties
        predicted, by_pose, by_point = camera.pinhole.observe(pose, ties.points)
        by_lens = pixel_jacobians(camera.pinhole, pose, ties.points, twist)[..., _LENS]
        whiten = whitening(by_point, ties.covariances, heuristics.TIE_PIXEL_SIGMA) * np.sqrt(weights)[:, None, None]
        by_relief = by_point[..., 2:] * heights_by_relief[:, None]
        rows = whiten @ np.concatenate([by_pose, by_lens, by_relief, (ties.pixels - predicted)[..., None]], axis=2)
        compressed = triangular_factor(rows.reshape(-1, rows.shape[2]))[: rows.shape[2] - 1]
        return MapPoints(camera, ties.layer[0], Pose(pose.rotation, pose.position - origin), compressed)


def pose_on_map(pose: Pose, by_core: np.ndarray, map_number: int, state: FilterState) -> tuple[Pose, np.ndarray]:
    """A pose in the coordinates of one map, whose points truly lie its errors away, with its step's Jacobian.

    `by_core` is that of the pose's invariant error.
    """
    reader = np.eye(3, len(state[MAP_ERRORS]))
    reader[:2] += np.eye(2, reader.shape[1], 3 + 2 * map_number)
    jacobian = pose_jacobian(pose.position) @ by_core
    jacobian[:3, state.at(MAP_ERRORS)] -= reader
    return Pose(pose.rotation, pose.position - reader @ state[MAP_ERRORS]), jacobian


def map_point_model(points: MapPoints, state: FilterState) -> Linearised:
    """For a state of the frame's own stamp."""
    residuals, by_core = _residuals(points, *state.camera_pose(points.camera), state)
    return residuals, Jacobian.of(by_core)


def cloned_map_point_model(points: MapPoints, table: str, stamp: int, state: FilterState) -> Linearised:
    """For a later state, which has a clone of the camera's pose."""
    clone = state.clone(table, stamp)
    assert clone
    pose, columns = clone
    residuals, by_core = _residuals(points, pose, np.zeros((6, state.core_size)), state)
    return residuals, Jacobian.of(by_core, points.rows[:, :6] @ pose_jacobian(pose.position), columns)


def _residuals(points: MapPoints, pose: Pose, by_core: np.ndarray, state: FilterState) -> tuple[np.ndarray, np.ndarray]:
    """With their Jacobian by the core. `pose` is the camera's when it took the frame."""
    on_map, by_errors = pose_on_map(pose, by_core, points.map_number, state)
    by_pose, by_lens, by_relief, measured = np.hsplit(points.rows, [6, 6 + len(_LENS), -1])
    jacobian = by_pose @ by_errors
    jacobian[:, state.camera_columns(points.camera)[_LENS]] += by_lens
    predicted = by_pose @ points.pose.step_to(on_map) + by_lens @ state.camera_errors(points.camera)[_LENS]
    if by_relief.size:
        jacobian[:, state.at(RELIEF)] = by_relief
        predicted += by_relief @ state[RELIEF]
    return measured[:, 0] - predicted, jacobian
