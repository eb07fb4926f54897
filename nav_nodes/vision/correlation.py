"""Band-limited phase correlation of a photograph with a rendering of the same ground.

Arrays are indexed by cell, with NaN where there is no data. A shift is (columns, rows), and carries
the photograph's content to its place in the reference.
"""

from dataclasses import dataclass
from functools import lru_cache

import cv2
import numpy as np

_BAND = 0.35  # cycles per cell; finer detail is mostly the DEM's noise and aliasing
_WHITENING = 0.5  # 1 would be pure phase, which weighs frequencies that hold only noise as much as the rest
_PEAK_RADIUS = 3
_TAPER = 0.25


def normalise(values: np.ndarray) -> np.ndarray:
    """Fine detail at even contrast, 0 where unknown. This is what lets relief show through albedo."""
    known = np.isfinite(values).astype(np.float32)
    values = np.where(known > 0, values, 0).astype(np.float32)

    def local_mean(array: np.ndarray, sigma: float) -> np.ndarray:
        return cv2.GaussianBlur(array, (0, 0), sigma) / np.maximum(cv2.GaussianBlur(known, (0, 0), sigma), 1e-3)

    detail = (values - local_mean(values, 1.5)) * known
    energy = local_mean(detail**2, 3.0)
    rounding = (1e-4 * np.abs(values).max()) ** 2 + 1e-20  # so that a blank does not become noise
    floor = 0.1 * (energy * known).sum() / max(known.sum(), 1) + rounding
    return np.where(energy > rounding, detail / np.sqrt(energy + floor), 0).astype(np.float32)


@dataclass(frozen=True)
class Peak:
    shift: np.ndarray
    quality: float
    """The peak's height, in standard deviations of what unrelated ground gives."""
    second_peak: float
    """The same for the best peak elsewhere."""
    trough: float
    """The depth of the lowest point near the peak. Reversed shading has a deep trough, with peaks at its sides."""


class Search:
    """Finds whole normalised images in one normalised reference of the same shape."""

    def __init__(self, reference: np.ndarray) -> None:
        self._shape = tuple(map(cv2.getOptimalDFTSize, reference.shape))
        self._reference = whitened_spectrum(reference, self._shape)
        self._reference_energy = np.fft.rfft2(reference**2, self._shape)

    def find(self, image: np.ndarray, radius: float) -> Peak:
        """The best whole-cell shift within `radius`."""
        surface = np.fft.irfft2(self._reference * whitened_spectrum(image, self._shape).conj(), self._shape)
        # Chance agreement grows with the detail that two images have in the same places.
        shared = np.fft.irfft2(self._reference_energy * np.fft.rfft2(image**2, self._shape).conj(), self._shape)
        if not shared.max() > 1e-6:
            return Peak(np.zeros(2), 0.0, 0.0, 0.0)
        enough = shared > 0.2 * shared.max()
        surface = np.where(enough, surface / np.sqrt(np.maximum(shared, 1e-9)), 0)
        surface /= np.sqrt(np.mean(surface[enough] ** 2)) + 1e-20
        rows, columns = (np.fft.fftfreq(side, 1 / side) for side in self._shape)
        rows, columns = (np.rint(axis[np.abs(axis) <= radius]).astype(int) for axis in (rows, columns))
        near = surface[np.ix_(rows, columns)]
        row, column = np.unravel_index(near.argmax(), near.shape)
        elsewhere = np.hypot((rows - rows[row])[:, None], columns - columns[column]) > _PEAK_RADIUS
        shift = np.array([columns[column], rows[row]], float)
        around = np.arange(-2 * _PEAK_RADIUS, 2 * _PEAK_RADIUS + 1)
        trough = -surface.take(rows[row] + around, 0, mode="wrap").take(columns[column] + around, 1, mode="wrap").min()
        return Peak(shift, float(near[row, column]), float(near[elsewhere].max(initial=0)), float(trough))


