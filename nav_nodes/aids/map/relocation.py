"""A new start at a fix whose heading is too far from the estimate's for an update."""

import numpy as np

from nav_nodes import heuristics
from nav_nodes.geometry.pose import Pose, rotation_matrix
from nav_nodes.matrices import block_diagonal
from nav_nodes.navigation.calibration import MAP_ERRORS
from nav_nodes.navigation.state import NavigationState, isotropic
from nav_nodes.vision.terrain.fixes import FixRequest, TerrainFix


def relocated(state: NavigationState, request: FixRequest, fix: TerrainFix) -> NavigationState:
    """The state, turned and moved as the fix has its request. The next fix will refine that."""
    asked, found = request.map_from_camera, fix.map_from_camera
    turn = rotation_matrix([0, 0, np.arctan2(*(found.rotation @ asked.rotation.T)[1::-1, 0])])
    lever, speed = turn @ (state.pose.position - asked.position), np.linalg.norm(state.velocity)
    transition = block_diagonal(np.zeros((3, 3)), np.diag([1, 1, 0]) @ turn, turn)
    distance = float(np.median(np.linalg.norm(fix.ties.points - found.position, axis=1)))
    sigma = heuristics.RELOCATED_SIGMA
    noise = isotropic(sigma * (distance + np.linalg.norm(lever)), 0, sigma * speed)
    noise[5, 5] = sigma**2
    pose = Pose(turn @ state.pose.rotation, found.position + lever)
    prior = state.predicted(state.stamp, transition, noise, pose=pose, velocity=turn @ state.velocity)
    if MAP_ERRORS in prior.mean:  # the fix is in the map's coordinates, so the position takes the map's error
        offset = np.zeros((prior.mean.size,) * 2)
        offset[:3, prior.mean.at(MAP_ERRORS)] = np.eye(3, len(prior.mean[MAP_ERRORS]))
        prior = prior.predicted(prior.stamp, np.eye(len(offset)) + offset, 0 * offset)
    return prior
