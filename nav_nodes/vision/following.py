"""Finds one frame's tracks in the next: a guess at the motion, then optical flow, then each track's template."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nav_nodes.geometry.camera import Pinhole
from nav_nodes.vision.detectors import Detector, epipolar_inliers, fit_homography, transfer, zoom_at
from nav_nodes.vision.motion import agreement, correlated_shift, keypoint_motion, scale_invariant_motion
from nav_nodes.vision.pyramid import Pyramid
from nav_nodes.vision.templates import RADIUS, Templates, blurred_for_zoom

LEAST_TRACKS = 10
_USUAL_SURVIVAL = 0.4
_POOR_SURVIVAL = 0.2  # below which the costliest guess is worth trying
_GOOD_SURVIVAL = 0.6  # with which the tracks have plainly followed any turn
_SAME_MOTION = 8.0  # px, under the period of any pattern that could mislead a template
_PLANE_TRIALS = 40  # of RANSAC, which finds a plane that holds half of the tracks 92 times in 100
_FLAT = 0.95  # of the tracks on one plane; with less parallax, the epipole would be fitted to the outliers
_FLAT_TRIALS = 8  # enough to find such a plane
_AGREEMENT_SLACK = 1.6  # times the usual residual, 1 - correlation, of two whole images


@dataclass(frozen=True)
class FramePair:
    """The last frame and this one, with the vehicle's parts and the site's mask painted over."""

    before: Pyramid
    image: Pyramid
    smooth: np.ndarray
    """This frame as templates are aligned to it."""
    camera: Pinhole
    clear: np.ndarray
    """Not 0 where a track may be."""
    hidden: np.ndarray | None


class Followed(NamedTuple):
    kept: np.ndarray
    """The rows of the tracks that go on."""
    templates: Templates
    """Theirs, in the new image."""
    motion: np.ndarray | None
    """The homography that carried them."""


class Follower:
    def __init__(self, detector: Detector, min_correlation: float, max_epipolar_error: float) -> None:
        self._detector, self._min_correlation, self._tolerance = detector, min_correlation, max_epipolar_error
        self._usual_agreement = 1.0

    def follow(self, templates: Templates, pair: FramePair, last_motion: np.ndarray) -> Followed:
        """From the last frame's motion, and from other guesses if the result is worse than usual."""
        if (count := len(templates.warps)) < LEAST_TRACKS or pair.image.full.shape != pair.before.full.shape:
            return Followed(none := np.arange(0), templates[none], None)
        tried: list[Followed] = []
        best_fit = -np.inf
        for guess in _guesses(pair, last_motion, tried, count):
            kept, _, motion = followed = self._follow_from(guess, templates, pair)
            tried.append(followed)
            whole = 0.0 if motion is None else agreement(pair.before, pair.image, motion)
            if (fit := -np.log(1.001 - whole) + len(kept) / count) > best_fit:
                best, best_fit, best_whole = followed, fit, whole
            is_usual = 1 - whole < _AGREEMENT_SLACK * (1 - self._usual_agreement)
            if is_usual and len(kept) >= _USUAL_SURVIVAL * count:
                break
        if best.motion is not None:
            self._usual_agreement += 0.5 * (best_whole - self._usual_agreement)
        return best

    def _follow_from(self, guess: np.ndarray, templates: Templates, pair: FramePair) -> Followed:
        before, camera = templates.pixels, pair.camera
        rough = self._detector.follow(pair.before, pair.image, before, guess)
        if pair.hidden is not None:
            rough[pair.clear[tuple(before[:, ::-1].astype(int).T)] == 0] = np.nan
        kept = np.flatnonzero(camera.contains(rough, RADIUS))
        motion = fit_homography(before[kept], rough[kept], trials=_PLANE_TRIALS)
        if motion is not None:  # what has left the image may have been found again on a repeat
            kept = kept[camera.contains(transfer(motion, before[kept]), RADIUS)]
        plane = guess if motion is None else motion
        zoom = zoom_at(plane, before[kept].mean(axis=0)) if len(kept) else 1.0
        moved = _aligned(templates[kept], blurred_for_zoom(pair.smooth, zoom), rough[kept], plane)
        good = (moved.correlations >= self._min_correlation) & camera.contains(moved.pixels, RADIUS)
        good[good] = pair.clear[tuple(moved.pixels[good, ::-1].astype(int).T)] > 0
        good[good] = _rigid(before[kept][good], moved.pixels[good], plane, self._tolerance)
        return Followed(kept[good], moved[good], motion if good.any() else None)


def _guesses(pair: FramePair, last_motion: np.ndarray, tried: list[Followed], count: int) -> Iterator[np.ndarray]:
    """Homographies for `count` tracks, the cheapest first. The caller adds the result of each to `tried`."""
    yield last_motion
    if _has_followed(pair, tried[-1], count):
        return
    yield np.column_stack([np.eye(3, 2), [*correlated_shift(pair.before, pair.image), 1]])
    if _has_followed(pair, tried[-1], count):
        return
    if (matched := keypoint_motion(pair.before, pair.image)) is not None:
        yield matched
    if max(len(each.kept) for each in tried) >= _POOR_SURVIVAL * count:
        return
    if (matched := scale_invariant_motion(pair.before, pair.image)) is not None:
        yield matched


def _has_followed(pair: FramePair, followed: Followed, count: int) -> bool:
    """Whether most tracks were found, and moved as the whole image did, so not to a wrong repeat of a pattern."""
    if followed.motion is None or len(followed.kept) < _GOOD_SURVIVAL * count:
        return False
    return bool(np.linalg.norm(correlated_shift(pair.before, pair.image, followed.motion)) < _SAME_MOTION)


def _aligned(templates: Templates, smooth: np.ndarray, starts: np.ndarray, plane: np.ndarray) -> Templates:
    """Near those pixels, and first bent as the homography `plane` would bend them."""
    on_plane = transfer(plane, templates.pixels)
    turns = np.stack([transfer(plane, templates.pixels + step) - on_plane for step in np.eye(2)], axis=2)
    moved = templates.aligned(smooth, starts, turns)
    # A track far off the others' motion is on high ground, or on the wrong repeat of a pattern. Try both.
    if len(odd := np.flatnonzero(np.linalg.norm(starts - on_plane, axis=1) > RADIUS / 2)):
        other = templates[odd].aligned(smooth, on_plane[odd], turns[odd])
        better = other.correlations >= moved.correlations[odd]
        moved.warps[odd[better]], moved.correlations[odd[better]] = other.warps[better], other.correlations[better]
    return moved


def _rigid(before: np.ndarray, after: np.ndarray, plane: np.ndarray, tolerance: float) -> np.ndarray:
    """Which steps fit one motion through a still scene. `plane` is a homography that may explain them already."""
    if len(before) < LEAST_TRACKS:
        return np.zeros(len(before), bool)
    rigid = np.linalg.norm(transfer(plane, before) - after, axis=1) < tolerance
    if rigid.mean() < _FLAT and (better := fit_homography(before, after, tolerance, _FLAT_TRIALS)) is not None:
        rigid = np.linalg.norm(transfer(better, before) - after, axis=1) < tolerance
    if rigid.mean() < _FLAT:
        rigid |= epipolar_inliers(before, after, tolerance)
    return rigid if rigid.sum() >= LEAST_TRACKS else np.zeros_like(rigid)
