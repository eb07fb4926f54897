"""One camera's part in the filter: the update from its tracks, and the landmarks that it starts."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from nav_nodes import heuristics
from nav_nodes.aids.camera.depths import DepthPrior
from nav_nodes.aids.camera.drift import TrackDrift
from nav_nodes.aids.camera.hypotheses import Fit, Hypotheses
from nav_nodes.aids.camera.selection import SelectionConfig, choose, nearest_the_beam, time_in_view
from nav_nodes.aids.camera.still_tracks import StillTracks
from nav_nodes.aids.camera.updater import FeatureUpdater
from nav_nodes.aids.fusion import Estimation, Fusion
from nav_nodes.aids.stereo.fusion import StereoFusion, StereoView
from nav_nodes.filter.filter import Filter
from nav_nodes.filter.mounts import MountedStage
from nav_nodes.filter.projection import LEAST_OBSERVATIONS, LEAST_PARALLAX, Observations, reprojection_model
from nav_nodes.filter.state import KINEMATICS, VELOCITY, MountedCamera
from nav_nodes.geometry.pose import Pose
from nav_nodes.matrices import beyond_noise
from nav_nodes.navigation.calibration import ErrorPriors
from nav_nodes.navigation.state import greatest_sigma
from nav_nodes.rows import is_in, shared_rows
from nav_nodes.stage import NANOSECONDS
from nav_nodes.starting.keyframe import CameraView
from nav_nodes.vision.tracking import Tracks

_BASELINE_SIGMAS = 3.0
_MOST_REJECTED = 2000
_REFILL_BELOW = 0.6  # of the landmarks, in a batch, where each refill keeps a keyframe from being removed


@dataclass(frozen=True)
class CameraSettings:
    landmarks: int
    pixel_sigma: float
    gate: float
    drift: TrackDrift
    selection: SelectionConfig
    least_observations: int = LEAST_OBSERVATIONS
    """With which a frame holds the filter."""
    vibration: float = 2.0
    """The pixels of turn that a shaken gyroscope may report beyond its stated noise."""
    outlier_memory: int = 0
    """A landmark ends at its second refusal within so many frames, or with 0 at its first."""
    underweight: float = 0.0
    """For a filter with no initialiser. A wrong speed times a wrong depth is an error of second order that all
    observations share, so their sigmas rise by this times the speed's relative variance and the view's turn."""


class CameraFusion(Fusion):
    def __init__(
        self,
        sensor: str,
        stage: MountedStage,
        name: str,
        place: tuple[int, int],
        settings: CameraSettings,
        depths: DepthPrior,
        hypotheses: Hypotheses,
        partner: str | None = None,
    ) -> None:
        """`place` is its index among the cameras, and their number. `partner` is its stereo pair's other camera."""
        super().__init__(sensor, stage, name)
        self.index, self._cameras = place
        self._settings, self._depths, self.hypotheses = settings, depths, hypotheses
        self.stereo = StereoFusion(partner, settings.pixel_sigma, settings.gate, stage) if partner else None
        self.sees: bool | None = None
        """Whether its last frame had enough landmarks to hold the filter; None until one has."""
        self.still = StillTracks(stage, settings.vibration)
        self._updater = FeatureUpdater(sensor, KINEMATICS, settings.gate, stage)
        self._rng = np.random.default_rng(self.index)
        self._rejected = np.zeros(0, np.int64)
        self._recent_outliers: list[np.ndarray] = []
        self._last_fused = 0, np.zeros(3)
        """The stamp, and the platform's position."""
        self._last_frame: tuple[int, Pose] | None = None

    @property
    def inner_priors(self) -> ErrorPriors:
        return self._settings.drift.priors(self.sensor)

    @property
    def description(self) -> str:
        return f"{self.name} in stereo" if self.stereo and self.stereo.sees else self.name

    @property
    def faults(self) -> list[str]:
        return list(
            filter(None, [f"{self.name} tracks too few landmarks" * (self.sees is False), self.hypotheses.fault])
        )

    def mounted(self, tracks: Tracks, platform_from_camera: Pose) -> MountedCamera:
        assert tracks.camera
        return MountedCamera(self.index, tracks.camera, platform_from_camera)

    def landmark_ids(self, tracks: Tracks) -> np.ndarray:
        """The cameras' ids interleave, since two trackers may give the same one."""
        return self._cameras * tracks.ids + self.index

    def owns(self, landmark_ids: np.ndarray) -> np.ndarray:
        return landmark_ids % self._cameras == self.index

    def untracked(self, ekf: Filter, tracks: Tracks) -> np.ndarray:
        """Which of the filter's landmarks are this camera's, and have lost their tracks."""
        ids = ekf.state.landmarks.ids
        return self.owns(ids) & ~is_in(ids, self.landmark_ids(tracks))

    def sigmas(self, tracks: Tracks) -> np.ndarray:
        return self._updater.noise_gain * np.hypot(self._settings.pixel_sigma, tracks.sigmas)

    def reject(self, ids: np.ndarray) -> None:
        """Keeps these tracks from becoming landmarks again."""
        self._rejected = np.union1d(self._rejected, ids)[-_MOST_REJECTED:]

    def without_fixed(self, ekf: Filter, tracks: Tracks, platform_from_camera: Pose, distance: float) -> Tracks:
        """`distance` is the ground's at the most, and may be infinite."""
        now = ekf.odometer @ platform_from_camera
        stamp, before = self._last_frame or (ekf.stamp, now)
        self._last_frame = ekf.stamp, now
        seconds = (ekf.stamp - stamp) / NANOSECONDS
        turn = ekf.model.sure_turn(ekf, before.step_to(now)[3:], seconds)
        move = seconds * beyond_noise(ekf.state.motion.velocity, ekf.covariance[VELOCITY, VELOCITY])
        return self.still.without_fixed(tracks, turn, move / distance)

    def observe(self, estimation: Estimation, tracks: Tracks, platform_from_camera: Pose) -> Fit | None:
        """The update. It gives None for a frame that is set aside."""
        try:
            fit = self.hypotheses.fuse(estimation.ekf, tracks, platform_from_camera, partial(self.attempt, estimation))
        except np.linalg.LinAlgError:
            self._stage.refuse("update_unsound")
            estimation.ekf.remove_landmarks()
            fit = Fit(tracks, platform_from_camera)
        self.answered(tracks.stamp, fit.used if fit else 0)
        if self.sees:
            estimation.last_seen = tracks.stamp
        return fit

    def answered(self, stamp: int, observations: int) -> None:
        self.health.heard(stamp)
        has_enough = observations >= self._settings.least_observations
        if has_enough or self.sees:
            self.sees = has_enough

    def attempt(
        self, estimation: Estimation, tracks: Tracks, mount: Pose, least_share: Callable[[int], float]
    ) -> Fit | None:
        ekf = estimation.ekf
        if tracks.camera is None or not len(tracks.ids):  # the tracker may yet find them again
            return Fit(tracks, mount)
        if estimation.initialiser:
            return self._initialise(estimation, tracks, mount)
        camera, state, covariance = self.mounted(tracks, mount), ekf.state, ekf.covariance.copy()
        ekf.remove_landmarks(self.untracked(ekf, tracks))
        rows, seen = shared_rows(ekf.state.landmarks.ids, self.landmark_ids(tracks))
        if not len(rows):
            return Fit(tracks, mount)
        observations = self._observations(ekf, camera, rows, tracks.pixels[seen], self.sigmas(tracks)[seen])
        inliers = self._updater.update(
            ekf,
            lambda chosen: partial(reprojection_model, camera, observations[chosen]),
            len(rows),
            least_share(len(rows)),
        )
        if inliers is None:
            ekf.state, ekf.covariance = state, covariance
            return None
        self._depths.add(tracks, ekf.odometer @ mount)
        self._remove_outliers(ekf, tracks, rows[~inliers])
        return Fit(tracks, mount, int(inliers.sum()), len(rows))

    def replenish(self, estimation: Estimation, fit: Fit) -> None:
        """Fills the camera's share of the map, and then takes the depths that its partner gives."""
        ekf, tracks, initialiser = estimation.ekf, fit.tracks, estimation.initialiser
        if initialiser and initialiser.is_done:
            estimation.initialiser = None
        if tracks.camera is None or not len(tracks.ids):
            return
        if not estimation.initialiser:
            self._start_landmarks(estimation, tracks, fit.mount)
        elif len(tracks.ids) >= LEAST_OBSERVATIONS:
            ekf.remove_landmarks(self.untracked(ekf, tracks))
            are_few = self.owns(ekf.state.landmarks.ids).sum() < _REFILL_BELOW * self._settings.landmarks
            if are_few or estimation.initialiser.lacks_landmark_at_beam:
                self._start_landmarks(estimation, tracks, fit.mount)
                estimation.initialiser.add_landmarks(ekf.state.landmarks.ids)
        if self.stereo and not initialiser and (view := self._stereo_view(tracks, fit.mount)):
            self.stereo.update(ekf, view)

    def start_again(self) -> None:
        """What it learned while the filter was diverging says nothing of the tracks."""
        self._updater.noise_gain = 1.0
        self._depths.forget()
        if self.stereo:
            self.stereo.start_again()

    def _initialise(self, estimation: Estimation, tracks: Tracks, mount: Pose) -> Fit:
        ekf, initialiser = estimation.ekf, estimation.initialiser
        if not initialiser or len(tracks.ids) < LEAST_OBSERVATIONS:
            return Fit(tracks, mount)
        camera, ids = self.mounted(tracks, mount), self.landmark_ids(tracks)
        view = CameraView(
            self.sensor, camera, ids, tracks.pixels, self.sigmas(tracks), self._stereo_view(tracks, mount)
        )
        used = initialiser.add_frame(ekf, view, estimation.scene.depth_before(ekf, mount))
        self.reject(initialiser.outliers)
        if used:
            landmarks = ekf.state.landmarks
            ekf.remove_landmarks(
                self.untracked(ekf, tracks) | (self.owns(landmarks.ids) & (landmarks.inverse_depths <= 0))
            )
        return Fit(tracks, mount, used, used)

    def _stereo_view(self, tracks: Tracks, mount: Pose) -> StereoView | None:
        return self.stereo.view(self.mounted(tracks, mount), tracks, self.landmark_ids(tracks)) if self.stereo else None

    def _observations(
        self, ekf: Filter, camera: MountedCamera, rows: np.ndarray, pixels: np.ndarray, sigmas: np.ndarray
    ) -> Observations:
        """It first adds the tracks' drift since the last frame."""
        (stamp, position), motion, focal = self._last_fused, ekf.state.motion, camera.pinhole.fx
        inverse_depths = ekf.state.landmarks.inverse_depths[rows]
        turned = (np.linalg.norm(motion.pose.position - position) * inverse_depths).clip(0, 1)
        self._settings.drift.apply(ekf, self.sensor, rows, turned, (ekf.stamp - stamp) / NANOSECONDS, focal)
        # In a hover the baseline is mostly error, and depths fitted to it would be wrong with a small sigma.
        baselines, baseline_sigmas = ekf.baselines(camera, rows)
        has_parallax = baselines > _BASELINE_SIGMAS * baseline_sigmas
        has_parallax &= baselines * inverse_depths * focal > LEAST_PARALLAX * sigmas
        if self._settings.underweight:
            share = greatest_sigma(ekf.covariance[VELOCITY, VELOCITY]) / (np.linalg.norm(motion.velocity) + 1e-300)
            sigmas = np.hypot(sigmas, self._settings.underweight * min(share, 1) ** 2 * turned * focal)
        return Observations(rows, pixels, sigmas, has_parallax)

    def _remove_outliers(self, ekf: Filter, tracks: Tracks, rows: np.ndarray) -> None:
        landmarks, memory = ekf.state.landmarks, self._settings.outlier_memory
        refused = landmarks.ids[rows]
        if memory:  # a good track is refused now and then by chance
            rows = rows[is_in(refused, np.concatenate([refused[:0], *self._recent_outliers]))]
            self._recent_outliers = [*self._recent_outliers, refused][-memory:]
        bad = landmarks.inverse_depths < 0  # beyond infinity is a highlight or a shadow that moves with the vehicle
        bad[rows] = True
        self._rejected = self._rejected[is_in(self._rejected, self.landmark_ids(tracks))]
        if bad.any():
            self.reject(landmarks.ids[bad])
            ekf.remove_landmarks(bad)

    def _start_landmarks(self, estimation: Estimation, tracks: Tracks, mount: Pose) -> None:
        ekf, camera = estimation.ekf, self.mounted(tracks, mount)
        depth = estimation.scene.depth_before(ekf, mount)
        self._last_fused = ekf.stamp, ekf.state.motion.pose.position
        new = np.flatnonzero(self._select(estimation, tracks, camera, depth))
        if not len(new):
            return
        ids, sigmas = self.landmark_ids(tracks)[new], self.sigmas(tracks)[new]
        inverse_depths, depth_sigmas = self._depths.guess(ekf, camera, tracks, new, depth)
        if view := self._stereo_view(tracks, mount):
            triangulated = view.inverse_depths(ids)
            is_matched = ~np.isnan(triangulated)
            inverse_depths[is_matched] = triangulated[is_matched]
            depth_sigmas[is_matched] = heuristics.NEW_INVERSE_DEPTH_SIGMA * triangulated[is_matched]
        seen = np.column_stack([tracks.pixels[new], inverse_depths])
        ekf.add_landmarks(camera, ids, seen, np.column_stack([sigmas, sigmas, depth_sigmas]))
        self._stage.used["landmarks"] += len(new)

    def _select(self, estimation: Estimation, tracks: Tracks, camera: MountedCamera, depth: float) -> np.ndarray:
        """Which tracks become landmarks. In a full map, one for a beam replaces the one that will leave first."""
        ekf, settings = estimation.ekf, self._settings
        ids, pixels, pinhole = self.landmark_ids(tracks), tracks.pixels, camera.pinhole
        mapped = is_in(ids, ekf.state.landmarks.ids)
        free = ~mapped & ~is_in(ids, self._rejected) & self._depths.admissible(ekf, camera, tracks)
        if tracks.stereo and (matched := free & is_in(tracks.ids, tracks.stereo.ids)).sum() >= settings.landmarks:
            free = matched
        seconds = time_in_view(pinhole, ekf.state.camera_pose(camera)[0], ekf.state.motion.velocity, pixels, depth)
        new = np.zeros(len(ids), bool)
        for _, platform_from_beam in (
            estimation.scene.ranges.values() if settings.selection.near_beam and free.any() else ()
        ):
            hit = camera.platform_from_camera.apply_inverse(platform_from_beam.apply(np.array([depth, 0, 0])))
            new |= nearest_the_beam(pinhole, hit, pixels, free, mapped)
        room = settings.landmarks - mapped.sum() - new.sum()
        if room < 0:
            ekf.remove_landmarks(is_in(ekf.state.landmarks.ids, ids[mapped][seconds[mapped].argsort()[:-room]]))
        elif new.any() or room > settings.landmarks // 10:  # each clone costs six states, so they start in groups
            rows = np.flatnonzero(free & ~new)
            candidates = pixels[rows], seconds[rows], tracks.contrasts[rows]
            new[rows[choose(settings.selection, pinhole, *candidates, pixels[mapped | new], room, self._rng)]] = True
        return new
