"""One camera's part in the filter: its observations, and the landmarks that it starts."""

from functools import partial

import numpy as np

from nav_nodes.estimators.lander.config import EkfConfig, SelectionConfig
from nav_nodes.estimators.lander.depth_guess import DepthGuess
from nav_nodes.estimators.lander.ekf import Ekf
from nav_nodes.estimators.lander.selection import choose, time_in_view
from nav_nodes.estimators.still_tracks import StillTracks, beyond_noise
from nav_nodes.geometry.camera import Pinhole
from nav_nodes.geometry.pose import Pose
from nav_nodes.models.measurement.feature import CAMERAS, SlamState
from nav_nodes.models.motion.inertial import GYRO_BIAS, VELOCITY
from nav_nodes.solvers import kalman
from nav_nodes.stage import NANOSECONDS, Counters
from nav_nodes.vision.tracking import Tracks

LEAST_OBSERVATIONS = 5
_RELATIVE_DEPTH_SIGMA = 1.0  # of a new landmark's inverse depth, so that infinity is one sigma away
_BASELINE_SIGMAS = 3.0
LEAST_PARALLAX = 4.0  # sigmas of a track, for an observation to say anything of depth
_MOST_REJECTED = 2000
_VIBRATION = 2.0  # px of turn that a shaken gyroscope may report beyond its stated noise
_BEAM_GAIN = 0.6  # a track is taken for the beam if it is this much nearer than any landmark


def reprojection_model(
    imu_from_camera: Pose,
    index: int,
    camera: Pinhole,
    rows: np.ndarray,
    pixels: np.ndarray,
    sigmas: np.ndarray,
    parallax: np.ndarray,
    state: SlamState,
) -> tuple[np.ndarray, np.ndarray]:
    rays, jacobians = state.seen_from(*state.sensor_pose(imu_from_camera, index), rows)
    jacobians[~parallax, :, state.first_landmark + 3 * rows[~parallax] + 2] = 0
    predicted, _, by_ray = camera.observe(Pose.identity(), rays)
    jacobian = ((by_ray / sigmas[:, None, None]) @ jacobians).reshape(-1, state.size)
    return ((pixels - predicted) / sigmas[:, None]).ravel(), jacobian


