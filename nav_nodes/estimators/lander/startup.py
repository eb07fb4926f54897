"""Starts the filter without knowing the velocity, the biases or the scene's depth, and again when it loses track.

The frames since the start are solved together after each new one, and that solution stands in for the filter's state.
Once it has the scale, the filter carries on from it.
"""

from collections import defaultdict, deque
from dataclasses import replace

import numpy as np

from nav_nodes.estimators.lander.aiding import AidObservation
from nav_nodes.estimators.lander.batch import Batch
from nav_nodes.estimators.lander.camera import CameraFusion
from nav_nodes.estimators.lander.config import UNKNOWN_VELOCITY_SIGMA, EkfConfig
from nav_nodes.estimators.lander.ekf import InertialEkf
from nav_nodes.estimators.lander.keyframe import Keyframe
from nav_nodes.estimators.lander.rest import RestDetector
from nav_nodes.estimators.lander.solution import Solution
from nav_nodes.geometry.pose import Pose
from nav_nodes.models.measurement.feature import LEAST_OBSERVATIONS, MountedCamera
from nav_nodes.models.motion.inertial import BIASES, POSITION, VELOCITY
from nav_nodes.models.motion.preintegration import Preintegrated
from nav_nodes.rows import is_in
from nav_nodes.sensors.measurements import GroundRange, ImuSample
from nav_nodes.stage import NANOSECONDS, START, Counters
from nav_nodes.vision.tracking import Tracks

_MOST_KEYFRAMES, _MOST_FRAMES, _MOST_SAMPLES = 10, 150, 20_000  # in one batch; these bound time and memory
_LINEAR_SCALE = 0.1  # the sigma of the scale, as a share, with which the filter can take over
_USABLE_SCALE = 0.25  # the sigma with which the status is tracking
_HOVER_PARALLAX, _HOVER_FRAMES = 1.0, 5  # px, and frames
_REFILL_BELOW = 0.6  # of `ekf.landmarks`; each refill keeps a keyframe from being removed
_MOST_NOISE_GAIN = 4.0
_LEAST_INLIERS = 0.6
_PATIENCE = 2  # batches in a row that fail

WAITING = "waiting for a second sight of the first landmarks"
_NO_SCALE = "the scale is not known yet; it takes a range, a change of velocity or initial.velocity"
_NO_MOTION = "the images do not yet tell a move from a turn"
_CONTRADICTION = "the images do not fit the IMU and the starting state"


