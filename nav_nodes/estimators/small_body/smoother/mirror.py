"""A narrow view of a turning body fits two maps: the true one, and its mirror image turning the other way.

Odometry tells them apart. Without it, only perspective does.
"""

from collections.abc import Sequence

import numpy as np

from nav_nodes.geometry.pose import Pose
from nav_nodes.solvers.graph.bundle import Bundle, SolveError
from nav_nodes.solvers.graph.factors import Factor

_FLIP = np.diag([1.0, 1.0, -1.0])


def choose_twin(bundle: Bundle, first: int, temporary: Sequence[Factor]) -> tuple[float, np.ndarray]:
    """Keeps the better twin of the views from `first` on.

    Returns by how much its cost is less, and the step from its newest view to the other's.
    """
    solution, graph = bundle.fitted(temporary)
    cost = graph.error(solution.values)
    bundle.store(solution.values)
    pose = bundle.views[bundle.newest].pose
    _reflect(bundle, first)
    try:
        twin, graph = bundle.fitted(temporary)
        twin_cost = graph.error(twin.values)
        bundle.store(twin.values)
    except SolveError:
        twin_cost = np.inf
    gap = pose.step_to(bundle.views[bundle.newest].pose)
    if not twin_cost < cost:
        bundle.store(solution.values)
    return abs(twin_cost - cost), gap


def _reflect(bundle: Bundle, first: int) -> None:
    """In the plane through the landmarks' centre that faces the first view. Each view keeps that centre in place."""
    views = [view for number, view in bundle.views.items() if number >= first]
    keys = [key for key in {key for view in views for key in view.observations} if bundle.is_solvable(key)]
    if not keys:
        return
    centre, axes = np.median(bundle.positions(keys), axis=0), views[0].pose.rotation
    flip = axes @ _FLIP @ axes.T
    for key in keys:
        bundle.points[key].position = centre + flip @ (bundle.points[key].position - centre)
    for view in views[1:]:
        rotation = flip @ view.pose.rotation @ _FLIP
        view.pose = Pose(rotation, centre - rotation @ view.pose.apply_inverse(centre))
