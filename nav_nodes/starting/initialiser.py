"""Starts the filter without knowing the velocity, the biases or the scene's depth, and again when it loses track.

For each frame it does four things:

1. It makes a keyframe of the tracks, and of what the other sensors have measured since the last frame.
2. It solves all its keyframes together, in a `Batch`.
3. If the solution fits the measurements, it puts that into the filter. If not, it begins a new batch.
4. It asks what the solution has shown. Once that includes the scale, it is done, and the filter carries on.
"""

from collections import defaultdict, deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from nav_nodes.filter.filter import Filter
from nav_nodes.filter.projection import LEAST_OBSERVATIONS
from nav_nodes.filter.state import POSITION, VELOCITY
from nav_nodes.motion.imu_state import BIASES
from nav_nodes.motion.inertial import InertialMotion
from nav_nodes.motion.preintegration import Preintegrated
from nav_nodes.rows import is_in
from nav_nodes.sensors.measurements import ImuSample
from nav_nodes.stage import NANOSECONDS, START, Counters
from nav_nodes.starting.batch import Batch
from nav_nodes.starting.keyframe import CameraView, Factor, Keyframe, RangeFactor, StepSource
from nav_nodes.starting.rest import RestDetector
from nav_nodes.starting.solution import Solution

UNKNOWN_VELOCITY_SIGMA = 1000.0  # m/s
_MOST_KEYFRAMES, _MOST_FRAMES, _MOST_SAMPLES = 10, 150, 20_000  # in one batch; these bound time and memory
_RANGES_KEPT = 5  # of each beam between two frames, whose median passes over a false return
_LINEAR_SCALE = 0.1  # the sigma of the scale, as a share, with which the filter can take over
_USABLE_SCALE = 0.25  # the sigma with which the status is tracking
_HOVER_PARALLAX, _HOVER_FRAMES = 1.0, 5  # px, and frames
_MOST_NOISE_GAIN = 4.0
_LEAST_INLIERS = 0.6
_MOST_FAILURES = 2  # batches in a row, after which the velocity is given up

_WAITING = "waiting for a second sight of the first landmarks"
_NO_SCALE = "the scale is not known yet; it takes a range, a change of velocity or initial.velocity"
_NO_MOTION = "the images do not yet tell a move from a turn"
_UNSETTLED = "the first frames and ranges have no clear solution yet"
_CONTRADICTION = "the images do not fit the IMU and the starting state"


@dataclass(frozen=True)
class InitialiserSettings:
    """As in the `ekf` section."""

    gate: float
    track_slip: float
    rest_time: float
    rest_velocity_sigma: float
    frame_wait: float


