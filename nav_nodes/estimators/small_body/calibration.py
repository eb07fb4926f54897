"""Carries the camera's and the altimeter's errors in the covariance. A narrow view of one body hardly shows them."""

from dataclasses import replace

import numpy as np

from nav_nodes.estimators.small_body.outputs import BodyConstants
from nav_nodes.geometry.pose import Pose, skew
from nav_nodes.navigation.calibration import ALTIMETER_SCALE, CAMERA_SIZE, CAMERAS, FOCAL, MOUNT, READOUT, mount_sigma
from nav_nodes.navigation.state import NavigationState


class CarriedCalibration:
    def __init__(self, prior: NavigationState) -> None:
        self._errors, self._start = prior.only(CAMERAS, ALTIMETER_SCALE), prior.pose.position
        self._first_ground: np.ndarray | None = None
        self._anchors, self._weight = np.zeros((3, 3)), 0.0

    def anchor(self, map_from_camera: np.ndarray, sigma: float) -> None:
        """An attitude of the vehicle, with that sigma, has turned the map by way of the camera's mount."""
        self._anchors, self._weight = self._anchors + map_from_camera / sigma**2, self._weight + sigma**-2

    def body(self, body: BodyConstants) -> BodyConstants:
        """With wider sigmas: the mount has turned the map about the start, and the ranges have scaled it."""
        turn = mount_sigma(self._errors)
        scale, focal = np.sqrt(np.diag(self._errors.covariance))[[CAMERA_SIZE, FOCAL]]
        ground = body.centre_of_mass if self._first_ground is None else self._first_ground
        moved = np.hypot(turn, scale) * np.linalg.norm(body.centre_of_mass - self._start)
        grown = focal * np.linalg.norm(body.centre_of_mass - ground)
        return replace(
            body,
            spin_sigma=np.hypot(body.spin_sigma, turn * np.linalg.norm(skew(body.spin), axis=1)),
            centre_of_mass_sigma=np.hypot(body.centre_of_mass_sigma, np.hypot(moved, grown)),
            mu_sigma=float(np.hypot(body.mu_sigma, 3 * scale * body.mu)),
        )

    def carried(self, state: NavigationState, base_from_camera: Pose, depth: float) -> NavigationState:
        """`depth` is the ground's, or 0."""
        camera, travel = state.pose @ base_from_camera, state.pose.position - self._start
        jacobian, map_by_mount = np.zeros((6, CAMERA_SIZE + 1)), self._anchors / (self._weight or 1)
        jacobian[:3, MOUNT], jacobian[3:, MOUNT] = -skew(travel) @ map_by_mount, map_by_mount - camera.rotation
        if depth:  # ranges hold the distance to the ground, so a wrong focal length changes only the body's size
            ground = camera.position + depth * camera.rotation[:, 2]
            self._first_ground = ground if self._first_ground is None else self._first_ground
            jacobian[:3, FOCAL] = self._first_ground - ground
        # The pose that fits a frame best is that of its middle row.
        jacobian[:, READOUT] = -np.concatenate([state.velocity, state.pose.rotation @ state.twist[3:]]) / 2
        jacobian[:3, CAMERA_SIZE] = -travel
        return state.considering(self._errors.mean, self._errors.covariance, jacobian)
