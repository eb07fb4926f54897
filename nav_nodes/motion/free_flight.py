"""Free flight near a body that spins steadily, as seen from a map that is fixed to the body.

The flight has 16 constants, which the slices below name. Its inertial axes are the map's at time 0.
"""

import numpy as np

from nav_nodes.geometry.pose import left_jacobian, rotation_matrix, skew
from nav_nodes.motion.orbit_propagation import propagate
from nav_nodes.world.forces import point_mass

SPIN, CENTRE, MU = slice(0, 3), slice(3, 6), 6
"""The body's: its angular velocity and centre of mass in the map, and its gravitational parameter."""
PUSH = slice(7, 10)
"""A steady inertial acceleration, as of sunlight or of hovering."""
ALIGNMENT, MOUNT, SIZE = slice(10, 13), slice(13, 16), 16
"""Rotation vectors that correct the star tracker's attitudes: along the inertial axes, and along the camera's."""
_NEAREST = 0.05  # of the starting distance; gravity is softened inside this, where the vehicle cannot be


def attitude(constants: np.ndarray, seconds: float, inertial_from_camera: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`map_from_camera`, and how it turns with the constants."""
    turn, jacobian = -seconds * constants[SPIN], np.zeros((3, SIZE))
    map_from_inertial = rotation_matrix(turn)
    stated = map_from_inertial @ rotation_matrix(constants[ALIGNMENT]) @ inertial_from_camera
    jacobian[:, SPIN] = -seconds * left_jacobian(turn)
    jacobian[:, ALIGNMENT] = map_from_inertial @ left_jacobian(constants[ALIGNMENT])
    jacobian[:, MOUNT] = stated @ left_jacobian(constants[MOUNT])
    return stated @ rotation_matrix(constants[MOUNT]), jacobian


def impulse(
    constants: np.ndarray, seconds: np.ndarray, positions: np.ndarray
) -> tuple[np.ndarray, list[np.ndarray], np.ndarray]:
    """The change of velocity at the middle of three positions that the forces do not explain.

    This is Numerov's form of the equation of motion, so no velocity need be a state. Also returns its Jacobians, by
    each position and by the constants.
    """
    before, after = np.diff(seconds)
    span = (before + after) / 2
    first, last = ((a * a + a * b - b * b) / (12 * a) for a, b in ((before, after), (after, before)))
    terms = (-before, 1 / before, first), (0, -1 / before - 1 / after, span - first - last), (after, 1 / after, last)
    turn, by_positions, jacobian = -seconds[1] * constants[SPIN], [], np.zeros((3, SIZE))
    jacobian[:, PUSH] = -span * rotation_matrix(turn)
    residual = jacobian[:, PUSH] @ constants[PUSH]
    jacobian[:, SPIN] = seconds[1] * skew(residual) @ left_jacobian(turn)
    for position, (ahead, difference, weight) in zip(positions, terms, strict=True):
        turned = rotation_matrix(ahead * constants[SPIN])
        offset = turned @ (position - constants[CENTRE])
        pull, gradient = point_mass(1.0, offset)
        by_offset = difference * np.eye(3) - weight * constants[MU] * gradient
        residual = residual + difference * offset - weight * constants[MU] * pull
        by_positions.append(by_offset @ turned)
        jacobian[:, SPIN] -= ahead * by_offset @ skew(offset) @ left_jacobian(ahead * constants[SPIN])
        jacobian[:, MU] -= weight * pull
    jacobian[:, CENTRE] = -sum(by_positions)
    return residual, by_positions, jacobian


def coast(constants: np.ndarray, seconds: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """The position at the third of three times, from those at the first two."""
    (before, after), spin, centre = np.diff(seconds), constants[SPIN], constants[CENTRE]
    old, new = rotation_matrix(-before * spin) @ (positions[0] - centre), positions[1] - centre
    push, core = rotation_matrix(-seconds[1] * spin) @ constants[PUSH], _NEAREST * np.linalg.norm(new)

    def acceleration(_: float, offset: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        pull, gradient = point_mass(constants[MU], offset * max(1.0, float(core / np.linalg.norm(offset))))
        return pull + push, gradient

    velocity = (new - old) / before + before * (acceleration(0, old)[0] / 6 + acceleration(0, new)[0] / 3)
    return centre + rotation_matrix(-after * spin) @ propagate(acceleration, np.append(new, velocity), after)[0][:3]
