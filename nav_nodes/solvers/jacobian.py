"""A Jacobian that holds only the blocks which its model touches."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Jacobian:
    """Of N observations with m numbers each. As a matrix it has N m rows, and a column for each error of the state."""

    by_core: np.ndarray
    """(N, m, c), by the state's first c errors, on which any observation may depend."""
    by_own: np.ndarray
    """(N, m, k), by each one's own further errors, such as those of its landmark and that landmark's anchor."""
    columns: np.ndarray
    """(N, k): where those lie in the state. One that is listed twice gets the sum."""

    @staticmethod
    def of(by_core: np.ndarray, by_own: np.ndarray | None = None, columns: slice = slice(0, 0)) -> "Jacobian":
        """Of one observation, with at most one block beyond the core."""
        by_own = by_core[:, :0] if by_own is None else by_own
        return Jacobian(by_core[None], by_own[None], np.arange(columns.start, columns.stop)[None])

    def __getitem__(self, observations: np.ndarray) -> "Jacobian":
        return Jacobian(self.by_core[observations], self.by_own[observations], self.columns[observations])

    def __matmul__(self, matrix: np.ndarray) -> np.ndarray:
        """With a matrix or a vector that has a row for each error."""
        if matrix.ndim == 1:
            return (self @ matrix[:, None])[:, 0]
        count, numbers, core = self.by_core.shape
        product = self.by_core.reshape(count * numbers, core) @ matrix[:core]
        if self.columns.size:
            product += (self.by_own @ matrix[self.columns]).reshape(product.shape)
        return product

    def chained(self, matrices: np.ndarray) -> "Jacobian":
        """Of a function of each observation, whose own Jacobians are (N, p, m), or (p, m) for all."""
        return Jacobian(matrices @ self.by_core, matrices @ self.by_own, self.columns)

    def summed(self) -> "Jacobian":
        """Of the sum of the observations."""
        return Jacobian(
            self.by_core.sum(axis=0)[None], np.hstack(tuple(self.by_own))[None], self.columns.reshape(1, -1)
        )

    def covariances(self, cross: np.ndarray) -> np.ndarray:
        """Each observation's own H P Hᵀ, where `cross` is H P."""
        count, numbers, core = self.by_core.shape
        each = cross.reshape(count, numbers, cross.shape[1])
        own = np.take_along_axis(each, self.columns[:, None], axis=2)
        return each[..., :core] @ self.by_core.transpose(0, 2, 1) + own @ self.by_own.transpose(0, 2, 1)

    def dense(self, size: int) -> np.ndarray:
        """For a state with that many errors."""
        count, numbers, core = self.by_core.shape
        matrix = np.zeros((count * numbers, size))
        matrix[:, :core] = self.by_core.reshape(len(matrix), core)
        rows = np.arange(len(matrix)).reshape(count, numbers, 1)
        np.add.at(matrix, (rows, self.columns[:, None]), self.by_own)
        return matrix


Linearised = tuple[np.ndarray, Jacobian]
"""The measurements less their predictions, and the predictions' Jacobian, both in sigmas."""
NO_MEASUREMENT: Linearised = np.zeros(0), Jacobian.of(np.zeros((0, 0)))
