"""Solves a graph of poses and points, and says whether it reached the minimum.

Most solves start near the minimum, and two Gauss-Newton steps reach it. Where they do not, Levenberg-Marquardt takes
over. That stops when the cost stops falling, which it also does far along a narrow, curved valley: a narrow view makes
one, between relief, turn and scale. So convergence is judged by the Gauss-Newton step that remains, in the poses' own
sigmas. While that is long it is taken, uphill if need be, and the descent starts again.
"""

from contextlib import suppress
from dataclasses import dataclass, replace

import gtsam
import numpy as np

from nav_nodes.matrices import symmetric_inverse
from nav_nodes.solvers.graph.factors import from_gtsam
from nav_nodes.solvers.graph.projections import Reprojection

_MOST_PLAIN_STEPS = 4
_SETTLED = 0.02  # the fall in the cost for each point, if each moves by a fifth of its sigma
_MOST_DESCENTS = 6
_MOST_ITERATIONS = 12  # in each descent
_CONVERGED = 0.25  # the squared Mahalanobis length of any pose's remaining step: half a sigma
_FIRST_DAMPING, _MOST_DAMPING = 1e-4, 1e10  # λ·size², since λ has the unit 1 / length²


@dataclass(frozen=True)
class Keys:
    points: list[int]
    poses: list[int]
    vectors: list[int]


@dataclass(frozen=True)
class Solution:
    values: gtsam.Values
    covariances: np.ndarray
    """Of each pose, in GTSAM's increments."""
    remaining: np.ndarray
    """Each pose's last Gauss-Newton step. Unless it has `converged`, that is still to be taken from `values`."""
    joint: np.ndarray
    """The covariance of all the poses, and then the vectors."""

    @property
    def converged(self) -> bool:
        steps = self.remaining[..., None]
        return bool((steps * np.linalg.solve(self.covariances, steps)).sum(axis=(1, 2)).max() < _CONVERGED)


def gauss_newton(
    graph: gtsam.NonlinearFactorGraph, values: gtsam.Values, keys: Keys, free: Reprojection
) -> tuple[Solution, np.ndarray] | None:
    """The solution and the free points' positions, or None if a few plain steps do not reach the minimum.

    The `free` points are those that are not in the graph, because only their observations and priors involve them.
    """
    poses, cost = slice(6 * len(keys.poses)), graph.error(values) + free.cost
    sizes = dict.fromkeys(keys.poses, 6) | {key: len(values.atVector(key)) for key in keys.vectors}
    with suppress(RuntimeError, np.linalg.LinAlgError):
        for _ in range(_MOST_PLAIN_STEPS if np.isfinite(cost) else 0):
            held, reduced = graph.linearize(values).eliminatePartialSequential(gtsam.Ordering(keys.points))
            (information, gradient), elimination = _normal_equations(reduced, sizes), free.eliminated()
            information[poses, poses] += elimination.information
            gradient[poses] += elimination.gradient
            solution, step = _solved(information, gradient, values, len(keys.poses))
            values = values.retract(held.optimize(_by_key(step, sizes)))
            positions = free.positions + elimination.point_steps(step[poses])
            moved = [from_gtsam(values.atPose3(key)) for key in keys.poses]
            free = Reprojection(free.points, moved, positions, free.kernel)
            before, cost = cost, graph.error(values) + free.cost
            if not cost <= before:
                break
            if solution.converged and before - cost < _SETTLED * (len(keys.points) + len(positions)):
                return replace(solution, values=values), positions
    return None


def _normal_equations(linear: gtsam.GaussianFactorGraph, sizes: dict[int, int]) -> tuple[np.ndarray, np.ndarray]:
    """Over all those variables, even any that the system does not involve."""
    for key in sizes.keys() - set(linear.keyVector()):
        linear.add(gtsam.JacobianFactor(key, np.zeros((1, sizes[key])), np.zeros(1), gtsam.noiseModel.Unit.Create(1)))
    return linear.hessian(gtsam.Ordering(list(sizes)))


def _by_key(step: np.ndarray, sizes: dict[int, int]) -> gtsam.VectorValues:
    parts, start = gtsam.VectorValues(), 0
    for key, size in sizes.items():
        parts.insert(key, step[start : (start := start + size)])
    return parts


def levenberg_marquardt(graph: gtsam.NonlinearFactorGraph, start: gtsam.Values, keys: Keys, size: float) -> Solution:
    """`size` is about the distance from a pose to its points. Raises RuntimeError or LinAlgError if it is singular."""
    ordering = gtsam.Ordering([*keys.points, *keys.poses, *keys.vectors])  # points first: the Schur complement
    settings = gtsam.LevenbergMarquardtParams()
    settings.setOrdering(ordering)
    settings.setlambdaInitial(_FIRST_DAMPING / size**2)
    settings.setlambdaUpperBound(_MOST_DAMPING / size**2)
    settings.setMaxIterations(_MOST_ITERATIONS)
    settings.setRelativeErrorTol(1e-3)
    settings.setAbsoluteErrorTol(1.0)
    best = _assessed(graph, gtsam.LevenbergMarquardtOptimizer(graph, start, settings).optimize(), keys)
    step_size = 1.0
    for _ in range(_MOST_DESCENTS - 1):
        if best.converged:
            break
        with suppress(RuntimeError, np.linalg.LinAlgError):  # a long step may put points behind their cameras
            start = best.values.retract(graph.linearize(best.values).optimize(ordering).scale(step_size))
            values = gtsam.LevenbergMarquardtOptimizer(graph, start, settings).optimize()
            if graph.error(values) < graph.error(best.values):
                best = _assessed(graph, values, keys)
                continue
        step_size /= 3
    return best


def eliminate(linear: gtsam.GaussianFactorGraph, keys: list[int]) -> gtsam.GaussianFactorGraph:
    return linear.eliminatePartialMultifrontal(gtsam.Ordering(keys))[1] if keys else linear


def _assessed(graph: gtsam.NonlinearFactorGraph, values: gtsam.Values, keys: Keys) -> Solution:
    reduced = eliminate(graph.linearize(values), keys.points)
    information, gradient = reduced.hessian(gtsam.Ordering([*keys.poses, *keys.vectors]))
    return _solved(information, gradient, values, len(keys.poses))[0]


def _solved(
    information: np.ndarray, gradient: np.ndarray, values: gtsam.Values, count: int
) -> tuple[Solution, np.ndarray]:
    """From the normal equations of `count` poses and then the vectors. Also returns the step of all those."""
    scales = np.sqrt(np.diag(information))  # metres and radians may differ by many orders
    whole = symmetric_inverse(information / np.outer(scales, scales)) / np.outer(scales, scales)
    each = np.arange(count)
    blocks = whole[: 6 * count, : 6 * count].reshape(count, 6, count, 6)[each, :, each]
    blocks = (blocks + blocks.transpose(0, 2, 1)) / 2
    if not np.isfinite(blocks).all():
        raise np.linalg.LinAlgError
    np.linalg.cholesky(blocks[-1])
    step = whole @ gradient
    return Solution(values, blocks, step[: 6 * count].reshape(-1, 6), whole), step
