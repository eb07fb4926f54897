"""How tracks wander over the ground, as process noise on their landmarks."""

from dataclasses import dataclass

import numpy as np

from nav_nodes import heuristics
from nav_nodes.filter.filter import Filter
from nav_nodes.navigation.calibration import ErrorPrior, ErrorPriors


@dataclass(frozen=True)
class TrackDrift:
    """Each is in pixels, for a turn of a radian."""

    by_view: float
    """A track's random walk as the view of it turns."""
    by_light: float = 0.0
    """The same as the body turns under the Sun, which it does at `spin_rate`."""
    spin_rate: float = 0.0
    shared: float = 0.0
    """How far all tracks slide one way as the view turns. That way is a Gauss-Markov process."""

    def priors(self, sensor: str) -> ErrorPriors:
        return {_block(sensor): [ErrorPrior(_block(sensor), 1.0, "")] * 3} if self.shared else {}

    def apply(
        self, ekf: Filter, sensor: str, rows: np.ndarray, turned: np.ndarray, seconds: float, focal: float
    ) -> None:
        """To those landmarks, the view of which has turned by those angles in that time."""
        columns = ekf.state.columns("landmarks", rows)[:, :2]
        variances = self.by_view**2 * turned[:, None] + self.by_light**2 * min(abs(self.spin_rate) * seconds, 1)
        ekf.add_process_noise(columns, variances / focal**2)
        if not self.shared:
            return
        block, kept = _block(sensor), np.exp(-np.median(turned) / heuristics.SHARED_SLIP_TURN)
        ekf.decay(block, kept)
        across = ekf.state["clones"].rotations[ekf.state.landmarks.anchors[rows], :, :2].transpose(0, 2, 1)
        loadings = (self.shared / focal * turned[:, None, None] * across).reshape(-1, 3)
        columns, way = columns.ravel(), ekf.state.at(block)
        after = ekf.covariance[columns] + loadings @ ekf.covariance[way]
        after[:, columns] += after[:, way] @ loadings.T
        ekf.covariance[columns], ekf.covariance[:, columns] = after, after.T
        step = np.zeros(ekf.state.size)
        step[columns] = loadings @ ekf.state[block]
        ekf.state = ekf.state.replaced(landmarks=ekf.state.landmarks.corrected(step[ekf.state.at("landmarks")]))


def _block(sensor: str) -> str:
    return f"{sensor}_shared_drift"
