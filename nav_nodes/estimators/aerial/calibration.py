"""The camera's and the altimeter's errors, estimated against the DEM beside the bundle adjustment.

The bundle keeps the stated camera, so its poses are off by a linear function of the errors. This filter finds the
errors from each fix, whose own pose it projects out. Ties show a rolling shutter as a shear and a stretch of the
ground. They fix the height over the focal length, so a range then shows the focal length and the altimeter's scale.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from nav_nodes import heuristics
from nav_nodes.aids.camera.errors import pixel_jacobians, resection_jacobian
from nav_nodes.aids.range.facet import Beam
from nav_nodes.estimators.aerial.ground import Ground
from nav_nodes.geometry.camera import Pinhole
from nav_nodes.geometry.pose import Pose, carry_covariance, skew
from nav_nodes.geometry.resection import whitening
from nav_nodes.matrices import triangular_factor
from nav_nodes.navigation.blocks import Blocks
from nav_nodes.navigation.calibration import ALTIMETER_SCALE, CAMERA_SIZE, CAMERAS, FOCAL, MOUNT, READOUT
from nav_nodes.navigation.state import NavigationState
from nav_nodes.solvers.ekf import Ekf
from nav_nodes.vision.terrain.fixes import TerrainFix

_SCALE = CAMERA_SIZE  # the column of the altimeter's error
_LEAST_TIES = 4  # fewer say nothing once the pose is projected out
_RANGE_GATE = 36.0  # chi-square
_MEMORY = 10  # frames, over which the twist's changes are averaged
_GRID = np.array([[x, y] for x in (0.1, 0.5, 0.9) for y in (0.1, 0.5, 0.9)])  # of the picture


@dataclass(frozen=True)
class Exposure:
    """What is known of a frame besides its picture."""

    camera: Pinhole
    twist: np.ndarray
    """Along the camera's axes."""
    beam: Beam | None
    """As it was measured."""


