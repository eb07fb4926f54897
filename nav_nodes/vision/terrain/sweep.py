"""The search of a whole map at any heading. It goes tile by tile, nearest first, so its memory is bounded.

Each frame sweeps as many tiles as a fixed amount of work allows, and the next frame carries on from there.
"""

import itertools
from dataclasses import dataclass

import cv2
import numpy as np
import scipy

from nav_nodes.geometry.camera import Pinhole
from nav_nodes.geometry.pose import Pose, carry_covariance, rotation_matrix
from nav_nodes.vision.correlation import normalise, whitened_spectrum
from nav_nodes.vision.terrain.fixes import FixRefusedError, FixRequest
from nav_nodes.vision.terrain.matcher import CLEARANCE_SHARE
from nav_nodes.vision.terrain.projection import Footprint, Orthophoto, ground_spread
from nav_nodes.world.grid import HeightGrid
from nav_nodes.world.reference_map import ReferenceMap

_FOOTPRINT_CELLS, _LEAST_FOOTPRINT_CELLS = 90, 32
_TILE_CELLS = 512
_STEP_CELLS = 2.0  # how far the edge of the view moves from one trial heading or scale to the next
_MOST_WORK = 400e6  # cells correlated for one frame
_MOST_TILES = 16
_MOST_LOG_SCALE = 0.35
_PEAKS_KEPT, _PEAK_RADIUS = 4, 4  # for each tile; and cells


@dataclass(frozen=True, eq=False)
class Candidate:
    quality: float
    """In standard deviations of chance."""
    request: FixRequest
    """For the local search round it."""
    clearance: float


