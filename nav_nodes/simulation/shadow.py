"""The vehicle's own shadow on the ground."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import cv2
import numpy as np

from nav_nodes.geometry.pose import Pose
from nav_nodes.parameters import parameter
from nav_nodes.world.shading import Sun

_CELLS = 256  # across the silhouette and its penumbra


@dataclass(frozen=True)
class ShadowScenario:
    span: float = parameter(
        0.0, help="across the legs or the rotor; 0 for a vehicle that casts no shadow", unit="m", low=0, high=1000
    )
    sun_diameter_deg: float = parameter(
        0.35, help="the Sun's angular size, which sets the penumbra", unit="deg", low=0, high=10
    )


class Capsule(NamedTuple):
    """Every point within a radius of a line segment, in `base_link`."""

    start: np.ndarray
    end: np.ndarray
    radius: float


def lander_shape(span: float) -> list[Capsule]:
    """A body on four legs, whose opposite pads are `span` apart at their outer edges."""
    parts = [Capsule(np.zeros(3), np.array([0, 0, 0.1 * span]), 0.2 * span)]
    for foot in _feet(0.44 * span, -0.25 * span):
        parts += [Capsule(np.zeros(3), foot, 0.02 * span), Capsule(foot, foot, 0.06 * span)]
    return parts


def helicopter_shape(span: float, rotor_angle: float) -> list[Capsule]:
    """A body on four legs under two rotors of diameter `span`, which turn opposite ways and are caught at an angle."""
    parts = [Capsule(np.zeros(3), np.array([0, 0, 0.1 * span]), 0.09 * span)]
    parts += [Capsule(np.zeros(3), foot, 0.008 * span) for foot in _feet(0.3 * span, -0.2 * span)]
    for angle, height in ((rotor_angle, 0.15), (-rotor_angle, 0.22)):
        hub, blade = np.array([0, 0, height * span]), 0.465 * span * np.array([np.cos(angle), np.sin(angle), 0])
        parts.append(Capsule(hub - blade, hub + blade, 0.035 * span))
    return parts


def _feet(reach: float, height: float) -> list[np.ndarray]:
    return [np.array([x * reach / np.sqrt(2), y * reach / np.sqrt(2), height]) for x in (-1, 1) for y in (-1, 1)]


def hidden_sunlight(
    ground: np.ndarray, shape: Sequence[Capsule], map_from_base: Pose, sun: Sun, sun_diameter_deg: float
) -> np.ndarray:
    """The share of the Sun's disc that the vehicle hides from the ground point of each pixel.

    `ground` is rows x columns x 3, along the map's axes but measured from the vehicle's origin.
    """
    azimuth = np.radians(sun.azimuth_deg)
    level = np.array([np.cos(azimuth), -np.sin(azimuth), 0])
    across = np.column_stack([level, np.cross(sun.direction, level)])
    # Seen from the Sun, a ground point is in shadow where it falls inside the vehicle's silhouette.
    seen, behind = ground @ across, -ground @ sun.direction
    row, column = np.unravel_index(np.einsum("ijk,ijk->ij", seen, seen).argmin(), behind.shape)
    penumbra = max(behind[row, column], 0) * np.tan(np.radians(sun_diameter_deg) / 2)
    # A pixel averages the ground that it covers, so a leg thinner than that is faint and does not flicker.
    footprint = float(np.linalg.norm(seen[row, column] - seen[row, column - 1 if column else 1]))
    reach = max(max(np.linalg.norm(part.start), np.linalg.norm(part.end)) + part.radius for part in shape)
    cell = 2 * (reach + penumbra + 2 * footprint) / _CELLS

    silhouette = np.zeros((_CELLS, _CELLS), np.float32)
    rows, columns = np.indices(silhouette.shape)
    points = cell * (columns - _CELLS / 2 + 1j * (rows - _CELLS / 2))
    for part in shape:
        start, end = (complex(*(map_from_base.rotation @ point @ across)) for point in (part.start, part.end))
        along = np.clip(((points - start) / (end - start)).real, 0, 1) if end != start else 0
        inside = part.radius - np.abs(points - start - along * (end - start))
        silhouette = np.maximum(silhouette, np.clip(0.5 + inside / cell, 0, 1).astype(np.float32))
    offsets = np.arange(-int(penumbra / cell) - 1, int(penumbra / cell) + 2)
    disc = np.clip(0.5 + penumbra / cell - np.hypot(offsets[:, None], offsets), 0, 1)
    hidden = cv2.filter2D(silhouette, -1, disc / disc.sum(), borderType=cv2.BORDER_CONSTANT)
    hidden = cv2.GaussianBlur(hidden, (0, 0), max(0.4 * footprint / cell, 0.1), borderType=cv2.BORDER_CONSTANT)
    cells = np.clip(seen / cell + _CELLS / 2, -2, _CELLS + 1).astype(np.float32)
    return cv2.remap(hidden, cells[..., 0], cells[..., 1], cv2.INTER_LINEAR).clip(0, 1) * (behind > 0)
