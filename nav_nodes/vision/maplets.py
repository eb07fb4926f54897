"""Finds a patch of relief again under another Sun, and from another side.

To first order a patch's shading is linear in the Sun's direction, so its looks under any Suns span three dimensions, as
Shashua showed. A few old views therefore predict the new one, with no need to know the Sun or how the ground scatters.
"""

from dataclasses import dataclass

import cv2
import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view

from nav_nodes.vision.masks import grown
from nav_nodes.vision.templates import INDEPENDENT_PIXELS, OFFSETS, RADIUS, SIDE, prepare

SEARCH = 5  # px round the expected place
_SHADING_SCALE = 3.0  # px
_DARK = 0.1  # of the bright ground
_LEAST_LIT = 0.8  # of a patch
_DIMENSIONS = 3
_RIDGE = 0.06  # of the old views' energy; a fainter part of them is noise, or their misalignment
_LEAST_EXPLAINED = 0.3  # of the new view's variance
_AROUND = np.stack(np.meshgrid(*[np.arange(-1, 2)] * 2)).reshape(2, -1)
_QUADRATIC = np.linalg.pinv(np.stack([np.ones(9), *_AROUND, *_AROUND**2 / 2, _AROUND.prod(axis=0)], axis=1))


def relief_image(image: np.ndarray) -> np.ndarray:
    """Two bytes a pixel: its fine detail about 128, and 1 on lit ground. Space and shadow have no detail."""
    smooth = cv2.GaussianBlur(image, (5, 5), 1.0)
    lit = (~grown(smooth <= _DARK * np.percentile(smooth[::4, ::4], 99.5), 2)).astype(np.float32)
    grey = prepare(image)
    shading, weight = (cv2.GaussianBlur(each, (0, 0), _SHADING_SCALE) for each in (grey * lit, lit))
    detail = lit * (grey - shading / (weight + 1e-3))
    usual = float(np.median(np.abs(detail[lit > 0]))) if lit.any() else 0.0
    return np.dstack([(128.5 + 12 * detail / (usual + 1e-3)).clip(0, 255), lit]).astype(np.uint8)


def sample(image: np.ndarray, pixels: np.ndarray, warps: np.ndarray) -> np.ndarray:
    """Patches of zero mean and unit norm, or of zeros if too dark. `warps` take their offsets into this image."""
    x, y = (warps[:, axis].astype(np.float32) @ OFFSETS + pixels[:, axis, None].astype(np.float32) for axis in range(2))
    patches, lit = cv2.remap(image, x, y, cv2.INTER_LINEAR).astype(np.float32).transpose(2, 0, 1)
    patches = lit * (patches - 128)
    patches -= patches.mean(axis=1, keepdims=True)
    is_lit = lit.mean(axis=1, keepdims=True) > _LEAST_LIT
    return is_lit * patches / (np.linalg.norm(patches, axis=1, keepdims=True) + 1e-6)


@dataclass(frozen=True)
class Found:
    pixels: np.ndarray
    sigmas: np.ndarray
    """Along each one's least certain direction; infinite if it was not found."""


def find(image: np.ndarray, expected: np.ndarray, looks: np.ndarray) -> Found:
    """`looks` is (landmarks, old views, pixels), as this view would see them. Each must lie well inside the image."""
    reach, centres = RADIUS + SEARCH, np.rint(expected).astype(int)
    corners = centres[:, 1] - reach, centres[:, 0] - reach
    areas, lit = sliding_window_view(image, (2 * reach + 1,) * 2, (0, 1))[corners].transpose(1, 0, 2, 3)
    explained = _explained(areas.astype(np.float32) - 128, _basis(looks))

    rows, side, best = np.arange(len(areas)), 2 * SEARCH + 1, explained.argmax(axis=1)
    peaks = np.column_stack([best % side, best // side]) - SEARCH
    around = explained[rows[:, None], (best[:, None] + _AROUND[0] + side * _AROUND[1]).clip(0, side**2 - 1)]
    _, *gradient, xx, yy, xy = _QUADRATIC @ np.log(around.T + 1e-3)
    curvatures = -np.array([[xx, xy], [xy, yy]]).transpose(2, 0, 1)
    least = np.linalg.eigvalsh(curvatures)[:, 0]
    good = (explained[rows, best] > _LEAST_EXPLAINED) & (np.abs(peaks).max(axis=1) < SEARCH) & (least > 1e-3)
    good &= lit[:, SEARCH:-SEARCH, SEARCH:-SEARCH].mean(axis=(1, 2)) > _LEAST_LIT
    steps, sigmas = np.zeros((len(rows), 2)), np.full(len(rows), np.inf)
    steps[good] = np.linalg.solve(curvatures[good], np.transpose(gradient)[good, :, None])[..., 0].clip(-1, 1)
    sigmas[good] = np.sqrt(2 * (1 / explained[rows, best][good] - 1).clip(0) / (INDEPENDENT_PIXELS * least[good]))
    return Found(centres + peaks + steps, sigmas)


def _explained(areas: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """For each patch-sized window of each area, row by row, the share of its variance that lies in that basis."""
    shape, shifts = areas.shape[1:], 2 * SEARCH + 1
    spectra = scipy.fft.rfft2(basis.transpose(0, 2, 1).reshape(len(areas), -1, SIDE, SIDE), shape).conj()
    products = scipy.fft.irfft2(scipy.fft.rfft2(areas)[:, None] * spectra, shape)[..., :shifts, :shifts]
    boxes = (np.tri(shifts, shape[0], SIDE - 1) - np.tri(shifts, shape[0], -1)).astype(np.float32)
    energies = boxes @ areas**2 @ boxes.T - (boxes @ areas @ boxes.T) ** 2 / SIDE**2
    return ((products**2).sum(axis=1) / (energies.clip(0) + 1e-3)).reshape(len(areas), -1)


def _basis(looks: np.ndarray) -> np.ndarray:
    """(landmarks, pixels, dimensions): orthogonal patches, each shrunk as in ridge regression."""
    energies, mixes = np.linalg.eigh(looks @ looks.transpose(0, 2, 1))
    ridge = _RIDGE * energies.sum(axis=1, keepdims=True) + 1e-6
    return looks.transpose(0, 2, 1) @ (mixes / np.sqrt(energies.clip(0) + ridge)[:, None])[..., -_DIMENSIONS:]
