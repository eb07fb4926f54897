"""One frame against the reference maps, near where it is thought to be: search, refine, and judge.

It is matched at the finest level at which a map and the picture agree, on the map that has lately given more.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from nav_nodes.geometry.camera import Pinhole
from nav_nodes.geometry.pose import Pose
from nav_nodes.parameters import parameter
from nav_nodes.vision.terrain.acquisition import SearchRegion, acquire
from nav_nodes.vision.terrain.faint import FaintMatcher
from nav_nodes.vision.terrain.fixes import FixRefusedError, FixRequest, TerrainFix
from nav_nodes.vision.terrain.patches import PATCH_SIZES
from nav_nodes.vision.terrain.projection import Footprint, find_footprint
from nav_nodes.vision.terrain.refinement import PATCH_REACH, Layer, Overlay, refine
from nav_nodes.world.reference_map import ReferenceMap

CLEARANCE_SHARE = 0.03  # of a measured clearance, for the relief round the spot that was measured
_FOOTPRINT_CELLS, _LEAST_FOOTPRINT_CELLS = 256, 2 * PATCH_SIZES[0]
_LEAST_SEARCH_SIGMA = 3  # cells
_COMPARE_EVERY = 8  # fixes, after which the other map is tried too


@dataclass(frozen=True)
class CorrelationConfig:
    search_sigmas: float = parameter(3.5, help="how far to search, in sigmas of the estimate", low=1, high=10)
    false_fix_probability: float = parameter(
        1e-6, help="the chance allowed to unrelated ground of passing as a match", low=1e-15, high=0.1
    )
    confidence: float = parameter(
        1.0, help="a factor on the weight that each fix has earned; only 1 is honest", low=1e-6, high=1e6
    )


@dataclass(frozen=True, eq=False)
class _Attempt:
    image: np.ndarray
    camera: Pinhole
    request: FixRequest
    searches: float
    """How many searches like this one have been made for the frame."""


class TerrainMatcher:
    def __init__(
        self, maps: Sequence[ReferenceMap], config: CorrelationConfig, height_sigma: Callable[[float], float]
    ) -> None:
        """`height_sigma` gives the ground's from the camera's clearance."""
        self.maps, self.config, self._height_sigma = maps, config, height_sigma
        self._preferred = self._fixes = 0
        self._faint = FaintMatcher(config.false_fix_probability)
        self.overlay: Overlay | None = None

    def match(self, image: np.ndarray, camera: Pinhole, request: FixRequest, searches: float = 1.0) -> TerrainFix:
        """Each of many `searches` must find a higher peak."""
        self.overlay = None
        try:
            fix, self.overlay = self._match(_Attempt(image, camera, request, searches))
        except FixRefusedError as refusal:
            return refusal.answer(request)
        return replace(fix, ties=replace(fix.ties, covariances=fix.ties.covariances / self.config.confidence))

    def _match(self, attempt: _Attempt) -> tuple[TerrainFix, Overlay]:
        _, footprint, region = start = self._start(attempt.camera, attempt.request)
        if not region.is_local(footprint):
            raise FixRefusedError("too_uncertain")
        pyramids = [self._layers(number, attempt.camera, footprint) for number in range(len(self.maps))]
        is_routine = attempt.searches == 1
        attempt, refusals = replace(attempt, searches=attempt.searches * sum(map(len, pyramids))), []
        for layers in filter(
            None, [pyramids[self._preferred], *pyramids[: self._preferred], *pyramids[self._preferred + 1 :]]
        ):
            try:
                found = self._on_pyramid(attempt, layers)
            except FixRefusedError as refusal:
                refusals.append(refusal)
            else:
                return self._better_of(attempt, found, [each[0] for each in pyramids if each and each is not layers])
        worst = max(refusals, key=lambda each: each.reason != "off_map", default=FixRefusedError("footprint_too_small"))
        if is_routine and pyramids[-1] and worst.reason in ("no_match", "too_few_ties"):
            broadest = replace(pyramids[-1][-1], level=pyramids[-1][-1].level + 1)
            with suppress(FixRefusedError):
                view, height_sigma = (attempt.image, attempt.camera), self._height_sigma(footprint.clearance)
                return self._faint.match(broadest, *view, attempt.request, start, height_sigma)
        raise worst

    def _layers(self, number: int, camera: Pinhole, footprint: Footprint) -> list[Layer]:
        """From the finest that the pixels resolve and time allows, to the coarsest that holds enough patches."""
        dem = self.maps[number].dem
        resolved = round(np.log2(footprint.clearance / camera.fx / dem.cell))
        finest = max(resolved, dem.level_for(footprint.width, _FOOTPRINT_CELLS))
        coarsest = int(np.floor(np.log2(footprint.width / (_LEAST_FOOTPRINT_CELLS * dem.cell))))
        return [Layer(number, self.maps[number], level) for level in range(finest, coarsest + 1)]

    def _on_pyramid(self, attempt: _Attempt, layers: list[Layer]) -> tuple[TerrainFix, Overlay]:
        """A coarse match may lead to a finer one that the search had missed."""
        refusals = []
        for rank, layer in enumerate(layers):
            try:
                found = self._on_layer(attempt, layer)
            except FixRefusedError as refusal:
                refusals.append(refusal)
                if refusal.reason in ("sun_wrong", "off_map"):
                    raise
                continue
            with suppress(FixRefusedError):
                for finer in layers[:rank][::-1]:
                    found = self._judged(attempt, finer, found[0].map_from_camera, attempt.request)
            return found
        raise refusals[0]

    def _on_layer(self, attempt: _Attempt, layer: Layer) -> tuple[TerrainFix, Overlay]:
        request, (pose, footprint, region) = attempt.request, self._start(attempt.camera, attempt.request)
        if region.ground + (region.heading + region.log_scale) * footprint.width / 2 < PATCH_REACH * layer.cell:
            with suppress(FixRefusedError):
                return self._judged(attempt, layer, pose, request)
        # Search wider than asked, in case the estimate's covariance is too small.
        widening = np.diag(np.repeat([_LEAST_SEARCH_SIGMA * layer.cell, layer.cell / footprint.width], 3) ** 2)
        request = replace(request, covariance=request.covariance + widening)
        pose, footprint, region = self._start(attempt.camera, request)
        pose = acquire(layer.terrain, attempt.image, attempt.camera, pose, footprint, region, layer.level)
        return self._judged(attempt, layer, pose, request)

    def _judged(self, attempt: _Attempt, layer: Layer, pose: Pose, request: FixRequest) -> tuple[TerrainFix, Overlay]:
        _, footprint, region = self._start(attempt.camera, request)
        height_sigma = self._height_sigma(footprint.clearance)
        fix, self.overlay = refine(layer, attempt.image, attempt.camera, request, pose, height_sigma)
        # The more ways the view could have been laid on the map, the higher a chance peak can be.
        ways = attempt.searches * region.alignments(layer.cell, footprint)
        if fix.quality < np.sqrt(2 * np.log(ways / self.config.false_fix_probability)):
            raise FixRefusedError("no_match", fix.quality)
        return fix, self.overlay

    def _better_of(
        self, attempt: _Attempt, found: tuple[TerrainFix, Overlay], others: list[Layer]
    ) -> tuple[TerrainFix, Overlay]:
        for layer in others * (not self._fixes % _COMPARE_EVERY):
            with suppress(FixRefusedError):
                other = self._judged(attempt, layer, found[0].map_from_camera, attempt.request)
                found = max(found, other, key=lambda each: _weight(each[0]))
        self._fixes, self._preferred = self._fixes + 1, found[0].ties.layer[0]
        return found

    def _start(self, camera: Pinhole, request: FixRequest) -> tuple[Pose, Footprint, SearchRegion]:
        pose, sigmas = request.map_from_camera, np.sqrt(np.diag(request.covariance))
        measured = sigmas[2] > CLEARANCE_SHARE * request.clearance / self.config.search_sigmas
        footprint = find_footprint(self.maps[-1].dem, camera, pose, request.clearance if measured else np.nan)
        pose = Pose(pose.rotation, np.append(pose.position[:2], footprint.centre[2] + footprint.clearance))
        reach = self.config.search_sigmas
        ground = reach * footprint.ground_sigma(pose, request.covariance)
        log_scale = CLEARANCE_SHARE if measured else reach * sigmas[2] / footprint.clearance
        return pose, footprint, SearchRegion(ground, reach * sigmas[5], log_scale)


def _weight(fix: TerrainFix) -> float:
    """The information that its ties hold of a shift over the ground."""
    return float((1 / (fix.ties.covariances[:, 0, 0] + fix.ties.covariances[:, 1, 1])).sum())
