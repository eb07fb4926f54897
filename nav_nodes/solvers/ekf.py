"""An error-state extended Kalman filter over named blocks."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np

from nav_nodes.navigation.blocks import Blocks
from nav_nodes.solvers import kalman

State = TypeVar("State", bound=Blocks)
Model = Callable[[State], tuple[np.ndarray, np.ndarray]]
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


class Ekf(Generic[State]):
    def __init__(self, state: State, covariance: np.ndarray, constraint: ObservabilityConstraint | None = None) -> None:
        self.state, self.covariance, self._constraint = state, covariance, constraint

    def covariance_of(self, name: str) -> np.ndarray:
        return self.covariance[self.state.at(name), self.state.at(name)]

    def predict(self, name: str, block: Any, transition: np.ndarray, noise: np.ndarray) -> None:
        kalman.propagate(self.covariance, self.state.at(name), transition, noise)
        self.state = self.state.replaced(**{name: block})

    def add_process_noise(self, columns: np.ndarray, variances: np.ndarray) -> None:
        self.covariance[columns, columns] += variances

    def augment(self, name: str, rows: Any, jacobian: np.ndarray, noise: np.ndarray | float = 0.0) -> None:
        """Appends to a table. The new errors are J e + noise, where J may leave out columns of zeros at its end."""
        size, end, used = self.state.size, self.state.at(name).stop, jacobian.shape[1]
        cross = jacobian @ self.covariance[:used]
        own = cross[:, :used] @ jacobian.T + noise
        self.covariance = np.block([[self.covariance, cross.T], [cross, (own + own.T) / 2]])
        if end < size:
            self._select(np.r_[:end, size : size + len(own), end:size])
        self.state = self.state.replaced(**{name: self.state[name] + rows})

    def marginalise(self, **leaving: np.ndarray) -> None:
        """Removes the rows of those tables that are marked true."""
        if any(rows.any() for rows in leaving.values()):
            kept = np.ones(self.state.size, bool)
            for name, rows in leaving.items():
                kept[self.state.columns(name, rows)] = False
            self._select(np.flatnonzero(kept))
            self.state = self.state.replaced(**{name: self.state[name][~rows] for name, rows in leaving.items()})

    def linearised(self, model: Model[State]) -> kalman.Model:
        """The model as a function of the correction, for `kalman`'s updates."""
        state, constraint = self.state, self._constraint

        def at(correction: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            if not correction.any():
                return model(state)
            residuals, jacobian = model(corrected := state.corrected(correction))
            if constraint:
                shift = constraint.direction(corrected) - constraint.direction(state)
                jacobian = jacobian + np.outer(jacobian @ shift, constraint.reader(state, self.covariance))
            return residuals, jacobian

        return at

    def nis(self, model: Model[State]) -> float:
        """The normalised innovation squared, which is chi-square distributed if the measurements are sound."""
        residuals, jacobian = model(self.state)
        return float(
            residuals @ np.linalg.solve(jacobian @ self.covariance @ jacobian.T + np.eye(len(residuals)), residuals)
        )

    def update(self, model: Model[State], now: tuple[np.ndarray, np.ndarray] | None = None) -> bool:
        """Returns whether its iterations converged, or raises LinAlgError. `now` is the model at the present state."""
        self.apply(update := kalman.iterated_update(self.covariance, self.linearised(model), now))
        return update.converged

    def apply(self, update: kalman.Update) -> None:
        before, self.state, root = self.state, self.state.corrected(update.correction), update.root
        if not self._constraint:
            self.covariance -= root.T @ root
            return
        shift = self._constraint.direction(self.state) - self._constraint.direction(before)
        reader = self._constraint.reader(before, self.covariance)
        # With c = P r + d rᵀ P r / 2, the constraint adds d cᵀ + c dᵀ, which shares one product with the update.
        cross = self.covariance @ reader - root.T @ (root @ reader)
        cross += shift * (reader @ cross) / 2
        self.covariance -= np.vstack([root, -shift, -cross]).T @ np.vstack([root, cross, shift])

    def _select(self, columns: np.ndarray) -> None:
        self.covariance = self.covariance.take(columns, axis=0).take(columns, axis=1)
