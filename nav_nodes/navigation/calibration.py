"""The errors of its sensors that an estimator keeps as states, and what is known of them before the flight."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy

from nav_nodes.matrices import block_diagonal
from nav_nodes.navigation.outputs import SensorErrors
from nav_nodes.navigation.state import NavigationState, greatest_sigma, isotropic

CAMERAS, ALTIMETER_SCALE = "cameras", "altimeter_scale"
"""The names of two blocks. The first has five numbers for each camera."""
MOUNT, FOCAL, READOUT, CAMERA_SIZE = slice(0, 3), 3, 4, 5
"""A camera is turned from its stated mount by the rotation vector MOUNT, about its own axes. Its focal length is
1 + FOCAL times the stated one. Of H rows, row r is exposed READOUT · r / H seconds after the stamp."""
MAP_ERRORS = "map_errors"
"""The offset in x, y and z that all reference maps share, and then each map's own in x and y."""
RELIEF = "relief"
"""With no DEM, how the ground in view departs from level, as `world/relief.py` has it."""
_LEAST_SIGMA = 1e-9  # keeps a covariance positive definite where a sigma is given as 0
_MOUNT_SIZES = np.geomspace(0.02, 2, 15)
"""Times the stated sigma: the sizes that a mount's errors may have, from a simulator's exact one to a hopeful guess."""


@dataclass(frozen=True)
class ErrorPrior:
    name: str
    """The error's name on `nav/sensor_errors`."""
    sigma: float
    key: str
    """The parameter that gives that sigma."""
    mean: float = 0.0


ErrorPriors = Mapping[str, Sequence[ErrorPrior]]
"""By the name of their block."""


def with_priors(state: NavigationState, priors: ErrorPriors) -> NavigationState:
    """The state, with each of those blocks that it lacks appended at its prior."""
    for name, block in priors.items():
        if name not in state.mean or len(state.mean[name]) != len(block):
            rest = state.only(*(other for other in state.mean.blocks if other != name))
            mean = rest.mean.replaced(**{name: np.array([prior.mean for prior in block])})
            variances = [max(prior.sigma, _LEAST_SIGMA) ** 2 for prior in block]
            state = replace(state, mean=mean, covariance=block_diagonal(rest.covariance, np.diag(variances)))
    return state


def mount_sigma(state: NavigationState) -> float:
    """The largest sigma of the first camera's mount angles."""
    return greatest_sigma(state.covariance_of(CAMERAS)[MOUNT, MOUNT])


def with_mount_error(state: NavigationState) -> NavigationState:
    """Adds the mount's variance to the attitude's, for an estimator whose state is the camera's pose."""
    return state.predicted(state.stamp, np.eye(6), isotropic(0, mount_sigma(state)))


def with_pooled_mount(state: NavigationState, prior: NavigationState) -> NavigationState:
    """The mean if the mount's errors about its three axes share one unknown size, as in a hierarchical Bayesian model.

    The axes that are well observed then say how good the calibration is, and so how far to follow weak evidence about
    the other. The covariance still allows for the stated sigma, and for this change of the mean.
    """
    columns, root = np.r_[state.mean.at(CAMERAS)][MOUNT], np.linalg.cholesky(prior.covariance_of(CAMERAS)[MOUNT, MOUNT])
    cross = np.linalg.solve(root, state.covariance[columns])
    shares, axes = np.linalg.eigh(np.linalg.solve(root, cross[:, columns].T))  # of the prior's variance that is left
    shares = shares.clip(_LEAST_SIGMA, 1)
    corrections = np.linalg.solve(root, (state.mean[CAMERAS] - prior.mean[CAMERAS])[MOUNT]) @ axes
    scores, sizes = corrections / shares, _MOUNT_SIZES[:, None]
    variances = 1 / (1 / shares - 1 + sizes**-2)
    weights = scipy.special.softmax((scores**2 * variances + np.log(variances / sizes**2)).sum(axis=1) / 2)
    shift = axes @ ((scores * (weights @ variances) - corrections) / shares) @ cross
    return replace(state, mean=state.mean.corrected(shift), covariance=state.covariance + np.outer(shift, shift))


def sensor_errors(state: NavigationState, priors: ErrorPriors) -> SensorErrors:
    assert state.stamp is not None
    errors = with_priors(state, priors).only(*priors)
    names = tuple(prior.name for block in priors.values() for prior in block)
    values, sigmas = np.concatenate(list(errors.mean.blocks.values())), np.sqrt(np.diag(errors.covariance).clip(0))
    return SensorErrors(state.stamp, names, values, sigmas)