class _Tile:
    """Keeps the best trial at each cell."""

    def __init__(self, terrain: ReferenceMap, level: int, centre: np.ndarray, side: int, view: int) -> None:
        reach = side / 2 * np.abs(terrain.dem.axes * 2**level).sum(axis=1)
        window = terrain.render(centre - reach, centre + reach, level)
        column, row = (np.rint(window.grid.to_cells(centre)).astype(int) - side // 2).clip(0)
        self.grid, self._side = window.grid.crop(column, row, side, side), side
        reference = np.zeros((side, side), np.float32)
        part = normalise(window.image[row : row + side, column : column + side])
        reference[: len(part), : part.shape[1]] = part
        self._spectrum = whitened_spectrum(reference, (side, side))
        # A trial's peak lies at the corner of its template. Chance agreement grows with the detail under it.
        self._inside = np.s_[: side - view, : side - view]
        energy = cv2.boxFilter(reference**2, -1, (view, view), anchor=(0, 0))[self._inside]
        self._weights = (energy > 0.3 * energy.max() + 1e-9) / np.sqrt(np.maximum(energy, 1e-9))
        self._count = max(np.count_nonzero(self._weights), 1)
        self.best, self.trials = np.zeros_like(self._weights), np.zeros(self._weights.shape, np.int32)

    def correlate(self, template_conjugate: np.ndarray, trial: int) -> None:
        surface = (
            scipy.fft.irfft2(self._spectrum * template_conjugate, (self._side, self._side))[self._inside]
            * self._weights
        )
        surface /= np.sqrt(np.vdot(surface, surface) / self._count) + 1e-20
        np.putmask(self.trials, surface > self.best, trial)
        np.maximum(self.best, surface, out=self.best)

    def peaks(self) -> np.ndarray:
        """Rows and columns."""
        kernel = np.ones((2 * _PEAK_RADIUS + 1,) * 2, np.uint8)
        found = np.argwhere((self.best == cv2.dilate(self.best, kernel)) & (self.best > 0))
        return found[np.argsort(-self.best[tuple(found.T)])[:_PEAKS_KEPT]]


class Sweep:
    def __init__(self, terrain: ReferenceMap, search_sigmas: float) -> None:
        self._terrain, self._sigmas, self._done = terrain, search_sigmas, 0
        self._heights = np.full(3, np.nan)
        """The low, the median and the high ground that the prior reaches."""
        self.is_finished = False
        """Whether the last frame came to the end of the map."""
        self.alignments = 1.0
        """About how many distinct ways there are to lay the view on the whole region."""

    def candidates(self, image: np.ndarray, camera: Pinhole, request: FixRequest) -> list[Candidate]:
        """In the next tiles, the best first. Raises FixRefusedError."""
        dem, sigmas = self._terrain.dem, np.sqrt(np.diag(request.covariance))
        footprint, scale_reach = self._footprint(camera, request)
        resolved = round(np.log2(footprint.clearance / camera.fx / dem.cell))
        level = max(resolved, dem.level_for(footprint.width, _FOOTPRINT_CELLS))
        cell = dem.cell * 2**level
        if footprint.width < _LEAST_FOOTPRINT_CELLS * cell:
            raise FixRefusedError("footprint_too_small")
        template = _template(image, camera, request.map_from_camera, footprint, dem.axes * 2**level)
        step = _STEP_CELLS * cell / (footprint.width / 2)
        trials = list(itertools.product(_steps(min(self._sigmas * sigmas[5], np.pi), step), _steps(scale_reach, step)))
        centres, side = self._tiles(request, footprint, cell, len(template))
        self.alignments = len(trials) * len(centres) * float(side - len(template)) ** 2
        first = self._done if self._done < len(centres) else 0
        self._done = first + int(np.clip(_MOST_WORK / (len(trials) * side**2), 1, _MOST_TILES))
        self.is_finished = self._done >= len(centres)
        tiles = [_Tile(self._terrain, level, centre, side, len(template)) for centre in centres[first : self._done]]
        for number, trial in enumerate(trials):
            conjugate = whitened_spectrum(_laid(template, dem.axes, *trial), (side, side)).conj()
            for tile in tiles:
                tile.correlate(conjugate, number)
        found = []
        for tile, (row, column) in ((each, peak) for each in tiles for peak in each.peaks()):
            xy = tile.grid.to_map(np.array([column, row]) + (len(template) - 1) / 2)
            heights = tile.grid.crop(column, row, len(template), len(template)).heights
            if np.isfinite(heights).any():
                ground = np.append(xy, np.nanmedian(heights))
                heading, log_scale = trials[int(tile.trials[row, column])]
                near = _request_at(request, footprint, ground, heading, log_scale, cell, step)
                found.append(Candidate(float(tile.best[row, column]), near, footprint.clearance))
        return sorted(found, key=lambda candidate: -candidate.quality)

    def _footprint(self, camera: Pinhole, request: FixRequest) -> tuple[Footprint, float]:
        """On level ground, from above the origin. Also how far the logarithm of its size may be off."""
        spread, clearance, reach = ground_spread(camera, request.map_from_camera), request.clearance, 0.0
        if np.isnan(clearance):
            if self.is_finished or np.isnan(self._heights).any():  # each sweep keeps one scale
                guess, box = request.map_from_camera.position[:2], self._sigmas * np.diag(request.covariance)[:2] ** 0.5
                self._heights = self._terrain.dem.height_percentiles(guess - box, guess + box, [2, 50, 98])
            clearance = request.map_from_camera.position[2] - self._heights[1]
            reach = np.ptp(self._heights) / 2 + self._sigmas * np.sqrt(request.covariance[2, 2])
        if len(spread) < 9 or not 0 < clearance < 1e7:
            raise FixRefusedError("off_map")
        footprint = Footprint(clearance * spread.mean(axis=0), clearance * spread[:, :2], clearance)
        return footprint, min(reach / clearance, _MOST_LOG_SCALE)

    def _tiles(self, request: FixRequest, footprint: Footprint, cell: float, view: int) -> tuple[np.ndarray, int]:
        """The centres of those that the prior reaches, nearest first, and their side in cells."""
        guess, (low, high) = request.map_from_camera.position[:2], self._terrain.dem.bounds
        reach = self._sigmas * np.sqrt(np.diag(request.covariance)[:2]) + 2 * np.linalg.norm(footprint.centre[:2])
        low, high = np.maximum(low, guess - reach - cell), np.minimum(high, guess + reach + cell)
        if (high <= low).any():
            raise FixRefusedError("off_map")
        side = min(scipy.fft.next_fast_len(int((high - low).max() / cell) + view + 4, real=True), _TILE_CELLS)
        stride = (side - view - 2) * cell * self._terrain.dem.cell / np.abs(self._terrain.dem.axes).sum(axis=1).max()
        counts = np.ceil((high - low) / stride).astype(int)
        centres = (np.indices(counts).reshape(2, -1).T - (counts - 1) / 2) * stride + (low + high) / 2
        # The order must not follow the guess from frame to frame, or tiles would be skipped.
        return centres[np.argsort(np.linalg.norm(centres - (low + high) / 2, axis=1), kind="stable")], side


def _template(image: np.ndarray, camera: Pinhole, guess: Pose, footprint: Footprint, axes: np.ndarray) -> np.ndarray:
    """The image on level ground, in a square round the middle of the view that holds most of it at any heading."""
    cell = float(np.sqrt(abs(np.linalg.det(axes))))
    side = int(2 * min(footprint.radius, 0.65 * footprint.width) / cell)
    grid = HeightGrid(
        np.full((side, side), -footprint.clearance), footprint.centre[:2] - axes.sum(axis=1) * (side - 1) / 2, axes
    )
    photo = Orthophoto(image, camera, camera.fx * cell / footprint.clearance)
    return normalise(photo.on(grid, Pose(guess.rotation, np.zeros(3))))


def _laid(template: np.ndarray, axes: np.ndarray, heading: float, log_scale: float) -> np.ndarray:
    linear = np.linalg.inv(axes) @ rotation_matrix([0, 0, heading])[:2, :2] @ axes * np.exp(log_scale)
    pivot = np.full(2, (len(template) - 1) / 2)
    return cv2.warpAffine(
        template, np.column_stack([linear, pivot - linear @ pivot]), template.shape, flags=cv2.INTER_CUBIC
    )


def _request_at(
    request: FixRequest,
    footprint: Footprint,
    ground: np.ndarray,
    heading: float,
    log_scale: float,
    cell: float,
    step: float,
) -> FixRequest:
    turn = rotation_matrix([0, 0, heading])
    lever, clearance = -np.exp(log_scale) * turn @ footprint.centre, np.exp(log_scale) * footprint.clearance
    tilt = np.sqrt(np.diag(request.covariance)[3:5].max())
    sigmas = np.array([cell, cell, CLEARANCE_SHARE * clearance, tilt, tilt, step / 2])
    pose = Pose(turn @ request.map_from_camera.rotation, ground + lever)
    return FixRequest(request.stamp, pose, carry_covariance(np.diag(sigmas**2), lever), request.clearance)


def _steps(reach: float, step: float) -> np.ndarray:
    count = round(reach / step)
    return step * np.arange(-count, count + 1)
