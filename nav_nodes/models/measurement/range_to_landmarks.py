"""An altimeter's range as a measurement of the filter's landmarks round its beam."""

import numpy as np

from nav_nodes import heuristics
from nav_nodes.geometry.pose import Pose
from nav_nodes.models.measurement.feature import SlamState
from nav_nodes.models.measurement.ground_range import VARIOGRAM_POWER, Facet, fit_facet
from nav_nodes.navigation.calibration import ALTIMETER_SCALE


def first_roughness(distance: float) -> float:
    """Of the ground at that range, in the units of `Facet.roughness`."""
    return (heuristics.FIRST_RELIEF * distance) ** 2 / distance**VARIOGRAM_POWER


def range_model(
    imu_from_beam: Pose, rows: np.ndarray, measured: float, sigma: float, state: SlamState
) -> tuple[np.ndarray, np.ndarray]:
    distance, jacobian, _ = predicted_range(*state.sensor_pose(imu_from_beam), rows, state)
    return (measured - distance) / sigma, jacobian[None] / sigma


def predicted_range(
    beam: Pose, by_core: np.ndarray, rows: np.ndarray, state: SlamState
) -> tuple[np.ndarray, np.ndarray, Facet]:
    """The reading as an array of one, its Jacobian, and the facet through those landmarks that the beam meets."""
    scaled, jacobians = state.seen_from(beam, by_core, rows)
    inverse_depths = np.maximum(state.landmarks.coordinates[rows, 2:], 1e-9)
    points, jacobians = scaled / inverse_depths, jacobians / inverse_depths[..., None]
    jacobians[np.arange(len(rows)), :, state.columns("landmarks", rows)[:, 2]] -= points / inverse_depths
    facet = fit_facet(points[:, 1:], points[:, 0])
    # A landmark that moves sideways slides along the facet.
    scale, distance = 1 + state[ALTIMETER_SCALE], facet.weights @ points[:, 0]
    jacobian = scale * (facet.weights @ (np.array([1, *-facet.gradient]) @ jacobians))
    jacobian[state.at(ALTIMETER_SCALE)] = distance
    return scale * distance, jacobian, facet
