"""Sub-pixel alignment of each track to the patch that it was born with.

Frame-to-frame flow adds up its errors along a track. Aligning to one template under an affine warp
(Baker and Matthews' inverse compositional method) does not.
"""

import math
from dataclasses import dataclass, replace

import cv2
import numpy as np

from nav_nodes.rows import Rows

RADIUS = 8
SIDE = 2 * RADIUS + 1
OFFSETS = np.stack(np.meshgrid(*[np.arange(-RADIUS, RADIUS + 1)] * 2)).reshape(2, -1).astype(np.float32)
"""x and y of a patch's pixels, row by row."""
MOST_STRETCH = 1.4  # that a template bears before it is cut again
INDEPENDENT_PIXELS = SIDE**2 / 10  # after smoothing
_WHOLE_GRID = np.vstack([OFFSETS, np.ones(SIDE**2, np.float32)])
# Smoothing makes neighbours alike, so every other pixel, as on a chessboard, says nearly as much as all of them.
_GRID = np.ascontiguousarray(_WHOLE_GRID[:, ::2])
_SAMPLES = _GRID.shape[1]
_REACH = np.array([RADIUS / 4, RADIUS / 4, 1])  # weighs a change of shape against a shift
_DIFFERENCES = np.array(np.gradient(np.eye(SIDE, dtype=np.float32), axis=0))
_MEAN = np.full(_SAMPLES, 1 / _SAMPLES, np.float32)
_MOST_ITERATIONS = 6
_SETTLED = 0.02  # px; after a step this short, the next would be lost in the noise
_HOPELESS = 0.5  # correlation
_SMOOTHING = 0.8  # px
_BLUR_REACH = 2.5  # sigmas; OpenCV's own 4 take twice as long
_SHAPE_DAMPING = 0.2  # a small patch says little about its shape, so the predicted shape keeps some weight


def prepare(image: np.ndarray, shading_scale: float = 0.0) -> np.ndarray:
    """Smoothed enough that bilinear sampling favours no sub-pixel position, and without any broader shading."""
    grey = image.astype(np.float32)
    smooth = cv2.GaussianBlur(grey, (5, 5), _SMOOTHING)
    if shading_scale:
        side = 2 * math.ceil(_BLUR_REACH * shading_scale) + 1
        smooth -= cv2.GaussianBlur(grey, (side, side), shading_scale)
    return smooth


def blurred_for_zoom(smooth: np.ndarray, zoom: float) -> np.ndarray:
    """A prepared image, without the detail that templates from before that zoom cannot have."""
    if zoom < MOST_STRETCH:
        return smooth
    return cv2.GaussianBlur(smooth, (0, 0), _SMOOTHING * math.sqrt(zoom**2 - 1))


def greatest_stretch(maps: np.ndarray) -> np.ndarray:
    """The greatest factor by which each of N linear maps, 2 x 2, grows or shrinks a patch in any direction."""
    (a, b), (c, d) = maps[:, 0].T, maps[:, 1].T
    conformal, rest = np.hypot(a + d, c - b) / 2, np.hypot(a - d, c + b) / 2
    return np.maximum(conformal + rest, 1 / np.maximum(conformal - rest, 1e-6))


