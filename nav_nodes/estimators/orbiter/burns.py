"""Finds a burn that nobody announced, by the likelihood ratio test of Willsky and Jones.

Each recent span of time is a suspect. It has six states in the filter, which push the orbit so faintly that they change
nothing. The filter then works out by itself how a burn in that span would show in every later state and innovation.
"""

from dataclasses import dataclass, field

import numpy as np

from nav_nodes.solvers.kalman import Update

SUSPECTS, WIDTH = 5, 6
FAINT = 1e-9  # of the speed of a grazing orbit: the push of a suspect's states
SIZES = np.array([1e-4, 1e-3, 1e-2])  # of that speed: the sigmas of the burns that are tried
_EVIDENCE = 14.0  # the logarithm of the Bayes factor at which a burn is accepted
_SURE_FRAMES = 6


@dataclass
class _Suspect:
    slot: int
    start: int
    end: int
    score: np.ndarray = field(default_factory=lambda: np.zeros(WIDTH))
    information: np.ndarray = field(default_factory=lambda: np.zeros((WIDTH, WIDTH)))

    @property
    def columns(self) -> slice:
        return slice(WIDTH * self.slot, WIDTH * (self.slot + 1))


@dataclass(frozen=True)
class Burn:
    """A suspect's states as they must really have been."""

    columns: slice
    mean: np.ndarray
    covariance: np.ndarray


class BurnDetector:
    def __init__(self) -> None:
        self._suspects: list[_Suspect] = []

    def suspect(self, start: int, end: int) -> slice:
        """Returns the columns for a new span. Older ones are thinned out, so that they reach far back."""
        suspects = self._suspects
        if len(suspects) == SUSPECTS:
            row = int(np.argmin([(each.end - each.start) / (end - each.start) for each in suspects[:-1]]))
            gone = suspects.pop(row)
            suspects[row].start = gone.start if row else suspects[row].start
        slot = min(set(range(SUSPECTS)) - {each.slot for each in suspects})
        suspects.append(_Suspect(slot, start, end))
        return suspects[-1].columns

    def observe(self, update: Update, states: slice) -> None:
        for each in self._suspects:
            signature = update.root[:, states][:, each.columns]
            each.score += update.innovations @ signature
            each.information += signature.T @ signature

    def found(self) -> Burn | None:
        """The likeliest burn, if the evidence is enough. Every suspect is then dropped."""
        best, most = None, _EVIDENCE
        for each in self._suspects:
            strengths, axes = np.linalg.eigh(each.information)
            for variance in (SIZES / FAINT) ** 2:
                variances, scores = 1 / (strengths.clip(0) + 1 / variance), each.score @ axes
                if (evidence := (scores**2 @ variances + np.log(variances / variance).sum()) / 2) > most:
                    best, most = Burn(each.columns, axes @ (variances * scores), axes * variances @ axes.T), evidence
        if best:
            self._suspects = []
        return best


class FitHistory:
    """How well recent frames have fitted the orbit, which tells how long ago an unnoticed burn may have been."""

    def __init__(self, stamp: int) -> None:
        self.fitted_stamp, self.was_refused = stamp, False
        self.sure_stamp = stamp
        """Of the newest frame that ended a run of good ones. New landmarks can hide a burn in their depths."""
        self.run = 0
        """Frames in a row that have used enough landmarks."""
        self._since_burn = _SURE_FRAMES

    @property
    def had_recent_burn(self) -> bool:
        return self._since_burn < _SURE_FRAMES

    def fitted(self, stamp: int, has_enough: bool) -> None:
        self.fitted_stamp, self.was_refused = stamp, False
        self.run, self._since_burn = self.run + 1 if has_enough else 0, self._since_burn + 1
        if self.run >= _SURE_FRAMES and not self.had_recent_burn:
            self.sure_stamp = stamp

    def burnt(self) -> None:
        self._since_burn = 0
