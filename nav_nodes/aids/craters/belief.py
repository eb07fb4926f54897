"""The filter's dead reckoning, as the crater localiser sees it.

The filter knows of no crater. The localiser keeps beliefs of its own about where the rover is, and about all the
filter's other errors, which a fix also tells of. From one frame to the next those errors move by an affine `Motion`,
whatever sensors the filter has.
"""

import numpy as np

from nav_nodes.filter.filter import Filter
from nav_nodes.filter.state import POSE, POSITION, position_jacobian
from nav_nodes.motion.steps import VISUAL_ERRORS, VISUAL_SHIFT
from nav_nodes.solvers.kernel_particles import Gaussian, Motion

XY, EDGE = slice(2), 2
"""A belief's first states: the position of `base_link`, and how far outside its crest a rim appears."""
WEIGHED = 3  # the states that a likelihood reads
WHEEL_ERRORS, STEP_ERRORS = slice(3, 5), slice(3, 8)
"""What the filter's estimates of the wheels' errors are off by, and of the cameras' after them. The rest follow."""
_PROBE = "error_probe"


class DeadReckoning:
    """It finds the errors' transition Φ with a probe: a block whose covariance with the state starts as the identity.

    Every prediction and update multiplies that covariance just as it does the errors, so it becomes Φ. Nothing is
    measured of the probe, so it changes nothing else.
    """

    def __init__(self, ekf: Filter, wheel_block: str) -> None:
        self._ekf, self._wheel_block = ekf, wheel_block
        self._begin()

    def take_motion(self) -> Motion:
        """All since the last call. It leaves the edge offset as it is."""
        ekf, before, from_belief = self._ekf, self.belief, self._from_belief
        probed = np.delete(ekf.covariance[:, ekf.state.at(_PROBE)], ekf.state.at(_PROBE), axis=0)
        ekf.remove(_PROBE)
        transition = self._begin() @ probed @ from_belief
        noise = self.belief.covariance - transition @ before.covariance @ transition.T
        shift = self.belief.mean - transition @ before.mean
        transition[EDGE, EDGE] = 1
        return Motion(transition, shift, (noise + noise.T) / 2)

    def _begin(self) -> np.ndarray:
        """Returns the Jacobian of a belief's states by the filter's errors."""
        ekf, state = self._ekf, self._ekf.state
        position = (state.motion.pose @ ekf.model.platform_from_base).position
        by_errors = position_jacobian(position)[XY] @ np.eye(state.size)[POSE]
        # The other errors are taken relative to the position's, so that moving x and y moves the clones along.
        relative = np.eye(state.size) - ekf.translation_jacobian()[:, XY] @ by_errors
        relative[POSITION][XY] = by_errors
        first = np.r_[POSITION.start : POSITION.start + 2, state.at(self._wheel_block)]
        first = np.append(first, np.r_[state.at(VISUAL_ERRORS)][VISUAL_SHIFT])
        square = relative[np.append(first, np.setdiff1d(np.arange(state.size), first))]
        jacobian = np.insert(square, EDGE, 0, axis=0)
        self._from_belief = np.insert(np.linalg.inv(square), EDGE, 0, axis=1)
        mean = np.pad((position + ekf.origin)[XY], (0, len(jacobian) - 2))
        self.belief = Gaussian(mean, jacobian @ ekf.covariance @ jacobian.T)
        """The filter's own, as of the last motion that was taken."""
        ekf.append(_PROBE, np.zeros(state.size), np.eye(state.size), np.eye(state.size))
        return jacobian