@dataclass(frozen=True)
class Templates(Rows):
    patches: np.ndarray
    """(N, samples), each of zero mean and unit norm."""
    solvers: np.ndarray
    """(N, 6, samples): from a patch's residual to the change of its warp."""
    warps: np.ndarray
    """(N, 2, 3): from template offsets to pixels of the newest image."""
    contrasts: np.ndarray
    gains: np.ndarray
    """The position's sigma for a residual of unit norm."""
    correlations: np.ndarray
    """With the newest image."""

    @staticmethod
    def cut(image: np.ndarray, pixels: np.ndarray) -> "Templates":
        warps = np.concatenate([np.broadcast_to(np.eye(2), (len(pixels), 2, 2)), pixels[..., None]], axis=2)
        whole = _sample(image, warps, _WHOLE_GRID)
        patches, norms = _normalised(whole[:, ::2])
        gradients = _gradients(whole)[..., ::2] / norms[:, None, None]
        steepest = (gradients[:, :, None] * _GRID).reshape(-1, 6, _SAMPLES)
        # Changes of brightness and contrast must not be mistaken for motion.
        lighting = np.stack([np.broadcast_to(math.sqrt(_SAMPLES) * _MEAN, patches.shape), patches], axis=1)
        steepest -= (steepest @ lighting.transpose(0, 2, 1)) @ lighting
        hessians = steepest @ steepest.transpose(0, 2, 1)
        hessians[:, [0, 1, 3, 4], [0, 1, 3, 4]] *= 1 + _SHAPE_DAMPING
        inverses = np.linalg.inv(hessians + 1e-6 * np.eye(6))
        gains = np.sqrt((inverses[:, 2, 2] + inverses[:, 5, 5]) / 2 / INDEPENDENT_PIXELS)
        contrasts = norms / math.sqrt(_SAMPLES)
        return Templates(patches, inverses.astype(np.float32) @ steepest, warps, contrasts, gains, np.ones(len(pixels)))

    @property
    def sigmas(self) -> np.ndarray:
        return self.gains * np.sqrt(2 * np.maximum(1 - self.correlations, 0))

    @property
    def pixels(self) -> np.ndarray:
        return self.warps[:, :, 2]

    @property
    def stretch(self) -> np.ndarray:
        return greatest_stretch(self.warps[:, :, :2])

    def aligned(self, image: np.ndarray, pixels: np.ndarray, turns: np.ndarray) -> "Templates":
        """The templates fitted near `pixels`, their shapes first changed by `turns`."""
        warps = np.concatenate([turns @ self.warps[:, :, :2], pixels[..., None]], axis=2)
        correlations, rows, solvers, patches = np.zeros(len(warps)), np.arange(len(warps)), self.solvers, self.patches
        for iteration in range(_MOST_ITERATIONS):
            seen = _normalised(_sample(image, now := warps[rows], _GRID))[0]
            correlations[rows] = np.einsum("ij,ij->i", seen, patches)
            change = (solvers @ (seen - patches)[..., None]).reshape(-1, 2, 3)
            warps[rows] = now - now[:, :, :2] @ change  # composes the change's inverse, to first order
            if iteration:  # from the second on, only the patches that are still moving, and may yet fit
                is_moving = (np.abs(change) @ _REACH).max(axis=1) > _SETTLED
                moving = np.flatnonzero(is_moving & (correlations[rows] > _HOPELESS))
                if not len(moving):
                    break
                rows, solvers, patches = rows[moving], solvers[moving], patches[moving]
        return replace(self, warps=warps, correlations=correlations)


def _gradients(patches: np.ndarray) -> np.ndarray:
    """Along the rows and down the columns: (N, 2, pixels)."""
    squares = patches.reshape(-1, SIDE, SIDE)
    return np.stack([squares @ _DIFFERENCES.T, _DIFFERENCES @ squares], axis=1).reshape(-1, 2, SIDE**2)


def _sample(image: np.ndarray, warps: np.ndarray, grid: np.ndarray) -> np.ndarray:
    if not len(warps):
        return np.zeros((0, grid.shape[1]), np.float32)
    x, y = warps.astype(np.float32).transpose(1, 0, 2) @ grid
    return cv2.remap(image, x, y, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)


def _normalised(patches: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """With zero mean and unit norm. Also returns the norms that they had."""
    patches = patches - (patches @ _MEAN)[:, None]
    norms = np.sqrt(np.einsum("ij,ij->i", patches, patches)) + np.float32(1e-3)
    patches *= (1 / norms)[:, None]
    return patches, norms
