"""Glare moves with the viewer and not with the ground, so nothing in or near it may be tracked."""

import cv2
import numpy as np

SATURATED = 255
"""In an enhanced frame, only pixels that the sensor saturated have this value."""
_SHRINK = 4
_LEAST_SHARE = 0.02  # of a neighbourhood; a few white specks are not glare


def clear_of_glare(image: np.ndarray, margin: float) -> np.ndarray:
    """A mask, 0 within about `margin` pixels of glare and 255 elsewhere."""
    saturated = image[::_SHRINK, ::_SHRINK] == SATURATED
    if not margin or not saturated.any():
        return np.full(image.shape, 255, np.uint8)
    side = 2 * round(margin / _SHRINK) + 1
    clear = cv2.blur(saturated.astype(np.float32), (side, side)) < _LEAST_SHARE
    return cv2.resize(255 * clear.astype(np.uint8), image.shape[::-1], interpolation=cv2.INTER_NEAREST)
