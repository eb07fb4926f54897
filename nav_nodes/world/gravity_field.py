"""A body's gravity beyond that of a point mass, as fully normalised spherical harmonics.

pyshtools checks this in the tests. It is not used here, since it loads a plotting library and takes seconds to import.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np


@dataclass(frozen=True, eq=False)
class GravityField:
    mu: float
    radius: float
    coefficients: np.ndarray
    """C - iS, by degree and order. That of degree 0 is zero."""

    @staticmethod
    def by_kaula(rng: np.random.Generator, mu: float, radius: float, degree: int, constant: float) -> "GravityField":
        """Drawn by Kaula's rule, that a coefficient of degree n has the sigma constant / n^2. It has no J2."""
        drawn = np.tril(rng.normal(size=(degree + 1, degree + 1, 2)) @ [1, 1j])
        drawn[:, 0], drawn[:2], drawn[2, 0] = drawn[:, 0].real, 0, 0
        return GravityField(mu, radius, drawn * constant / np.arange(degree + 1).clip(1)[:, None] ** 2)

    @property
    def degree(self) -> int:
        return len(self.coefficients) - 1

    def without_j2(self, mu: float, radius: float, j2: float) -> "GravityField":
        """Less the oblateness of a body with these constants."""
        coefficients = self.coefficients.copy()
        coefficients[2, 0] += j2 / np.sqrt(5) * mu * radius**2 / (self.mu * self.radius**2)
        return GravityField(self.mu, self.radius, coefficients)

    def acceleration(self, point: np.ndarray) -> np.ndarray:
        """In the body's frame, by Cunningham's recursion, which has no singularity at the poles."""
        squared = max(point @ point, (0.9 * self.radius) ** 2)  # the series diverges inside the body
        (x, y, z), shrink = point * self.radius / squared, self.radius**2 / squared
        by_last, by_second_last, along_diagonal = self._recursion
        solids = np.diag(np.sqrt(shrink) * np.cumprod(np.append(1, along_diagonal * complex(x, y))))
        by_last, by_second_last = z * by_last, shrink * by_second_last
        for n in range(1, len(solids)):
            solids[n] += by_last[n] * solids[n - 1] - by_second_last[n] * solids[n - 2]
        higher, lower, same = self._weights
        across = np.conj((lower[:, 1:] * solids[1:, :-2]).sum()) - (higher * solids[1:, 1:]).sum()
        along = -(same * solids[1:, :-1]).sum()
        return self.mu / self.radius**2 * np.array([across.real, across.imag, along.real])

    @cached_property
    def _recursion(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        n, m = np.indices((self.degree + 2,) * 2, float)
        below = (m < n) / np.maximum(n**2 - m**2, 1)
        second = np.abs((2 * n + 1) * ((n - 1) ** 2 - m**2) / (2 * n - 3)) * below
        orders = n[1:, 0]
        diagonal = (1 + (orders == 1)) * (2 * orders + 1) / (2 * orders)
        return np.sqrt(np.abs(4 * n**2 - 1) * below), np.sqrt(second), np.sqrt(diagonal)

    @cached_property
    def _weights(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Of the next degree's solid harmonics, whose order is one higher, one lower and the same."""
        n, m = np.indices(self.coefficients.shape, float)
        common, gap = self.coefficients * np.sqrt((2 * n + 1) / (2 * n + 3)), np.maximum(n - m, 0)
        return (
            common * np.sqrt((1 + (m == 0)) * (n + m + 1) * (n + m + 2)) / 2,
            common * np.sqrt((1 + (m == 1)) * (gap + 1) * (gap + 2)) / 2,
            common * np.sqrt((n + m + 1) * (gap + 1)),
        )
