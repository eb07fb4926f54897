"""The error-state filter's covariance: prediction, updates, and landmarks coming and going."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import linalg

from nav_nodes.geometry.pose import Pose, skew
from nav_nodes.models.measurement.feature import CORE, SlamState
from nav_nodes.models.motion import inertial
from nav_nodes.models.motion.inertial import Strapdown
from nav_nodes.solvers import kalman

Model = Callable[[SlamState], tuple[np.ndarray, np.ndarray]]
"""At a state: the measurements less their predictions, and the predictions' Jacobian, both in sigmas."""


class Ekf:
    def __init__(self, strapdown: Strapdown, covariance: np.ndarray) -> None:
        self.strapdown, self.state, self.covariance = strapdown, SlamState(strapdown.state), covariance
        self.odometer = Pose.identity()
        """The IMU's motion alone, without the jumps of updates."""
        self._last = self.state, np.zeros(0), self.state

    def predict_to(self, stamp: int) -> None:
        """Samples move only the IMU's small block. The rest of the covariance catches up here."""
        self.strapdown.coast_to(stamp)
        (transition, noise), own, covariance = self.strapdown.take(), inertial.SIZE, self.covariance
        covariance[:own] = transition @ covariance[:own]
        covariance[:own, :own] = covariance[:own, :own] @ transition.T + noise
        covariance[:, :own] = covariance[:own].T
        if self.strapdown.state.stamp != self.state.imu.stamp:
            self.odometer = self.odometer @ (self.state.imu.pose.inverse() @ self.strapdown.state.pose)
        self.state = replace(self.state, imu=self.strapdown.state)

    def linearised(self, model: Model) -> kalman.Model:
        return self._guard().guarded(lambda correction: model(self._corrected(correction)))

    def accept(self, update: kalman.Update) -> None:
        self._guard().apply(self.covariance, update)
        self.state = self._corrected(update.correction)
        self.strapdown.state = self.state.imu

    def loosen(self, rows: np.ndarray, variances: np.ndarray) -> None:
        """Let these landmarks' directions wander."""
        places = self.state.first_landmark + 3 * rows[:, None] + np.arange(2)
        self.covariance[places, places] += variances[:, None]

    def keep_landmarks(self, keep: np.ndarray) -> None:
        """Forget the others, and the anchors that only they used."""
        if keep.all():
            return
        state = self.state
        used, anchors = np.unique(state.anchors[keep], return_inverse=True)
        blocks = (
            CORE + 6 * used[:, None] + np.arange(6),
            state.first_landmark + 3 * np.flatnonzero(keep)[:, None] + np.arange(3),
        )
        self._reorder(np.concatenate([np.arange(CORE), *(block.ravel() for block in blocks)]))
        poses = {"anchor_rotations": state.anchor_rotations[used], "anchor_positions": state.anchor_positions[used]}
        self.state = replace(state, landmarks=state.landmarks[keep], anchors=anchors, ids=state.ids[keep], **poses)

    def add_landmarks(
        self, anchor: Pose, by_core: np.ndarray, ids: np.ndarray, landmarks: np.ndarray, sigmas: np.ndarray
    ) -> None:
        state, size, cross = self.state, self.state.size, by_core @ self.covariance[:CORE]
        grown = linalg.block_diag(self.covariance, cross[:, :CORE] @ by_core.T, np.diag(sigmas.ravel() ** 2))
        grown[size : size + 6, :size], grown[:size, size : size + 6] = cross, cross.T
        self.covariance = grown
        self._reorder(
            np.r_[: state.first_landmark, size : size + 6, state.first_landmark : size, size + 6 : len(grown)]
        )
        self.state = replace(
            state,
            anchor_rotations=np.concatenate([state.anchor_rotations, [anchor.rotation]]),
            anchor_positions=np.concatenate([state.anchor_positions, [anchor.position]]),
            landmarks=np.concatenate([state.landmarks, landmarks]),
            anchors=np.concatenate([state.anchors, np.full(len(ids), len(state.anchor_positions))]),
            ids=np.concatenate([state.ids, ids]),
        )

    @property
    def relative_depth_sigmas(self) -> np.ndarray:
        """Each landmark's sigma of inverse depth, as a share of it."""
        variances = np.diag(self.covariance)[self.state.first_landmark + 2 :: 3]
        return np.sqrt(np.abs(variances)) / np.maximum(self.state.landmarks[:, 2], 1e-12)

    def baselines(self, pose: Pose, by_core: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """How far a sensor is from each of these landmarks' anchors, and the sigma of that."""
        state, count = self.state, len(self.state.anchor_positions)
        by_pose = np.concatenate([-skew(state.anchor_positions), np.tile(np.eye(3), (count, 1, 1))], axis=2)
        vectors, jacobians = state.anchor_positions - pose.position, np.zeros((count, 3, state.size))
        jacobians[..., :CORE] = -by_pose @ by_core
        for anchor in range(count):
            jacobians[anchor, :, CORE + 6 * anchor : CORE + 6 * anchor + 6] = by_pose[anchor]
        flat = jacobians.reshape(-1, state.size)
        relative_sigmas = np.sqrt(np.abs(((flat @ self.covariance) * flat).reshape(count, -1).sum(axis=1)))
        return np.linalg.norm(vectors, axis=1)[state.anchors[rows]], relative_sigmas[state.anchors[rows]]

    def _guard(self) -> kalman.ScaleConstraint:
        state, growth = self.state, self.state.growth
        reader = kalman.ScaleConstraint.reader_for(
            self.covariance, np.arange(state.first_landmark + 2, state.size, 3), state.landmarks[:, 2]
        )
        return kalman.ScaleConstraint(reader, lambda correction: self._corrected(correction).growth - growth)

    def _corrected(self, correction: np.ndarray) -> SlamState:
        """An update asks four times for each correction."""
        if self._last[0] is not self.state or self._last[1] is not correction:
            self._last = self.state, correction, self.state.corrected(correction) if correction.any() else self.state
        return self._last[2]

    def _reorder(self, order: np.ndarray) -> None:
        self.covariance = self.covariance.take(order, axis=0).take(order, axis=1)
