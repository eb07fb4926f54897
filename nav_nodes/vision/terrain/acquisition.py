"""The local search: finds a frame near its guess when position, heading and height are all uncertain."""

import itertools
from dataclasses import dataclass

import cv2
import numpy as np

from nav_nodes.geometry.camera import Pinhole
from nav_nodes.geometry.pose import Pose, rotation_matrix
from nav_nodes.vision.correlation import Search, normalise
from nav_nodes.vision.terrain.fixes import FixRefusedError
from nav_nodes.vision.terrain.projection import Footprint, Orthophoto, smoothed
from nav_nodes.world.reference_map import ReferenceMap

_FOOTPRINT_CELLS = 100  # a coarser view tolerates more error in heading, scale and tilt
_STEP_CELLS = 2.0  # how far the edge of the view moves from one trial heading or scale to the next
_MOST_WORK = 20e6  # cells correlated for one frame, over all trials; the likeliest trials come first
_MOST_WIDTHS = 2.5  # of the view; a search that must reach further is one of the whole map
_MOST_HEADING = 1.0  # rad, likewise
_SECOND_PEAK_SHARE = 0.85
_OTHER_SUN_RATIO = 1.25
_LEAST_QUALITY = 4.0  # only enough to be worth refining; the refined match is what is judged
_MOST_LOG_SCALE = 0.5


@dataclass(frozen=True)
class SearchRegion:
    """How far the search must reach."""

    ground: float
    heading: float
    log_scale: float

    def is_local(self, footprint: Footprint) -> bool:
        return self.ground < _MOST_WIDTHS * footprint.width and self.heading < _MOST_HEADING

    def alignments(self, cell: float, footprint: Footprint) -> float:
        """About how many distinct ways there are to lay the view on the map."""
        edge = footprint.width / 2 / cell
        return (1 + self.ground / cell) ** 2 * (1 + 2 * self.heading * edge) * (1 + 2 * self.log_scale * edge)


def acquire(
    terrain: ReferenceMap,
    image: np.ndarray,
    camera: Pinhole,
    guess: Pose,
    footprint: Footprint,
    region: SearchRegion,
    finest: int,
) -> Pose:
    """The guess, turned, raised and moved to where its image best fits the map."""
    level = max(finest, terrain.dem.level_for(footprint.width, _FOOTPRINT_CELLS))
    cell = terrain.dem.cell * 2**level
    step = _STEP_CELLS * cell / (footprint.width / 2)
    headings = _steps(min(region.heading, np.pi), step)
    log_scales = _steps(min(region.log_scale, _MOST_LOG_SCALE), step)
    reach = footprint.radius * np.exp(log_scales.max()) + region.ground
    window = terrain.window(footprint.centre[:2] - reach, footprint.centre[:2] + reach, level)
    grid = smoothed(window.grid, region.ground / 3)
    photo = normalise(Orthophoto(image, camera, camera.fx * cell / footprint.clearance).on(grid, guess))
    search, pivot = Search(normalise(window.image)), grid.to_cells(footprint.centre[:2])

    def lay(heading: float, log_scale: float) -> np.ndarray:
        linear = np.linalg.inv(grid.axes) @ rotation_matrix([0, 0, heading])[:2, :2] @ grid.axes * np.exp(log_scale)
        warp = np.column_stack([linear, pivot - linear @ pivot])
        return cv2.warpAffine(photo, warp, photo.shape[::-1], flags=cv2.INTER_CUBIC)

    def squared_distance(trial: tuple[float, float]) -> float:
        return (trial[0] / (region.heading + step)) ** 2 + (trial[1] / (region.log_scale + step)) ** 2

    trials = sorted(itertools.product(headings, log_scales), key=squared_distance)[: int(_MOST_WORK / photo.size)]
    radius = region.ground / cell + 1
    results = [(search.find(lay(*trial), radius), *trial) for trial in trials if squared_distance(trial) <= 1]
    peak, heading, log_scale = max(results, key=lambda result: result[0].quality)
    if peak.quality < _LEAST_QUALITY:
        raise FixRefusedError("no_match", peak.quality)
    # Under a very wrong Sun the best peak is a side lobe, cells away from the truth. Slopes across the stated
    # Sun, or reversed shading, then fit better than the shading itself.
    strongest = _OTHER_SUN_RATIO * max(peak.quality, 1.5 * _LEAST_QUALITY)
    if (cross_lit := terrain.cross_lit(window)) is not None:
        across = Search(normalise(cross_lit)).find(lay(heading, log_scale), radius)
        if max(peak.trough, across.quality, across.trough) > strongest:
            raise FixRefusedError("sun_wrong", peak.quality)
    elif peak.trough > strongest:
        raise FixRefusedError("no_match", peak.quality)
    if peak.second_peak > _SECOND_PEAK_SHARE * peak.quality:
        raise FixRefusedError("ambiguous" if peak.second_peak > 1.5 * _LEAST_QUALITY else "no_match", peak.quality)
    landed = footprint.centre[:2] + grid.axes @ peak.shift
    rise = np.nan_to_num(grid.height_at(landed) - grid.height_at(footprint.centre[:2]))
    turn = rotation_matrix([0, 0, heading])
    lever = np.exp(log_scale) * turn @ (guess.position - footprint.centre)
    return Pose(turn @ guess.rotation, np.append(landed, footprint.centre[2] + rise) + lever)


def _steps(reach: float, step: float) -> np.ndarray:
    count = round(reach / step)
    return step * np.arange(-count, count + 1)