class CameraFusion:
    def __init__(self, index: int, config: EkfConfig, selection: SelectionConfig, counters: Counters) -> None:
        self.index, self._config, self._selection, self._counters = index, config, selection, counters
        self._rng, self._noise = np.random.default_rng(index), kalman.NoiseGain()
        self._last_position, self._depths = np.zeros(3), DepthGuess()
        self._rejected = np.zeros(0, np.int64)
        self.still = StillTracks(counters, _VIBRATION)
        self._last_frame: tuple[int, Pose] | None = None

    def update(self, ekf: Ekf, tracks: Tracks, imu_from_camera: Pose, least_share: float) -> int | None:
        """Returns how many observations were used, or None and uses none if too small a share of them fits."""
        ids = CAMERAS * tracks.ids + self.index
        if tracks.camera is None or not len(ids):  # the tracker may yet find them again
            return 0
        ekf.keep_landmarks(np.isin(ekf.state.ids, ids) | (ekf.state.ids % CAMERAS != self.index))
        _, rows, seen = np.intersect1d(ekf.state.ids, ids, return_indices=True)
        if not len(rows):
            return 0
        moved = np.linalg.norm(ekf.state.imu.pose.position - self._last_position)
        ekf.loosen(
            rows, (self._config.track_slip / tracks.camera.fx) ** 2 * moved * ekf.state.landmarks[rows, 2].clip(0)
        )
        pixels, sigmas = tracks.pixels[seen], self.sigmas(tracks)[seen]
        # In a hover the baseline is mostly error, and depths fitted to it would be nonsense held with confidence.
        lengths, relative_sigmas = ekf.baselines(*ekf.state.sensor_pose(imu_from_camera, self.index), rows)
        parallax = (lengths > _BASELINE_SIGMAS * relative_sigmas) & (
            lengths * ekf.state.landmarks[rows, 2] * tracks.camera.fx > LEAST_PARALLAX * sigmas
        )

        def model_of(good: np.ndarray) -> kalman.Model:
            assert tracks.camera is not None
            observations = rows[good], pixels[good], sigmas[good], parallax[good]
            return ekf.linearised(
                partial(reprojection_model, imu_from_camera, self.index, tracks.camera, *observations)
            )

        update, good = kalman.robust_update(ekf.covariance, model_of, len(rows), self._config.gate)
        if len(rows) >= 2 * LEAST_OBSERVATIONS and good.mean() < least_share:
            return None
        self._noise.learn(update, good)
        self._depths.add(tracks, ekf.odometer @ imu_from_camera)
        if update:
            ekf.accept(update)
            if not update.converged:
                self._counters.refuse(
                    "update_unconverged", "the update did not converge, so its sightings counted less"
                )
        self._counters.used["sightings"] += int(good.sum())
        self._counters.refused["sighting_outlier"] += int((~good).sum())
        # A point beyond infinity is a highlight or a shadow that moves with the vehicle.
        bad = np.isin(np.arange(len(ekf.state.ids)), rows[~good]) | (ekf.state.landmarks[:, 2] < 0)
        self._rejected = np.union1d(np.intersect1d(self._rejected, ids), ekf.state.ids[bad])
        ekf.keep_landmarks(~bad)
        return int(good.sum())

    def replenish(
        self, ekf: Ekf, tracks: Tracks, imu_from_camera: Pose, depth: float, imu_from_beam: Pose | None
    ) -> None:
        """Fill the camera's share of the map. `depth` is a guess at the ground's."""
        camera, ids = tracks.camera, CAMERAS * tracks.ids + self.index
        if camera is None or not len(ids):
            return
        self._last_position = ekf.state.imu.pose.position
        anchor, by_core = ekf.state.sensor_pose(imu_from_camera, self.index)
        mapped = np.isin(ids, ekf.state.ids)
        free = ~mapped & ~np.isin(ids, self._rejected)
        points = anchor.apply(depth * camera.rays(tracks.pixels))
        # The turn is left out, since a lander's sway soon reverses.
        seconds = time_in_view(camera, tracks.pixels, -camera.observe(anchor, points)[2] @ ekf.state.imu.velocity)
        new = np.zeros(len(ids), bool)
        if imu_from_beam and self._selection.near_beam and free.any():
            hit = imu_from_camera.apply_inverse(imu_from_beam.apply(np.array([depth, 0, 0])))
            gaps = np.linalg.norm(tracks.pixels - camera.project(hit), axis=1)
            nearest = np.flatnonzero(free)[gaps[free].argmin()]
            new[nearest] = gaps[nearest] < _BEAM_GAIN * gaps[mapped].min(initial=camera.width)
        if (room := self._config.landmarks - mapped.sum() - new.sum()) < 0:
            ekf.keep_landmarks(ekf.state.ids != ids[mapped][seconds[mapped].argmin()])
        elif new.any() or room > self._config.landmarks // 10:  # each anchor costs six states, so they start in groups
            rows = np.flatnonzero(free & ~new)
            taken = tracks.pixels[mapped | new]
            new[
                rows[
                    choose(
                        self._selection,
                        camera,
                        tracks.pixels[rows],
                        seconds[rows],
                        tracks.contrasts[rows],
                        taken,
                        room,
                        self._rng,
                    )
                ]
            ] = True
        if new.any():
            landmarks = camera.rays(tracks.pixels[new])
            landmarks[:, 2] = self._depths.inverse_depths(tracks, np.flatnonzero(new), depth)
            sigmas = np.column_stack(
                [self.sigmas(tracks)[new, None] / [camera.fx, camera.fy], _RELATIVE_DEPTH_SIGMA * landmarks[:, 2]]
            )
            ekf.add_landmarks(anchor, by_core, ids[new], landmarks, sigmas)
            self._counters.used["landmarks"] += int(new.sum())

    def without_fixed(self, ekf: Ekf, tracks: Tracks, distance: float) -> Tracks:
        """`distance` is the ground's, if it has been measured, and otherwise infinite."""
        imu, (stamp, pose) = ekf.state.imu, self._last_frame or (ekf.state.imu.stamp, ekf.odometer)
        self._last_frame, seconds = (imu.stamp, ekf.odometer), (imu.stamp - stamp) / NANOSECONDS
        turn = beyond_noise(
            pose.step_to(ekf.odometer)[3:],
            seconds**2 * ekf.covariance[GYRO_BIAS, GYRO_BIAS] + ekf.strapdown.turn_variance(seconds) * np.eye(3),
        )
        move = seconds * beyond_noise(imu.velocity, ekf.covariance[VELOCITY, VELOCITY])
        return self.still.without_fixed(tracks, turn, move / distance)

    def start_again(self) -> None:
        """What it learned while the filter was diverging says nothing of the tracks."""
        self._noise = kalman.NoiseGain()
        self._depths.forget()

    def reject(self, ids: np.ndarray) -> None:
        """Keeps these tracks from becoming landmarks again."""
        self._rejected = np.union1d(self._rejected, ids)[-_MOST_REJECTED:]

    def sigmas(self, tracks: Tracks) -> np.ndarray:
        return self._noise.value * np.hypot(self._config.pixel_sigma, tracks.sigmas)