class Initialiser:
    def __init__(
        self,
        settings: InitialiserSettings,
        motion: InertialMotion,
        odometers: Sequence[StepSource],
        counters: Counters,
        confirmed: int,
        is_restart: bool,
        bias_sigmas: np.ndarray | float = 0.0,
    ) -> None:
        """`confirmed` is the last stamp at which the filter's state was known to be right. If that state proves
        wrong, the IMU's biases may have changed by `bias_sigmas`."""
        self._settings, self._motion, self._odometers, self._counters = settings, motion, odometers, counters
        self._confirmed, self._is_restart, self._bias_sigmas = confirmed, is_restart, bias_sigmas
        self._rests = defaultdict[int, RestDetector](lambda: RestDetector(settings.rest_time))

        # What has been measured since the last frame.
        self._interval: Preintegrated
        self._samples: list[ImuSample] = []
        self._ranges = defaultdict[str, deque[RangeFactor]](lambda: deque(maxlen=_RANGES_KEPT))
        self._readings: dict[str, Callable[[Filter], Factor]] = {}

        # The present batch.
        self._batch: Batch | None = None
        self._frames = 0
        self._first_stamp = 0
        self._prior_velocity_sigma = 0.0
        self._unconfirmed_seconds = 0.0
        """For how long before it the velocity may have been wrong."""

        self._failures = 0
        self._has_velocity = is_restart
        """Whether the velocity is known in metres, whatever the scene's depth."""
        self.problem = _WAITING
        """Why the state cannot be called tracking, if it cannot."""
        self.outliers = np.zeros(0, np.int64)
        """The landmarks that the last frame showed to be false."""
        self.lacks_landmark_at_beam = False
        self.is_done = False

    def add_sample(self, sample: ImuSample) -> None:
        if self._batch:
            self._samples.append(sample)
            if len(self._samples) > _MOST_SAMPLES:
                self._abandon(_WAITING)

    def add_range(self, factor: RangeFactor) -> None:
        self._ranges[factor.sensor].append(factor)

    def add_reading(self, sensor: str, carried_to: Callable[[Filter], Factor]) -> None:
        """Each sensor's last reading before a frame joins that frame."""
        self._readings[sensor] = carried_to

    def add_landmarks(self, ids: np.ndarray) -> None:
        """Those of the filter's that it lacks, which must be tracks of the last frame."""
        if self._batch:
            self._batch.add_landmarks(np.setdiff1d(ids, self._batch.ids))

    def is_solving(self, stamp: int) -> bool:
        """Whether a batch will replace the filter's state, so that an update would be lost.

        A batch that has long had no frame is given up, so that the other sensors are used.
        """
        if self._batch and stamp - self._batch.keyframes[-1].stamp > self._settings.frame_wait * NANOSECONDS:
            self._abandon(_WAITING)
        return self._batch is not None

    def keyframe_at(self, stamp: int, sensor: str) -> Keyframe | None:
        frames = self._batch.keyframes if self._batch else []
        return next((frame for frame in frames if (frame.stamp, frame.view.sensor) == (stamp, sensor)), None)

    def add_frame(self, ekf: Filter, view: CameraView, depth: float) -> int:
        """Returns how many of the tracks it used. `depth` is a guess at the scene's."""
        frame, used, has_room = self._keyframe(ekf, view), 0, False
        self.outliers = self.outliers[:0]
        if batch := self._batch:
            self._interval.extend(self._samples, frame.stamp)
            batch.keyframes.append(frame)
            self._frames += 1
            if is_in(view.ids, batch.ids).sum() < LEAST_OBSERVATIONS:
                has_room = self._make_room(batch)
            elif solution := self._solve(ekf, batch):
                self._assess(solution, frame)
                has_room = self._make_room(batch)
                self._put_into(ekf, solution, is_last=not has_room)
                used = int(is_in(batch.ids, view.ids).sum())
        if not (self.is_done or has_room):
            first = replace(frame, motion=Preintegrated(self._motion.strapdown), rest_sigma=np.inf)
            # What the last batch has used of this frame must not count twice.
            self._begin(ekf, replace(first, ranges=[], factors=[]) if used else first, depth)
        self._samples = []
        self._interval = Preintegrated(self._motion.strapdown)
        return used

    def _keyframe(self, ekf: Filter, view: CameraView) -> Keyframe:
        frame = Keyframe(ekf.stamp, view, self._interval if self._batch else Preintegrated(self._motion.strapdown))
        for readings in self._ranges.values():
            frame.ranges.append(sorted(readings, key=lambda each: each.distance)[len(readings) // 2])
        frame.factors = [carried_to(ekf) for carried_to in self._readings.values()]
        frame.odometry = {source: reading for source in self._odometers if (reading := source.read(ekf.stamp))}
        self._ranges.clear()
        self._readings.clear()
        is_still = self._rests[view.camera.index].is_at_rest(ekf.stamp, view)
        if is_still and not frame.ranges and self._may_be_at_rest(ekf):  # with a range, the images measure a slow drift
            frame.rest_sigma = self._settings.rest_velocity_sigma
        return frame

    def _may_be_at_rest(self, ekf: Filter) -> bool:
        velocity = ekf.state.motion.velocity
        covariance = ekf.covariance[VELOCITY, VELOCITY] + self._settings.rest_velocity_sigma**2 * np.eye(3)
        return bool(velocity @ np.linalg.solve(covariance, velocity) < self._settings.gate)

    def _begin(self, ekf: Filter, frame: Keyframe, depth: float) -> None:
        """What earlier frames knew stays, as the prior."""
        ekf.keep_only_core()
        if self._batch:
            self._unconfirmed_seconds = 0.0
        self._batch = Batch(ekf.state, ekf.covariance, depth, self._settings.track_slip)
        self._batch.keyframes.append(frame)
        self._frames = 1
        self._first_stamp = frame.stamp
        self._prior_velocity_sigma = np.sqrt(np.trace(ekf.covariance[VELOCITY, VELOCITY]))

    def _abandon(self, problem: str) -> None:
        self._batch = None
        self.problem = problem

    def _make_room(self, batch: Batch) -> bool:
        """Thins the keyframes evenly, so that they span ever more time. False if the batch has to end."""
        frames = batch.keyframes
        if len(frames) > _MOST_KEYFRAMES:
            spare = [row for row in range(1, len(frames) - 1) if row not in batch.anchors and not frames[row].fix]
            if not spare or frames[-1].is_at_rest:  # rest will never show the scale
                return False
            batch.remove_keyframe(min(spare, key=lambda row: frames[row + 1].stamp - frames[row - 1].stamp))
        return self._frames < _MOST_FRAMES

    def _solve(self, ekf: Filter, batch: Batch) -> Solution | None:
        """None, with the batch given up, if there is no solution that fits."""
        try:
            solution = batch.solve()
            inliers = solution.landmark_chi2 < self._settings.gate
            # A wrong starting state makes outliers of the very landmarks that would expose it, round the beam.
            if inliers.mean() >= _LEAST_INLIERS and not inliers.all() and not solution.is_improbable:
                self.outliers = batch.ids[~inliers]
                batch.keep_landmarks(inliers)
                solution = batch.solve()
        except np.linalg.LinAlgError:
            self._counters.refuse("update_unsound")
            self._abandon(_WAITING)
            return None
        if solution.is_improbable or inliers.mean() < _LEAST_INLIERS or solution.noise_gain > _MOST_NOISE_GAIN:
            self._counters.compared(batch.keyframes[-1].view.sensor, np.inf)
            self._counters.refuse("startup_contradicted", _CONTRADICTION)
            self._abandon(_CONTRADICTION)
            self._failures += 1
            # Once, something may have moved in the picture. After that, the velocity is the likeliest fault.
            if solution.is_improbable or self._failures >= _MOST_FAILURES:
                self._forget_velocity(ekf, solution.is_improbable)
            return None
        if self._frames > 2:  # two frames fit almost any state
            self._failures = 0
        self._counters.used["startup_frames"] += 1
        return solution

    def _assess(self, solution: Solution, frame: Keyframe) -> None:
        """Sets `problem` and `is_done` by what the solution has shown."""
        agreeing = solution.range_chi2 < self._settings.gate
        self._has_velocity |= frame.is_at_rest
        has_beam_in_view = any(each.is_in_view(frame.view.camera) for each in frame.ranges)
        self.lacks_landmark_at_beam = has_beam_in_view and not len(agreeing)
        if solution.converged:
            self._report_innovations(solution, frame.view.sensor)
        if not solution.converged or (len(agreeing) and agreeing.mean() <= 0.5):
            self._counters.refuse("startup_unsettled", _UNSETTLED)
            self.problem = _UNSETTLED
            return
        is_hovering = self._is_hovering(solution)
        # Where stereo gives the depths, even a move of no length is told from a turn.
        has_direction = solution.has_direction or self._has_depths(solution)
        self._has_velocity |= has_direction and solution.scale_sigma < _USABLE_SCALE
        if self._has_velocity or is_hovering:
            self.problem = ""
            self._confirmed = frame.stamp
        else:
            self.problem = _NO_SCALE if has_direction else _NO_MOTION
        has_scale = solution.scale_sigma < (_USABLE_SCALE if self._frames >= _MOST_FRAMES else _LINEAR_SCALE)
        is_known = (has_direction and has_scale) or (is_hovering and bool(agreeing.any()))
        self.is_done = is_known and len(agreeing) != 1  # a lone range may be a false one

    def _report_innovations(self, solution: Solution, camera: str) -> None:
        for sensor, chi2 in dict(zip(solution.range_sensors, solution.range_chi2, strict=True)).items():
            self._counters.compared(sensor, chi2)
        self._counters.compared(camera, solution.start_nis, solution.state.core_size)
        if not self._is_restart:
            change = solution.velocity_change / (self._prior_velocity_sigma + 1e-300)
            self._counters.compared(START, 3 * change @ change, 3)

    def _has_depths(self, solution: Solution) -> bool:
        agreeing = solution.disparity_chi2 < self._settings.gate
        return self._frames > 2 and bool(agreeing.sum() >= 2 * LEAST_OBSERVATIONS and agreeing.mean() > _LEAST_INLIERS)

    def _is_hovering(self, solution: Solution) -> bool:
        """With no range, a fast camera's first few frames would hide a flight high above the ground."""
        seconds = (solution.state.motion.stamp - self._first_stamp) / NANOSECONDS
        is_long_enough = len(solution.range_chi2) > 0 or seconds >= self._settings.rest_time / 2 > 0
        return solution.parallax < _HOVER_PARALLAX and self._frames >= _HOVER_FRAMES and is_long_enough

    def _put_into(self, ekf: Filter, solution: Solution, is_last: bool) -> None:
        # The last solution of a batch is passed on as it is, or each batch in turn would shrink the scale.
        ekf.state = solution.state if self.is_done or is_last else solution.least_risk()
        ekf.covariance = solution.covariance.copy()
        if not (self.is_done or self._is_hovering(solution)):
            core = slice(ekf.state.core_size)
            ekf.covariance[core, core] += solution.unmodelled_covariance(self._prior_velocity_sigma)
        # The error in the velocity has moved the vehicle and its map, for a time that is uniformly distributed.
        shift = np.zeros(ekf.state.size)
        shift[POSITION] = shift[ekf.state.columns("clones")[:, POSITION]] = solution.velocity_change
        ekf.covariance += self._unconfirmed_seconds**2 / 12 * np.outer(shift, shift)
        self._motion.strapdown.state = ekf.state.motion

    def _forget_velocity(self, ekf: Filter, is_improbable: bool) -> None:
        """It went wrong, as in a shock, at some time since the state was last confirmed, and on average half-way."""
        if not self._is_restart and (is_improbable or self._prior_velocity_sigma < UNKNOWN_VELOCITY_SIGMA):
            self._counters.compared(START, np.inf)
        self._has_velocity = False
        self._unconfirmed_seconds = (ekf.stamp - self._confirmed) / NANOSECONDS
        effect = np.zeros((ekf.state.size, 3))
        effect[POSITION] = self._unconfirmed_seconds / 2 * np.eye(3)
        effect[VELOCITY] = np.eye(3)
        ekf.covariance += UNKNOWN_VELOCITY_SIGMA**2 * effect @ effect.T
        ekf.add_process_noise(np.r_[BIASES], np.square(self._bias_sigmas))
        self._bias_sigmas = 0.0
