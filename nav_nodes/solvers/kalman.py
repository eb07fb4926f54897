"""The measurement update that the Kalman filters share: gated, iterated, and symmetric by construction."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import linalg

Model = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]
"""At a correction of the state: the measurements less their predictions, and the predictions' Jacobian, in sigmas."""

_MOST_ITERATIONS = 6
_SETTLED = 0.05  # sigmas by which the linear model may be wrong
_RETRIES = 2


@dataclass(frozen=True)
class Update:
    correction: np.ndarray
    explained: np.ndarray
    """The covariance falls by this, transposed, times itself."""
    residuals: np.ndarray
    converged: bool = True
    """If not, each measurement has counted as that much noisier as the linear model was wrong about it."""


def square_root(covariance: np.ndarray) -> np.ndarray:
    """Lower triangular L, where L Lᵀ is the covariance. Its variances may differ by any factor, or be zero."""
    sigmas = np.sqrt(np.abs(np.diag(covariance)))
    scales = np.where(sigmas > 0, sigmas, 1)
    return sigmas[:, None] * np.linalg.cholesky(covariance / np.outer(scales, scales) + 1e-12 * np.eye(len(sigmas)))


def _nis(covariance: np.ndarray, residuals: np.ndarray, jacobian: np.ndarray) -> np.ndarray:
    """The chi-square of each two-number observation, taken alone."""
    blocks, errors = jacobian.reshape(-1, 2, len(covariance)), residuals.reshape(-1, 2, 1)
    spread = (jacobian @ covariance).reshape(blocks.shape) @ blocks.transpose(0, 2, 1) + np.eye(2)
    return (errors * np.linalg.solve(spread, errors)).sum(axis=(1, 2))


def iterated_update(
    covariance: np.ndarray, model: Model, at_zero: tuple[np.ndarray, np.ndarray] | None = None
) -> Update:
    """Raises LinAlgError if it is unsound. `at_zero` is the model with no correction, if that is already known."""
    correction = np.zeros(len(covariance))
    residuals, jacobian = at_zero or model(correction)
    steps = []
    for _ in range(_MOST_ITERATIONS):
        innovation, linear = residuals + jacobian @ correction, jacobian
        correction, explained = _linear_update(covariance, innovation, linear, np.ones(len(innovation)))
        residuals, jacobian = model(correction)
        expected = innovation - linear @ correction
        if np.abs(errors := residuals - expected).max() < _SETTLED:
            return Update(correction, explained, residuals)
        cost = residuals @ residuals + expected @ linear @ correction  # the second term is the prior's
        steps.append((cost, innovation, linear, errors))
    # Iterations that are closing in go one further. Those that have run away fall back on their best step.
    steps.insert(0, (cost, residuals + jacobian @ correction, jacobian, errors))
    _, innovation, linear, errors = min(steps, key=lambda step: step[0])
    correction, explained = _linear_update(covariance, innovation, linear, 1 + errors**2)
    return Update(correction, explained, model(correction)[0], converged=False)


def _linear_update(
    covariance: np.ndarray, innovation: np.ndarray, jacobian: np.ndarray, variances: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The correction, and `Update.explained`."""
    cross = jacobian @ covariance
    root = np.linalg.cholesky(cross @ jacobian.T + np.diag(variances))
    explained = linalg.solve_triangular(root, cross, lower=True, check_finite=False)
    correction = explained.T @ linalg.solve_triangular(root, innovation, lower=True, check_finite=False)
    if not np.isfinite(correction).all():
        raise np.linalg.LinAlgError
    return correction, explained


def robust_update(
    covariance: np.ndarray, model_of: Callable[[np.ndarray], Model], count: int, gate: float
) -> tuple[Update | None, np.ndarray]:
    """An update from those of `count` two-number observations that fit, and which they are.

    The gate is wide while the pose is in doubt, so what still misfits afterwards is taken out too.
    """
    residuals, jacobian = model_of(np.ones(count, bool))(np.zeros(len(covariance)))
    good = _nis(covariance, residuals, jacobian) < gate
    for retries in range(_RETRIES, -1, -1):
        if not good.any():
            break
        update = iterated_update(covariance, model_of(good), (residuals[good.repeat(2)], jacobian[good.repeat(2)]))
        misfits = (update.residuals.reshape(-1, 2) ** 2).sum(axis=1)
        if misfits.max() < gate or not retries:
            return update, good
        good[good] = misfits < max(gate, misfits.max() / 4)
    return None, good


@dataclass(frozen=True)
class ScaleConstraint:
    """Keeps a filter from learning scale from a camera.

    Making everything larger changes no bearing, but which error vector does that depends on the estimate. Jacobians
    taken at one estimate would seem to see the direction that the covariance holds from another.
    """

    reader: np.ndarray
    """Reads the error of scale off an error vector."""
    shift: Callable[[np.ndarray], np.ndarray]
    """How a correction changes the error vector that makes everything larger."""

    @staticmethod
    def reader_for(covariance: np.ndarray, places: np.ndarray, inverse_depths: np.ndarray) -> np.ndarray:
        """A mean over the landmarks whose inverse depths lie at `places`, the surest counting most."""
        weights, reader = 1 / (np.abs(covariance[places, places]) + 1e-300), np.zeros(len(covariance))
        reader[places] = -weights * inverse_depths / (weights @ inverse_depths**2 + 1e-300)
        return reader

    def guarded(self, model: Model) -> Model:
        def at(correction: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            residuals, jacobian = model(correction)
            if correction.any():
                jacobian = jacobian + np.outer(jacobian @ self.shift(correction), self.reader)
            return residuals, jacobian

        return at

    def apply(self, covariance: np.ndarray, update: Update) -> None:
        """The update's fall in covariance, with the scale's doubt carried over to the new estimate."""
        shift, explained = self.shift(update.correction), update.explained
        with_scale = covariance @ self.reader - explained.T @ (explained @ self.reader)
        with_scale += shift * (self.reader @ with_scale) / 2
        covariance -= np.vstack([explained, -shift, -with_scale]).T @ np.vstack([explained, with_scale, shift])


class NoiseGain:
    """A factor on the observations' stated noise, which rises when their residuals call for it."""

    _MOST = 8.0

    def __init__(self) -> None:
        self.value = 1.0

    def learn(self, update: Update | None, good: np.ndarray) -> None:
        misfits = np.linalg.norm(update.residuals.reshape(-1, 2), axis=1) if update else np.zeros(0)
        # The median for a pair of unit normals is 1.18, and the fit takes some of that.
        typical = np.median(np.append(misfits, np.full((~good).sum(), 4.0))) / 1.18
        self.value = float(np.clip(self.value * typical**0.3, 1, self._MOST))
