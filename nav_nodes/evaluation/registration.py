"""Single frames against the shaded DEM, by our phase correlation and by others' methods."""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np

from nav_nodes.errors import InputError
from nav_nodes.evaluation.truth import read_truth
from nav_nodes.extras import require
from nav_nodes.geometry.frames import FrameTree, StaticTransform
from nav_nodes.geometry.pose import Pose
from nav_nodes.replay.recording import Recording
from nav_nodes.sensors.measurements import Calibration, Frame, RawImage
from nav_nodes.stage import NANOSECONDS
from nav_nodes.vision.correlation import Search, correlate_patches, normalise
from nav_nodes.vision.enhancement import ImageEnhancement
from nav_nodes.vision.terrain.fixes import FixRefusedError
from nav_nodes.vision.terrain.projection import Orthophoto, find_footprint
from nav_nodes.world.grid import HeightGrid
from nav_nodes.world.maps import SiteMaps
from nav_nodes.world.reference_map import ReferenceMap

_FARTHEST_SHIFT, _FALSE_MATCH = 4.0, 2.0  # cells
_SIDE = 0.6  # of the view's width, so that a square of any heading lies inside it
_PAIRS = 24


@dataclass(frozen=True)
class Pair:
    photo: np.ndarray
    reference: np.ndarray
    shift: np.ndarray
    """The true one, which carries the photograph's content to its place in the reference."""


def pairs_of(recording: Recording, folder: Path, seed: int) -> Iterator[Pair]:
    """Frames laid on the DEM from their true poses, and then moved by a random shift."""
    if recording.site.mission.name != "aerial" or not recording.site.parameters.map.dem:
        raise InputError(f"{folder} is not an aerial recording with a DEM to register frames with")
    p, truth, rng = recording.site.parameters, read_truth(folder / "truth.tum"), np.random.default_rng(seed)
    terrain = SiteMaps(p.map).references(p.sun, p.initial.map_from_base.position[:2])[-1]
    enhancement, tree = ImageEnhancement(p.enhancement), FrameTree()
    camera = next(topic for topic in recording.bag.streams if topic.kind is RawImage)
    for item in (*recording.bag.preamble(), *recording.bag.sample(camera, _PAIRS)):
        for value in item.values():
            if isinstance(value, StaticTransform):
                tree.add(value)
            elif isinstance(value, Calibration):
                enhancement.on_calibration(value)
            elif isinstance(value, RawImage):
                pose, mount = truth.pose_at(value.stamp / NANOSECONDS), tree.lookup(p.frames.base_frame, value.frame_id)
                for frame in enhancement.on_image(value) if pose and mount else ():
                    assert isinstance(frame, Frame) and pose and mount
                    yield from _pair(terrain, frame, pose @ mount, rng.uniform(-1, 1, 2) * _FARTHEST_SHIFT)


def _pair(terrain: ReferenceMap, frame: Frame, map_from_camera: Pose, shift: np.ndarray) -> Iterator[Pair]:
    """None where the view is not whole."""
    if frame.image is None or frame.camera is None:
        return
    try:
        footprint, cell = find_footprint(terrain.dem, frame.camera, map_from_camera), terrain.dem.cell
    except FixRefusedError:
        return
    centre, side = footprint.centre[:2], 2 * int(_SIDE * footprint.width / cell / 2)
    window = terrain.window(centre - side * cell / 2, centre + side * cell / 2, 0)
    grid, reference = window.grid.crop(0, 0, side, side), window.image[:side, :side]
    xy = grid.points[..., :2] + grid.axes @ shift
    heights = terrain.dem.window(centre - side * cell, centre + side * cell).height_at(xy)
    orthophoto = Orthophoto(frame.image, frame.camera, frame.camera.fx * cell / footprint.clearance)
    photo = orthophoto.on(HeightGrid(heights, xy[0, 0], grid.axes), map_from_camera)
    if np.isfinite(photo + reference).all():
        yield Pair(photo.astype(np.float32), reference, shift)


def _ours(photo: np.ndarray, reference: np.ndarray) -> np.ndarray:
    photo, reference = normalise(photo), normalise(reference)
    whole = Search(reference).find(photo, len(photo) / 4).shift
    moved = np.roll(photo, whole[::-1].astype(int), (0, 1))
    return whole + correlate_patches(moved[None], reference[None], 1).shifts[0]


def _opencv(photo: np.ndarray, reference: np.ndarray) -> np.ndarray:
    window = cv2.createHanningWindow(photo.shape[::-1], cv2.CV_32F)
    return np.array(cv2.phaseCorrelate(photo - photo.mean(), reference - reference.mean(), window)[0])


def _scikit_image(photo: np.ndarray, reference: np.ndarray) -> np.ndarray:
    require("skimage", "this comparison", "install scikit-image")
    from skimage.registration import phase_cross_correlation

    window = cv2.createHanningWindow(photo.shape[::-1], cv2.CV_32F)
    photo, reference = ((each - each.mean()) * window for each in (photo, reference))
    return np.array(phase_cross_correlation(reference, photo, upsample_factor=100)[0][::-1])


def _sift(photo: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """The shift that most matches agree on; NaN if under three do."""
    sift = cv2.SIFT.create(contrastThreshold=0.02)
    (ours, our_descriptors), (theirs, their_descriptors) = (
        sift.detectAndCompute(cv2.normalize(each, None, 0, 255, cv2.NORM_MINMAX, cv2.CV_8U), None)
        for each in (photo, reference)
    )
    enough = min(len(ours), len(theirs)) > 1
    candidates = cv2.BFMatcher().knnMatch(our_descriptors, their_descriptors, k=2) if enough else []
    matches = [best for best, second in candidates if best.distance < 0.8 * second.distance]
    shifts = np.array([np.subtract(theirs[m.trainIdx].pt, ours[m.queryIdx].pt) for m in matches]).reshape(-1, 2)
    agree = np.linalg.norm(shifts[:, None] - shifts, axis=2) < 1.5
    if agree.sum(axis=1).max(initial=0) < 3:
        return np.full(2, np.nan)
    return shifts[agree[agree.sum(axis=1).argmax()]].mean(axis=0)


METHODS: dict[str, Callable[[np.ndarray, np.ndarray], np.ndarray]] = {
    "ours": _ours,
    "sift": _sift,
    "opencv": _opencv,
    "opencv_normalised": lambda *images: _opencv(*map(normalise, images)),
    "scikit_image": _scikit_image,
    "scikit_image_normalised": lambda *images: _scikit_image(*map(normalise, images)),
}
"""The `normalised` ones are first given our contrast normalisation, to tell its share from the correlation's."""


def register(pairs: list[Pair], method: str) -> tuple[dict[str, float], float]:
    """The figures, and the seconds that it took."""
    if not pairs:
        raise InputError("no frame with a true pose lies wholly on the DEM")
    METHODS[method](pairs[0].photo, pairs[0].reference)  # to load what it needs
    start = time.perf_counter()
    found = [METHODS[method](pair.photo, pair.reference) for pair in pairs]
    seconds = time.perf_counter() - start
    errors = np.linalg.norm(np.subtract(found, [pair.shift for pair in pairs]), axis=1)
    matched = errors[errors < _FALSE_MATCH]
    figures = {"matched": len(matched) / len(errors)} | ({"error_cells": float(matched.mean())} if len(matched) else {})
    return figures, seconds
