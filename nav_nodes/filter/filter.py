"""The filter: an EKF over a motion model, with landmarks that come and go on clones of a camera's pose."""

from dataclasses import replace

import numpy as np

from nav_nodes.filter.motion_model import MotionModel, Readout
from nav_nodes.filter.projection import back_project
from nav_nodes.filter.scale import UNOBSERVABLE_SCALE
from nav_nodes.filter.state import (
    POSITION,
    AnchoredLandmarks,
    FilterState,
    MotionState,
    MountedCamera,
    PoseClones,
    StampedClones,
    position_jacobian,
)
from nav_nodes.geometry.pose import Pose
from nav_nodes.matrices import block_diagonal
from nav_nodes.navigation.calibration import ErrorPriors, with_priors
from nav_nodes.navigation.state import NavigationState
from nav_nodes.solvers import kalman
from nav_nodes.solvers.ekf import Ekf

MAPPED = 0.1  # a landmark whose depth has a sigma over this share of it does not yet say where the ground is


class Filter(Ekf[FilterState]):
    def __init__(self, model: MotionModel, prior: NavigationState, inner: ErrorPriors) -> None:
        """Each block of the prior beyond the model's own joins the core. So do the `inner` ones, which no navigation
        state will show."""
        self._frame = prior.frame
        self._shown = [name for name in prior.mean.blocks if name not in model.blocks]
        prior = with_priors(prior, inner)
        start, errors = model.start(prior), prior.only(*self._shown, *inner).mean
        columns = [column for name in errors.blocks for column in np.r_[prior.mean.at(name)]]
        jacobian = np.vstack([start.by_prior, np.eye(prior.mean.size)[columns]])
        covariance = jacobian @ prior.covariance @ jacobian.T + np.pad(start.noise, (0, errors.size))
        super().__init__(FilterState.unmapped(start.motion, **errors.blocks), covariance, UNOBSERVABLE_SCALE)
        self.model, self.origin = model, start.origin
        self.odometer = Pose.identity()
        """The platform's motion as predicted, without the jumps of updates."""

    @property
    def stamp(self) -> int:
        return int(self.state.motion.stamp)

    @property
    def core_covariance(self) -> np.ndarray:
        return self.covariance[: self.state.core_size, : self.state.core_size]

    def predict_to(self, stamp: int) -> None:
        self.model.predict(self, stamp)

    def move(self, motion: MotionState, transition: np.ndarray, noise: np.ndarray) -> None:
        """`transition` may have further columns, for other blocks whose errors the motion takes on."""
        if motion.stamp != self.stamp:
            self.odometer = self.odometer @ (self.state.motion.pose.inverse() @ motion.pose)
        self.predict("motion", motion, transition, noise)

    def apply(self, update: kalman.Update) -> None:
        super().apply(update)
        self.model.corrected(self, update)

    def navigation_state(self, readout: Readout | None = None) -> NavigationState:
        """Of `base_link` in the map. The readout is by default the model's."""
        readout = readout or self.model.readout(self)
        own = self.state.motion.size
        shown = {name: self.state[name] for name in self._shown}
        size = sum(map(len, shown.values()))
        jacobian = block_diagonal(readout.by_motion, np.eye(size))
        covariance = jacobian @ self.covariance[: own + size, : own + size] @ jacobian.T
        covariance[: len(readout.noise), : len(readout.noise)] += readout.noise
        mean = readout.mean.replaced(**shown)
        return NavigationState(self._frame, readout.stamp, mean, (covariance + covariance.T) / 2)

    def clone_pose(self, table: str, pose: Pose, by_core: np.ndarray) -> None:
        """Keeps a pose of the present stamp, for a measurement that will come later."""
        if table not in self.state:
            self.state = self.state.replaced(**{table: StampedClones()})
        self.augment(table, StampedClones(pose.rotation[None], pose.position[None], np.array([self.stamp])), by_core)

    def forget_poses(self, table: str, but: tuple[int, ...] = ()) -> None:
        if table in self.state:
            leaving = np.array([stamp not in but for stamp in self.state[table].stamps.tolist()], bool)
            self.marginalise(**{table: leaving})

    def translation_jacobian(self) -> np.ndarray:
        """The error of the whole state, for a shift of the vehicle together with all its earlier poses."""
        jacobian = np.zeros((self.state.size, 3))
        jacobian[POSITION] = np.eye(3)
        for name, block in self.state.blocks.items():
            if isinstance(block, PoseClones):
                jacobian[self.state.columns(name)[:, POSITION]] = np.eye(3)
        return jacobian

    def keep_only_core(self) -> None:
        self.remove_landmarks()
        names = list(self.state.blocks)
        self.remove(*names[names.index("landmarks") + 1 :])

    def add_landmarks(self, camera: MountedCamera, ids: np.ndarray, seen: np.ndarray, sigmas: np.ndarray) -> None:
        """From each one's pixel and inverse depth, and their sigmas.

        They go on a clone of the camera's present pose, so that only its calibration ties them to the state's error.
        """
        pose, pose_by_core = self.state.camera_pose(camera)
        coordinates, by_core, by_own = back_project(camera, self.state, pose, seen[:, :2], seen[:, 2])
        roots = by_own * sigmas[:, None]
        self.anchor_landmarks(pose, pose_by_core, ids, coordinates, by_core, roots @ roots.transpose(0, 2, 1))

    def anchor_landmarks(
        self,
        anchor: Pose,
        anchor_by_state: np.ndarray,
        ids: np.ndarray,
        coordinates: np.ndarray,
        by_core: np.ndarray,
        covariances: np.ndarray,
    ) -> None:
        """On a new clone. Each has an error of its own, besides `by_core` (N, 3, core) times the core's."""
        landmarks = AnchoredLandmarks(ids, coordinates, np.full(len(ids), len(self.state["clones"].positions)))
        self.augment("clones", PoseClones.of([anchor]), anchor_by_state)
        self.augment("landmarks", landmarks, by_core.reshape(landmarks.size, -1), block_diagonal(*covariances))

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
        relative += by_core @ self.core_covariance @ by_core.T
        by_pose = position_jacobian(positions)
        sigmas = np.sqrt(np.abs(((by_pose @ relative) * by_pose).sum(axis=(1, 2))))
        return np.linalg.norm(positions - pose.position, axis=1)[anchors], sigmas[anchors]
