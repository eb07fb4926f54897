"""A copy of some of the state's errors, which stays behind while the filter moves on."""

from dataclasses import dataclass, replace

import numpy as np

from nav_nodes.filter.filter import Filter


@dataclass(frozen=True)
class Snapshot:
    corrections: np.ndarray
    """What later updates have found those errors to have been."""
    lengths: int
    """So many of them come first, and are positions or velocities."""

    @property
    def size(self) -> int:
        return len(self.corrections)

    @property
    def scale_direction(self) -> np.ndarray:
        return self.corrections * (np.arange(self.size) < self.lengths)

    def corrected(self, error: np.ndarray) -> "Snapshot":
        return replace(self, corrections=self.corrections + error)


def take_snapshot(ekf: Filter, name: str, by_core: np.ndarray, lengths: int) -> None:
    """It replaces any earlier one of that name."""
    if name in ekf.state:
        ekf.remove(name)
    cross = by_core @ ekf.covariance[: by_core.shape[1]]
    own = cross[:, : by_core.shape[1]] @ by_core.T
    ekf.append(name, Snapshot(np.zeros(len(by_core)), lengths), cross, (own + own.T) / 2)
