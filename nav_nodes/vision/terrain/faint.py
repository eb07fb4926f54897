"""For a map that resembles the ground only in its broadest forms: the whole view as one tie, proven over many frames.

No one frame matches well enough to rule chance out. So each adds to a cumulative sum of log-likelihood ratios, in
proportion to its new ground, and a tie is given only while that sum is as convincing as one good match would be.
"""

import numpy as np
import scipy

from nav_nodes import heuristics
from nav_nodes.geometry.camera import Pinhole
from nav_nodes.geometry.pose import Pose
from nav_nodes.geometry.resection import resect
from nav_nodes.vision.correlation import Search, normalise
from nav_nodes.vision.terrain.acquisition import SearchRegion
from nav_nodes.vision.terrain.fixes import FixRefusedError, FixRequest, TerrainFix
from nav_nodes.vision.terrain.patches import PATCH_SIZES, LaidImage, ties_at
from nav_nodes.vision.terrain.projection import Footprint, Orthophoto
from nav_nodes.vision.terrain.refinement import Layer, Overlay

_WIDEST_SEARCH = 0.4  # of the view's width
_LEAST_COVER = 0.3
_WIDEST_TURN = 0.25  # rad; it is not searched
# The surprisal -ln p of a chance peak is exponential with a mean of 1. A true peak's is taken to have this mean.
_TRUE_SURPRISAL = 8.0
_LEAST_SURPRISAL = 4.0  # of a frame that gives a tie
_MOST_EVIDENCE = 1.3  # times what is needed, so that a few failures end the trust


class FaintMatcher:
    def __init__(self, false_fix_probability: float) -> None:
        self._needed, self._evidence = -np.log(false_fix_probability), 0.0
        self._last_centre = np.full(2, np.inf)

    def match(
        self,
        layer: Layer,
        image: np.ndarray,
        camera: Pinhole,
        request: FixRequest,
        start: tuple[Pose, Footprint, SearchRegion],
        height_sigma: float,
    ) -> tuple[TerrainFix, Overlay]:
        """Raises FixRefusedError."""
        pose, footprint, region = start
        if region.ground > _WIDEST_SEARCH * footprint.width or region.heading > _WIDEST_TURN:
            raise FixRefusedError("no_match")
        centre, size = footprint.centre[:2], next(size for size in PATCH_SIZES if size * layer.cell > footprint.width)
        reach = size * layer.cell / 2 + region.ground + 2 * layer.cell
        window = layer.terrain.window(centre - reach, centre + reach, layer.level)
        photo = Orthophoto(image, camera, camera.fx * layer.cell / footprint.clearance)
        reference = normalise(window.image)
        peak = Search(reference).find(normalise(photo.on(window.grid, pose)), region.ground / layer.cell + 1)
        shifts = (3 + 2 * int(region.ground / layer.cell)) ** 2
        if not self._weigh(max(-scipy.special.log_ndtr(-peak.quality) - np.log(shifts), 0), centre, footprint.width):
            raise FixRefusedError("no_match", peak.quality)
        pose = pose.moved(np.pad(shift := window.grid.axes @ peak.shift, (0, 4)))
        corner = np.rint(window.grid.to_cells(centre + shift) - (size - 1) / 2).astype(int)
        overlay = Overlay(layer.terrain, window, photo.on(window.grid, pose))
        moved = normalise(overlay.photo)
        laid = LaidImage(layer.number, layer.terrain.dem, window, moved, reference, camera, pose, height_sigma)
        ties = ties_at(laid, corner[None], size, 1, _LEAST_COVER)
        if not len(ties.ids):
            raise FixRefusedError("no_match", peak.quality)
        prior = request.map_from_camera, request.covariance, pose
        fit = resect(camera, ties.pixels, heuristics.TIE_PIXEL_SIGMA, ties.points, ties.covariances, *prior)
        return TerrainFix(request.stamp, "", peak.quality, fit.map_from_camera, fit.covariance, ties), overlay

    def _weigh(self, surprisal: float, centre: np.ndarray, width: float) -> bool:
        share, self._last_centre = min(float(np.linalg.norm(centre - self._last_centre)) / width, 1), centre
        ratio = (1 - 1 / _TRUE_SURPRISAL) * surprisal - np.log(_TRUE_SURPRISAL)
        self._evidence = float(np.clip(self._evidence + share * ratio, 0, _MOST_EVIDENCE * self._needed))
        return self._evidence > self._needed and surprisal > _LEAST_SURPRISAL
