"""SIFT keypoints with descriptors: features that another pass over the same ground will find again."""

from dataclasses import dataclass, field

import cv2
import numpy as np

from nav_nodes.world.atlas import DESCRIPTOR_SIZE

_LARGEST = 8  # px; a larger keypoint is placed less exactly, and overfills a template
_DESCRIPTOR_REACH = 24  # px
_LEAST_CONTRAST = 0.015  # SIFT's threshold, for a well exposed image
_LAYERS = 3  # in each of SIFT's octaves; it compares a keypoint's response, times this, with its threshold


@dataclass(frozen=True)
class Keypoints:
    """The strongest first."""

    pixels: np.ndarray = field(default_factory=lambda: np.zeros((0, 2)))
    descriptors: np.ndarray = field(default_factory=lambda: np.zeros((0, DESCRIPTOR_SIZE), np.uint8))
    contrasts: np.ndarray = field(default_factory=lambda: np.zeros(0))


def find_keypoints(image: np.ndarray, ground: np.ndarray, wanted: np.ndarray, least_contrast: float = 0.0) -> Keypoints:
    """Those in the mask `wanted`. The mask `ground` says where the exposure is judged.

    Most of SIFT's time goes on each keypoint, so a caller that knows it will use no faint ones should say so.
    """
    dimness = np.clip(128 / (float(cv2.mean(image, ground)[0]) + 1), 1, 8)
    # SIFT searches the whole image whatever the mask, and a small body fills little of it.
    left, top, width, height = cv2.boundingRect(wanted)
    corner = np.maximum(np.array([left, top]) - _DESCRIPTOR_REACH, 0) // 4 * 4  # the octaves keep their samples
    part = np.s_[corner[1] : top + height + _DESCRIPTOR_REACH, corner[0] : left + width + _DESCRIPTOR_REACH]
    sift = cv2.SIFT.create(nOctaveLayers=_LAYERS, contrastThreshold=max(_LEAST_CONTRAST / dimness, least_contrast))
    found, descriptors = sift.detectAndCompute(image[part], wanted[part])
    contrasts = _LAYERS * np.array([keypoint.response for keypoint in found])
    order = [row for row in np.argsort(-contrasts, kind="stable") if found[row].size < _LARGEST]
    if not order:
        return Keypoints()
    # SIFT doubles the image, and so reports every point a quarter of a pixel right and down.
    pixels = np.array([found[row].pt for row in order]) - 0.25 + corner
    return Keypoints(pixels, descriptors[order].astype(np.uint8), contrasts[order])
