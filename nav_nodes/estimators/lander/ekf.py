"""The shared EKF, driven by an IMU, with landmarks that come and go on clones of a camera's pose."""

from dataclasses import replace

import numpy as np

from nav_nodes.geometry.pose import Pose
from nav_nodes.matrices import block_diagonal
from nav_nodes.models.measurement.feature import AnchoredLandmarks, MountedCamera, SlamState, back_project
from nav_nodes.models.measurement.inverse_depth import UNOBSERVABLE_SCALE
from nav_nodes.models.motion.inertial import PoseClones, position_jacobian
from nav_nodes.models.motion.strapdown import Strapdown
from nav_nodes.solvers import kalman
from nav_nodes.solvers.ekf import Ekf


class InertialEkf(Ekf[SlamState]):
    def __init__(self, strapdown: Strapdown, state: SlamState, covariance: np.ndarray) -> None:
        super().__init__(state, covariance, UNOBSERVABLE_SCALE)
        self.strapdown = strapdown
        self.odometer = Pose.identity()
        """The IMU's motion alone, without the jumps of updates."""

    def predict_to(self, stamp: int) -> None:
        """Samples move only the strapdown. The covariance catches up here."""
        self.strapdown.coast_to(stamp)
        if self.strapdown.state is self.state.imu:
            return
        if self.strapdown.stamp != self.state.imu.stamp:
            self.odometer = self.odometer @ (self.state.imu.pose.inverse() @ self.strapdown.state.pose)
        self.predict("imu", self.strapdown.state, *self.strapdown.take())

    def apply(self, update: kalman.Update) -> None:
        super().apply(update)
        self.strapdown.state = self.state.imu

    def add_landmarks(self, camera: MountedCamera, ids: np.ndarray, seen: np.ndarray, sigmas: np.ndarray) -> None:
        """From each one's pixel and inverse depth, and their sigmas.

        They go on a clone of the camera's present pose, so that only its calibration ties them to the state's error.
        """
        pose, pose_by_core = self.state.camera_pose(camera)
        coordinates, by_core, by_own = back_project(camera, self.state, pose, seen[:, :2], seen[:, 2])
        landmarks = AnchoredLandmarks(ids, coordinates, np.full(len(ids), len(self.state["clones"].positions)))
        roots = by_own * sigmas[:, None]
        self.augment("clones", PoseClones.of([pose]), pose_by_core)
        noise = block_diagonal(*roots @ roots.transpose(0, 2, 1))
        self.augment("landmarks", landmarks, by_core.reshape(landmarks.size, -1), noise)

    def remove_landmarks(self, leaving: np.ndarray | bool = True) -> None:
        """With the clones that only they used."""
        if (leaving := np.broadcast_to(leaving, self.state.landmarks.ids.shape)).any():
            used, anchors = np.unique(self.state.landmarks.anchors[~leaving], return_inverse=True)
            unused = np.bincount(used, minlength=len(self.state["clones"].positions)) == 0
            self.marginalise(landmarks=leaving, clones=unused)
            self.state = self.state.replaced(landmarks=replace(self.state.landmarks, anchors=anchors))

    @property
    def relative_depth_sigmas(self) -> np.ndarray:
        """Each landmark's sigma of inverse depth, as a share of it."""
        variances = self.covariance_of("landmarks").diagonal()[2::3]
        return np.sqrt(np.abs(variances)) / np.maximum(self.state.landmarks.inverse_depths, 1e-12)

    def baselines(self, camera: MountedCamera, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """How far a camera is from each of these landmarks' anchors, and the sigma of that."""
        state, (pose, by_core), positions = self.state, self.state.camera_pose(camera), self.state["clones"].positions
        anchors, core, columns = state.landmarks.anchors[rows], slice(state.core_size), state.columns("clones")
        # The covariance of each clone's error less the camera's.
        shared = self.covariance[columns, core] @ by_core.T
        relative = self.covariance[columns[..., None], columns[:, None]] - shared - shared.transpose(0, 2, 1)
        relative += by_core @ self.covariance[core, core] @ by_core.T
        by_pose = position_jacobian(positions)
        sigmas = np.sqrt(np.abs(((by_pose @ relative) * by_pose).sum(axis=(1, 2))))
        return np.linalg.norm(positions - pose.position, axis=1)[anchors], sigmas[anchors]
