"""Feature tracking: sub-pixel tracks with lasting ids, spread over the image."""

from dataclasses import dataclass, field
from functools import partial
from typing import ClassVar, Literal

import numpy as np
import scipy

from nav_nodes.geometry.camera import Pinhole
from nav_nodes.geometry.pose import Pose
from nav_nodes.parameters import parameter
from nav_nodes.rows import is_in, shared_rows
from nav_nodes.sensors.measurements import Frame, Picture
from nav_nodes.stage import OnDemand, Stage
from nav_nodes.vision.detectors import MOST_ZOOM, CornerFlow, DescriptorMatching, Detector, fit_homography, zoom_at
from nav_nodes.vision.drawing import draw_tracks
from nav_nodes.vision.fixed_parts import Comparison, FixedParts, at
from nav_nodes.vision.following import LEAST_TRACKS, Followed, Follower, FramePair
from nav_nodes.vision.keypoints import find_keypoints
from nav_nodes.vision.masks import MASKED, Trackable, grown, painted_over
from nav_nodes.vision.placement import Vacancies
from nav_nodes.vision.pyramid import Pyramid
from nav_nodes.vision.templates import MOST_STRETCH, RADIUS, Templates, prepare
from nav_nodes.world.atlas import DESCRIPTOR_SIZE

_PATIENCE = 2  # unmatched frames that are waited out before the old tracks are given up
_SAME_KEYPOINT = 1.5  # px
_CONTRAST_MARGIN = 0.8  # of the faintest keypoint that one refill took, down to which the next one looks


@dataclass(frozen=True)
class TrackingConfig:
    detector: Literal["corners", "orb", "sift"] = parameter(
        "corners", help="corners with optical flow, or keypoints matched by descriptor"
    )
    features: int = parameter(150, help="how many tracks to keep", low=30, high=2000)
    min_correlation: float = parameter(0.85, help="how well a track must match its first patch", low=0, high=1)
    glare_margin: float = parameter(
        0.05, help="kept clear round saturated areas, as a share of the image", low=0, high=0.5
    )
    dark_margin: float = parameter(0.0, help="the same round space and night", low=0, high=0.5)
    refill_below: float = parameter(0.9, help="new tracks start when fewer than this share are left", low=0.1, high=1)
    describe: bool = parameter(False, help="start tracks at SIFT keypoints, and give their descriptors")
    redescribe: bool = parameter(False, help="renew a track's descriptor whenever SIFT finds it again")
    shading_scale: float = parameter(
        0.0, help="ignore shading broader than this, which moves with the Sun; 0 keeps it", unit="px", low=0, high=100
    )
    max_epipolar_error: float = parameter(1.0, help="beyond this a track is an outlier", unit="px", low=0.1, high=20)


@dataclass(frozen=True, eq=False)
class StereoMatches:
    """Where a second camera saw some of a frame's tracks."""

    camera: Pinhole
    first_from_second: Pose
    ids: np.ndarray
    pixels: np.ndarray
    sigmas: np.ndarray


@dataclass(frozen=True, eq=False)
class Tracks:
    """The features seen in one frame. An id is never used again once its track has ended."""

    stamp: int
    frame_id: str
    camera: Pinhole | None
    ids: np.ndarray
    pixels: np.ndarray
    sigmas: np.ndarray
    """Of each pixel, from the image's noise alone."""
    contrasts: np.ndarray
    descriptors: np.ndarray = field(default_factory=lambda: np.zeros((0, 0), np.uint8))
    """Of each as SIFT last found it, if asked for."""
    stereo: StereoMatches | None = field(default=None, kw_only=True)

    def only(self, rows: np.ndarray) -> "Tracks":
        descriptors = self.descriptors[rows] if len(self.descriptors) else self.descriptors
        kept = self.ids[rows], self.pixels[rows], self.sigmas[rows], self.contrasts[rows], descriptors
        return type(self)(self.stamp, self.frame_id, self.camera, *kept, stereo=self.stereo)


class StereoTracks(Tracks):
    """Of a camera that has a partner. They have a topic and a message of their own, which carries `stereo`."""


