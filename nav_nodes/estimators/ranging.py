"""Where an altimeter's beam meets the ground that the camera has mapped. No flat ground is assumed."""

from dataclasses import dataclass

import numpy as np

_NEIGHBOURS = 6
_WIDEST_GAP = 0.15  # of the range: how far from the beam its nearest landmark may be


@dataclass(frozen=True)
class Beam:
    """A measured range, from a point and along a direction given in the camera's frame."""

    origin: np.ndarray
    direction: np.ndarray
    range: float
    sigma: float

    @property
    def hit(self) -> np.ndarray:
        return self.origin + self.range * self.direction


@dataclass(frozen=True)
class BeamFit:
    nearest: int
    """The index of the landmark nearest the beam."""
    scale: float
    """The factor on the map that would make it agree with the range."""
    sigma: float
    """Of that factor, as a share: the sensor's noise and the ground's roughness."""


def fit_beam(beam: Beam, points: np.ndarray) -> BeamFit | None:
    """Compare the range with a facet through the landmarks round the beam, given in the camera's frame."""
    if len(points) < _NEIGHBOURS or beam.hit[2] <= 0:
        return None
    # Inverse depth is linear in the image over a plane, and the image position does not depend on scale.
    offsets = points[:, :2] / points[:, 2:] - beam.hit[:2] / beam.hit[2]
    gaps = np.linalg.norm(offsets, axis=1)
    near = np.argsort(gaps)[:_NEIGHBOURS]
    if gaps[near[0]] > _WIDEST_GAP:
        return None
    design, inverse_depths = np.column_stack([np.ones(_NEIGHBOURS), offsets[near]]), beam.hit[2] / points[near, 2]
    spread = np.linalg.pinv(design.T @ design)
    plane = spread @ design.T @ inverse_depths
    if not plane[0] > 0:
        return None
    roughness = np.sum((design @ plane - inverse_depths) ** 2) / (_NEIGHBOURS - 3) / plane[0] ** 2
    sigma = np.sqrt(roughness * (1 + spread[0, 0]) + (beam.sigma / beam.range) ** 2)
    return BeamFit(int(near[0]), float(plane[0]), float(sigma))
