"""The chi-square distribution's tail. Every estimator needs it, and importing SciPy's takes a fifth of a second."""

import math


def chi_square_tail(value: float, degrees: int) -> float:
    """The probability of exceeding that value, by the finite series for whole degrees of freedom. 0 for NaN."""
    if not value < math.inf:
        return 0.0
    if value <= 0:
        return 1.0
    half, first = value / 2, degrees % 2 / 2
    powers = (first + step for step in range(degrees // 2))
    series = sum(math.exp(power * math.log(half) - half - math.lgamma(power + 1)) for power in powers)
    return series + (math.erfc(math.sqrt(half)) if degrees % 2 else 0.0)
