"""The scale of the world, which bearings cannot see."""

import numpy as np

from nav_nodes.navigation.blocks import Blocks
from nav_nodes.solvers.ekf import ObservabilityConstraint


def scale_direction(state: Blocks) -> np.ndarray:
    """The error that makes everything larger. A block that has lengths in the map gives its own part."""
    direction = np.zeros(state.size)
    for name, block in state.blocks.items():
        if (own := getattr(block, "scale_direction", None)) is not None:
            direction[state.at(name)] = own
    return direction


def scale_reader(state: Blocks, covariance: np.ndarray) -> np.ndarray:
    """Reads the error of scale off an error vector: a mean over the landmarks, weighted by their information."""
    columns, inverse_depths = state.columns("landmarks")[:, 2], state["landmarks"].inverse_depths
    weights, reader = 1 / (np.abs(covariance[columns, columns]) + 1e-300), np.zeros(len(covariance))
    reader[columns] = -weights * inverse_depths / (weights @ inverse_depths**2 + 1e-300)
    return reader


UNOBSERVABLE_SCALE = ObservabilityConstraint(scale_direction, scale_reader)
