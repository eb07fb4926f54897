"""Finds a vehicle that may be anywhere on the map, and trusts the place only when further frames confirm it."""

from dataclasses import dataclass, replace

import numpy as np

from nav_nodes.geometry.camera import Pinhole
from nav_nodes.geometry.pose import Pose
from nav_nodes.vision.terrain.fixes import FixRefusedError, FixRequest, TerrainFix
from nav_nodes.vision.terrain.matcher import TerrainMatcher
from nav_nodes.vision.terrain.sweep import Candidate, Sweep

_LEAST_QUALITY = 4.5  # of a candidate that is worth a local search
_NEARLY_BEST = 0.75  # of the best candidate's quality
_BEYOND_CHANCE = 7.5  # a quality that a sweep of unrelated ground hardly reaches
_MOST_TRIED = 3
_SAME_PLACE = 0.05  # of the distance to the ground
_MATCHES, _MATCHES_IN_A_HOVER = 3, 6
_NEW_GROUND = 0.2  # of the distance to the ground: the travel after which a hover's patience is not needed
_DRIFT = 0.2  # the sigma of the estimator's travel, as a share, since its scale may be unknown too
_TURN_DRIFT = 0.02  # rad
_LONGEST_PAUSE = 8  # requests; a sweep of the wrong map is slow, and will fail again


@dataclass(frozen=True, eq=False)
class _Place:
    asked: Pose
    """Where the estimator believed that it was at `fix`."""
    fix: TerrainFix
    matches: int = 1
    travel: float = 0.0

    @property
    def distance(self) -> float:
        return float(np.median(np.linalg.norm(self.fix.ties.points - self.fix.map_from_camera.position, axis=1)))

    @property
    def is_confirmed(self) -> bool:
        return self.matches >= (_MATCHES if self.travel > _NEW_GROUND * self.distance else _MATCHES_IN_A_HOVER)


def _repeats(strong: list[Candidate]) -> bool:
    """Whether two places fit nearly as well as the best. A local search would now and then pass one of them alone."""
    places = np.array([each.request.map_from_camera.position for each in strong]).reshape(-1, 3)
    reach = _NEW_GROUND * max((each.clearance for each in strong), default=0.0)
    return bool(np.sum(np.linalg.norm(places - places[:1], axis=1) > reach) >= 2)


class Relocaliser:
    def __init__(self, matcher: TerrainMatcher) -> None:
        self._matcher = matcher
        self._place: _Place | None = None
        self._sweeps = [Sweep(terrain, matcher.config.search_sigmas) for terrain in matcher.maps]
        self._pause = self._requests_to_wait = 0
        self._refusal = FixRefusedError("no_match")

    def match(self, image: np.ndarray, camera: Pinhole, request: FixRequest) -> TerrainFix:
        fix = self._matcher.match(image, camera, request)
        is_wide = np.sqrt(request.covariance[0, 0]) > self._matcher.maps[-1].dem.cell * 32
        if not (fix.refusal == "too_uncertain" or (fix.refusal == "off_map" and is_wide)):
            self._place, self._pause, self._requests_to_wait = None, 0, 0
            return fix
        try:
            place, self._place = self._place, None
            self._place = self._follow(place, image, camera, request) if place else self._search(image, camera, request)
        except FixRefusedError as refusal:
            return refusal.answer(request)
        if self._place.is_confirmed:
            return self._place.fix
        return FixRefusedError("unconfirmed", self._place.fix.quality).answer(request)

    def _follow(self, place: _Place, image: np.ndarray, camera: Pinhole, request: FixRequest) -> _Place:
        """The next frame must match where the estimator's own motion puts it."""
        step = place.asked.inverse() @ request.map_from_camera
        travel = float(np.linalg.norm(step.position))
        drift = np.diag(np.repeat([_DRIFT * travel, _TURN_DRIFT], 3) ** 2)
        near = replace(
            request, map_from_camera=place.fix.map_from_camera @ step, covariance=place.fix.covariance + drift
        )
        if (fix := self._matcher.match(image, camera, near, _MATCHES)).refusal:
            raise FixRefusedError("no_match", fix.quality)
        return _Place(request.map_from_camera, fix, place.matches + 1, place.travel + travel)

    def _search(self, image: np.ndarray, camera: Pinhole, request: FixRequest) -> _Place:
        if self._requests_to_wait:
            self._requests_to_wait -= 1
            raise self._refusal
        sweep = self._sweeps[0]
        try:
            return self._only_place(sweep.candidates(image, camera, request), sweep.alignments, image, camera, request)
        except FixRefusedError as refusal:
            if refusal.reason in ("no_match", "ambiguous") and not sweep.is_finished:
                raise FixRefusedError("too_uncertain", refusal.quality) from None
            self._sweeps, self._refusal = [*self._sweeps[1:], sweep], refusal
            self._requests_to_wait, self._pause = self._pause // 2, min(self._pause + 1, 2 * _LONGEST_PAUSE)
            raise

    def _only_place(
        self, candidates: list[Candidate], alignments: float, image: np.ndarray, camera: Pinhole, request: FixRequest
    ) -> _Place:
        best = candidates[0].quality if candidates else 0.0
        if _repeats([each for each in candidates if each.quality > max(_BEYOND_CHANCE, _NEARLY_BEST * best)]):
            raise FixRefusedError("ambiguous", best)
        tried = [each for each in candidates[:_MOST_TRIED] if each.quality > max(_LEAST_QUALITY, _NEARLY_BEST * best)]
        fixes = [self._matcher.match(image, camera, each.request, alignments) for each in tried]
        places = [_Place(request.map_from_camera, fix) for fix in fixes if not fix.refusal]
        gaps = [each.fix.map_from_camera.step_to(places[0].fix.map_from_camera) for each in places]
        if any(fix.refusal == "ambiguous" for fix in fixes) or any(
            np.linalg.norm(gap / np.repeat([places[0].distance, 1], 3)) > _SAME_PLACE for gap in gaps
        ):
            raise FixRefusedError("ambiguous", best)
        if not places:
            raise FixRefusedError("no_match", best)
        return places[0]