def whitened_spectrum(image: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    spectrum = np.fft.rfft2(image, shape)
    return spectrum * _band(shape) / (np.abs(spectrum) + 1e-9) ** _WHITENING


@lru_cache(maxsize=8)
def _band(shape: tuple[int, ...]) -> np.ndarray:
    rows, columns = np.meshgrid(np.fft.fftfreq(shape[0]), np.fft.rfftfreq(shape[1]), indexing="ij")
    return np.exp(-(rows**2 + columns**2) / (2 * _BAND**2)).astype(np.float32)


@dataclass(frozen=True)
class PatchShifts:
    shifts: np.ndarray
    covariances: np.ndarray
    qualities: np.ndarray
    """As for `Peak`; 0 where there is no peak."""


def correlate_patches(images: np.ndarray, references: np.ndarray, radius: int) -> PatchShifts:
    """Sub-cell shifts between two stacks of square, normalised patches."""
    size = images.shape[1]
    window, frequencies, band, redundancy = _patch_constants(size)
    cross = np.fft.rfft2(references * window) * np.fft.rfft2(images * window).conj()
    cross *= band / (np.abs(cross) + 1e-9) ** _WHITENING
    offsets = np.arange(-radius, radius + 1)
    near = np.fft.irfft2(cross, (size, size))[:, offsets[:, None], offsets].reshape(len(cross), -1)
    shifts = offsets[np.stack(np.divmod(near.argmax(axis=1), len(offsets))[::-1], axis=1)].astype(float)

    cross[:, size // 2 :, 0] = 0  # these mirror other terms
    cross = cross.reshape(len(cross), -1)
    outer = (frequencies[:, :, None] * frequencies[:, None]).reshape(-1, 4)
    amplitudes, phases = np.abs(cross), np.angle(cross)
    # The surface is a sum of cosines, so Newton's method climbs to its exact top with no upsampling.
    for _ in range(5):
        residual = phases + shifts.astype(np.float32) @ frequencies.T
        along, across = amplitudes * np.cos(residual), amplitudes * np.sin(residual)
        curvature = (along @ outer).reshape(-1, 2, 2).astype(float)
        peaked = (np.linalg.det(curvature) > 1e-12) & (curvature[:, 0, 0] > 0)
        inverse = np.linalg.inv(np.where(peaked[:, None, None], curvature, np.eye(2)))
        step = (inverse @ (across @ frequencies)[..., None])[..., 0].clip(-0.4, 0.4)
        shifts -= step
    # The phases that are left over measure the noise, direction by direction (a sandwich estimate).
    scatter = redundancy * (across**2 @ outer).reshape(-1, 2, 2)
    qualities = along.sum(axis=1) / np.sqrt(redundancy * (amplitudes**2).sum(axis=1) / 2 + 1e-20)
    found = peaked & (np.abs(step).max(axis=1) < 0.05)
    return PatchShifts(shifts, inverse @ scatter @ inverse, np.where(found, qualities, 0.0))


@lru_cache
def _patch_constants(size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
    """A tapered window, the angular frequencies, their weights, and how far the window couples them."""
    to_edge = np.minimum(np.arange(size), np.arange(size)[::-1]) + 0.5
    taper = np.sin(np.pi / 2 * np.minimum(to_edge / (_TAPER * size), 1)) ** 2
    window = np.outer(taper, taper).astype(np.float32)
    rows, columns = np.meshgrid(np.fft.fftfreq(size), np.fft.rfftfreq(size), indexing="ij")
    band = np.exp(-(rows**2 + columns**2) / _BAND**2) * (np.hypot(rows, columns) < 0.5)
    band[0, 0] = 0
    frequencies = 2 * np.pi * np.column_stack([columns.ravel(), rows.ravel()])
    redundancy = float(np.mean(window**4) / np.mean(window**2) ** 2)
    return window, frequencies.astype(np.float32), band.astype(np.float32), redundancy
