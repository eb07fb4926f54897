"""Where an altimeter's beam meets the ground that a camera has mapped. No flat ground is assumed.

The ground between landmarks is interpolated by kriging with a planar trend. Through three landmarks that
is their facet. It also says how wrong it may be, which is least beside a landmark.
"""

from dataclasses import dataclass

import numpy as np

from nav_nodes import heuristics
from nav_nodes.geometry.pose import Pose, rotation_matrix

NEIGHBOURS = 8
LEAST_NEIGHBOURS = 5
VARIOGRAM_POWER = 1.5  # natural ground's height differences grow about as distance to the power 0.75
_WIDEST_GAP = 0.15  # of the range: how far from the beam its nearest landmark may be


@dataclass(frozen=True)
class Facet:
    weights: np.ndarray
    """Of each landmark's value, in the value on the beam."""
    spread: float
    """That value's variance, for ground of unit roughness."""
    roughness: float
    """As these landmarks show it, each being predicted from the others."""
    gradient: np.ndarray


def fit_facet(offsets: np.ndarray, values: np.ndarray) -> Facet:
    """From landmarks' values at 2-D offsets from the beam."""
    count, size = len(offsets), np.abs(offsets).max() + 1e-12
    unit = offsets / size
    places = unit[:, 0] + 1j * unit[:, 1]
    gaps = np.abs(places[:, None] - places) ** VARIOGRAM_POWER
    system, target = np.zeros((count + 3, count + 3)), np.zeros(count + 3)
    system[:count, :count], system[:count, count], system[:count, count + 1 :] = -gaps, 1, unit
    system[count:, :count] = system[:count, count:].T
    system.flat[:: count + 4] = [heuristics.KRIGING_NUGGET] * count + [-1e-9] * 3
    target[:count], target[count] = -(np.abs(places) ** VARIOGRAM_POWER), 1
    inverse = np.linalg.inv(system)
    solution, coefficients = inverse @ target, inverse[:, :count] @ values
    scale = size**VARIOGRAM_POWER
    roughness = (coefficients[:count] ** 2 / np.maximum(inverse.diagonal()[:count], 1e-12)).sum() / (count * scale)
    weights = solution[:count]
    return Facet(
        weights,
        max(-2 * weights @ target[:count] - weights @ gaps @ weights, 0) * scale,
        float(roughness),
        coefficients[-2:] / size,
    )


def nearest_depths(rays: np.ndarray, points: np.ndarray) -> np.ndarray:
    """For each unit-depth ray, as a column, the depth of the camera-frame point that lies nearest in the image."""
    return points[np.linalg.norm(rays[:, None] - points / points[:, 2:], axis=2).argmin(axis=1), 2:]


def nearest_to_beam(angles: np.ndarray) -> np.ndarray | None:
    """The indices of the landmarks round the beam, nearest first; None if there are too few or none is near."""
    near = np.argsort(angles)[:NEIGHBOURS]
    return near if len(near) >= LEAST_NEIGHBOURS and angles[near[0]] <= _WIDEST_GAP else None


@dataclass(frozen=True)
class Beam:
    """A measured range, from a point and along a direction given in the camera's frame."""

    origin: np.ndarray
    direction: np.ndarray
    range: float
    sigma: float

    @staticmethod
    def seen_from(
        base_from_camera: Pose, step: np.ndarray, base_from_sensor: Pose, distance: float, sigma: float
    ) -> "Beam | None":
        """A range measured after the base had moved by `step`. None if it does not hit well in front of the camera."""
        sensor = base_from_camera.inverse() @ Pose(rotation_matrix(step[3:]), step[:3]) @ base_from_sensor
        beam = Beam(sensor.position, sensor.rotation[:, 0], distance, float(sigma))
        return beam if beam.hit[2] > 0.3 * distance else None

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
    """Compare the range with landmarks of unknown scale, given in the camera's frame."""
    # Inverse depth is linear in the image over a plane, and the image position does not depend on scale.
    offsets = points[:, :2] / points[:, 2:] - beam.hit[:2] / beam.hit[2]
    near = nearest_to_beam(np.linalg.norm(offsets, axis=1))
    if near is None:
        return None
    inverse_depths = beam.hit[2] / points[near, 2]
    facet = fit_facet(offsets[near], inverse_depths)
    scale = float(facet.weights @ inverse_depths)
    if not scale > 0:
        return None
    variance = facet.spread * facet.roughness / scale**2 + (beam.sigma / beam.range) ** 2
    bearings = np.sort(np.arctan2(*offsets[near].T))
    if np.diff(bearings, append=bearings[0] + 2 * np.pi).max() > np.pi:  # the landmarks lie all to one side
        variance += (heuristics.UNSEEN_SLOPE * np.linalg.norm(offsets[near[0]])) ** 2
    return BeamFit(int(near[0]), scale, float(np.sqrt(variance)))
