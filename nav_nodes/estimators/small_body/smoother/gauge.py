"""The scale of a map that neither odometry nor a range has measured yet."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from nav_nodes import heuristics
from nav_nodes.solvers.graph.factors import Factor
from nav_nodes.solvers.graph.keyframes import KeyframeMap

_ALL_ROUND = 2.0  # rad that the view must turn before the far side has been seen


@dataclass(frozen=True)
class Gauge:
    view: int
    depth: float | None
    """Of the ground in that view, roughly. With none, the map's origin is taken for the body's centre."""

    def factors(self, graph: KeyframeMap[Any]) -> list[Factor]:
        view = graph.views.get(self.view)
        keys = [key for key in view.observations if graph.is_solvable(key)] if view else []
        if not view or not keys:
            return []
        depths = view.pose.apply_inverse(graph.positions(keys))[:, 2]
        middle = int(np.argsort(depths)[len(keys) // 2])
        if self.depth:
            scale, sigma = self.depth / depths[middle], heuristics.SMALL_BODY_FIRST_SCALE_SIGMA
        else:
            scale, sigma = _by_origin(graph, view.pose.position, graph.triangulated(graph.points) or keys)
        return [graph.distance_factor(self.view, keys[middle], scale, sigma)] if scale > 0 else []


def _by_origin(graph: KeyframeMap[Any], eye: np.ndarray, keys: list[int]) -> tuple[float, float]:
    """The factor that would put the body's centre as far from the eye as the origin is, and its relative sigma."""
    distance, offsets = float(np.linalg.norm(eye)), graph.positions(keys) - eye
    along = offsets @ -eye / distance
    radius = np.percentile(np.linalg.norm(np.cross(offsets, eye / distance), axis=1), 90)
    turned = max(
        np.linalg.norm(graph.views[min(graph.views)].pose.step_to(each.pose)[3:]) for each in graph.views.values()
    )
    hidden = heuristics.HIDDEN_CENTRE * max(1 - float(turned) / _ALL_ROUND, 0)
    centre = np.percentile(along, [2, 98]).mean() + hidden * radius
    return distance / centre, float(np.hypot(hidden, heuristics.ORIGIN_SIGMA) * radius / abs(centre))
