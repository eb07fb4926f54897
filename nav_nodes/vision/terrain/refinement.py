"""From a pose that is right to a cell or two, to ties: one frame on one level of one map."""

from dataclasses import dataclass, replace

import numpy as np

from nav_nodes import heuristics
from nav_nodes.geometry.camera import Pinhole
from nav_nodes.geometry.pose import Pose
from nav_nodes.geometry.resection import INLIER_CHI2, Resection, resect
from nav_nodes.vision.correlation import Search, normalise
from nav_nodes.vision.terrain.fixes import FixRefusedError, FixRequest, TerrainFix, Ties
from nav_nodes.vision.terrain.patches import LaidImage, find_ties, patch_size
from nav_nodes.vision.terrain.projection import Orthophoto, find_footprint
from nav_nodes.world.reference_map import MapWindow, ReferenceMap

PATCH_REACH = 2  # cells that a patch is searched to each side
_LEAST_TIES = 4
_SETTLED = 0.3  # cells
_PARTLY_COVERED = 1.5  # a view whose area is over this many times its part on the map gets smaller patches
_ROUNDS = 6
_MEDIAN_CHI2 = 1.386  # of two degrees of freedom
_HIDING_RATIO = 9.0  # of a height's variance to the match's, in the image
_FITTED_ACROSS = 3  # x, y and the heading are fitted to the residuals across the vertical


@dataclass(frozen=True)
class Layer:
    """One level of one map."""

    number: int
    terrain: ReferenceMap
    level: int

    @property
    def cell(self) -> float:
        return self.terrain.dem.cell * 2**self.level


@dataclass(frozen=True, eq=False)
class Overlay:
    """What was compared, for people to look at."""

    terrain: ReferenceMap
    window: MapWindow
    photo: np.ndarray


def refine(
    layer: Layer, image: np.ndarray, camera: Pinhole, request: FixRequest, pose: Pose, height_sigma: float
) -> tuple[TerrainFix, Overlay]:
    """Lay the image on the map, correlate patches, move the camera to fit them, and repeat."""
    dem = layer.terrain.dem
    footprint = find_footprint(dem, camera, pose)
    low, high, margin = footprint.outline.min(axis=0), footprint.outline.max(axis=0), 0.08 * footprint.width
    window = layer.terrain.window(low - margin, high + margin, layer.level)
    reference, pixels_per_cell = normalise(window.image), camera.fx * layer.cell / footprint.clearance
    orthophoto = Orthophoto(image, camera, pixels_per_cell)
    for _ in range(_ROUNDS):
        overlay = Overlay(layer.terrain, window, orthophoto.on(window.grid, pose))
        covered = np.isfinite(overlay.photo + window.image).sum()
        size = patch_size(min(footprint.width / layer.cell, np.sqrt(_PARTLY_COVERED * covered + 1)))
        if covered < _LEAST_TIES * size**2 / 2:
            raise FixRefusedError("off_map")
        photo = normalise(overlay.photo)
        laid = LaidImage(layer.number, dem, window, photo, reference, camera, pose, height_sigma)
        ties = find_ties(laid, size, PATCH_REACH)
        if len(ties.ids) < _LEAST_TIES:
            raise FixRefusedError("no_match")
        before, (pose, covariance, ties) = pose, _resect(camera, ties, request, pose, height_sigma)
        moved = camera.project(pose.apply_inverse(ties.points)) - camera.project(before.apply_inverse(ties.points))
        if np.sqrt(np.mean(moved**2)) < _SETTLED * pixels_per_cell:
            break
    return TerrainFix(request.stamp, "", Search(reference).find(photo, 1).quality, pose, covariance, ties), overlay


def _resect(
    camera: Pinhole, ties: Ties, request: FixRequest, start: Pose, height_sigma: float
) -> tuple[Pose, np.ndarray, Ties]:
    """Local warps of the map are not in a tie's covariance, so it is scaled up when the residuals are too large."""

    def fitted(ties: Ties) -> Resection:
        prior = request.map_from_camera, request.covariance, start
        return resect(camera, ties.pixels, heuristics.TIE_PIXEL_SIGMA, ties.points, ties.covariances, *prior)

    fit, height = fitted(ties), np.diag([0, 0, height_sigma**2])
    excess = _matching_variance_factor(camera, ties, fit.map_from_camera, height)
    if excess > 1:
        matching = (ties.covariances - height) * min(excess, heuristics.MOST_TIE_COVARIANCE_FACTOR)
        ties = replace(ties, covariances=matching + height)
        fit = fitted(ties)
    excess = np.median(fit.chi2) / _MEDIAN_CHI2 * len(ties.ids) / (len(ties.ids) - 2)
    if excess > 1:
        ties = replace(ties, covariances=ties.covariances * min(excess, heuristics.MOST_TIE_COVARIANCE_FACTOR))
        fit = fitted(ties)
    if not fit.converged or fit.inliers.sum() < max(_LEAST_TIES, len(ties.ids) / 2):
        raise FixRefusedError("too_few_ties")
    return fit.map_from_camera, fit.covariance, ties[fit.inliers]


def _matching_variance_factor(camera: Pinhole, ties: Ties, pose: Pose, height: np.ndarray) -> float:
    """The matching errors' variance over the stated one, from the ties whose `height` covariance would hide it.

    A wrong height moves a pixel along the image of the vertical. The residual across that is the match's alone.
    """
    predicted, _, by_point = camera.observe(pose, ties.points)
    vertical = by_point[..., 2]
    across = vertical[:, ::-1] * [1, -1] / (np.linalg.norm(vertical, axis=1, keepdims=True) + 1e-300)
    by_error = np.einsum("ni,nij->nj", across, by_point)
    variances = np.einsum("ni,nij,nj->n", by_error, ties.covariances, by_error) + heuristics.TIE_PIXEL_SIGMA**2
    is_hidden = height[2, 2] * (vertical**2).sum(axis=1) > _HIDING_RATIO * variances
    if (count := int(is_hidden.sum())) < 2 * _FITTED_ACROSS:
        return 1.0
    chi2 = ((ties.pixels - predicted) * across).sum(axis=1) ** 2 / variances
    return float(chi2[is_hidden].clip(max=INLIER_CHI2).sum() / (count - _FITTED_ACROSS))
