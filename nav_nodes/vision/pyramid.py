"""An image with the reduced copies that several steps of tracking share, each made once and only if it is needed."""

from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np

_COARSE_SIDE = 160  # px
_LEAST_HALVED = 400  # px along the shorter side; a smaller image has too little detail to spare


@dataclass(frozen=True, eq=False)
class Pyramid:
    full: np.ndarray

    @cached_property
    def half(self) -> np.ndarray:
        return cv2.pyrDown(self.full)

    @property
    def rough(self) -> tuple[np.ndarray, int]:
        """The copy in which features are found to about a pixel, and how many full-size pixels each of its spans."""
        return (self.half, 2) if min(self.full.shape) >= _LEAST_HALVED else (self.full, 1)

    @cached_property
    def coarse(self) -> tuple[np.ndarray, float]:
        """A small copy without its shading, and the factor by which it was shrunk."""
        step, image = max(1, max(self.full.shape) // _COARSE_SIDE), self.full
        for each in (2, step // 2) if step % 2 == 0 else (step,):  # halving is ten times quicker than other steps
            image = cv2.resize(image, None, fx=1 / each, fy=1 / each, interpolation=cv2.INTER_AREA)
        small = image.astype(np.float32)
        return cv2.blur(small, (3, 3)) - cv2.blur(small, (21, 21)), 1 / step


def rescaled(homography: np.ndarray, factor: float) -> np.ndarray:
    """The same motion, between images that are `factor` times the size."""
    scales = np.array([factor, factor, 1.0])
    return scales[:, None] * homography / scales
