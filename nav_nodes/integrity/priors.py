"""Whether a bias or a calibration error that the estimator has learned has left its prior.

With a prior of variance P0 and a posterior of variance P, the estimate's distance from the prior's mean has the
variance P0 - P if the prior is right. The measurements alone put the error P0 / (P0 - P) times as far out, since the
prior holds the estimate back.
"""

from collections.abc import Container, Mapping
from dataclasses import dataclass, replace

import numpy as np

from nav_nodes.navigation.calibration import ErrorPrior, ErrorPriors
from nav_nodes.navigation.state import NavigationState

_LEAST_LEARNED = 0.02  # of the prior's variance; a smaller change may be the linearisation's
_UNLIKELY, _IMPLAUSIBLE = 3.5, 5.0  # sigmas, between which the prior is trusted less and less
GROSS = 8.0  # sigmas


@dataclass(frozen=True)
class Departure:
    prior: ErrorPrior
    block: str
    row: int
    estimate: float
    measured: float
    """What the measurements alone give."""
    sigmas: float
    """Its distance from the prior's mean, in units of sqrt(P0 - P)."""

    @property
    def is_alarming(self) -> bool:
        """Whether it has surely left its prior and seems far outside it, though the estimate has yet to follow."""
        return self.sigmas > _IMPLAUSIBLE and abs(self.measured - self.prior.mean) > GROSS * self.prior.sigma

    def shift(self, state: NavigationState) -> np.ndarray:
        """The error of the whole state if the prior is wrong, scaled by the root of the probability that it is."""
        weight = np.clip((self.sigmas - _UNLIKELY) / (_IMPLAUSIBLE - _UNLIKELY), 0, 1)
        with_error = state.covariance[column := state.mean.at(self.block).start + self.row]
        return np.sqrt(weight) * with_error / with_error[column] * (self.measured - self.estimate)


def worst_departure(
    state: NavigationState, priors: ErrorPriors, walks: Mapping[str, np.ndarray], seconds: float
) -> Departure | None:
    """The error that is least consistent with its prior, or None if all are consistent.

    Each prior is first widened by its random walk in `walks`, over that many seconds.
    """
    worst = None
    for name, block in priors.items():
        if name not in state.mean or len(state.mean[name]) != len(block):
            continue
        at, means = state.mean.at(name), np.array([prior.mean for prior in block])
        before = np.array([prior.sigma for prior in block]) ** 2 + np.square(walks.get(name, 0.0)) * seconds + 1e-18
        learned = np.maximum(before - np.diag(state.covariance)[at], 0) + _LEAST_LEARNED * before
        offsets = state.mean[name] - means
        sigmas = np.abs(offsets) / np.sqrt(learned)
        if sigmas[row := int(sigmas.argmax())] > (worst.sigmas if worst else _UNLIKELY):
            measured = means[row] + offsets[row] * max(before[row] / learned[row], 1)
            worst = Departure(block[row], name, row, state.mean[name][row], measured, float(sigmas[row]))
    return worst


def widened(priors: ErrorPriors, departure: Departure) -> ErrorPriors:
    """The priors, with every sigma that the departure's parameter sets raised to the size of that error."""
    sigma = abs(departure.measured - departure.prior.mean)
    return {
        name: [replace(prior, sigma=sigma) if prior.key == departure.prior.key else prior for prior in block]
        for name, block in priors.items()
    }


def farthest_out(state: NavigationState, priors: ErrorPriors, keys: Container[str]) -> tuple[ErrorPrior, float] | None:
    """Among the errors whose priors those parameters set, and which have been widened: the one that lies farthest
    outside its stated prior, with its estimate. None if all have since been measured inside them."""
    reaches = [
        (abs(value - prior.mean) / (prior.sigma + 1e-9), prior, float(value))
        for name, block in priors.items()
        if name in state.mean
        for prior, value, variance in zip(block, state.mean[name], np.diag(state.covariance_of(name)), strict=False)
        if prior.key in keys and np.hypot(value - prior.mean, variance**0.5) > _IMPLAUSIBLE * prior.sigma
    ]
    return max(reaches, key=lambda reach: reach[0])[1:] if reaches else None