class Startup:
    def __init__(
        self,
        config: EkfConfig,
        last_seen: int,
        has_tracked: bool,
        counters: Counters,
        bias_sigmas: np.ndarray | float = 0.0,
    ) -> None:
        """`last_seen` is when the filter's state was last confirmed. If that state proves wrong, the IMU's biases may
        have changed by `bias_sigmas`."""
        self._bias_sigmas = bias_sigmas
        self._config, self._last_seen, self._counters = config, last_seen, counters
        self._batch: Batch | None = None
        self._motion: Preintegrated
        """Since the batch's last keyframe."""
        self._samples: list[ImuSample] = []
        self._ranges: deque[tuple[GroundRange, Pose]] = deque(maxlen=5)
        self._aids: dict[str, AidObservation] = {}
        self._rests = defaultdict[int, RestDetector](lambda: RestDetector(config.rest_time))
        self._frames = self._failures = self._first_stamp = 0
        self._prior_velocity_sigma = 0.0
        self._is_full = self._lacks_beam = False
        self._unconfirmed = 0.0
        """For how many seconds before this batch the velocity may have been wrong."""
        self._is_first, self._has_velocity = not has_tracked, has_tracked
        """Whether the velocity is known in metres, whatever the scene's depth."""
        self.problem = WAITING
        """Why the state cannot be called tracking, if it cannot."""
        self.is_done = False

    def add_sample(self, sample: ImuSample) -> None:
        if self._batch:
            self._samples.append(sample)
            if len(self._samples) > _MOST_SAMPLES:
                self._batch, self.problem = None, WAITING

    def add_range(self, reading: GroundRange, imu_from_beam: Pose) -> None:
        self._ranges.append((reading, imu_from_beam))

    def add_aid(self, observation: AidObservation) -> None:
        """Each sensor's last reading before a frame joins that frame."""
        self._aids[observation.sensor] = observation

    def add_frame(
        self, ekf: InertialEkf, fusion: CameraFusion, tracks: Tracks, imu_from_camera: Pose, depth: float
    ) -> int:
        """Puts the new solution into `ekf`, and returns how many of the frame's tracks it used."""
        if tracks.camera is None or len(tracks.ids) < LEAST_OBSERVATIONS:
            return 0
        ids, used = fusion.landmark_ids(tracks), 0
        # The middle one of the last few, so that a false return is passed over.
        ranges = sorted(self._ranges, key=lambda entry: entry[0].range)
        self._ranges.clear()
        sigmas = fusion.sigmas(tracks)
        is_still = self._rests[fusion.index].is_at_rest(tracks, float(np.median(sigmas)))
        # With a range, the images measure a slow drift.
        at_rest = is_still and not ranges and self._may_be_at_rest(ekf)
        frame = Keyframe(
            ekf.state.imu.stamp,
            MountedCamera(fusion.index, tracks.camera, imu_from_camera),
            ids,
            tracks.pixels,
            sigmas,
            self._motion if self._batch else Preintegrated(ekf.strapdown),
            ranges[len(ranges) // 2] if ranges else None,
            self._config.rest_velocity_sigma if at_rest else np.inf,
            aids=[each.carried_to(ekf) for each in self._aids.values()],
            stereo=fusion.stereo_view(tracks, imu_from_camera),
        )
        self._aids.clear()
        if self._batch:
            self._motion.extend(self._samples, frame.stamp)
            self._batch.keyframes.append(frame)
            self._frames += 1
            if is_in(ids, self._batch.ids).sum() >= LEAST_OBSERVATIONS:
                used = self._solve(self._batch, ekf, fusion)
            else:
                self._is_full = not self._make_room(self._batch)
        if self.is_done:
            return used
        if not self._batch or self._is_full:
            # What the last batch has used of this frame must not count twice.
            first = replace(frame, motion=Preintegrated(ekf.strapdown), rest_sigma=np.inf)
            self._begin(ekf, replace(first, range=None, aids=[]) if used else first, depth)
        self._samples, self._motion = [], Preintegrated(ekf.strapdown)
        return used

    def keyframe_at(self, stamp: int, camera: int) -> Keyframe | None:
        frames = self._batch.keyframes if self._batch else []
        return next((frame for frame in frames if (frame.stamp, frame.camera.index) == (stamp, camera)), None)

    def yields(self, stamp: int) -> bool:
        """Whether the filter's state may be updated directly. A batch that has long had no frame ends for that."""
        if self._batch and stamp - self._batch.keyframes[-1].stamp > self._config.frame_wait * NANOSECONDS:
            self._batch, self.problem = None, WAITING
        return not self._batch

    def wants_landmarks(self, ekf: InertialEkf, fusion: CameraFusion, tracks: Tracks) -> bool:
        if tracks.camera is None or len(tracks.ids) < LEAST_OBSERVATIONS:
            return False
        fusion.remove_untracked(ekf, tracks)
        seen = fusion.owns(ekf.state.landmarks.ids)
        return bool(seen.sum() < _REFILL_BELOW * self._config.landmarks) or self._lacks_beam

    def adopt_landmarks(self, ekf: InertialEkf) -> None:
        if self._batch:
            self._batch.add_landmarks(np.setdiff1d(ekf.state.landmarks.ids, self._batch.ids))

    def _may_be_at_rest(self, ekf: InertialEkf) -> bool:
        velocity, noise = ekf.state.imu.velocity, self._config.rest_velocity_sigma**2 * np.eye(3)
        return bool(
            velocity @ np.linalg.solve(ekf.covariance[VELOCITY, VELOCITY] + noise, velocity) < self._config.gate
        )

    def _begin(self, ekf: InertialEkf, frame: Keyframe, depth: float) -> None:
        """What earlier frames knew stays, as the prior."""
        ekf.remove_landmarks()
        ekf.marginalise(fix_poses=np.ones(len(ekf.state["fix_poses"].stamps), bool))
        self._unconfirmed = 0.0 if self._batch else self._unconfirmed
        self._batch = Batch(ekf.state, ekf.covariance, depth, self._config.track_slip)
        self._batch.keyframes.append(frame)
        self._first_stamp = frame.stamp
        self._prior_velocity_sigma, self._frames = np.sqrt(np.trace(ekf.covariance[VELOCITY, VELOCITY])), 1

    def _make_room(self, batch: Batch) -> bool:
        """Thins the keyframes evenly, so that they span ever more time. False if the batch has to end."""
        if len(batch.keyframes) > _MOST_KEYFRAMES:
            spare = np.setdiff1d(np.arange(1, len(batch.keyframes) - 1), batch.anchors)
            spare = spare[[batch.keyframes[number].map_points is None for number in spare]] if len(spare) else spare
            if not len(spare) or np.isfinite(batch.keyframes[-1].rest_sigma):  # rest will never show the scale
                return False
            stamps = np.array([frame.stamp for frame in batch.keyframes])
            batch.remove_keyframe(int(spare[(stamps[spare + 1] - stamps[spare - 1]).argmin()]))
        return self._frames < _MOST_FRAMES

    def _solve(self, batch: Batch, ekf: InertialEkf, fusion: CameraFusion) -> int:
        try:
            solution = batch.solve()
            inliers = solution.landmark_chi2 < self._config.gate
            # A wrong starting state makes outliers of the very landmarks that would expose it, round the beam.
            if inliers.mean() >= _LEAST_INLIERS and not inliers.all() and not solution.is_improbable:
                fusion.reject(batch.ids[~inliers])
                batch.keep_landmarks(inliers)
                solution = batch.solve()
        except np.linalg.LinAlgError:
            self._counters.refuse("update_unsound")
            self._batch, self.problem = None, WAITING
            return 0
        if solution.is_improbable or inliers.mean() < _LEAST_INLIERS or solution.noise_gain > _MOST_NOISE_GAIN:
            self._counters.compared(fusion.sensor, np.inf)
            self._give_up(ekf, solution.is_improbable)
            return 0
        last = batch.keyframes[-1]
        self._failures *= self._frames <= 2  # two frames fit almost any state, so they acquit nothing
        self._has_velocity |= bool(np.isfinite(last.rest_sigma))
        self._judge(solution)
        if solution.converged:
            self._counters.compared(fusion.sensor, solution.start_nis, solution.state.core_size)
            if self._is_first:
                self._counters.compared(
                    START, 3 * np.sum((solution.velocity_change / (self._prior_velocity_sigma + 1e-300)) ** 2), 3
                )
        # A beam in view that no landmark is near has lost its own, which a refill replaces.
        self._lacks_beam = last.sees_beam and not len(solution.range_chi2)
        has_room = self._make_room(batch)
        ekf.state, ekf.covariance = solution.state, solution.covariance
        if not self.is_done:
            # A batch that ends here passes its own estimate on, or each in turn would shrink the scale.
            ekf.state = solution.least_risk() if has_room else solution.state
            ekf.covariance = solution.covariance.copy()
            if not self._is_hovering(solution):
                core = slice(ekf.state.core_size)
                ekf.covariance[core, core] += solution.unmodelled_covariance(self._prior_velocity_sigma)
        self._allow_for_wrong_velocity(ekf, solution)
        ekf.strapdown.state = ekf.state.imu
        self._is_full = not has_room
        in_view = is_in(batch.ids, last.ids) & (solution.state.landmarks.inverse_depths > 0)
        ekf.remove_landmarks(fusion.owns(batch.ids) & ~in_view)
        self._counters.used["startup_frames"] += 1
        self._last_seen = last.stamp if not self.problem else self._last_seen
        return int(is_in(batch.ids, last.ids).sum())

    def _judge(self, solution: Solution) -> None:
        agreeing = solution.range_chi2 < self._config.gate
        if solution.converged and len(agreeing):
            self._counters.compared("altimeter", solution.range_chi2[-1])
        if not solution.converged or (len(agreeing) and agreeing.mean() <= 0.5):
            self._counters.refuse("startup_unsettled", "the first frames and ranges have no clear solution yet")
            self.problem = self._counters.last_refusal
            return
        is_hovering = self._is_hovering(solution)
        # Where stereo gives the depths, even a move of no length is told from a turn.
        has_direction = solution.has_direction or self._has_depths(solution)
        self._has_velocity |= has_direction and solution.scale_sigma < _USABLE_SCALE
        self.problem = "" if self._has_velocity or is_hovering else _NO_SCALE if has_direction else _NO_MOTION
        most = _USABLE_SCALE if self._frames >= _MOST_FRAMES else _LINEAR_SCALE
        is_checked = len(agreeing) != 1  # a lone range may be a false one
        self.is_done = is_checked and (
            (has_direction and solution.scale_sigma < most) or (is_hovering and bool(agreeing.any()))
        )

    def _has_depths(self, solution: Solution) -> bool:
        agreeing = solution.disparity_chi2 < self._config.gate
        return self._frames > 2 and bool(agreeing.sum() >= 2 * LEAST_OBSERVATIONS and agreeing.mean() > _LEAST_INLIERS)

    def _is_hovering(self, solution: Solution) -> bool:
        """With no range, a fast camera's first few frames would hide a flight high above the ground."""
        seconds = (solution.state.imu.stamp - self._first_stamp) / NANOSECONDS
        is_long_enough = len(solution.range_chi2) > 0 or seconds >= self._config.rest_time / 2 > 0
        return solution.parallax < _HOVER_PARALLAX and self._frames >= _HOVER_FRAMES and is_long_enough

    def _allow_for_wrong_velocity(self, ekf: InertialEkf, solution: Solution) -> None:
        """The error in the velocity has moved the vehicle and its map, for a time that is uniformly distributed."""
        shift = np.zeros(ekf.state.size)
        shift[POSITION] = shift[ekf.state.columns("clones")[:, POSITION]] = solution.velocity_change
        ekf.covariance = ekf.covariance + self._unconfirmed**2 / 12 * np.outer(shift, shift)

    def _give_up(self, ekf: InertialEkf, is_improbable: bool) -> None:
        """Something may have moved in the picture. If not, the velocity is the likeliest fault, as after a shock."""
        self._counters.refuse("startup_contradicted", _CONTRADICTION)
        self._batch, self.problem, self._failures = None, _CONTRADICTION, self._failures + 1
        if self._failures < _PATIENCE and not is_improbable:
            return
        if self._is_first and (is_improbable or self._prior_velocity_sigma < UNKNOWN_VELOCITY_SIGMA):
            self._counters.compared(START, np.inf)
        self._has_velocity = False
        # It went wrong at some time since the state was last confirmed, and on average half-way.
        self._unconfirmed, effect = (ekf.state.imu.stamp - self._last_seen) / NANOSECONDS, np.zeros((ekf.state.size, 3))
        effect[POSITION], effect[VELOCITY] = self._unconfirmed / 2 * np.eye(3), np.eye(3)
        ekf.covariance += UNKNOWN_VELOCITY_SIGMA**2 * effect @ effect.T
        ekf.add_process_noise(np.r_[BIASES], np.square(self._bias_sigmas))
        self._bias_sigmas = 0.0
