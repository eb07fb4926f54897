"""One frame against a reference map: search, refine, and judge."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from nav_nodes import heuristics
from nav_nodes.geometry.camera import Pinhole
from nav_nodes.geometry.pose import Pose
from nav_nodes.geometry.resection import resect
from nav_nodes.parameters import parameter
from nav_nodes.vision.correlation import Search, normalise
from nav_nodes.vision.terrain.acquisition import SearchRegion, acquire
from nav_nodes.vision.terrain.fixes import FixRefusedError, FixRequest, TerrainFix, Ties
from nav_nodes.vision.terrain.patches import PATCH_SIZES, find_ties, patch_size
from nav_nodes.vision.terrain.projection import Footprint, Orthophoto, find_footprint
from nav_nodes.world.reference_map import MapWindow, ReferenceMap

_FOOTPRINT_CELLS = 256
_LEAST_TIES = 4
_PATCH_REACH = 2  # cells that a patch is searched to each side
_LEAST_SEARCH_SIGMA = 3  # cells
_SETTLED = 0.3  # cells
_ROUNDS = 6
_MEDIAN_CHI2 = 1.386  # of two degrees of freedom
_CLEARANCE_SHARE = 0.03  # of a measured clearance, for the relief round the spot that was measured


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
class Overlay:
    """What was last compared, for people to look at."""

    window: MapWindow
    photo: np.ndarray


class TerrainMatcher:
    def __init__(self, terrain: ReferenceMap, config: CorrelationConfig, height_sigma: float) -> None:
        self._terrain, self._config, self._height_sigma = terrain, config, height_sigma
        self.overlay: Overlay | None = None

    def match(self, image: np.ndarray, camera: Pinhole, request: FixRequest) -> TerrainFix:
        self.overlay = None
        try:
            return self._match(image, camera, request)
        except FixRefusedError as refusal:
            return TerrainFix(
                request.stamp, refusal.reason, refusal.quality, request.map_from_camera, request.covariance
            )

    def _match(self, image: np.ndarray, camera: Pinhole, request: FixRequest) -> TerrainFix:
        dem = self._terrain.dem
        pose, footprint, region = self._start(camera, request)
        finest = max(0, round(np.log2(footprint.clearance / camera.fx / dem.cell)))
        level = max(finest, dem.level_for(footprint.width, _FOOTPRINT_CELLS))
        cell = dem.cell * 2**level
        if footprint.width < 2 * PATCH_SIZES[0] * cell:
            raise FixRefusedError("footprint_too_small")

        def fix_near(pose: Pose, request: FixRequest, region: SearchRegion) -> TerrainFix:
            fix = self._refine(image, camera, request, pose, level)
            # The more ways the view could have been laid on the map, the higher a chance peak can be.
            if fix.quality**2 < 2 * np.log(region.alignments(cell, footprint) / self._config.false_fix_probability):
                raise FixRefusedError("no_match", fix.quality)
            return fix

        if region.ground + (region.heading + region.log_scale) * footprint.width / 2 < _PATCH_REACH * cell:
            with suppress(FixRefusedError):
                return fix_near(pose, request, region)
        # Search wider than asked, in case the estimate's covariance is too small.
        widening = np.diag(np.repeat([_LEAST_SEARCH_SIGMA * cell, cell / footprint.width], 3) ** 2)
        request = replace(request, covariance=request.covariance + widening)
        pose, footprint, region = self._start(camera, request)
        return fix_near(acquire(self._terrain, image, camera, pose, footprint, region, level), request, region)

    def _start(self, camera: Pinhole, request: FixRequest) -> tuple[Pose, Footprint, SearchRegion]:
        pose, sigmas = request.map_from_camera, np.sqrt(np.diag(request.covariance))
        measured = sigmas[2] > _CLEARANCE_SHARE * request.clearance / self._config.search_sigmas
        footprint = find_footprint(self._terrain.dem, camera, pose, request.clearance if measured else np.nan)
        pose = Pose(pose.rotation, np.append(pose.position[:2], footprint.centre[2] + footprint.clearance))
        reach = self._config.search_sigmas
        ground = reach * footprint.ground_sigma(pose, request.covariance)
        log_scale = _CLEARANCE_SHARE if measured else reach * sigmas[2] / footprint.clearance
        return pose, footprint, SearchRegion(ground, reach * sigmas[5], log_scale)

    def _refine(self, image: np.ndarray, camera: Pinhole, request: FixRequest, pose: Pose, level: int) -> TerrainFix:
        """Lay the image on the DEM, correlate patches, move the camera to fit them, and repeat."""
        dem = self._terrain.dem
        footprint = find_footprint(dem, camera, pose)
        margin = 0.08 * footprint.width
        window = self._terrain.window(
            footprint.outline.min(axis=0) - margin, footprint.outline.max(axis=0) + margin, level
        )
        cell, reference = window.grid.cell, normalise(window.image)
        pixels_per_cell, size = camera.fx * cell / footprint.clearance, patch_size(footprint.width / cell)
        orthophoto = Orthophoto(image, camera, pixels_per_cell)
        for _ in range(_ROUNDS):
            self.overlay = Overlay(window, orthophoto.on(window.grid, pose))
            if np.isfinite(self.overlay.photo + window.image).sum() < _LEAST_TIES * size**2 / 2:
                raise FixRefusedError("off_map")
            photo = normalise(self.overlay.photo)
            ties = find_ties(dem, window, photo, reference, camera, pose, size, _PATCH_REACH, self._height_sigma)
            if len(ties.ids) < _LEAST_TIES:
                raise FixRefusedError("no_match")
            before, (pose, covariance, ties) = pose, self._resect(camera, ties, request, pose)
            moved = camera.project(pose.apply_inverse(ties.points)) - camera.project(before.apply_inverse(ties.points))
            if np.sqrt(np.mean(moved**2)) < _SETTLED * pixels_per_cell:
                break
        ties = replace(ties, covariances=ties.covariances / self._config.confidence)
        return TerrainFix(request.stamp, "", Search(reference).find(photo, 1).quality, pose, covariance, ties)

    @staticmethod
    def _resect(camera: Pinhole, ties: Ties, request: FixRequest, start: Pose) -> tuple[Pose, np.ndarray, Ties]:
        prior = (request.map_from_camera, request.covariance, start)
        fit = resect(camera, ties.pixels, heuristics.TIE_PIXEL_SIGMA, ties.points, ties.covariances, *prior)
        # Local warps of the DEM are not in a tie's covariance, so inflate it when the residuals are too large.
        excess = np.median(fit.chi2) / _MEDIAN_CHI2 * len(ties.ids) / (len(ties.ids) - 2)
        if excess > 1:
            ties = replace(ties, covariances=ties.covariances * min(excess, heuristics.MOST_TIE_COVARIANCE_FACTOR))
            fit = resect(camera, ties.pixels, heuristics.TIE_PIXEL_SIGMA, ties.points, ties.covariances, *prior)
        if not fit.converged or fit.inliers.sum() < max(_LEAST_TIES, len(ties.ids) / 2):
            raise FixRefusedError("too_few_ties")
        return fit.map_from_camera, fit.covariance, ties[fit.inliers]
