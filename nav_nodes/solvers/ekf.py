"""An error-state extended Kalman filter over named blocks."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np

from nav_nodes.navigation.blocks import Blocks
from nav_nodes.solvers import kalman

_MANY_ROWS = 100
State = TypeVar("State", bound=Blocks)
Model = Callable[[State], tuple[np.ndarray, kalman.LinearMap]]
"""At a state: the measurements less their predictions, and the predictions' Jacobian, both in sigmas."""


@dataclass(frozen=True)
class ObservabilityConstraint:
    """A direction n(x) of the error that some measurements cannot see, such as a camera's scale.

    It changes with the estimate, so a Jacobian H taken at one estimate would seem to see the direction that the
    covariance holds from another. With d = n(x + correction) - n(x), H becomes H (I + d rᵀ) and, after the update,
    P becomes (I + d rᵀ) P (I + d rᵀ)ᵀ.
    """

    direction: Callable[[Blocks], np.ndarray]
    reader: Callable[[Blocks, np.ndarray], np.ndarray]
    """From the state and its covariance: r, where rᵀe is how far an error e lies along n."""


@dataclass(frozen=True)
class _Trial(Generic[State]):
    """A state before and after a correction, with the constraint's d and r between them."""

    before: State
    correction: np.ndarray
    state: State
    shift: np.ndarray
    reader: np.ndarray


@dataclass(frozen=True)
class _Constrained:
    """H (I + d rᵀ), which would be dense if it were multiplied out."""

    jacobian: kalman.LinearMap
    trial: _Trial[Any]

    def __matmul__(self, matrix: np.ndarray) -> np.ndarray:
        return self.jacobian @ matrix + np.multiply.outer(self.jacobian @ self.trial.shift, self.trial.reader @ matrix)


