"""Procedural relief and texture, as arrays of cells."""

import cv2
import numpy as np
from scipy import fft, ndimage


def fractal(rng: np.random.Generator, shape: tuple[int, ...], exponent: float, longest: float) -> np.ndarray:
    """Noise of unit deviation whose amplitude falls as frequency**-exponent, below `longest` cells."""
    padded = [fft.next_fast_len(side, real=True) for side in shape]
    frequency = np.hypot(fft.fftfreq(padded[0])[:, None], fft.rfftfreq(padded[1])).astype(np.float32)
    amplitude = (frequency**2 + longest**-2) ** (-exponent / 2)
    field = fft.irfft2(fft.rfft2(rng.standard_normal(padded, np.float32)) * amplitude, padded)[: shape[0], : shape[1]]
    return (field - field.mean()) / field.std()


def holes_filled(heights: np.ndarray) -> np.ndarray:
    """Each NaN takes the height of the nearest cell that has one."""
    nearest = ndimage.distance_transform_edt(np.isnan(heights), return_distances=False, return_indices=True)
    return heights[tuple(nearest)]


def add_crater(heights: np.ndarray, centre: np.ndarray, radius: float, depth: float) -> None:
    """A bowl with a raised rim and an apron. `centre` (column, row) and `radius` are in cells."""
    low = np.maximum(centre - 3 * radius, 0).astype(int)
    high = np.minimum(centre + 3 * radius + 1, heights.shape[::-1]).astype(int)
    if (high > low).all():
        rows, columns = np.ogrid[low[1] : high[1], low[0] : high[0]]
        r = np.hypot(columns - centre[0], rows - centre[1]) / radius
        apron = np.maximum(np.maximum(r, 1) ** -3 - 1 / 27, 0) * 27 / 26
        heights[low[1] : high[1], low[0] : high[0]] += depth * (np.minimum(r**2 - 1, 0) + 0.2 * apron)


def mars_relief(rng: np.random.Generator, shape: tuple[int, ...], cell: float, roughness: float) -> np.ndarray:
    """Hills, dune fields and craters of every age. The slopes do not depend on the size of a cell."""
    hills = fractal(rng, shape, 2.2, 900)
    hills *= 0.13 / np.std(np.gradient(hills, axis=0))
    rows, columns = np.indices(shape, np.float32)
    wind = rng.uniform(0, np.pi)
    phase = (columns * np.cos(wind) + rows * np.sin(wind)) / 5 + 7 * fractal(rng, shape, 3.0, 300)
    hills += 1.1 * np.clip(fractal(rng, shape, 3.0, 700) - 0.3, 0, 1) * (np.sin(phase) + 0.3 * np.sin(2 * phase))
    for _ in range(hills.size // 5000):
        radius = min(4 / rng.uniform() ** 0.55, 130)
        add_crater(hills, rng.uniform([0, 0], shape[::-1]), radius, radius * rng.uniform(0.04, 0.3))
    return cv2.GaussianBlur(hills, (0, 0), 0.7).astype(float) * cell * roughness
