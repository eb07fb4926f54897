"""Between a map that is Cartesian and rasters that lie on a sphere, which curves away from it."""

from dataclasses import dataclass

import numpy as np

from nav_nodes.geometry.pose import Pose, rotation_matrix


@dataclass(frozen=True)
class Curvature:
    """The map's origin is on the sphere, with z up. A projected point has stereographic x and y, and a height."""

    radius: float

    def to_map(self, projected: np.ndarray) -> np.ndarray:
        tangents = projected[..., :2] / (2 * self.radius)
        squared, heights = (tangents**2).sum(axis=-1, keepdims=True), projected[..., 2:]
        reach = 2 * (self.radius + heights) / (1 + squared)
        return np.concatenate([reach * tangents, heights - reach * squared], axis=-1)

    def to_projected(self, points: np.ndarray) -> np.ndarray:
        from_centre = points + np.array([0, 0, self.radius])
        distances = np.linalg.norm(from_centre, axis=-1, keepdims=True)
        xy = 2 * self.radius * points[..., :2] / (distances + from_centre[..., 2:] + 1e-9)
        return np.concatenate([xy, distances - self.radius], axis=-1)

    def map_from_level(self, projected: np.ndarray) -> np.ndarray:
        """The rotation of the projection's axes at that point."""
        distance = np.linalg.norm(projected[:2]) + 1e-300
        angle = 2 * np.arctan(distance / (2 * self.radius))
        return rotation_matrix(angle / distance * np.array([-projected[1], projected[0], 0]))

    def pose_to_projected(self, pose: Pose, covariance: np.ndarray) -> tuple[Pose, np.ndarray]:
        position = self.to_projected(pose.position)
        return _turned(self.map_from_level(position).T, pose, position, covariance)

    def pose_to_map(self, pose: Pose, covariance: np.ndarray) -> tuple[Pose, np.ndarray]:
        return _turned(self.map_from_level(pose.position), pose, self.to_map(pose.position), covariance)


def _turned(turn: np.ndarray, pose: Pose, position: np.ndarray, covariance: np.ndarray) -> tuple[Pose, np.ndarray]:
    both = np.kron(np.eye(2), turn)
    return Pose(turn @ pose.rotation, position), both @ covariance @ both.T
