"""An altimeter's range as a measurement of the filter's landmarks round its beam."""

from dataclasses import dataclass

import numpy as np

from nav_nodes import heuristics
from nav_nodes.aids.range.facet import VARIOGRAM_POWER, Facet, fit_facet, nearest_to_beam
from nav_nodes.filter.state import FilterState, MountedCamera
from nav_nodes.geometry.pose import Pose, rotation_matrix
from nav_nodes.sensors.measurements import GroundRange
from nav_nodes.solvers.jacobian import NO_MEASUREMENT, Jacobian, Linearised
from nav_nodes.stage import NANOSECONDS


def scale_block(sensor: str) -> str:
    """A range reads 1 + this block's error times the true one."""
    return f"{sensor}_scale"


def first_roughness(distance: float) -> float:
    """Of the ground at that range, in the units of `Facet.roughness`."""
    return (heuristics.FIRST_RELIEF * distance) ** 2 / distance**VARIOGRAM_POWER


@dataclass(frozen=True)
class Ranging:
    sensor: str
    reading: GroundRange
    platform_from_beam: Pose

    @property
    def distance(self) -> float:
        return self.reading.range

    def predicted(
        self, state: FilterState, rows: np.ndarray, platform_from_beam: Pose | None = None
    ) -> tuple[np.ndarray, Jacobian, Facet]:
        """The reading as an array of one, its Jacobian, and the facet through those landmarks that the beam meets."""
        points, by_state = state.points_in(*state.sensor_pose(platform_from_beam or self.platform_from_beam), rows)
        facet = fit_facet(points[:, 1:], points[:, 0])
        scale, distance = 1 + state[scale_block(self.sensor)], facet.weights @ points[:, 0]
        # A landmark that moves sideways slides along the facet.
        jacobian = by_state.chained(np.outer(scale * facet.weights, [1, *-facet.gradient])[:, None]).summed()
        jacobian.by_core[..., state.at(scale_block(self.sensor))] = distance
        return scale * distance, jacobian, facet

    def model(self, rows: np.ndarray, sigma: float, state: FilterState) -> Linearised:
        distance, jacobian, _ = self.predicted(state, rows)
        return (self.distance - distance) / sigma, jacobian.chained(np.array([[1 / sigma]]))

    def is_in_view(self, camera: MountedCamera) -> bool:
        return bool(camera.pinhole.contains(self._pixel(camera)))

    def linearise(
        self, state: FilterState, camera: MountedCamera, rows: np.ndarray, pixels: np.ndarray, sharers: int
    ) -> Linearised:
        """In the initialiser's batch, at a keyframe that was taken shortly after the reading."""
        # The landmarks are chosen in the image, so that the choice holds while the solution moves.
        offsets = (pixels - self._pixel(camera)) / camera.pinhole.fx
        if (near := nearest_to_beam(np.linalg.norm(offsets, axis=1))) is None:
            return NO_MEASUREMENT
        motion, measured = state.motion, self.distance
        seconds = (self.reading.stamp - motion.stamp) / NANOSECONDS
        back = Pose(rotation_matrix(seconds * motion.own_rate), seconds * motion.velocity @ motion.pose.rotation)
        predicted, jacobian, _ = self.predicted(state, rows[near], back @ self.platform_from_beam)
        ground = fit_facet(offsets[near] * measured, np.zeros(len(near))).spread * first_roughness(measured)
        # As a logarithm the model is linear in the scale.
        share = np.sqrt(self.reading.sigma**2 + ground * sharers) / measured
        predicted = np.maximum(predicted, 1e-3 * measured)
        return np.log(measured / predicted) / share, jacobian.chained(1 / (share * predicted[None]))

    def _pixel(self, camera: MountedCamera) -> np.ndarray:
        """Where the beam meets the ground."""
        hit = self.platform_from_beam.apply(np.array([self.distance, 0, 0]))
        return camera.pinhole.project(camera.platform_from_camera.apply_inverse(hit))
