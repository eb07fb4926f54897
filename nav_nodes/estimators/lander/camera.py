"""One camera's part in the filter: the update from its tracks, and the landmarks that it starts."""

from collections.abc import Mapping
from functools import partial

import numpy as np

from nav_nodes import heuristics
from nav_nodes.estimators.feature_updater import FeatureUpdater
from nav_nodes.estimators.lander.config import EkfConfig, SelectionConfig
from nav_nodes.estimators.lander.depth_guess import DepthGuess
from nav_nodes.estimators.lander.ekf import InertialEkf
from nav_nodes.estimators.lander.selection import choose, nearest_the_beam, time_in_view
from nav_nodes.estimators.lander.slip import StampSlip
from nav_nodes.estimators.lander.stereo import StereoFusion, StereoView
from nav_nodes.estimators.still_tracks import StillTracks, beyond_noise
from nav_nodes.geometry.pose import Pose
from nav_nodes.models.measurement.feature import (
    LEAST_OBSERVATIONS,
    LEAST_PARALLAX,
    MountedCamera,
    Observations,
    reprojection_model,
)
from nav_nodes.models.motion.inertial import GYRO_BIAS, VELOCITY
from nav_nodes.navigation.status import SensorHealth
from nav_nodes.rows import is_in, shared_rows
from nav_nodes.stage import NANOSECONDS, Counters
from nav_nodes.vision.tracking import Tracks

_BASELINE_SIGMAS = 3.0
_MOST_REJECTED = 2000
_VIBRATION = 2.0  # px of turn that a shaken gyroscope may report beyond its stated noise