class FeatureTracker(Stage):
    tracks_type: ClassVar[type[Tracks]] = Tracks

    def __init__(self, config: TrackingConfig) -> None:
        super().__init__()
        self._config = config
        self._detector: Detector = (
            CornerFlow() if config.detector == "corners" else DescriptorMatching(config.detector, 10 * config.features)
        )
        self._follower = Follower(self._detector, config.min_correlation, config.max_epipolar_error)
        self._least_contrast = 0.0
        self._trackable, self._fixed = Trackable(config.glare_margin, config.dark_margin), FixedParts()
        self._reviewed: tuple[np.ndarray, np.ndarray] | None = None
        """The ids and pixels of the tracks in the reference frame of `_fixed`."""
        self._image = Pyramid(np.zeros((0, 0), np.uint8))
        self._motion = np.eye(3)
        self._templates = Templates.cut(self._image.full, np.zeros((0, 2)))
        self._ids = self._ages = np.zeros(0, np.int64)
        self._descriptors = np.zeros((0, DESCRIPTOR_SIZE * config.describe), np.uint8)
        self._next_id = self._misses = 0

    def on_frame(self, frame: Frame) -> list[object]:
        tracks_of = partial(self.tracks_type, frame.stamp, frame.frame_id, frame.camera)
        nothing = tracks_of(self._ids[:0], np.zeros((0, 2)), np.zeros(0), np.zeros(0))
        if frame.image is None or frame.camera is None:
            self.refuse("frame_blank")
            return [nothing]
        # Ids start from the stamp, so that a tracker that is started again never repeats one.
        self._next_id = self._next_id or (frame.stamp // 10**6 % 2**40) << 11
        smooth, before = prepare(frame.image, self._config.shading_scale), self._templates.pixels
        pair, (kept, moved, motion) = self._follow_ground(Pyramid(frame.image), smooth, frame.camera)
        if len(before) >= LEAST_TRACKS > len(kept):
            self.refuse("frame_unmatched")
            self._misses += 1
            if self._misses <= _PATIENCE:
                return [nothing]
        motion = None if self._misses else motion
        self._image, self._motion, self._misses = pair.image, np.eye(3) if motion is None else motion, 0
        self._templates, self._ids, self._ages = moved, self._ids[kept], self._ages[kept] + 1
        self._descriptors = self._descriptors[kept]
        self._renew_stretched(smooth)
        self._refill(smooth, pair.clear, self._templates.pixels)
        self._refill_ahead_of_zoom(smooth, pair.clear)
        self.used["frames"] += 1
        found = self._templates
        self._reviewed = self._reviewed or (self._ids, found.pixels.copy())
        tracks = tracks_of(self._ids, found.pixels.copy(), found.sigmas, found.contrasts, self._descriptors)
        draw = partial(draw_tracks, frame, tracks.pixels, self._ages, self._motion, pair.hidden)
        return [tracks, OnDemand(Picture, draw)]

    def end_tracks(self, ids: np.ndarray) -> None:
        kept = ~is_in(self._ids, ids)
        self._templates, self._ids, self._ages = self._templates[kept], self._ids[kept], self._ages[kept]
        self._descriptors = self._descriptors[kept]

    def _follow_ground(self, image: Pyramid, smooth: np.ndarray, camera: Pinhole) -> tuple[FramePair, Followed]:
        """Follows the tracks that are not on a part of the vehicle, and looks for such parts."""
        comparison = self._fixed.compare(image)
        pixels = self._templates.pixels if image.full.shape == self._image.full.shape else np.zeros((0, 2))
        is_due = len(pixels) < LEAST_TRACKS or at(comparison.changed, pixels).sum() >= LEAST_TRACKS
        if is_due and at(comparison.same, pixels).sum() >= LEAST_TRACKS:  # enough to pass for the ground
            is_due, suspected = False, self._pair(image, smooth, camera, self._fixed.mask(comparison.same))
            self._review(comparison, self._follower.follow(self._templates, suspected, self._motion))
        pair = self._pair(image, smooth, camera, self._fixed.mask())
        followed = self._follower.follow(self._templates, pair, self._motion)
        if is_due:
            self._review(comparison, followed)
        self.used["frames_partly_hidden"] += pair.hidden is not None
        self.used["frames_overexposed"] += self._trackable.is_overexposed
        return pair, followed

    def _review(self, comparison: Comparison, followed: Followed) -> None:
        (kept, moved, _), (ids, pixels) = followed, self._reviewed or (self._ids[:0], np.zeros((0, 2)))
        old, new = shared_rows(ids, self._ids[kept])
        self._fixed.review(comparison, partial(fit_homography, pixels[old], moved.pixels[new]))
        self._reviewed = None

    def _pair(self, image: Pyramid, smooth: np.ndarray, camera: Pinhole, fixed: np.ndarray | None) -> FramePair:
        old, new = self._image.full, image.full
        if fixed is None and new.min() > MASKED:
            return FramePair(self._image, image, smooth, camera, self._trackable.mask(new), None)
        hidden = new == MASKED if fixed is None else fixed | (new == MASKED)
        old, new = painted_over(old, hidden) if old.shape == new.shape else old, painted_over(new, hidden)
        clear = np.where(grown(hidden, RADIUS), np.uint8(0), self._trackable.mask(new))
        return FramePair(Pyramid(old), Pyramid(new), smooth, camera, clear, hidden)

    def _renew_stretched(self, smooth: np.ndarray) -> None:
        """A track outlives a great change of scale by taking a new template."""
        stretched = self._templates.stretch > MOST_STRETCH
        if stretched.any():
            order = np.argsort(stretched, kind="stable")
            self._templates = self._templates[~stretched] + Templates.cut(smooth, self._templates.pixels[stretched])
            self._ids, self._ages, self._descriptors = self._ids[order], self._ages[order], self._descriptors[order]

    def _refill_ahead_of_zoom(self, smooth: np.ndarray, clear: np.ndarray) -> None:
        """In a fast approach only the middle of the image stays in view, so it gets a full set of tracks."""
        size = np.array(clear.shape[::-1])
        zoom = zoom_at(self._motion, size / 2)
        if zoom < MOST_STRETCH:
            return
        left, top = (size * (1 - 1 / min(zoom, MOST_ZOOM)) / 2).astype(int)
        middle = np.zeros_like(clear)
        middle[top:-top, left:-left] = clear[top:-top, left:-left]
        pixels = self._templates.pixels
        self._refill(smooth, middle, pixels[middle[tuple(pixels[:, ::-1].astype(int).T)] > 0])

    def _refill(self, smooth: np.ndarray, clear: np.ndarray, pixels: np.ndarray) -> None:
        """Starts tracks in the mask `clear`, between those at `pixels`."""
        config = self._config
        if not (vacancies := Vacancies.between(pixels, clear, config.features, config.refill_below)):
            return
        if config.describe:
            pixels, descriptors = self._new_keypoints(clear, vacancies)
        else:
            candidates = self._detector.detect(self._image, vacancies.free, vacancies.spacing)
            pixels = candidates[vacancies.fill(candidates)]
            descriptors = np.zeros((len(pixels), 0), np.uint8)
        self._templates += Templates.cut(smooth, pixels)
        self._descriptors = np.concatenate([self._descriptors, descriptors])
        self._ids = np.concatenate([self._ids, self._next_id + np.arange(len(pixels))])
        self._ages = np.concatenate([self._ages, np.zeros(len(pixels), np.int64)])
        self._next_id += len(pixels)

    def _new_keypoints(self, clear: np.ndarray, vacancies: Vacancies) -> tuple[np.ndarray, np.ndarray]:
        """The pixels and descriptors of SIFT keypoints for new tracks. It may renew the old tracks' descriptors too."""
        free, wanted = vacancies.free, vacancies.wanted
        if self._config.redescribe:
            at_tracks = np.zeros(free.shape, bool)
            at_tracks[tuple(np.rint(self._templates.pixels[:, ::-1]).astype(int).T)] = True
            found = find_keypoints(self._image.full, clear, free | (clear * grown(at_tracks, 2)))
            self._redescribe(found.pixels, found.descriptors)
        else:
            found = find_keypoints(self._image.full, free, free, self._least_contrast)
        chosen = vacancies.fill(found.pixels)
        self._least_contrast = _CONTRAST_MARGIN * found.contrasts[chosen[-1]] if len(chosen) >= wanted > 0 else 0.0
        return found.pixels[chosen], found.descriptors[chosen]

    def _redescribe(self, keypoints: np.ndarray, descriptors: np.ndarray) -> None:
        if len(keypoints) and len(self._ids):
            gaps, nearest = scipy.spatial.KDTree(keypoints).query(self._templates.pixels)
            self._descriptors[gaps < _SAME_KEYPOINT] = descriptors[nearest[gaps < _SAME_KEYPOINT]]
