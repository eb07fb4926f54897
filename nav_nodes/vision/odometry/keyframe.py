"""A stereo pair's features, and their search in a later pair."""

from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np

from nav_nodes.geometry.pose import Pose
from nav_nodes.vision.detectors import DescriptorMatching, optical_flow, transfer
from nav_nodes.vision.masks import SATURATED
from nav_nodes.vision.odometry.motion import LEAST_FEATURES, RigMotion, fitted_motion, rough_motion, transferred
from nav_nodes.vision.stereo.disparity import RectifiedRig
from nav_nodes.vision.templates import RADIUS, Templates, prepare

_SHADING = 15  # px at half size; light that varies more broadly than this may be the lamp's, which moves along
_SLOPE_REACH = 6  # px to each side, over which the disparity's slope is taken
_STEEPEST = 0.5  # px of disparity a pixel; more is an occluding edge
_MOST_STEREO_SHIFT = 1.5  # px from the dense disparity, and from the row
_LEAST_DISPARITY = 0.5  # px
_LOOSE_SEARCH = 6, 5.0, 500  # matches, px and trials; it gives only a guess, which the features must then bear out
_STILL_MATCH = 3.0  # px
_LEAST_FEATURE_SIGMA = 0.5  # of the median, since a match can be lucky


@dataclass(frozen=True, eq=False)
class View:
    """A rectified pair, in the forms that the search needs."""

    rig: RectifiedRig
    left: np.ndarray
    right: np.ndarray
    disparities: np.ndarray

    @cached_property
    def smooth(self) -> tuple[np.ndarray, np.ndarray]:
        return prepare(self.left), prepare(self.right)

    @cached_property
    def detail(self) -> np.ndarray:
        """The left image at half size, without its shading."""
        half = cv2.pyrDown(self.left)
        return cv2.addWeighted(half, 2, cv2.blur(half, (_SHADING, _SHADING)), -2, 128)

    def disparities_at(self, pixels: np.ndarray) -> np.ndarray:
        columns, rows = np.rint(pixels).astype(int).clip(0, np.subtract(self.left.shape[::-1], 1)).T
        return self.disparities[rows, columns]

    def slopes_at(self, pixels: np.ndarray) -> np.ndarray:
        """Of the disparity, along the row and down the column; 0 where it is not known."""
        ahead, behind = (
            np.column_stack([self.disparities_at(pixels + step) for step in reach * np.eye(2)])
            for reach in (_SLOPE_REACH, -_SLOPE_REACH)
        )
        slopes = (ahead - behind) / (2 * _SLOPE_REACH)
        return slopes * ((ahead > 0) & (behind > 0) & (np.abs(slopes) < _STEEPEST))

    def in_right(self, found: Templates, disparities: np.ndarray, slopes: np.ndarray) -> tuple[Templates, np.ndarray]:
        """Templates of the left image aligned in the right one, and which of them stayed near their disparities.

        Dense matching takes the ground for upright in each block, which biases it by more than odometry can bear.
        """
        starts, shears = found.pixels - disparities[:, None] * [1, 0], np.eye(2) - slopes[:, None] * [[1], [0]]
        right = found.aligned(self.smooth[1], starts, shears)
        is_near = np.abs(right.pixels - starts).max(axis=1) < _MOST_STEREO_SHIFT
        return right, is_near & self.rig.camera.contains(right.pixels, RADIUS)


@dataclass(frozen=True)
class Match:
    motion: RigMotion
    before: np.ndarray
    after: np.ndarray
    """The observations of the inliers."""
    share: float
    """Of the features that the motion leaves in view, those that were found."""

    @property
    def pose(self) -> Pose:
        return self.motion.before_from_after

    @property
    def flow(self) -> float:
        """How far the features have moved, in pixels."""
        return float(np.median(np.linalg.norm((self.after - self.before)[:, :2], axis=1)))