class SelfCalibration:
    def __init__(self, prior: NavigationState, ground: Ground) -> None:
        errors = prior.only(CAMERAS, ALTIMETER_SCALE)
        self._ekf, self._ground = Ekf(errors.mean, errors.covariance), ground
        self._last_ties = np.zeros(0, np.int64)
        self._by_errors = np.zeros((6, CAMERA_SIZE))
        """The true camera's pose less the bundle's, for the last frame."""
        self._tilting = np.zeros((6, 6))
        """The covariance of that pose for a second of readout, from the tilt of the landmarks."""
        self._last_twist: np.ndarray | None = None
        self._jitter = np.zeros((6, 6))
        """The same from the twist, which is only that of the frame before."""

    @property
    def range_ratio(self) -> tuple[float, float]:
        """A measured range over the same distance as the stated camera sees it, and the sigma of that."""
        both = np.isin(np.arange(self._ekf.state.size), [FOCAL, _SCALE])
        return 1 + _values(self._ekf.state) @ both, float(np.sqrt(both @ self._ekf.covariance @ both))

    def add_fix(self, fix: TerrainFix, exposure: Exposure) -> float | None:
        """Returns the normalised innovation squared of its range, if it has one."""
        pose, ties, camera = fix.map_from_camera, fix.ties, exposure.camera
        predicted, by_pose, by_point = camera.observe(pose, ties.points)
        whiten = whitening(by_point, ties.covariances, heuristics.TIE_PIXEL_SIGMA)
        by_errors = np.pad(pixel_jacobians(camera, pose, ties.points, exposure.twist), ((0, 0), (0, 0), (0, 1)))
        rows = whiten @ np.concatenate([by_pose, by_errors, (ties.pixels - predicted)[..., None]], axis=2)
        # A tie's error stays with its patch of ground, so a fix counts for the share of its ties that are new.
        share, self._last_ties = np.mean(~np.isin(ties.ids, self._last_ties)), ties.ids
        if not share or len(ties.ids) < _LEAST_TIES:
            return None
        rows, nis = np.sqrt(share) * rows.reshape(2 * len(ties.ids), -1), None
        model = partial(_without_pose, rows)
        if exposure.beam and (row := self._range_row(pose, exposure.beam)) is not None:
            with_range = partial(_without_pose, np.vstack([rows, row]))
            nis = self._ekf.nis(with_range) - self._ekf.nis(model)
            model = with_range if nis < _RANGE_GATE else model
        self._ekf.update(model)
        return nis

    def look(self, camera: Pinhole, pose: Pose, depth: float, twist: np.ndarray) -> None:
        """At ground about that far away."""
        points = pose.apply(depth * camera.rays(_GRID * [camera.width, camera.height]))
        self._by_errors = resection_jacobian(camera, pose, points, twist)
        if self._last_twist is not None:
            shift = resection_jacobian(camera, pose, points, twist - self._last_twist)[:, READOUT]
            self._jitter += (np.outer(shift, shift) - self._jitter) / _MEMORY
        self._last_twist = twist if twist.any() else None

    @property
    def may_roll(self) -> bool:
        """Whether the shutter may be a rolling one."""
        return bool(np.hypot(self._ekf.state[CAMERAS][READOUT], self._ekf.covariance[READOUT, READOUT] ** 0.5) > 1e-6)

    def look_from_keyframe(self, exposure: Exposure, pose: Pose, depth: float, by_readout: np.ndarray) -> None:
        """`by_readout` is the whole bundle's. What it has beyond one view's comes from the twists' differences, which
        frames far apart give only roughly. So the size of that tilt is carried, about either axis."""
        points = pose.apply(depth * exposure.camera.rays(_GRID * [exposure.camera.width, exposure.camera.height]))
        tilt = (by_readout - resection_jacobian(exposure.camera, pose, points, exposure.twist)[:, READOUT])[3:5]
        about_the_ground = np.diag([0, 0, 0, 1, 1, 0]) * (tilt @ tilt)
        self._tilting = carry_covariance(about_the_ground, -depth * pose.rotation[:, 2])

    def corrected(self, state: NavigationState, base_from_camera: Pose) -> NavigationState:
        """From the bundle's state of `base_link`."""
        camera, jacobian = state.pose @ base_from_camera, np.pad(self._by_errors, ((0, 0), (0, 1)))
        jacobian[3:, MOUNT] = -camera.rotation
        jacobian[:3] -= skew(state.pose.position - camera.position) @ jacobian[3:]
        readout = self._ekf.state[CAMERAS][READOUT]
        mean_square = readout**2 + self._ekf.covariance[READOUT, READOUT]
        state = state.predicted(state.stamp, np.eye(6), readout**2 * self._jitter + mean_square * self._tilting)
        return state.considering(self._ekf.state, self._ekf.covariance, jacobian)

    def _range_row(self, pose: Pose, beam: Beam) -> np.ndarray | None:
        """The Jacobians by the pose and the errors, and the residual, of the height at which the beam ends."""
        hit, along = pose.rotation @ beam.hit, beam.range * pose.rotation @ beam.direction
        height, normal, sigma = self._ground.surface_at(pose.position + hit)
        by_errors = np.zeros(self._ekf.state.size)
        by_errors[MOUNT], by_errors[_SCALE] = normal @ skew(hit) @ pose.rotation, -normal @ along
        row = np.concatenate([normal, -normal @ skew(hit), by_errors, [height - pose.position[2] - hit[2]]])
        row /= np.hypot(sigma, beam.sigma * (normal @ along) / beam.range)
        return row if np.isfinite(row).all() else None


def _values(state: Blocks) -> np.ndarray:
    return np.concatenate([state[CAMERAS], state[ALTIMETER_SCALE]])


def _without_pose(rows: np.ndarray, state: Blocks) -> tuple[np.ndarray, np.ndarray]:
    """A model of the errors alone, from rows of [by the pose, by the errors, residual]."""
    reduced = triangular_factor(rows)[6 : rows.shape[1]]
    return reduced[:, -1] - reduced[:, 6:-1] @ _values(state), reduced[:, 6:-1]
