"""Ways to find features, and to find them roughly again in the next image."""

from typing import Protocol

import cv2
import numpy as np

from nav_nodes.vision.pyramid import Pyramid

MOST_ZOOM = 4.0  # between two frames; beyond it, too few tracks stay in view
_RATIO_TEST = 0.8
_LEAST_MATCHES = 10
_NO_PIXELS = np.zeros((0, 2))


class Detector(Protocol):
    def follow(self, before: Pyramid, image: Pyramid, pixels: np.ndarray, motion: np.ndarray) -> np.ndarray:
        """Where `pixels` of `before` lie in `image`, or NaN. `motion` is a guess at the homography."""

    def detect(self, image: Pyramid, mask: np.ndarray, spacing: float) -> np.ndarray:
        """Candidates for new tracks, the best first."""


def transfer(homography: np.ndarray, pixels: np.ndarray) -> np.ndarray:
    moved = pixels @ homography[:, :2].T + homography[:, 2]
    return moved[:, :2] / np.maximum(moved[:, 2:], 1e-9)


def zoom_at(homography: np.ndarray, pixel: np.ndarray) -> float:
    """The factor by which lengths grow round that pixel, or 0 where the picture is mirrored."""
    area = np.linalg.det(homography) / (homography[2] @ [*pixel, 1]) ** 3
    return float(np.sqrt(max(area, 0)))


def fit_homography(
    before: np.ndarray, after: np.ndarray, tolerance: float = 3.0, trials: int = 500
) -> np.ndarray | None:
    if len(before) < _LEAST_MATCHES:
        return None
    homography, inliers = cv2.findHomography(before, after, cv2.RANSAC, tolerance, maxIters=trials)
    if homography is None or inliers.sum() < _LEAST_MATCHES:
        return None
    zoom = zoom_at(homography, before[inliers.ravel() > 0].mean(axis=0))
    return homography if 1 / MOST_ZOOM < zoom < MOST_ZOOM else None


def epipolar_inliers(before: np.ndarray, after: np.ndarray, tolerance: float) -> np.ndarray:
    """Which pairs lie within that distance of their epipolar lines. USAC refits, and so keeps more than RANSAC."""
    try:  # it tests Sampson's distance, which shares the error between the two images
        inliers = cv2.findFundamentalMat(before, after, cv2.USAC_FAST, tolerance / np.sqrt(2), 0.999)[1]
    except cv2.error:  # some versions raise it where no model fits
        inliers = None
    return np.zeros(len(before), bool) if inliers is None else inliers.ravel() > 0


def optical_flow(before: np.ndarray, image: np.ndarray, pixels: np.ndarray, motion: np.ndarray) -> np.ndarray:
    """Pyramidal Lucas-Kanade flow, after `before` has been warped by the homography `motion`. NaN where it fails."""
    warped = cv2.warpPerspective(before, motion, image.shape[::-1], borderMode=cv2.BORDER_REPLICATE)
    start = transfer(motion, pixels).astype(np.float32)
    criteria = (cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 10, 0.05)
    found, status, _ = cv2.calcOpticalFlowPyrLK(
        warped, image, start, start.copy(), winSize=(16, 16), maxLevel=3, criteria=criteria
    )
    return np.where(status.reshape(-1, 1) == 1, found.reshape(-1, 2), np.nan).astype(float)


class CornerFlow:
    """Shi-Tomasi corners, followed by optical flow."""

    def follow(self, before: Pyramid, image: Pyramid, pixels: np.ndarray, motion: np.ndarray) -> np.ndarray:
        # At half size this is quicker, but a lander then drifts a fifth further.
        return optical_flow(before.full, image.full, pixels, motion)

    def detect(self, image: Pyramid, mask: np.ndarray, spacing: float) -> np.ndarray:
        # Templates span many pixels, so corners found at half size serve as well, in a quarter of the time.
        corners = cv2.goodFeaturesToTrack(image.half, 0, 0.01, spacing / 2, mask=mask[::2, ::2].copy(), blockSize=5)
        return _NO_PIXELS if corners is None else 2.0 * corners.reshape(-1, 2)


class DescriptorMatching:
    """ORB or SIFT keypoints, matched from each image to the next."""

    def __init__(self, kind: str, count: int) -> None:
        if kind == "orb":
            self._extractor: cv2.Feature2D = cv2.ORB.create(count, nlevels=4, edgeThreshold=16, fastThreshold=7)
        else:
            self._extractor = cv2.SIFT.create(count, contrastThreshold=0.02)
        self._matcher = cv2.BFMatcher(self._extractor.defaultNorm())
        self._recent: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []

    def follow(self, before: Pyramid, image: Pyramid, pixels: np.ndarray, motion: np.ndarray) -> np.ndarray:
        """A keypoint is not found again in every image, so each track moves with its nearest match."""
        old, new = self.match(before.full, image.full)
        homography = fit_homography(old, new)
        if homography is None:
            return np.full_like(pixels, np.nan)
        parallax = new - transfer(homography, old)
        plausible = np.linalg.norm(parallax, axis=1) < 0.02 * max(image.full.shape)
        nearest = np.linalg.norm(pixels[:, None] - old[plausible], axis=2).argmin(axis=1)
        return transfer(homography, pixels) + parallax[plausible][nearest]

    def detect(self, image: Pyramid, mask: np.ndarray, spacing: float) -> np.ndarray:
        pixels = np.rint(self._features(image.full)[0])
        return pixels[mask[pixels[:, 1].astype(int), pixels[:, 0].astype(int)] > 0]

    def match(self, before: np.ndarray, image: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        (old, old_descriptors), (new, new_descriptors) = self._features(before), self._features(image)
        if min(len(old), len(new)) < 2:
            return _NO_PIXELS, _NO_PIXELS
        candidates = self._matcher.knnMatch(old_descriptors, new_descriptors, k=2)
        best = [first for first, second in candidates if first.distance < _RATIO_TEST * second.distance]
        return old[[match.queryIdx for match in best]], new[[match.trainIdx for match in best]]

    def _features(self, image: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        for known, pixels, descriptors in self._recent:
            if known is image:
                return pixels, descriptors
        keypoints, descriptors = self._extractor.detectAndCompute(image, None)
        order = np.argsort([-keypoint.response for keypoint in keypoints], kind="stable")
        pixels = np.array([keypoint.pt for keypoint in keypoints]).reshape(-1, 2)[order]
        descriptors = descriptors[order] if len(order) else np.zeros((0, 0))
        self._recent = [*self._recent[-1:], (image, pixels, descriptors)]
        return pixels, descriptors