class Keyframe:
    def __init__(self, view: View, features: int, min_correlation: float) -> None:
        self._view, self._min_correlation = view, min_correlation
        pixels = _corners(view, features)
        slopes, templates = view.slopes_at(pixels), Templates.cut(view.smooth[0], pixels)
        right, good = view.in_right(templates, view.disparities_at(pixels), slopes)
        good &= (right.correlations > min_correlation) & (pixels[:, 0] - right.pixels[:, 0] > _LEAST_DISPARITY)
        self._templates, self._slopes, self._sigmas = templates[good], slopes[good], right.sigmas[good]
        self.observations = np.column_stack([pixels, right.pixels[:, 0]])[good]

    def follow(self, view: View, guess: Pose) -> Match | None:
        """By optical flow from where a guess at the motion puts the features."""
        if (plane := self._plane(view, guess)) is None:
            return None
        before = self._still_in_view(view, guess)[0]
        pixels = 2 * optical_flow(self._view.detail, view.detail, before[:, :2] / 2, plane)
        found = np.isfinite(pixels[:, 0])
        rough = rough_motion(view.rig, before[found], pixels[found])
        return self._aligned(view, rough) if rough else None

    def search(self, view: View, matcher: DescriptorMatching, guess: Pose | None = None) -> Match | None:
        """By descriptors. A guess only undoes the change of perspective, so its turn may be far off."""
        plane = self._plane(view, guess) if guess else np.eye(3)
        if plane is None:
            return None
        earlier = (
            cv2.warpPerspective(self._view.detail, plane, view.detail.shape[::-1], borderValue=128)
            if guess
            else self._view.detail
        )
        before, pixels = matcher.match(earlier, view.detail)
        before, pixels = 2 * transfer(np.linalg.pinv(plane), before), 2 * pixels
        disparities = self._view.disparities_at(before)
        known, observations = disparities > _LEAST_DISPARITY, np.column_stack([before, before[:, 0] - disparities])
        # What stands still in the picture may be the rover's shadow, so the second try is without it.
        for used in (known, known & (np.linalg.norm(pixels - before, axis=1) > _STILL_MATCH)):
            rough = rough_motion(view.rig, observations[used], pixels[used], *_LOOSE_SEARCH)
            if rough and (match := self.follow(view, rough)):
                return match
        return None

    def _still_in_view(self, view: View, motion: Pose) -> tuple[np.ndarray, np.ndarray]:
        """Those observations, and the pixels that they would have."""
        expected = transferred(view.rig, motion, self.observations)[:, :2]
        seen = view.rig.camera.contains(expected, RADIUS)
        return self.observations[seen], expected[seen]

    def _plane(self, view: View, motion: Pose) -> np.ndarray | None:
        """The homography at half size that best does what that motion would."""
        before, expected = self._still_in_view(view, motion)
        return cv2.findHomography(before[:, :2] / 2, expected / 2)[0] if len(before) >= LEAST_FEATURES else None

    def _aligned(self, view: View, rough: Pose) -> Match | None:
        """Each template is first bent as its patch of ground would be by the motion."""
        rig, expected = view.rig, transferred(view.rig, rough, self.observations)
        kept = np.flatnonzero(rig.camera.contains(expected[:, :2], RADIUS) & (expected[:, 2] > RADIUS))
        if len(kept) < LEAST_FEATURES:
            return None
        before, expected, (across, down) = self.observations[kept], expected[kept], self._slopes[kept].T
        one, zero = np.ones(len(kept)), np.zeros(len(kept))
        steps = np.column_stack([one, zero, 1 - across]), np.column_stack([zero, one, -down])
        changes = np.dstack([transferred(rig, rough, before + step) - expected for step in steps])
        left = self._templates[kept].aligned(view.smooth[0], expected[:, :2], changes[:, :2])
        slopes = ((changes[:, :1] - changes[:, 2:]) @ np.linalg.pinv(changes[:, :2]))[:, 0]
        right, good = view.in_right(left, expected[:, 0] - expected[:, 2], slopes)
        good &= np.minimum(left.correlations, right.correlations) > self._min_correlation
        good &= rig.camera.contains(left.pixels, RADIUS)
        if good.sum() < LEAST_FEATURES:
            return None
        sigmas = np.sqrt(self._sigmas[kept] ** 2 + left.sigmas**2 + right.sigmas**2)[good]
        sigmas = np.hypot(sigmas, _LEAST_FEATURE_SIGMA * np.median(sigmas) + 1e-9)
        before, after = before[good], np.column_stack([left.pixels, right.pixels[:, 0]])[good]
        if not (motion := fitted_motion(rig, before, after, sigmas, rough)):
            return None
        return Match(motion, before[motion.inliers], after[motion.inliers], motion.inliers.sum() / len(kept))


def _corners(view: View, count: int) -> np.ndarray:
    """Spread over the ground that has ranges, so that the strong corners of one rock or tree do not take them all."""
    usable = ((view.disparities[::2, ::2] > 0) & (view.left[::2, ::2] < SATURATED)).view(np.uint8)
    usable = cv2.erode(usable, np.ones((3, 3), np.uint8))
    margin = RADIUS // 2 + 1
    usable[:margin] = usable[-margin:] = usable[:, :margin] = usable[:, -margin:] = 0
    spacing = 0.75 * np.sqrt(np.count_nonzero(usable) / count)
    corners = cv2.goodFeaturesToTrack(view.detail, count, 0.001, spacing, mask=usable, blockSize=5)
    return np.zeros((0, 2)) if corners is None else 2.0 * corners.reshape(-1, 2).astype(float)
