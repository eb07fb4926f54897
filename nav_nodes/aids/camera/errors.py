"""What a camera's calibration errors do to the rays of its pixels, to first order."""

import numpy as np

from nav_nodes.geometry.camera import Pinhole
from nav_nodes.geometry.pose import Pose, skew
from nav_nodes.navigation.calibration import CAMERA_SIZE, FOCAL, MOUNT, READOUT


def ray_jacobians(camera: Pinhole, rays: np.ndarray, twist: np.ndarray, inverse_depths: np.ndarray) -> np.ndarray:
    """Of the true rays at the frame's stamp, by the camera's errors: (N, 3, 5).

    The rays are at unit depth. They and the camera's `twist` are along its own axes.
    """
    jacobians = np.zeros((len(rays), 3, CAMERA_SIZE))
    jacobians[..., MOUNT], jacobians[:, :2, FOCAL] = -skew(rays), -rays[:, :2]
    rates = rays @ skew(twist[3:]).T + inverse_depths[:, None] * twist[:3]
    jacobians[..., READOUT] = np.clip(camera.project(rays)[:, 1:] / camera.height, 0, 1) * rates
    return jacobians


def pixel_jacobians(camera: Pinhole, pose: Pose, points: np.ndarray, twist: np.ndarray) -> np.ndarray:
    """Of the pixels of map points from the camera's true `pose`, by its errors: (N, 2, 5). The mount has no part."""
    local = pose.apply_inverse(points)
    rays = local / local[:, 2:]
    jacobians = -camera.projection_jacobians(rays) @ ray_jacobians(camera, rays, twist, 1 / local[:, 2])
    jacobians[..., MOUNT] = 0
    return jacobians


def resection_jacobian(camera: Pinhole, pose: Pose, points: np.ndarray, twist: np.ndarray) -> np.ndarray:
    """How far the true pose lies from one that was resected on these points with the stated camera, by its errors."""
    by_pose, by_errors = camera.observe(pose, points)[1].reshape(-1, 6), pixel_jacobians(camera, pose, points, twist)
    scales = np.linalg.norm(by_pose, axis=0)
    return -np.linalg.lstsq(by_pose / scales, by_errors.reshape(-1, CAMERA_SIZE), rcond=None)[0] / scales[:, None]
