"""Finds a burn that nobody announced, by the likelihood ratio test of Willsky and Jones.

Each recent span of time is a hypothesis. It has six states in the filter, which push the orbit so faintly that they
change nothing. The filter then works out by itself how a burn in that span would show in every later innovation.
"""

from dataclasses import dataclass, field

import numpy as np

from nav_nodes.filter.filter import Filter
from nav_nodes.filter.state import POSITION, VELOCITY, FilterState
from nav_nodes.motion.orbit_propagation import process_noise
from nav_nodes.solvers import kalman
from nav_nodes.stage import NANOSECONDS
from nav_nodes.world.body import RoundBody

_HYPOTHESES, _WIDTH = 5, 6
_FAINT = 1e-9  # of the speed of a grazing orbit: the push of a hypothesis's states
_SIZES = np.array([1e-4, 1e-3, 1e-2])  # of that speed: the sigmas of the burns that are tried
_EVIDENCE = 14.0  # the logarithm of the Bayes factor at which a burn is accepted
_BLOCK = "burns"
_ORBIT = slice(POSITION.start, VELOCITY.stop)


@dataclass
class _Hypothesis:
    slot: int
    start: int
    end: int
    score: np.ndarray = field(default_factory=lambda: np.zeros(_WIDTH))
    information: np.ndarray = field(default_factory=lambda: np.zeros((_WIDTH, _WIDTH)))

    def columns(self, state: FilterState) -> slice:
        start = state.at(_BLOCK).start + _WIDTH * self.slot
        return slice(start, start + _WIDTH)


class BurnDetector:
    def __init__(self, body: RoundBody) -> None:
        self.grazing_speed = body.grazing_rate * body.radius
        self._hypotheses: list[_Hypothesis] = []

    def consider(self, ekf: Filter, since: int) -> None:
        """Adds the hypothesis of a burn between that stamp and now."""
        if _BLOCK not in ekf.state:
            size = _HYPOTHESES * _WIDTH
            ekf.append(_BLOCK, np.zeros(size), np.zeros((size, ekf.state.size)), np.eye(size))
        if len(self._hypotheses) == _HYPOTHESES:
            self._thin_out(ekf.stamp)
        slot = min(set(range(_HYPOTHESES)) - {each.slot for each in self._hypotheses})
        self._hypotheses.append(_Hypothesis(slot, since, ekf.stamp))
        columns, root = self._hypotheses[-1].columns(ekf.state), self._root(ekf.stamp - since, _FAINT)
        ekf.covariance[columns] = ekf.covariance[:, columns] = 0
        ekf.covariance[columns, columns] = np.eye(_WIDTH)
        ekf.covariance[_ORBIT, columns], ekf.covariance[columns, _ORBIT] = root, root.T
        ekf.covariance[_ORBIT, _ORBIT] += root @ root.T

    def _thin_out(self, now: int) -> None:
        """Merges the span that is shortest for its age into the next, so that a few spans reach far back."""
        spans = self._hypotheses
        row = int(np.argmin([(each.end - each.start) / (now - each.start) for each in spans[:-1]]))
        gone = spans.pop(row)
        if row:
            spans[row].start = gone.start

    def observe(self, state: FilterState, update: kalman.Update) -> None:
        for each in self._hypotheses:
            signature = update.root[:, each.columns(state)]
            each.score += update.innovations @ signature
            each.information += signature.T @ signature

    def correct(self, ekf: Filter) -> bool:
        """Puts the likeliest burn into the filter if the evidence is enough, and returns whether it was."""
        best, most = None, _EVIDENCE
        for each in self._hypotheses:
            strengths, axes = np.linalg.eigh(each.information)
            scores = each.score @ axes
            for variance in (_SIZES / _FAINT) ** 2:
                variances = 1 / (strengths.clip(0) + 1 / variance)
                evidence = (scores**2 @ variances + np.log(variances / variance).sum()) / 2
                if evidence > most:
                    best, most = (each, axes @ (variances * scores), axes * np.sqrt(variances)), evidence
        if best is None:
            return False
        hypothesis, mean, root = best
        effects = ekf.covariance[:, hypothesis.columns(ekf.state)].copy()
        effects[ekf.state.at(_BLOCK)] = 0
        ekf.state = ekf.state.corrected(effects @ mean)
        ekf.covariance += effects @ root @ (effects @ root).T
        self.forget()
        return True

    def allow(self, ekf: Filter, since: int) -> None:
        """Adds the noise of a burn of the greatest size, at any time between that stamp and now."""
        root = self._root(ekf.stamp - since, _SIZES[-1])
        ekf.covariance[_ORBIT, _ORBIT] += root @ root.T

    def forget(self) -> None:
        self._hypotheses = []

    def _root(self, nanoseconds: int, size: float) -> np.ndarray:
        """The square root of the orbit's covariance from a burn of that size, at any time in that span."""
        seconds = nanoseconds / NANOSECONDS
        return kalman.square_root(process_noise(seconds, size * self.grazing_speed / np.sqrt(seconds)))