class CameraFusion:
    def __init__(
        self,
        sensor: str,
        cameras: Mapping[str, str],
        partner: str | None,
        config: EkfConfig,
        selection: SelectionConfig,
        counters: Counters,
    ) -> None:
        """`cameras` gives, by each one's sensor name, what reasons call it. `partner` is its stereo pair's other."""
        self.stereo = StereoFusion(partner, config, counters) if partner else None
        name, index = cameras[sensor], list(cameras).index(sensor)
        self.sensor, self.name, self.index, self._cameras = sensor, name, index, len(cameras)
        self._config, self._selection = config, selection
        self.health, self.slip = SensorHealth(f"{name} has stopped"), StampSlip()
        self.sees: bool | None = None
        """Whether its last frame had enough landmarks to hold the filter; None until one has."""
        self._counters, self._updater = counters, FeatureUpdater(sensor, slice(VELOCITY.stop), config.gate, counters)
        self._rng, self._depths = np.random.default_rng(index), DepthGuess()
        self._last_position, self._rejected = np.zeros(3), np.zeros(0, np.int64)
        self.still = StillTracks(counters, _VIBRATION)
        self._last_frame: tuple[int, Pose] | None = None

    def update(self, ekf: InertialEkf, tracks: Tracks, imu_from_camera: Pose, least_share: float) -> int | None:
        """Returns how many observations were used, or None and changes nothing if too few of them fit."""
        if tracks.camera is None or not len(tracks.ids):  # the tracker may yet find them again
            return 0
        camera = MountedCamera(self.index, tracks.camera, imu_from_camera)
        state, covariance = ekf.state, ekf.covariance.copy()
        self.remove_untracked(ekf, tracks)
        rows, seen = shared_rows(ekf.state.landmarks.ids, self.landmark_ids(tracks))
        if not len(rows):
            return 0
        self._add_track_slip(ekf, camera, rows)
        observations = _observations(ekf, camera, rows, tracks.pixels[seen], self.sigmas(tracks)[seen])
        inliers = self._updater.update(
            ekf,
            lambda chosen: partial(reprojection_model, camera, observations[chosen]),
            len(rows),
            least_share if len(rows) >= 2 * LEAST_OBSERVATIONS else 0.0,
        )
        if inliers is None:  # the frame may be tried again at another stamp
            ekf.state, ekf.covariance = state, covariance
            return None
        self._depths.add(tracks, ekf.odometer @ imu_from_camera)
        self._remove_outliers(ekf, tracks, rows[~inliers])
        return int(inliers.sum())

    def replenish(
        self, ekf: InertialEkf, tracks: Tracks, imu_from_camera: Pose, depth: float, imu_from_beam: Pose | None
    ) -> None:
        """Fills the camera's share of the map. `depth` is a guess at the ground's."""
        if tracks.camera is None or not len(tracks.ids):
            return
        camera = MountedCamera(self.index, tracks.camera, imu_from_camera)
        self._last_position = ekf.state.imu.pose.position
        new = self._select(ekf, tracks, camera, depth, imu_from_beam)
        if new.any():
            inverse_depths = self._depths.inverse_depths(tracks, np.flatnonzero(new), depth)
            if view := self.stereo_view(tracks, imu_from_camera):
                triangulated = view.inverse_depths(self.landmark_ids(tracks)[new])
                inverse_depths = np.where(np.isnan(triangulated), inverse_depths, triangulated)
            sigmas = self.sigmas(tracks)[new]
            ekf.add_landmarks(
                camera,
                self.landmark_ids(tracks)[new],
                np.column_stack([tracks.pixels[new], inverse_depths]),
                np.column_stack([sigmas, sigmas, heuristics.NEW_INVERSE_DEPTH_SIGMA * inverse_depths]),
            )
            self._counters.used["landmarks"] += int(new.sum())

    def stereo_view(self, tracks: Tracks, imu_from_camera: Pose) -> StereoView | None:
        if not (self.stereo and tracks.camera):
            return None
        return self.stereo.view(
            MountedCamera(self.index, tracks.camera, imu_from_camera), tracks, self.landmark_ids(tracks)
        )

    def answered(self, stamp: int, observations: int) -> None:
        self.health.heard(stamp)
        if observations >= LEAST_OBSERVATIONS or self.sees:
            self.sees = observations >= LEAST_OBSERVATIONS

    @property
    def description(self) -> str:
        return f"{self.name} in stereo" if self.stereo and self.stereo.sees else self.name

    @property
    def faults(self) -> list[str]:
        faults = [f"{self.name} tracks too few landmarks"] if self.sees is False else []
        if self.slip.frames:
            way = "early" if self.slip.frames > 0 else "late"
            faults.append(f"{self.name}'s stamps have slipped one frame {way}, and are being corrected")
        return faults

    def landmark_ids(self, tracks: Tracks) -> np.ndarray:
        """The cameras' ids interleave, since two trackers may give the same one."""
        return self._cameras * tracks.ids + self.index

    def owns(self, landmark_ids: np.ndarray) -> np.ndarray:
        return landmark_ids % self._cameras == self.index

    def sigmas(self, tracks: Tracks) -> np.ndarray:
        return self._updater.noise_gain * np.hypot(self._config.pixel_sigma, tracks.sigmas)

    def remove_untracked(self, ekf: InertialEkf, tracks: Tracks) -> None:
        ids = ekf.state.landmarks.ids
        ekf.remove_landmarks(self.owns(ids) & ~is_in(ids, self.landmark_ids(tracks)))

    def reject(self, ids: np.ndarray) -> None:
        """Keeps these tracks from becoming landmarks again."""
        self._rejected = np.union1d(self._rejected, ids)[-_MOST_REJECTED:]

    def start_again(self) -> None:
        """What it learned while the filter was diverging says nothing of the tracks."""
        self._updater.noise_gain = 1.0
        self._depths.forget()
        if self.stereo:
            self.stereo.start_again()

    def without_fixed(self, ekf: InertialEkf, tracks: Tracks, imu_from_camera: Pose, distance: float) -> Tracks:
        """`distance` is the ground's, if it has been measured, and otherwise infinite."""
        imu, now = ekf.state.imu, ekf.odometer @ imu_from_camera
        stamp, before = self._last_frame or (imu.stamp, now)
        self._last_frame, seconds = (imu.stamp, now), (imu.stamp - stamp) / NANOSECONDS
        turn = beyond_noise(
            before.step_to(now)[3:],
            seconds**2 * ekf.covariance[GYRO_BIAS, GYRO_BIAS] + ekf.strapdown.turn_variance(seconds) * np.eye(3),
        )
        move = seconds * beyond_noise(imu.velocity, ekf.covariance[VELOCITY, VELOCITY])
        return self.still.without_fixed(tracks, turn, move / distance)

    def _add_track_slip(self, ekf: InertialEkf, camera: MountedCamera, rows: np.ndarray) -> None:
        """A track walks at random over the ground as the view of it turns."""
        moved = np.linalg.norm(ekf.state.imu.pose.position - self._last_position)
        turned = moved * ekf.state.landmarks.inverse_depths[rows, None].clip(0)
        variances = (self._config.track_slip / camera.pinhole.fx) ** 2 * turned
        ekf.add_process_noise(ekf.state.columns("landmarks", rows)[:, :2], variances)

    def _remove_outliers(self, ekf: InertialEkf, tracks: Tracks, rows: np.ndarray) -> None:
        # A point beyond infinity is a highlight or a shadow that moves with the vehicle.
        bad = ekf.state.landmarks.inverse_depths < 0
        bad[rows] = True
        still_tracked = self._rejected[is_in(self._rejected, self.landmark_ids(tracks))]
        self._rejected = np.union1d(still_tracked, ekf.state.landmarks.ids[bad]) if bad.any() else still_tracked
        ekf.remove_landmarks(bad)

    def _select(
        self, ekf: InertialEkf, tracks: Tracks, camera: MountedCamera, depth: float, imu_from_beam: Pose | None
    ) -> np.ndarray:
        """Which tracks become landmarks. In a full map, one for the beam replaces the one that will leave first."""
        ids, pixels, pinhole = self.landmark_ids(tracks), tracks.pixels, camera.pinhole
        mapped = is_in(ids, ekf.state.landmarks.ids)
        free = ~mapped & ~is_in(ids, self._rejected)
        if tracks.stereo and (matched := free & is_in(tracks.ids, tracks.stereo.ids)).sum() >= self._config.landmarks:
            free = matched
        seconds = time_in_view(pinhole, ekf.state.camera_pose(camera)[0], ekf.state.imu.velocity, pixels, depth)
        new = np.zeros(len(ids), bool)
        if imu_from_beam and self._selection.near_beam and free.any():
            hit = camera.imu_from_camera.apply_inverse(imu_from_beam.apply(np.array([depth, 0, 0])))
            new = nearest_the_beam(pinhole, hit, pixels, free, mapped)
        if (room := self._config.landmarks - mapped.sum() - new.sum()) < 0:
            ekf.remove_landmarks(ekf.state.landmarks.ids == ids[mapped][seconds[mapped].argmin()])
        elif new.any() or room > self._config.landmarks // 10:  # each clone costs six states, so they start in groups
            rows = np.flatnonzero(free & ~new)
            candidates = pixels[rows], seconds[rows], tracks.contrasts[rows]
            new[rows[choose(self._selection, pinhole, *candidates, pixels[mapped | new], room, self._rng)]] = True
        return new


def _observations(
    ekf: InertialEkf, camera: MountedCamera, rows: np.ndarray, pixels: np.ndarray, sigmas: np.ndarray
) -> Observations:
    """In a hover the baseline is mostly error, and depths fitted to it would be wrong with a small sigma."""
    baselines, baseline_sigmas = ekf.baselines(camera, rows)
    parallaxes = baselines * ekf.state.landmarks.inverse_depths[rows] * camera.pinhole.fx
    has_parallax = (baselines > _BASELINE_SIGMAS * baseline_sigmas) & (parallaxes > LEAST_PARALLAX * sigmas)
    return Observations(rows, pixels, sigmas, has_parallax)
