"""Landmarks in inverse depth, in which an unknown range is near linear, and the scale that bearings cannot see."""

from dataclasses import dataclass, replace
from typing import ClassVar, TypeVar

import numpy as np

from nav_nodes.navigation.blocks import Blocks
from nav_nodes.rows import Rows
from nav_nodes.solvers.ekf import ObservabilityConstraint

_Table = TypeVar("_Table", bound="InverseDepthLandmarks")


@dataclass(frozen=True)
class InverseDepthLandmarks(Rows):
    """The block that a filter names `landmarks`."""

    width: ClassVar[int]
    ids: np.ndarray
    coordinates: np.ndarray
    """x / z, y / z and 1 / z in some frame, and then that frame's origin if each landmark has its own."""

    @property
    def size(self) -> int:
        return self.coordinates.size

    @property
    def inverse_depths(self) -> np.ndarray:
        return self.coordinates[:, 2]

    @property
    def scale_direction(self) -> np.ndarray:
        return (self.coordinates * [0, 0, -1, 1, 1, 1][: self.width]).ravel()

    def corrected(self: _Table, error: np.ndarray) -> _Table:
        return replace(self, coordinates=self.coordinates + error.reshape(-1, self.width))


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
