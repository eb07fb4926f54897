"""Guesses at how a whole image has moved, for when its tracks' last motion is no guide."""

import cv2
import numpy as np

from nav_nodes.vision.detectors import DescriptorMatching, fit_homography
from nav_nodes.vision.pyramid import Pyramid

_ORB_KEYPOINTS = 1200
_SIFT_KEYPOINTS = 8000  # after a zoom of three, only about one in a hundred matches
_LEAST_HALVED = 400  # px; a smaller image has too few keypoints at half size


def correlated_shift(before: Pyramid, image: Pyramid, motion: np.ndarray | None = None) -> np.ndarray:
    """The shift that is left after that homography, by phase correlation. It serves on blurred or repetitive ground."""
    old, (new, shrink) = before.coarse[0] if motion is None else _warped(before, motion), image.coarse
    window = cv2.createHanningWindow(old.shape[::-1], cv2.CV_32F) ** 0.5
    size = cv2.getOptimalDFTSize(3 * max(old.shape) // 2)
    spectra = [np.fft.rfft2(small * window, (size, size)) for small in (old, new)]
    cross = spectra[1] * spectra[0].conj()
    sizes = np.abs(cross)
    cross /= sizes + np.median(sizes) + 1e-9  # phase alone, or a pattern would drown the rest
    peak = np.array(np.unravel_index(np.fft.irfft2(cross).argmax(), (size, size)))
    return ((peak[::-1] + size // 2) % size - size // 2) / shrink


def keypoint_motion(before: Pyramid, image: Pyramid) -> np.ndarray | None:
    """A homography from ORB matches, which serves through turns. It costs more than a frame's tracking."""
    return _matched_motion(before, image, "orb", _ORB_KEYPOINTS)


def scale_invariant_motion(before: Pyramid, image: Pyramid) -> np.ndarray | None:
    """A homography from SIFT matches, which serves through a zoom or a steep tilt. It costs ten times ORB's."""
    return _matched_motion(before, image, "sift", _SIFT_KEYPOINTS)


def _matched_motion(before: Pyramid, image: Pyramid, kind: str, count: int) -> np.ndarray | None:
    """From the strongest `count` keypoints of a full-size image."""
    is_large = min(image.full.shape) >= _LEAST_HALVED
    pair, scale = ((before.half, image.half), 2) if is_large else ((before.full, image.full), 1)
    old, new = DescriptorMatching(kind, count // scale).match(*pair)
    return fit_homography(scale * old, scale * new, 3.0 * scale)


def agreement(before: Pyramid, image: Pyramid, motion: np.ndarray) -> float:
    """The correlation of two whole images under a homography. A wrong repeat of a pattern fits only patches."""
    warped = _warped(before, motion)
    new = cv2.copyTo(image.coarse[0], (warped != 0).view(np.uint8))  # 0 where the images do not overlap
    return float(np.vdot(warped, new) / np.sqrt(np.vdot(warped, warped) * np.vdot(new, new) + 1e-6))


def _warped(image: Pyramid, motion: np.ndarray) -> np.ndarray:
    """Its coarse copy, under a homography of full-size pixels."""
    small, shrink = image.coarse
    scale = np.array([[shrink, 0, shrink / 2 - 0.5], [0, shrink, shrink / 2 - 0.5], [0, 0, 1]])
    return cv2.warpPerspective(small, scale @ motion @ np.linalg.inv(scale), small.shape[::-1])
