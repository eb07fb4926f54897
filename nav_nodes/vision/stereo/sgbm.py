"""Semi-global block matching in two forms: for sharp texture, and for texture that is faint beside the noise."""

from dataclasses import dataclass

import cv2
import numpy as np

_SHADING = 15  # px; broader changes of brightness along a row tell no disparity, and differ between the cameras
_FAINT_GAIN = 4  # before faint detail is rounded to 8 bits again
_SPECKLES = 1500  # a patch of like disparities under one part in this many of the image is a false one


@dataclass(frozen=True)
class Style:
    small_step: int
    large_step: int
    """SGBM's penalties P1 and P2, for each pixel of a block."""
    mode: int
    window: tuple[int, int]
    """Over which a match must correlate. It is wide and low, as disparity changes down the image and hardly across."""
    is_smoothed: bool


SHARP = Style(8, 48, cv2.STEREO_SGBM_MODE_SGBM_3WAY, (15, 7), is_smoothed=False)
FAINT = Style(60, 400, cv2.STEREO_SGBM_MODE_HH4, (25, 7), is_smoothed=True)
"""It fattens thin objects: on the Middlebury pair, nearly twice as many of its matches are wrong."""


@dataclass(frozen=True)
class Matcher:
    left: np.ndarray
    right: np.ndarray
    block: int
    min_correlation: float

    def match(self, style: Style, most: float, shrink: tuple[int, int], rows: slice) -> np.ndarray:
        """Disparities up to `most` for those rows, -1 in holes. `shrink` has the factors across and down."""
        left, right = (_prepared(image[rows], shrink, style) for image in (self.left, self.right))
        count = 16 * int(np.clip(np.ceil(most / shrink[0] / 16), 1, max(left.shape[1] // 48, 1)))
        matcher = cv2.StereoSGBM.create(
            0, count, self.block, P1=style.small_step * self.block**2, P2=style.large_step * self.block**2,
            disp12MaxDiff=1, preFilterCap=63 if style.is_smoothed else 31, uniquenessRatio=8, mode=style.mode,
        )  # fmt: skip
        # SGBM skips as many columns as it has disparities, though far ground there is in both images.
        blank = (128 * style.is_smoothed,)
        padded = (cv2.copyMakeBorder(each, 0, 0, count, 0, cv2.BORDER_CONSTANT, value=blank) for each in (left, right))
        sixteenths = np.ascontiguousarray(matcher.compute(*padded)[:, count:])
        uncorrelated = _correlation(left, right, sixteenths / np.float32(16), style) < self.min_correlation
        sixteenths[(sixteenths <= 0) | uncorrelated] = -16
        cv2.filterSpeckles(sixteenths, -16, self.left.size // (_SPECKLES * shrink[0] * shrink[1]), 16)
        size = self.left[rows].shape[::-1]
        values = np.maximum(sixteenths * np.float32(size[0] / left.shape[1] / 16), -1)
        return cv2.resize(values, size, interpolation=cv2.INTER_NEAREST_EXACT)


def _prepared(image: np.ndarray, shrink: tuple[int, int], style: Style) -> np.ndarray:
    size = np.maximum(np.floor_divide(image.shape[::-1], shrink), 1).tolist()
    if not style.is_smoothed:
        return cv2.resize(image, size, interpolation=cv2.INTER_AREA)
    small = cv2.resize(image.astype(np.float32), size, interpolation=cv2.INTER_AREA)
    small = cv2.GaussianBlur(small, (5, 3), 1.0, sigmaY=0.7 / shrink[1])
    return cv2.addWeighted(small, _FAINT_GAIN, cv2.blur(small, (_SHADING, 1)), -_FAINT_GAIN, 128, dtype=cv2.CV_8U)


def _correlation(left: np.ndarray, right: np.ndarray, disparity: np.ndarray, style: Style) -> np.ndarray:
    """SGBM fills shadow and sky with smooth guesses. There the two images share nothing but noise."""
    rows, columns = disparity.shape
    across = np.arange(columns, dtype=np.float32) - disparity
    down = np.repeat(np.arange(rows, dtype=np.float32)[:, None], columns, axis=1)
    a, b = (
        image - np.float32(128)
        if style.is_smoothed
        else cv2.subtract(image, cv2.blur(image, (_SHADING, 1)), dtype=cv2.CV_32F)
        for image in (left, cv2.remap(right, across, down, cv2.INTER_LINEAR))
    )
    ab, aa, bb = (cv2.blur(product, style.window) for product in (a * b, a * a, b * b))
    rounding = np.float32(0.5 * _FAINT_GAIN**2 if style.is_smoothed else 0.5)
    return np.where(across >= 0, ab / np.sqrt(np.abs(aa * bb) + rounding), np.float32(-1))
