"""Loop closures, as links between two landmarks that are one feature. Every link can be taken back.

A closure must fit the pose's covariance. A false one that does so bends the map only until the places
recognised after it, which then disagree with the map, outnumber it.
"""

from dataclasses import dataclass

import numpy as np

from nav_nodes import heuristics
from nav_nodes.estimators.small_body.config import SmallBodyConfig
from nav_nodes.estimators.small_body.locating import poses_agree
from nav_nodes.estimators.small_body.recognition import Appearances
from nav_nodes.solvers.graph import factors
from nav_nodes.solvers.graph.bundle import Bundle
from nav_nodes.solvers.graph.factors import Factor
from nav_nodes.solvers.graph.keyframes import track_keys
from nav_nodes.stage import Counters
from nav_nodes.vision.tracking import Tracks

_RECENT_KEYFRAMES = 4  # their landmarks share the newest one's drift, so they close no loop
_SAME_VISIT = 3  # closures at most this many keyframes apart belong to one visit
_LINK_GATE = 5.0  # sigmas


@dataclass(frozen=True)
class _Link:
    old: int
    sigma: float
    view: int
    factor: Factor


class Closures:
    def __init__(self, config: SmallBodyConfig, bundle: Bundle, counters: Counters) -> None:
        self._config, self._bundle, self._counters = config, bundle, counters
        self._appearances = Appearances(config)
        self._links: dict[int, _Link] = {}
        self._contradicting: set[int] = set()
        self._last_change = -np.inf

    @property
    def moves_map(self) -> bool:
        """Whether a loop has just been closed or reopened. A new landmark's link acts only from its second keyframe."""
        return self._bundle.newest <= self._last_change + 1

    @property
    def factors(self) -> list[Factor]:
        return [link.factor for link in self._links.values()]

    @property
    def duplicates(self) -> set[int]:
        return set(self._links)

    def search(self, tracks: Tracks, covariance: np.ndarray, depth: float) -> None:
        """Link the newest keyframe's landmarks to older ones. `covariance` is that keyframe's."""
        bundle, keys = self._bundle, track_keys(tracks)
        self._appearances.remember(keys, tracks.descriptors)
        recent = {key for view in list(bundle.views.values())[-_RECENT_KEYFRAMES:] for key in view.observations}
        old = [key for key, point in bundle.points.items() if point.triangulated and key not in recent]
        view = bundle.views[bundle.newest]
        against: set[int] = set()
        for _ in range(2):  # a false match with similar ground may hide the true one, so search again without it
            if (found := self._appearances.recognise(tracks, old, bundle.positions(old))) is None:
                break
            pairs = {keys[track]: old[row] for track, row in zip(found.tracks, found.landmarks, strict=True)}
            if poses_agree(view.pose, found.pose, heuristics.CLOSURE_COVARIANCE_FACTOR * covariance + found.covariance):
                last = next(reversed(self._links.values()), None)
                is_new_visit = last is None or bundle.newest - last.view > _SAME_VISIT
                if is_new_visit or not poses_agree(view.pose, found.pose, found.covariance):
                    self._last_change = bundle.newest
                self._link(pairs, self._config.recognition_sigma * depth / view.camera.fx)
                return
            against, old = against | set(pairs), sorted(set(old) - set(pairs.values()))
        if against:
            self._counters.refuse("closure_inconsistent", "a place was recognised, but too far from the estimate")
            self._contradict(against)

    def _link(self, pairs: dict[int, int], sigma: float) -> None:
        for new, known in pairs.items():
            if new not in self._links:
                self._links[new] = _Link(known, sigma, self._bundle.newest, factors.same_point(known, new, sigma))
                self._counters.used["recognitions"] += 1
        self._contradicting = set()
        self._counters.used["closures"] += 1

    def review(self) -> None:
        """After the whole map is adjusted: forget what has left the map, and the links that still do not fit."""
        points = self._bundle.points
        self._appearances.keep(points)
        for new, link in list(self._links.items()):
            if new not in points or link.old not in points:
                del self._links[new]
            elif points[new].triangulated and (
                np.linalg.norm(points[new].position - points[link.old].position) > _LINK_GATE * link.sigma
            ):
                del self._links[new]
                self._counters.refused["recognition_outlier"] += 1

    def _contradict(self, keys: set[int]) -> None:
        """Retract the last visit's links when more tracks contradict the map than there are links."""
        self._contradicting |= keys
        visit: list[int] = []
        for new, link in reversed(self._links.items()):
            if visit and self._links[visit[-1]].view - link.view > _SAME_VISIT:
                break
            visit.append(new)
        if 0 < len(visit) < len(self._contradicting):
            for new in visit:
                del self._links[new]
            self._contradicting, self._last_change = set(), self._bundle.newest
            self._counters.refuse("closure_retracted", "a loop closure was outvoted, and taken back")