class Ekf(Generic[State]):
    """The covariance lies in one of two buffers, and moves to the other when the state changes its size.

    They grow only while the state does. Copy any part of it that is to be kept.
    """

    def __init__(self, state: State, covariance: np.ndarray, constraint: ObservabilityConstraint | None = None) -> None:
        self.state, self.covariance, self._constraint = state, covariance, constraint
        self._tried: _Trial[State] | None = None
        self._used = self._spare = np.zeros(0)

    def _scratch(self, rows: int, columns: int) -> np.ndarray:
        if rows * columns > len(self._spare):
            self._spare = np.empty(2 * rows * columns)
        return self._spare[: rows * columns].reshape(rows, columns)

    def _next_buffer(self, rows: int, columns: int) -> np.ndarray:
        """Uninitialised, for the caller to fill from the one in use, whose place it takes."""
        resized = self._scratch(rows, columns)
        self._used, self._spare = self._spare, self._used
        return resized

    def covariance_of(self, name: str) -> np.ndarray:
        return self.covariance[self.state.at(name), self.state.at(name)]

    def predict(self, name: str, block: Any, transition: np.ndarray, noise: np.ndarray) -> None:
        kalman.propagate(self.covariance, self.state.at(name), transition, noise)
        self.state = self.state.replaced(**{name: block})

    def decay(self, name: str, kept: np.ndarray | float, sigmas: np.ndarray | float = 1.0) -> None:
        """A step of a vector of Gauss-Markov processes, which keep those shares of their values."""
        kept = np.broadcast_to(kept, self.state[name].shape)
        self.predict(name, kept * self.state[name], np.diag(kept), np.diag(sigmas**2 * (1 - kept**2)))

    def add_process_noise(self, columns: np.ndarray, variances: np.ndarray) -> None:
        self.covariance[columns, columns] += variances

    def augment(self, name: str, rows: Any, jacobian: np.ndarray, noise: np.ndarray | float = 0.0) -> None:
        """Appends to a table. The new errors are J e + noise, where J may leave out columns of zeros at its end."""
        size, end, used = self.state.size, self.state.at(name).stop, jacobian.shape[1]
        cross = jacobian @ self.covariance[:used]
        own = cross[:, :used] @ jacobian.T + noise
        grown, new = self._next_buffer(size + len(own), size + len(own)), slice(end, end + len(own))
        parts = (slice(end), slice(end)), (slice(end, size), slice(new.stop, None))  # before the new rows, and after
        for old_rows, grown_rows in parts:
            grown[grown_rows, new], grown[new, grown_rows] = cross[:, old_rows].T, cross[:, old_rows]
            for old_columns, grown_columns in parts:
                grown[grown_rows, grown_columns] = self.covariance[old_rows, old_columns]
        grown[new, new], self.covariance = (own + own.T) / 2, grown
        self.state = self.state.replaced(**{name: self.state[name] + rows})

    def append(self, name: str, block: Any, cross: np.ndarray, covariance: np.ndarray) -> None:
        """A new block, with its covariance with the whole state and with itself."""
        size = self.state.size
        grown = self._next_buffer(size + len(covariance), size + len(covariance))
        grown[:size, :size], grown[size:, size:] = self.covariance, covariance
        grown[size:, :size], grown[:size, size:] = cross, cross.T
        self.covariance = grown
        self.state = self.state.replaced(**{name: block})

    def remove(self, *names: str) -> None:
        """Marginalises whole blocks."""
        kept = np.ones(self.state.size, bool)
        for name in names:
            kept[self.state.at(name)] = False
        self._keep(kept)
        self.state = type(self.state)(**{name: each for name, each in self.state.blocks.items() if name not in names})

    def _keep(self, kept: np.ndarray) -> None:
        rows = np.flatnonzero(kept)
        # With any other mode, `take` would make a copy of its own.
        tall = self.covariance.take(rows, 0, self._next_buffer(len(rows), len(kept)), mode="clip")
        self.covariance = tall.take(rows, 1, self._next_buffer(len(rows), len(rows)), mode="clip")

    def marginalise(self, **leaving: np.ndarray) -> None:
        """Removes the rows of those tables that are marked true."""
        if any(rows.any() for rows in leaving.values()):
            kept = np.ones(self.state.size, bool)
            for name, rows in leaving.items():
                kept[self.state.columns(name, rows)] = False
            self._keep(kept)
            self.state = self.state.replaced(**{name: self.state[name][~rows] for name, rows in leaving.items()})

    def linearised(self, model: Model[State]) -> kalman.Model:
        """The model as a function of the correction, for `kalman`'s updates."""

        def at(correction: np.ndarray) -> tuple[np.ndarray, kalman.LinearMap]:
            if not correction.any():
                return model(self.state)
            trial = self._trial(correction)
            residuals, jacobian = model(trial.state)
            return residuals, _Constrained(jacobian, trial) if self._constraint else jacobian

        return at

    def _trial(self, correction: np.ndarray) -> "_Trial[State]":
        """The last is kept, since an update tries its correction before it applies it."""
        if not (self._tried and self._tried.correction is correction and self._tried.before is self.state):
            state, shift, reader = self.state.corrected(correction), correction[:0], correction[:0]
            if constraint := self._constraint:
                shift = constraint.direction(state) - constraint.direction(self.state)
                reader = constraint.reader(self.state, self.covariance)
            self._tried = _Trial(self.state, correction, state, shift, reader)
        return self._tried

    def nis(self, model: Model[State]) -> float:
        """The normalised innovation squared, which is chi-square distributed if the measurements are sound."""
        innovations, covariance = self._innovations(model)
        return float(innovations @ np.linalg.solve(covariance, innovations))

    def log_likelihood(self, model: Model[State]) -> float:
        """Less a constant, for choosing between models of one measurement."""
        innovations, covariance = self._innovations(model)
        return -float(innovations @ np.linalg.solve(covariance, innovations) + np.linalg.slogdet(covariance)[1]) / 2

    def _innovations(self, model: Model[State]) -> tuple[np.ndarray, np.ndarray]:
        residuals, jacobian = model(self.state)
        return residuals, jacobian @ (jacobian @ self.covariance).T + np.eye(len(residuals))

    def update(self, model: Model[State], now: tuple[np.ndarray, kalman.LinearMap] | None = None) -> bool:
        """Returns whether its iterations converged, or raises LinAlgError. `now` is the model at the present state."""
        self.apply(update := kalman.iterated_update(self.covariance, self.linearised(model), now))
        return update.converged

    def update_only(self, names: list[str], model: Model[State]) -> None:
        """Schmidt's update, which corrects those blocks and only considers the others."""
        residuals, jacobian = model(self.state)
        update = kalman.linear_update(jacobian @ self.covariance, residuals, jacobian)
        columns, correction = np.r_[tuple(map(self.state.at, names))], np.zeros(self.state.size)
        correction[columns] = update.correction[columns]
        self.state = self.state.corrected(correction)
        self.covariance[columns] -= update.root[:, columns].T @ update.root
        self.covariance[:, columns] = self.covariance[columns].T

    def apply(self, update: kalman.Update) -> None:
        trial, root = self._trial(update.correction), update.root
        self.state, shift, reader = trial.state, trial.shift, trial.reader
        if not self._constraint:
            self._subtract(root, root)
            return
        # With c = P r + d rᵀ P r / 2, the constraint adds d cᵀ + c dᵀ.
        cross = self.covariance @ reader - root.T @ (root @ reader)
        cross += shift * (reader @ cross) / 2
        if len(root) >= _MANY_ROWS:  # alone, NumPy sees that the product is symmetric, and works out only half
            self._subtract(root, root)
            root = root[:0]
        self._subtract(np.vstack([root, -shift, -cross]), np.vstack([root, cross, shift]))

    def _subtract(self, left: np.ndarray, right: np.ndarray) -> None:
        self.covariance -= np.matmul(left.T, right, out=self._scratch(*self.covariance.shape))
