"""An image with the reduced copies that several steps of tracking share, each made once and only if it is needed."""

from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np

_COARSE_SIDE = 160  # px


@dataclass(frozen=True, eq=False)
class Pyramid:
    full: np.ndarray

    @cached_property
    def half(self) -> np.ndarray:
        return cv2.pyrDown(self.full)

    @cached_property
    def coarse(self) -> tuple[np.ndarray, float]:
        """A small copy without its shading, and the factor by which it was shrunk."""
        step, image = max(1, max(self.full.shape) // _COARSE_SIDE), self.full
        for each in (2, step // 2) if step % 2 == 0 else (step,):  # halving is ten times quicker than other steps
            image = cv2.resize(image, None, fx=1 / each, fy=1 / each, interpolation=cv2.INTER_AREA)
        small = image.astype(np.float32)
        return cv2.blur(small, (3, 3)) - cv2.blur(small, (21, 21)), 1 / step
