"""A few frames and the IMU's samples between them, solved together by Gauss-Newton.

The unknowns are the error of the prior, the IMU's noise in each interval (both whitened), and the landmarks. The
measurement models are the filter's own, so the solution and its covariance become the filter's state.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from nav_nodes import heuristics
from nav_nodes.filter.projection import LEAST_OBSERVATIONS
from nav_nodes.filter.state import POSITION, TURN, VELOCITY, AnchoredLandmarks, FilterState, PoseClones
from nav_nodes.geometry.pose import Pose, left_jacobian, rotation_matrix, skew
from nav_nodes.matrices import block_diagonal, least_squares_root, solve_lower, solve_upper
from nav_nodes.motion import imu_state
from nav_nodes.motion.imu_state import BIASES, FORCE_BIAS
from nav_nodes.rows import is_in, shared_rows
from nav_nodes.solvers.kalman import square_root
from nav_nodes.starting.keyframe import Keyframe, dense
from nav_nodes.starting.solution import Solution

_FLAT, _RELIEF = 0.05, 1.0  # the spread of the inverse depths, as a share of their mean
_TRIANGULATED = 30.0  # the same where stereo gives the depth; less would bend the rig to flatten the scene
_RELIEF_CHI2 = 3.0  # for each landmark, the fall that shows relief; fitting noise gives 1
_RELIEF_PARALLAX = 20.0  # px; with more, noise moves a depth by too little to matter
_RELIEF_GAIN = 1.3  # residuals of this many sigmas from a flat scene show relief too
_MEDIAN_CHI2 = 1.386  # of two degrees of freedom
_CAUCHY_CHI2 = 6.0
_HUBER_SIGMAS = 2.0  # for ranges, of which there are few: a convex loss ends at their median, wherever it starts
_MOST_ITERATIONS = 15
_MOST_TRIALS = 5  # of ever shorter steps
_CONVERGED = 0.5  # the fall in chi-square that a further step would bring
_MOST_SHRINKING = 0.8  # of the mean inverse depth in one step, so that it stays positive
_TRIAL_PARALLAXES = 256 / 2.0 ** np.arange(10)  # px; the depths that would give these are tried
_DEPTH_EVIDENCE = 100.0  # the factor by which another depth must lower the chi-square


@dataclass(frozen=True)
class _Linearisation:
    states: list[FilterState]
    last_by_unknowns: np.ndarray
    residuals: np.ndarray
    """Two for each observation, one for each range, two for each stereo match, and then the priors', all in sigmas."""
    jacobian: np.ndarray
    rows: np.ndarray
    """The landmark of each observation."""
    ranges: slice
    range_sensors: list[str]
    disparities: slice

    @cached_property
    def chi2(self) -> np.ndarray:
        return (self.residuals[: self.ranges.start].reshape(-1, 2) ** 2).sum(axis=1)

    @cached_property
    def disparity_chi2(self) -> np.ndarray:
        return (self.residuals[self.disparities].reshape(-1, 2) ** 2).sum(axis=1)

    @cached_property
    def later_median_chi2(self) -> float:
        """A landmark's first observation only places it, so those are left out."""
        later = np.delete(self.chi2, np.unique(self.rows, return_index=True)[1])
        return float(np.median(later)) if len(later) else 0.0

    @property
    def noise_gain(self) -> float:
        return float(np.sqrt(max(self.later_median_chi2 / _MEDIAN_CHI2, 1)))

    def factorise(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """R and d, where R x = d is the step."""
        jacobian, residuals = weights[:, None] * self.jacobian, weights * self.residuals
        if not (np.isfinite(jacobian).all() and np.isfinite(residuals).all()):
            raise np.linalg.LinAlgError
        return least_squares_root(jacobian, residuals)

    def weights(self) -> np.ndarray:
        weights, variance = np.ones(len(self.residuals)), self.noise_gain**2
        weights[: self.ranges.start] = (variance + self.chi2 / _CAUCHY_CHI2).repeat(2) ** -0.5
        weights[self.ranges] = np.maximum(np.abs(self.residuals[self.ranges]) / _HUBER_SIGMAS, 1) ** -0.5
        weights[self.disparities] = (1 + self.disparity_chi2 / _CAUCHY_CHI2).repeat(2) ** -0.5
        return weights


class Batch:
    def __init__(self, prior: FilterState, covariance: np.ndarray, depth: float, drift: float) -> None:
        """`prior` has no landmarks. `depth` is a guess at the scene's, and `drift` is `ekf.track_slip`."""
        self._prior, self._root = prior, square_root(covariance)
        self._depth, self._drift, self._core = depth, drift, prior.size
        self._error = np.zeros(self._core)
        self._has_relief = False
        self._is_depth_tested = False
        self.keyframes: list[Keyframe] = []
        self.ids, self._landmarks, self.anchors = np.zeros(0, np.int64), np.zeros((0, 3)), np.zeros(0, int)
        """Each landmark's id, and the keyframe in which it began."""
        self._triangulated = np.zeros(0, np.int64)

    def add_landmarks(self, ids: np.ndarray) -> None:
        """Of tracks in the last keyframe, where stereo puts them, or else at the scene's typical depth."""
        last = self.keyframes[-1].view
        inverse_depth = self._landmarks[:, 2].mean() if len(self.ids) else 1 / self._depth
        ids, seen, _ = np.intersect1d(last.ids, ids, return_indices=True)
        new = last.camera.pinhole.rays(last.pixels[seen])
        new[:, 2] = last.stereo.inverse_depths(ids) if last.stereo else np.nan
        unknown = np.isnan(new[:, 2])
        if (~unknown).sum() >= LEAST_OBSERVATIONS:
            self._has_relief = self._is_depth_tested = True
            inverse_depth = np.median(new[~unknown, 2])
            self._depth = self._depth if len(self.ids) else 1 / inverse_depth
        new[unknown, 2] = inverse_depth
        self._triangulated = np.concatenate([self._triangulated, ids[~unknown]])
        self._landmarks = np.concatenate([self._landmarks, new])
        self.ids = np.concatenate([self.ids, ids])
        self.anchors = np.concatenate([self.anchors, np.full(len(ids), len(self.keyframes) - 1)])

    def keep_landmarks(self, keep: np.ndarray) -> None:
        self.ids, self._landmarks, self.anchors = self.ids[keep], self._landmarks[keep], self.anchors[keep]

    def remove_keyframe(self, number: int) -> None:
        """One that is neither an anchor nor the last."""
        gone, later = self.keyframes.pop(number), self.keyframes[number]
        gone.motion.join(later.motion)
        later.motion, later.noise = gone.motion, (gone.noise + later.noise) / np.sqrt(2)
        self.anchors = self.anchors - (self.anchors > number)

    def solve(self) -> Solution:
        """Raises LinAlgError if it is unsound.

        With little parallax, free depths would be fitted to noise and would then seem to tell a move from a turn. So
        until the images show relief, the model is linearised round a flat scene, and the depths get one step from it.
        """
        if not self._is_depth_tested:
            self._test_depth()
        unknowns = self._unknowns()
        if not self._has_relief:
            flat, _, _, converged = self._minimise(unknowns, _FLAT)
            self._store(flat)
            now = self._linearise(flat, _RELIEF, pooled=True)
            root, target = now.factorise(weights := now.weights())
            self._has_relief = (
                target @ target > _RELIEF_CHI2 * len(self.ids)
                or now.noise_gain > _RELIEF_GAIN
                or self._parallax(now) > _RELIEF_PARALLAX
            )
            if not self._has_relief:
                stepped = self._descend(flat, solve_upper(root, target), now, weights, _RELIEF)
                return self._solution(*(stepped or (flat, now)), root, converged)
            unknowns = flat
        unknowns, now, root, converged = self._minimise(unknowns, _RELIEF)
        self._store(unknowns)
        return self._solution(unknowns, now, root, converged)

    def _unknowns(self) -> np.ndarray:
        return np.concatenate([self._error, *(frame.noise for frame in self.keyframes), self._landmarks.ravel()])

    def _test_depth(self) -> None:
        """Replaces the guessed depth if, with the motion that the prior and the IMU give, a greater fits far better.

        Gauss-Newton cannot leave a guess so near that the predicted move passes through the landmarks.
        """
        self._is_depth_tested = True
        guessed, as_guessed = self._landmarks, self._linearise(self._unknowns(), _FLAT)
        factors = self._parallax(as_guessed) / _TRIAL_PARALLAXES

        def median_chi2(factor: float) -> float:
            self._landmarks = guessed / [1, 1, factor]
            return self._linearise(self._unknowns(), _FLAT).later_median_chi2

        chi2 = {factor: median_chi2(factor) for factor in factors[factors > 1].tolist()}
        best = min(chi2, key=chi2.__getitem__, default=1.0)
        is_bounded = 1 < best < factors[-1]  # a still image fits best at infinity, which is no depth
        factor = best if is_bounded and chi2[best] * _DEPTH_EVIDENCE < as_guessed.later_median_chi2 else 1.0
        self._landmarks = guessed / [1, 1, factor]
        self._depth *= factor

    def _minimise(self, unknowns: np.ndarray, spread: float) -> tuple[np.ndarray, _Linearisation, np.ndarray, bool]:
        """The solution, the model and the root of its information there, and whether it has converged."""
        now = self._linearise(unknowns, spread)
        for iteration in range(_MOST_ITERATIONS + 1):
            root, target = now.factorise(weights := now.weights())
            if target @ target < _CONVERGED or iteration == _MOST_ITERATIONS:
                break
            if (better := self._descend(unknowns, solve_upper(root, target), now, weights, spread)) is None:
                break
            unknowns, now = better
        return unknowns, now, root, bool(target @ target < _CONVERGED)

    def _store(self, unknowns: np.ndarray) -> None:
        """As the start of the next solve."""
        first = len(unknowns) - self._landmarks.size
        self._error, self._landmarks = unknowns[: self._core], unknowns[first:].reshape(-1, 3)
        biases = self._prior.motion.biases + self._root[BIASES] @ self._error
        for frame, noise in zip(self.keyframes, unknowns[self._core : first].reshape(-1, imu_state.SIZE), strict=True):
            frame.noise = noise
            frame.motion.relinearise(biases)

    def _descend(
        self, unknowns: np.ndarray, step: np.ndarray, now: _Linearisation, weights: np.ndarray, spread: float
    ) -> tuple[np.ndarray, _Linearisation] | None:
        """As much of the step as lowers the cost."""
        inverse_depths = slice(len(unknowns) - self._landmarks.size + 2, None, 3)
        growth = step[inverse_depths].mean() / unknowns[inverse_depths].mean()
        # Images see translation times inverse depth. Keeping that product linear follows the valley of scale.
        translation = np.zeros(self._core)
        for block in (VELOCITY, FORCE_BIAS):
            translation[block] = self._root[block] @ step[: self._core]
        whitened = solve_lower(self._root + 1e-300 * np.eye(self._core), translation)
        share = min(1.0, _MOST_SHRINKING / max(-growth, 1e-9))
        for _ in range(_MOST_TRIALS):
            trial = unknowns + share * step
            trial[: self._core] += share * whitened * (1 / (1 + share * growth) - 1)
            then = self._linearise(trial, spread)
            if np.sum((weights * then.residuals) ** 2) < np.sum((weights * now.residuals) ** 2):
                return trial, then
            share /= 3
        return None

    def _linearise(self, unknowns: np.ndarray, spread: float, pooled: bool = False) -> _Linearisation:
        first = len(unknowns) - self._landmarks.size
        states, by_unknowns = self._trajectory(unknowns, first)
        observations, ranges, disparities, others, landmarks, range_sensors = [], [], [], [], [], []
        for number, (frame, state, core) in enumerate(zip(self.keyframes, states, by_unknowns[:-1], strict=True)):
            view, chain = frame.view, np.vstack([core, by_unknowns[-1]])
            rows, seen = shared_rows(self.ids, view.ids)
            rows, seen = rows[self.anchors[rows] <= number], seen[self.anchors[rows] <= number]
            landmarks.append(rows)
            observations.append(_chained(frame.observations(state, rows, seen, self._drift, pooled), chain))
            for each in frame.ranges:
                ranged = each.linearise(state, view.camera, rows, view.pixels[seen], len(self.keyframes))
                ranges.append(_chained(dense(ranged, state), chain))
                range_sensors += [each.sensor] * len(ranged[0])
            if view.stereo:
                disparities.append(_chained(dense(view.stereo.linearise(state, rows), state), chain))
            others += [_chained(dense(each, state), chain) for each in frame.other_measurements(state)]
        others += self._steps(states, by_unknowns)
        blocks = [*observations, *ranges, *disparities, *others, (-unknowns[:first], np.eye(first, len(unknowns)))]
        blocks.append(self._depth_prior(unknowns[first + 2 :: 3], spread, len(unknowns)))
        ends = np.cumsum([sum(len(residuals) for residuals, _ in kind) for kind in (observations, ranges, disparities)])
        return _Linearisation(
            states,
            block_diagonal(chain, np.eye(self._landmarks.size)),
            np.concatenate([residuals for residuals, _ in blocks]),
            np.vstack([jacobian for _, jacobian in blocks]),
            np.concatenate(landmarks),
            slice(ends[0], ends[1]),
            range_sensors,
            slice(ends[1], ends[2]),
        )

    def _steps(
        self, states: list[FilterState], by_unknowns: list[np.ndarray]
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        for number, (earlier, later) in enumerate(pairwise(self.keyframes)):
            for source in earlier.odometry.keys() & later.odometry.keys():
                readings = earlier.odometry[source], later.odometry[source]
                residuals, by_start, by_end = source.linearise(*readings, *states[number : number + 2])
                jacobian = by_start @ by_unknowns[number] + by_end @ by_unknowns[number + 1]
                yield residuals, np.pad(jacobian, ((0, 0), (0, self._landmarks.size)))

    def _start(self, error: np.ndarray) -> tuple[FilterState, np.ndarray]:
        """The prior after that error, and the Jacobian of its invariant error.

        It turns about the vehicle and then shifts, so that a large turn of the heading leaves the position alone.
        """
        prior, by_error = self._prior.motion, np.eye(self._core)
        turn, by_turn = _heading_last(error[TURN])
        turned = rotation_matrix(turn) @ prior.pose.position
        shift = error[POSITION] + np.cross(error[TURN], prior.pose.position) + prior.pose.position - turned
        by_error[TURN, TURN] = by_turn
        by_error[POSITION, TURN] = skew(shift + turned) @ by_turn - skew(prior.pose.position)
        by_error[VELOCITY, TURN] = skew(error[VELOCITY]) @ by_turn
        motion = prior.moved(np.concatenate([turn, error[3:]]), shift, error[VELOCITY])
        return self._prior.corrected(error).replaced(motion=motion), by_error

    def _trajectory(self, unknowns: np.ndarray, first: int) -> tuple[list[FilterState], list[np.ndarray]]:
        """The state at each keyframe. Also the Jacobian of each one's core and, after those, of the anchors."""
        state, by_error = self._start(self._root @ unknowns[: self._core])
        by_unknowns = by_error @ self._root @ np.eye(self._core, first)
        states, jacobians, own = [], [], imu_state.SIZE
        for number, frame in enumerate(self.keyframes):
            noise = slice(self._core + own * number, self._core + own * (number + 1))
            motion, transition, by_noise = frame.motion.apply(state.motion, unknowns[noise])
            state = state.replaced(motion=motion)
            by_unknowns = np.vstack([transition @ by_unknowns[:own], by_unknowns[own:]])
            by_unknowns[:own, noise] = by_noise
            states.append(state)
            jacobians.append(by_unknowns)
        numbers, anchors = np.unique(self.anchors, return_inverse=True)
        poses = [states[n].camera_pose(self.keyframes[n].view.camera) for n in numbers]
        clones = PoseClones.of([pose for pose, _ in poses])
        landmarks = AnchoredLandmarks(self.ids, unknowns[first:].reshape(-1, 3), anchors)
        by_anchor = np.vstack([by_core @ jacobians[n] for n, (_, by_core) in zip(numbers, poses, strict=True)])
        return [state.replaced(clones=clones, landmarks=landmarks) for state in states], [*jacobians, by_anchor]

    def _depth_prior(self, inverse_depths: np.ndarray, spread: float, size: int) -> tuple[np.ndarray, np.ndarray]:
        """Each inverse depth is their mean, give or take that share `spread` of it, and that mean is hardly known."""
        count, mean = len(inverse_depths), inverse_depths.mean()
        spreads = np.where(is_in(self.ids, self._triangulated), _TRIANGULATED, spread)
        jacobian = np.zeros((count + 1, size))
        sigma = (
            heuristics.RESTING_LOG_DEPTH_SIGMA if self.keyframes[-1].is_at_rest else heuristics.SCENE_LOG_DEPTH_SIGMA
        )
        jacobian[:, size - 3 * count + 2 :: 3] = np.vstack(
            [
                (np.eye(count) - inverse_depths[:, None] / (mean * count)) / spreads[:, None],
                np.full(count, 1 / (count * sigma)),
            ]
        )
        return np.append((1 - inverse_depths / mean) / spreads, -np.log(mean * self._depth) / sigma), jacobian / mean

    def _parallax(self, now: _Linearisation) -> float:
        positions = np.array([state.motion.pose.position for state in now.states])
        baseline = np.linalg.norm(positions - positions[0], axis=1).max()
        return float(baseline * self._landmarks[:, 2].mean() * self.keyframes[-1].view.camera.pinhole.fx)

    def _solution(self, unknowns: np.ndarray, now: _Linearisation, root: np.ndarray, converged: bool) -> Solution:
        factor = solve_lower(root.T, now.last_by_unknowns.T).T
        worst = np.zeros(len(self.ids))
        np.maximum.at(worst, now.rows, now.chi2 / now.noise_gain**2)
        return Solution(
            now.states[-1],
            factor @ factor.T,
            converged,
            travel=now.states[-1].motion.pose.position - now.states[0].motion.pose.position,
            parallax=self._parallax(now),
            velocity_change=self._root[VELOCITY] @ unknowns[: self._core],
            start_nis=float(np.sum(unknowns[: self._core] ** 2)),
            noise_gain=now.noise_gain,
            landmark_chi2=worst,
            range_chi2=now.residuals[now.ranges] ** 2,
            range_sensors=now.range_sensors,
            disparity_chi2=now.disparity_chi2,
        )


def _heading_last(angles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rotation vector of a tilt by x and y and then a turn by z about the vertical, and its left Jacobian.

    Gravity shows the tilt and not the heading. In one rotation vector the two would mix, and a large correction of
    the tilt would then seem to measure the heading.
    """
    tilt, turn = angles * [1, 1, 0], rotation_matrix(angles * [0, 0, 1])
    jacobian = np.column_stack([turn @ left_jacobian(tilt)[:, :2], [0, 0, 1]])
    return Pose.identity().step_to(Pose(turn @ rotation_matrix(tilt), np.zeros(3)))[3:], jacobian


def _chained(model: tuple[np.ndarray, np.ndarray], chain: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From a Jacobian by the filter's state to one by the unknowns. `chain` is that of the core and the anchors."""
    residuals, jacobian = model
    return residuals, np.hstack([jacobian[:, : len(chain)] @ chain, jacobian[:, len(chain) :]])
