"""Where not to track. Glare moves with the viewer, and so do the limb and the edge of night."""

import cv2
import numpy as np

SATURATED = 255
"""In an enhanced frame, only pixels that the sensor saturated have this value."""
_SHRINK = 4
_LEAST_SHARE = 0.02  # of a neighbourhood; a few white or black specks do not count
_DARK = 8  # grey levels
_DARK_SHARE = 0.12  # of the brightest ground


def trackable(image: np.ndarray, glare_margin: float, dark_margin: float) -> np.ndarray:
    """A mask, 0 within those many pixels of glare or of darkness, and 255 elsewhere. A margin of 0 masks nothing."""
    small = image[::_SHRINK, ::_SHRINK]
    clear = _far_from(small == SATURATED, glare_margin)
    if dark_margin:
        smooth = cv2.blur(small, (3, 3))
        clear &= _far_from(smooth < max(_DARK, _DARK_SHARE * float(np.percentile(smooth[::4, ::4], 98))), dark_margin)
    if clear.all():
        return np.full(image.shape, 255, np.uint8)
    return cv2.resize(255 * clear.astype(np.uint8), image.shape[::-1], interpolation=cv2.INTER_NEAREST)


def _far_from(marked: np.ndarray, margin: float) -> np.ndarray:
    if not margin or not marked.any():
        return np.ones(marked.shape, bool)
    side = 2 * round(margin / _SHRINK) + 1
    return cv2.blur(marked.astype(np.float32), (side, side)) < _LEAST_SHARE
