"""The atlas's part in the filter: which landmarks are stored as they leave, and which return."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from nav_nodes.aids.atlas.store import Stored, gate_matches
from nav_nodes.aids.camera.errors import pixel_jacobians
from nav_nodes.aids.camera.fusion import CameraFusion
from nav_nodes.filter.filter import Filter
from nav_nodes.filter.snapshot import take_snapshot
from nav_nodes.filter.state import MountedCamera, pose_jacobian
from nav_nodes.geometry.pose import Pose
from nav_nodes.navigation.calibration import CAMERAS, ErrorPrior
from nav_nodes.rows import is_in
from nav_nodes.solvers.kalman import square_root
from nav_nodes.stage import NANOSECONDS, Counters
from nav_nodes.vision.tracking import Tracks
from nav_nodes.world.atlas import DESCRIPTOR_SIZE, SHARED_ERRORS, Atlas

_SHARED, _SNAPSHOT = "atlas_errors", "atlas_core"
ATLAS_PRIORS = {_SHARED: [ErrorPrior(_SHARED, 1.0, "map.landmarks")] * SHARED_ERRORS}
_LEAST_OBSERVATIONS = 4  # to be worth storing
_PROVEN = 1000  # observations credited to a landmark that has been recognised
_MOST_CANDIDATES = 1500
_BEYOND_THE_VIEW = 0.05  # in the cosine of the angle from the view's middle


@dataclass(frozen=True)
class AtlasSettings:
    landmarks: int
    """In the filter, for each camera."""
    most_stored: int
    recognition_sigma: float
    gate: float
    drift_time: float
    """The seconds over which stored landmarks share their drift."""


@dataclass
class _History:
    """Of a landmark that is in the filter."""

    descriptor: np.ndarray
    observations: int = 0


class AtlasFusion:
    def __init__(
        self,
        settings: AtlasSettings,
        ekf: Filter,
        atlas: Atlas,
        motion_jacobian: Callable[[], np.ndarray],
        counters: Counters,
    ) -> None:
        """`motion_jacobian` gives, by the motion's error, those that last: the position's and velocity's first."""
        self._settings, self._ekf, self._epoch = settings, ekf, atlas.epoch
        self._motion_jacobian, self._counters = motion_jacobian, counters
        size = len(self._core_jacobian())
        self._stored = Stored.of(atlas, slice(size - SHARED_ERRORS, size), size)
        take_snapshot(ekf, _SNAPSHOT, self._core_jacobian(), lengths=6)
        self._histories: dict[int, _History] = {}
        self._last_ids: dict[str, np.ndarray] = {}
        self._recalled, self._recalled_stamp = 0.0, ekf.stamp
        """How many landmarks have returned lately, as of that stamp."""

    @property
    def most_observations(self) -> int:
        return int(self._observations().max(initial=0))

    def before_update(self, camera: CameraFusion, tracks: Tracks, platform_from_camera: Pose) -> None:
        self._stored = self._carried()
        take_snapshot(self._ekf, _SNAPSHOT, self._core_jacobian(), lengths=6)
        self._retire(camera.untracked(self._ekf, tracks))
        new = np.flatnonzero(~is_in(tracks.ids, self._last_ids.get(camera.sensor, tracks.ids[:0])))
        self._last_ids[camera.sensor] = tracks.ids
        if len(new) and len(self._stored.points) and tracks.descriptors.size:
            self._recognise(camera, tracks.only(new), camera.mounted(tracks, platform_from_camera))

    def after_update(self, camera: CameraFusion, tracks: Tracks) -> None:
        """Call it once the frame's new landmarks have started."""
        rows = dict(zip(camera.landmark_ids(tracks).tolist(), range(len(tracks.ids)), strict=True))
        known, self._histories = self._histories, {}
        for key in self._ekf.state.landmarks.ids.tolist():
            if key in known:
                known[key].observations += key in rows
            elif tracks.descriptors.size:
                known[key] = _History(tracks.descriptors[rows[key]])
            else:
                known[key] = _History(np.zeros(DESCRIPTOR_SIZE, np.uint8))
            self._histories[key] = known[key]

    def everything(self) -> Stored:
        return self._carried() + self._as_stored(np.flatnonzero(self._observations() >= _LEAST_OBSERVATIONS))

    def atlas(self) -> Atlas:
        return self.everything().atlas(self._epoch, self._core_covariance(), self._settings.landmarks)

    def _observations(self) -> np.ndarray:
        return np.array([self._histories[key].observations for key in self._ekf.state.landmarks.ids.tolist()], int)

    def _core_jacobian(self) -> np.ndarray:
        """Of the errors on which stored landmarks are regressed, by the filter's core."""
        state, motion = self._ekf.state, self._motion_jacobian()
        others = np.eye(state.core_size)[np.r_[state.at(CAMERAS), state.at(_SHARED)]]
        return np.vstack([motion @ np.eye(motion.shape[1], state.core_size), others])

    def _core_covariance(self) -> np.ndarray:
        jacobian = self._core_jacobian()
        return jacobian @ self._ekf.core_covariance @ jacobian.T

    def _regression(self, cross: np.ndarray) -> np.ndarray:
        """Of errors with that covariance with the filter's core. It is scaled first, since the units differ widely."""
        covariance, cross = self._core_covariance(), cross @ self._core_jacobian().T
        scales = np.sqrt(np.diag(covariance))
        return np.linalg.solve(covariance / np.outer(scales, scales), (cross / scales).T).T / scales

    def _carried(self) -> Stored:
        """The store, regressed on the present errors.

        The snapshot's errors are G times those plus an independent part, as in a Rauch-Tung-Striebel smoother.
        """
        ekf = self._ekf
        gain = self._regression(ekf.covariance[ekf.state.at(_SNAPSHOT), : ekf.state.core_size])
        left_over = ekf.covariance_of(_SNAPSHOT) - gain @ self._core_covariance() @ gain.T
        return self._stored.corrected(ekf.state[_SNAPSHOT].corrections).carried(gain, left_over)

    def _as_stored(self, rows: np.ndarray) -> Stored:
        ekf = self._ekf
        points, jacobian = ekf.state.points_in(Pose.identity(), np.zeros((6, ekf.state.core_size)), rows)
        cross = jacobian @ ekf.covariance
        regressions = self._regression(cross[:, : ekf.state.core_size])
        regressions = regressions.reshape(len(rows), 3, regressions.shape[1])
        explained = regressions @ self._core_covariance() @ regressions.transpose(0, 2, 1)
        own = jacobian.covariances(cross) - explained
        descriptors = [self._histories[key].descriptor for key in ekf.state.landmarks.ids[rows].tolist()]
        descriptors_of_rows = np.array(descriptors, np.uint8).reshape(-1, DESCRIPTOR_SIZE)
        return Stored(points + ekf.origin, own, regressions, descriptors_of_rows, np.zeros_like(own))

    def _retire(self, leaving: np.ndarray) -> None:
        worthy = self._as_stored(np.flatnonzero(leaving & (self._observations() >= _LEAST_OBSERVATIONS)))
        if len(described := np.flatnonzero(worthy.descriptors.any(axis=1))):
            self._stored = (self._stored + worthy[described]).surest(self._settings.most_stored)
        self._ekf.remove_landmarks(leaving)

    def _recognise(self, fusion: CameraFusion, new: Tracks, camera: MountedCamera) -> None:
        """New tracks against the stored landmarks that face us: first by descriptor, then inside the gate."""
        ekf, most = self._ekf, self._settings.landmarks
        rows, found = self._stored.matches(self._candidates(camera, new.pixels), new.descriptors)
        if not len(rows):
            return
        inside, sigma = self._gate(camera, self._stored[rows], new.pixels[found], fusion.sigmas(new)[found])
        self._counters.refused["recognition_outside_gate"] += int((~inside).sum())
        rows, ids = rows[inside][:most], fusion.landmark_ids(new)[found[inside][:most]]
        if not len(rows):
            return
        # A landmark that is seen again is worth more than a young one, which makes way.
        own = np.flatnonzero(fusion.owns(ekf.state.landmarks.ids))
        youngest = own[np.argsort(self._observations()[own], kind="stable")[: max(len(own) + len(rows) - most, 0)]]
        fusion.reject(ekf.state.landmarks.ids[youngest])
        back = self._stored[rows]
        self._stored = self._stored[np.setdiff1d(np.arange(len(self._stored.points)), rows)]
        self._retire(is_in(np.arange(len(ekf.state.landmarks.ids)), youngest))
        self._recall(back, ids, camera, sigma / camera.pinhole.fx)
        self._counters.used["recognitions"] += len(rows)

    def _candidates(self, camera: MountedCamera, pixels: np.ndarray) -> np.ndarray:
        """The rows of the store that may be among those pixels. Those that face the camera most come first."""
        pose, points = self._ekf.state.camera_pose(camera)[0], self._stored.points
        seen, rays = camera.pinhole.rays(pixels) @ pose.rotation.T, points - self._ekf.origin - pose.position
        seen, rays = (each / np.linalg.norm(each, axis=1, keepdims=True) for each in (seen, rays))
        middle = seen.mean(axis=0)
        is_ahead = rays @ pose.rotation[:, 2] > 0
        possible = np.flatnonzero(is_ahead & (rays @ middle > (seen @ middle).min() - _BEYOND_THE_VIEW))
        return possible[np.argsort((rays * points).sum(axis=1)[possible])[:_MOST_CANDIDATES]]

    def _gate(
        self, camera: MountedCamera, matched: Stored, pixels: np.ndarray, sigmas: np.ndarray
    ) -> tuple[np.ndarray, float]:
        state, points = self._ekf.state, matched.points - self._ekf.origin
        pose, pose_by_core = state.camera_pose(camera)
        predicted, by_pose, by_point = camera.pinhole.observe(pose, points)
        by_lens = pixel_jacobians(camera.pinhole, pose, points, state.motion.twist_along(pose.rotation))
        by_core = by_point @ matched.regressions @ self._core_jacobian()
        by_core += by_pose @ pose_jacobian(pose.position) @ pose_by_core
        by_core[..., state.camera_columns(camera)] += by_lens
        own = by_point @ (matched.covariances + matched.drifts) @ by_point.transpose(0, 2, 1)
        return gate_matches(
            (pixels - predicted - by_lens @ state.camera_errors(camera))[..., None],
            by_core @ square_root(self._ekf.core_covariance),
            own + sigmas[:, None, None] ** 2 * np.eye(2),
            sigmas,
            self._settings.recognition_sigma,
            self._settings.gate,
        )

    def _recall(self, back: Stored, ids: np.ndarray, camera: MountedCamera, sigma: float) -> None:
        """Stored landmarks return under new tracks, each of which may lie an angle `sigma` off its landmark.

        Those that return in one `drift_time` have one drift, so each takes it that many times, as in split
        covariance intersection. Their anchor is only a frame to hold them in, and has no error.
        """
        ekf = self._ekf
        self._recalled *= np.exp((self._recalled_stamp - ekf.stamp) / NANOSECONDS / self._settings.drift_time)
        self._recalled += len(ids)
        self._recalled_stamp = ekf.stamp
        anchor = ekf.state.camera_pose(camera)[0]
        local = anchor.apply_inverse(back.points - ekf.origin)
        coordinates = np.column_stack([local[:, :2], np.ones(len(ids))]) / local[:, 2:]
        by_local = np.tile(np.eye(3), (len(ids), 1, 1))
        by_local[..., 2] = -coordinates
        by_point = by_local / local[:, 2, None, None] @ anchor.rotation.T
        covariances = back.covariances + max(self._recalled, self._settings.landmarks) * back.drifts
        covariances += sigma**2 * (local**2).sum(axis=1)[:, None, None] * np.eye(3)
        by_core = by_point @ back.regressions @ self._core_jacobian()
        own = by_point @ covariances @ by_point.transpose(0, 2, 1)
        ekf.anchor_landmarks(anchor, np.zeros((6, 1)), ids, coordinates, by_core, own)
        self._histories |= {
            key: _History(each, _PROVEN) for key, each in zip(ids.tolist(), back.descriptors, strict=True)
        }
