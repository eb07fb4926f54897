"""Log weights and systematic resampling, for any particle filter."""

import numpy as np


def normalised(log_weights: np.ndarray) -> np.ndarray:
    weights = np.exp(log_weights - log_weights.max())
    return weights / weights.sum()


def effective_count(weights: np.ndarray) -> float:
    return float(1 / np.sum(weights**2))


def systematic_resample(weights: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Indices, each drawn within one of its expected number of times."""
    return np.searchsorted(np.cumsum(weights), (rng.uniform() + np.arange(count)) / count).clip(max=len(weights) - 1)
