"""Sub-pixel alignment of each track to the patch that it was born with.

Frame-to-frame flow adds up its errors along a track. Aligning to one template under an affine warp
(Baker and Matthews' inverse compositional method) does not.
"""

from dataclasses import dataclass, fields

import cv2
import numpy as np

RADIUS = 8
_SIDE = 2 * RADIUS + 1
_OFFSETS = np.stack(np.meshgrid(*[np.arange(-RADIUS, RADIUS + 1)] * 2)).reshape(2, -1).astype(np.float32)
_GRID = np.vstack([_OFFSETS, np.ones(_SIDE**2, np.float32)])
_ITERATIONS = 3
_SHAPE_DAMPING = 0.2  # a small patch says little about its shape, so the predicted shape keeps some weight


def prepare(image: np.ndarray) -> np.ndarray:
    """Smoothed enough that bilinear sampling favours no sub-pixel position."""
    return cv2.GaussianBlur(image.astype(np.float32), (5, 5), 0.8)


@dataclass(frozen=True)
class Templates:
    patches: np.ndarray
    """(N, pixels), each of zero mean and unit norm."""
    solvers: np.ndarray
    """(N, 6, pixels): from a patch's residual to the change of its warp."""
    warps: np.ndarray
    """(N, 2, 3): from template offsets to pixels of the newest image."""

    @staticmethod
    def cut(image: np.ndarray, pixels: np.ndarray) -> "Templates":
        warps = np.concatenate([np.broadcast_to(np.eye(2), (len(pixels), 2, 2)), pixels[..., None]], axis=2)
        patches = _sample(image, warps)
        gradients = np.stack(np.gradient(patches.reshape(-1, _SIDE, _SIDE), axis=(2, 1)), axis=1)
        steepest = (gradients.reshape(-1, 2, 1, _SIDE**2) * _GRID).reshape(-1, 6, _SIDE**2)
        # Changes of brightness and contrast must not be mistaken for motion.
        steepest -= steepest.mean(axis=2, keepdims=True)
        steepest -= (steepest @ patches[..., None]) * patches[:, None]
        hessians = steepest @ steepest.transpose(0, 2, 1)
        hessians[:, [0, 1, 3, 4], [0, 1, 3, 4]] *= 1 + _SHAPE_DAMPING
        return Templates(patches, np.linalg.inv(hessians + 1e-6 * np.eye(6)).astype(np.float32) @ steepest, warps)

    @property
    def pixels(self) -> np.ndarray:
        return self.warps[:, :, 2]

    @property
    def stretch(self) -> np.ndarray:
        """The greatest factor by which each patch has grown or shrunk in any direction."""
        (a, b), (c, d) = self.warps[:, 0, :2].T, self.warps[:, 1, :2].T
        conformal, rest = np.hypot(a + d, c - b) / 2, np.hypot(a - d, c + b) / 2
        return np.maximum(conformal + rest, 1 / np.maximum(conformal - rest, 1e-6))

    def __getitem__(self, keep: np.ndarray) -> "Templates":
        return Templates(self.patches[keep], self.solvers[keep], self.warps[keep])

    def __add__(self, other: "Templates") -> "Templates":
        return Templates(*(np.concatenate([getattr(self, f.name), getattr(other, f.name)]) for f in fields(self)))

    def aligned(self, image: np.ndarray, pixels: np.ndarray, turns: np.ndarray) -> tuple["Templates", np.ndarray]:
        """The templates fitted near `pixels`, their shapes first changed by `turns`, and how well each correlates."""
        warps = np.concatenate([turns @ self.warps[:, :, :2], pixels[..., None]], axis=2)
        for _ in range(_ITERATIONS):
            seen = _sample(image, warps)
            change = (self.solvers @ (seen - self.patches)[..., None]).reshape(-1, 2, 3)
            warps = warps - warps[:, :, :2] @ change  # composes the change's inverse, to first order
        return Templates(self.patches, self.solvers, warps), (seen * self.patches).sum(axis=1)


def _sample(image: np.ndarray, warps: np.ndarray) -> np.ndarray:
    if not len(warps):
        return np.zeros((0, _SIDE**2), np.float32)
    x, y = (warps[:, axis].astype(np.float32) @ _GRID for axis in range(2))
    patches = cv2.remap(image, x, y, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
    patches -= patches.mean(axis=1, keepdims=True)
    return patches / (np.sqrt(np.einsum("ij,ij->i", patches, patches))[:, None] + np.float32(1e-3))
