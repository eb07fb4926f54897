"""Where not to track. Glare moves with the viewer, and so do the limb and the edge of night."""

from pathlib import Path

import cv2
import numpy as np

from nav_nodes.errors import InputError
from nav_nodes.files.pictures import decode_picture

SATURATED, MASKED = 255, 0
"""In an enhanced frame, only pixels that the sensor saturated, or that the site's mask covers, have these values."""
_SHRINK = 4
_LEAST_SHARE = 0.02  # of a neighbourhood; a few white or black specks do not count
_DARK = 8  # grey levels
_DARK_SHARE = 0.12  # of the brightest ground
_OVEREXPOSED, _RECOVERED = 0.4, 0.6  # of the image that is clear of saturation; two, so that the mask does not flicker
_SOLID = 0.9  # of a neighbourhood that is saturated, where there is no texture left
_BLACK = 0.5  # of a mask's brightest value, which allows for JPEG and soft brushes
_FILL_SHRINK = 16


def read_mask(path: Path, key: str) -> np.ndarray:
    """True where the image in that file is black. `key` is the parameter that names it."""
    try:
        image = decode_picture(np.frombuffer(path.read_bytes(), np.uint8))
    except OSError as error:
        raise InputError(f"{key}: cannot read {path}: {error.strerror}") from None
    except InputError as error:
        raise InputError(f"{key}: {path} is not an image that can be used: {error}") from None
    grey = np.atleast_3d(image)[..., :3].max(axis=2)
    if image.ndim == 3 and image.shape[2] == 4:  # black paint on a transparent layer
        grey = np.where(image[..., 3] > _BLACK * image[..., 3].max(), grey, max(grey.max(), 1))
    if not grey.max() > 0:
        raise InputError(f"{key}: {path} is all black, which masks everything; paint the pixels to use white")
    return grey < _BLACK * grey.max()


class Trackable:
    """The margins are shares of the image's longer side, and 0 masks nothing."""

    def __init__(self, glare_margin: float, dark_margin: float) -> None:
        self._glare_margin, self._dark_margin = glare_margin, dark_margin
        self.is_overexposed = False

    def mask(self, image: np.ndarray) -> np.ndarray:
        """0 within the margins of glare or of darkness, and 255 elsewhere."""
        small, side = image[::_SHRINK, ::_SHRINK], max(image.shape)
        saturated = small == SATURATED
        clear = _far_from(saturated, self._glare_margin * side)
        self.is_overexposed = bool(clear.mean() < (_RECOVERED if self.is_overexposed else _OVEREXPOSED))
        if self.is_overexposed:  # specks of saturation all over are then the ground's own texture
            clear = _far_from(_share(saturated, self._glare_margin * side / 2) > _SOLID, self._glare_margin * side)
        if self._dark_margin:
            smooth = cv2.blur(small, (3, 3))
            dark = smooth < max(_DARK, _DARK_SHARE * float(np.percentile(smooth[::4, ::4], 98)))
            clear &= _far_from(dark, self._dark_margin * side)
        if clear.all():
            return np.full(image.shape, 255, np.uint8)
        return cv2.resize(255 * clear.astype(np.uint8), image.shape[::-1], interpolation=cv2.INTER_NEAREST)


def grown(marked: np.ndarray, margin: int) -> np.ndarray:
    """True within that many pixels of a marked one, along each axis."""
    return cv2.dilate(marked.view(np.uint8), np.ones((2 * margin + 1,) * 2, np.uint8)).view(bool)


def painted_over(image: np.ndarray, hidden: np.ndarray) -> np.ndarray:
    """Hidden pixels take the brightness round them, so that neither they nor their outline is a feature."""
    size = tuple(max(side // _FILL_SHRINK, 2) for side in image.shape[::-1])
    seen = (~hidden).astype(np.float32)
    total, weight = (
        cv2.GaussianBlur(cv2.resize(each, size, interpolation=cv2.INTER_AREA), (0, 0), 1.5)
        for each in (image * seen, seen)
    )
    mean = total.sum() / (weight.sum() + 1e-6)
    fill = cv2.resize((total + 1e-3 * mean) / (weight + 1e-3), image.shape[::-1]).clip(MASKED + 1, SATURATED - 1)
    return np.where(hidden, fill.astype(np.uint8), image)


def _share(marked: np.ndarray, reach: float) -> np.ndarray:
    side = 2 * round(reach / _SHRINK) + 1
    return cv2.blur(marked.astype(np.float32), (side, side))


def _far_from(marked: np.ndarray, margin: float) -> np.ndarray:
    if not margin or not marked.any():
        return np.ones(marked.shape, bool)
    return _share(marked, margin) < _LEAST_SHARE
