"""Finds landmarks again after their tracks have ended, from their looks in the keyframes that saw them.

That carries a landmark across the whole face of the body, and closes loops whatever the light has done.
"""

import numpy as np

from nav_nodes.geometry.surface import NEIGHBOURS, normals_at
from nav_nodes.solvers.graph.bundle import Bundle
from nav_nodes.stage import Counters
from nav_nodes.vision import maplets, templates

_LOOKS = 8  # old views of each landmark
_LEAST_COSINE = 0.4  # of the angle of emission
_MOST_STRETCH = 2.3  # between two views of a patch
_SPACING = 10  # px
_MOST_SIGMA = 0.6  # px
_RECENT = 4  # keyframes; a landmark that was seen since shares the newest one's drift
_AGREEMENT, _LEAST_AGREEING = 1.2, 6  # px, and how many must lie that near their neighbours' shift


class MapletSearch:
    def __init__(self, most: int, bundle: Bundle, counters: Counters) -> None:
        self._most, self._bundle, self._counters = most, bundle, counters
        self._images: dict[int, np.ndarray] = {}
        self._last_closure = -np.inf
        self.closes_loop = False
        """Whether the newest keyframe is the first in a while to see old landmarks."""

    def search(self, image: np.ndarray | None, sigma: float) -> None:
        """Adds observations to the newest keyframe, whose image that is."""
        bundle, self.closes_loop = self._bundle, False
        self._images = {number: each for number, each in self._images.items() if number in bundle.views}
        if image is None or not self._most:
            return
        relief = maplets.relief_image(image)
        keys, expected, normals = self._candidates(relief)
        self._images[bundle.newest] = relief
        if not keys:
            return
        found = maplets.find(relief, expected, self._looks(keys, normals))
        is_old = np.array([max(bundle.observers(key)) < bundle.newest - _RECENT for key in keys])
        good = np.zeros(len(keys), bool)
        for group in (is_old, ~is_old):
            rows = np.flatnonzero(group & (found.sigmas < _MOST_SIGMA))
            good[rows] = _agreeing(expected[rows], found.pixels[rows] - expected[rows])
        for row in np.flatnonzero(good):
            bundle.observe(bundle.newest, [keys[row]], found.pixels[[row]], max(sigma, found.sigmas[row]))
        self._counters.used["sightings"] += int(good.sum())
        if (good & is_old).any():
            self.closes_loop, self._last_closure = bundle.newest > self._last_closure + _RECENT, bundle.newest
            self._counters.used["old_sightings"] += int((good & is_old).sum())

    def _candidates(self, image: np.ndarray) -> tuple[list[int], np.ndarray, np.ndarray]:
        """Landmarks that face the camera, spread over the lit ground, with their pixels and normals."""
        bundle, view = self._bundle, self._bundle.views[self._bundle.newest]
        keys = np.array([key for key, point in bundle.points.items() if point.triangulated], np.int64)
        if len(keys) < NEIGHBOURS:
            return [], np.zeros((0, 2)), np.zeros((0, 3))
        points = bundle.positions(keys.tolist())
        local = view.pose.apply_inverse(points)
        pixels = view.camera.project(local)
        rows = np.flatnonzero((local[:, 2] > 0) & view.camera.contains(pixels, templates.RADIUS + maplets.SEARCH + 1))
        rows = rows[
            (image[tuple(pixels[rows, ::-1].astype(int).T)][:, 1] > 0) & ~np.isin(keys[rows], list(view.observations))
        ]
        observers = [bundle.observers(key) for key in keys[rows].tolist()]
        eyes = bundle.view_positions(map(min, observers))
        normals = normals_at(points[rows], points, eyes - points[rows])
        facing = np.flatnonzero(_cosines(view.pose.position - points[rows], normals) > _LEAST_COSINE)
        facing = facing[np.argsort([-len(observers[row]) for row in facing], kind="stable")]
        firsts = np.unique(pixels[rows[facing]] // _SPACING, axis=0, return_index=True)[1]
        chosen = facing[np.sort(firsts)[: self._most]]
        return keys[rows[chosen]].tolist(), pixels[rows[chosen]], normals[chosen]

    def _looks(self, keys: list[int], normals: np.ndarray) -> np.ndarray:
        """Each landmark's patches in some of its keyframes, carried over its slope into the newest."""
        bundle, view, points = self._bundle, self._bundle.views[self._bundle.newest], self._bundle.positions(keys)
        by_point = view.camera.observe(view.pose, points)[2]
        ground_by_pixel = np.linalg.inv(np.concatenate([by_point, normals[:, None]], axis=1))[..., :2]
        numbers, rows_of = list(self._images), {key: row for row, key in enumerate(keys)}
        is_seen, warps = np.zeros((len(numbers), len(keys)), bool), np.zeros((len(numbers), len(keys), 2, 2))
        for slot, old in enumerate(bundle.views[number] for number in numbers):
            if rows := [rows_of[key] for key in rows_of.keys() & old.observations.keys()]:
                is_seen[slot, rows] = True
                warps[slot, rows] = old.camera.observe(old.pose, points[rows])[2] @ ground_by_pixel[rows]
        is_seen[is_seen] = templates.greatest_stretch(warps[is_seen]) < _MOST_STRETCH
        places = _evenly_spread(is_seen)
        looks = np.zeros((len(keys), _LOOKS, templates.SIDE**2), np.float32)
        for slot, number in enumerate(numbers):
            if len(chosen := np.flatnonzero(places[slot] >= 0)):
                pixels = np.array([bundle.views[number].observations[keys[row]].pixel for row in chosen])
                looks[chosen, places[slot, chosen]] = maplets.sample(self._images[number], pixels, warps[slot, chosen])
        return looks


def _evenly_spread(is_seen: np.ndarray) -> np.ndarray:
    """Numbers up to `_LOOKS` of the true entries in each column, from the first to the last. The rest are -1."""
    ranks, counts = is_seen.cumsum(axis=0) - 1, is_seen.sum(axis=0)
    steps = np.maximum((counts - 1) / (_LOOKS - 1), 1)
    places = np.rint(ranks / steps).astype(int)
    return np.where(is_seen & (np.rint(places * steps) == ranks), places, -1)


def _cosines(rays: np.ndarray, normals: np.ndarray) -> np.ndarray:
    return (rays * normals).sum(axis=1) / np.linalg.norm(rays, axis=1)


def _agreeing(pixels: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    """Drift shifts the landmarks smoothly over the image, and false matches lie anywhere."""
    if len(pixels) < _LEAST_AGREEING:
        return np.zeros(len(pixels), bool)
    nearest = np.argsort(np.linalg.norm(pixels[:, None] - pixels, axis=2), axis=1)[:, 1:_LEAST_AGREEING]
    good = np.linalg.norm(shifts - np.median(shifts[nearest], axis=1), axis=1) < _AGREEMENT
    return good & (good.sum() >= max(_LEAST_AGREEING, len(good) / 2))
