"""Guesses at how a whole image has moved, for when its tracks' last motion is no guide."""

from collections.abc import Iterator

import cv2
import numpy as np

from nav_nodes.vision.detectors import DescriptorMatching, fit_homography

_SMALL_SIDE = 160


class MotionSearch:
    def __init__(self) -> None:
        self._matching = DescriptorMatching("orb", 1200)

    def guesses(self, before: np.ndarray, image: np.ndarray) -> Iterator[np.ndarray]:
        """Homographies. Correlation serves on blurred or repetitive ground, and ORB through turns."""
        (old, shrink), (new, _) = _small(before), _small(image)
        window = cv2.createHanningWindow(old.shape[::-1], cv2.CV_32F) ** 0.5
        size = cv2.getOptimalDFTSize(3 * max(old.shape) // 2)
        spectra = [np.fft.rfft2(small * window, (size, size)) for small in (old, new)]
        cross = spectra[1] * spectra[0].conj()
        cross /= np.abs(cross) + np.median(np.abs(cross)) + 1e-9  # phase alone, or a pattern would drown the rest
        peak = np.array(np.unravel_index(np.fft.irfft2(cross).argmax(), (size, size)))
        down, across = ((peak + size // 2) % size - size // 2) / shrink
        yield np.array([[1, 0, across], [0, 1, down], [0, 0, 1.0]])
        if (matched := fit_homography(*self._matching.match(before, image))) is not None:
            yield matched


def agreement(before: np.ndarray, image: np.ndarray, motion: np.ndarray) -> float:
    """The correlation of two whole images under a homography. A wrong repeat of a pattern fits only patches."""
    (old, shrink), (new, _) = _small(before), _small(image)
    scale = np.array([[shrink, 0, shrink / 2 - 0.5], [0, shrink, shrink / 2 - 0.5], [0, 0, 1]])
    warped = cv2.warpPerspective(old, scale @ motion @ np.linalg.inv(scale), old.shape[::-1])
    new = np.where(warped != 0, new, 0)
    return float(np.vdot(warped, new) / np.sqrt(np.vdot(warped, warped) * np.vdot(new, new) + 1e-6))


def _small(image: np.ndarray) -> tuple[np.ndarray, float]:
    """Without its shading, and the factor by which it was shrunk."""
    shrink = 1 / max(1, max(image.shape) // _SMALL_SIDE)
    small = cv2.resize(image, None, fx=shrink, fy=shrink, interpolation=cv2.INTER_AREA).astype(np.float32)
    return cv2.blur(small, (3, 3)) - cv2.blur(small, (21, 21)), shrink
