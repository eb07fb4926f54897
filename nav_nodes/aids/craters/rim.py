"""How well the rims in one view fit the catalogue from a given position."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nav_nodes import heuristics
from nav_nodes.aids.craters.belief import EDGE
from nav_nodes.geometry.pose import Pose, skew
from nav_nodes.navigation.calibration import CAMERA_SIZE, FOCAL, MOUNT
from nav_nodes.vision.stereo.rims import RimPoints
from nav_nodes.world.craters import Crater

# Lengths are for a rover of scale 1, and are multiplied by the view's scale.
_ON_RIM_ODDS = 30.0  # for a point exactly on a mapped rim, against its being a rock or an unmapped crater
_HIDDEN_WEIGHT = 0.3  # a slope can hide a whole crater, so seeing none of one says less than seeing it wrong
_MATCH_SIGMAS = 2.5
_FACING = 0.65  # cosine; a rim seen more from the side than this hides too little to be found
_SURE_RANGE = 0.75  # of stereo's reach; nearer than this, a rim in view should be found
_NEAREST_RIM = 4.0  # m; nearer, it may be under the image
_JUMP_SLACK = 1.0  # m
_LEAST_WALL_SLOPE = 0.45  # of a bowl at its rim; a line of sight that is nearly as steep finds little hidden
_HIDDEN_HALF_CHORDS = 0.1, 0.7  # the bounds on the least that a rim hides
_Q_EPSILON = 1e-3


@dataclass(frozen=True)
class View:
    """Rim points in the map's axes, relative to `base_link`."""

    rims: RimPoints
    offsets: np.ndarray
    directions: np.ndarray
    """From the camera to each point."""
    camera: Pose
    heading_sigma: float
    scale: float = 1.0
    """The rig's."""

    @staticmethod
    def of(
        rims: RimPoints, rotation: np.ndarray, base_from_camera: Pose, heading_sigma: float, scale: float = 1.0
    ) -> "View":
        camera = Pose(rotation, np.zeros(3)) @ base_from_camera
        offsets = camera.apply(rims.points)[:, :2]
        rays = offsets - camera.position[:2]
        directions = rays / (np.linalg.norm(rays, axis=1, keepdims=True) + 1e-9 * scale)
        return View(rims, offsets, directions, camera, heading_sigma, scale)

    def pose_by_camera_errors(self) -> np.ndarray:
        """Of a position that was fixed on these rims. A mount's error swings them, and the focal length's stretches."""
        centre, jacobian = self.rims.points.mean(axis=0), np.zeros((6, CAMERA_SIZE))
        jacobian[:2, MOUNT] = self.camera.rotation[:2] @ skew(centre)
        jacobian[:2, FOCAL] = -self.camera.rotation[:2, 2] * centre[2]
        return jacobian


@dataclass(frozen=True)
class RimSupport:
    """Metres of rim that speak for a position, and against it."""

    found: float = 0.0
    missed: float = 0.0

    def __add__(self, other: "RimSupport") -> "RimSupport":
        return RimSupport(self.found + other.found, self.missed + other.missed)

    @property
    def share(self) -> float:
        return self.found / max(self.found + self.missed, 1e-9)


class RimModel:
    def __init__(self, shape_sigma_fraction: float) -> None:
        self._shape_sigma_fraction = shape_sigma_fraction

    def shape_sigma(self, crater: Crater) -> float:
        """How far its rim strays from the catalogue's."""
        return 0.0 if crater.outline is not None else 2 * crater.radius * self._shape_sigma_fraction

    def log_likelihood(self, states: np.ndarray, view: View, craters: Sequence[Crater]) -> np.ndarray:
        """Against the view holding no mapped rim. A point that fits none costs nothing, so clutter does no harm."""
        odds = np.zeros((len(states), len(view.offsets)), np.float32)
        for crater in craters:
            odds = np.maximum(odds, np.exp(-0.5 * np.minimum(self._chi2(states, view, crater), 60)))
        return np.log1p(np.float32(_ON_RIM_ODDS) * odds) @ (
            view.rims.lengths / (heuristics.INDEPENDENT_RIM_LENGTH * view.scale)
        )

    def support(self, state: np.ndarray, view: View, crater: Crater) -> RimSupport:
        """Against: rim that should have been seen and was not, and contours that leave the mapped rim."""
        rims, on_rim = view.rims, self._chi2(state[None], view, crater)[0] < _MATCH_SIGMAS**2
        near = np.linalg.norm(view.offsets, axis=1) < _SURE_RANGE * rims.reach
        points, outwards = crater.rim(90)
        rays = points - state[:2] - view.camera.position[:2]
        ranges = np.linalg.norm(rays, axis=1)
        local = np.column_stack([rays, np.full(len(rays), -view.camera.position[2])]) @ view.camera.rotation
        expected = (local[:, 0] > 0.9 * rims.view[0] * local[:, 2]) & (local[:, 0] < 0.9 * rims.view[1] * local[:, 2])
        expected &= (ranges > _NEAREST_RIM * view.scale) & (ranges < _SURE_RANGE * rims.reach)
        facing = -(rays * outwards).sum(axis=1) / ranges
        # A rim's length is measured across the line of sight.
        expected_length = facing[expected & (facing > _FACING)].sum() * 2 * np.pi * crater.radius / len(points)
        strays = ~on_rim & near & np.isin(rims.contours, rims.contours[on_rim])
        found = float(rims.lengths[on_rim].sum())
        unseen = expected_length - found if found else _HIDDEN_WEIGHT * expected_length
        return RimSupport(found, float(max(unseen, rims.lengths[strays].sum())))

    def _chi2(self, states: np.ndarray, view: View, crater: Crater) -> np.ndarray:
        """Squared distances from the near rim in sigmas, for each state and point."""
        rims, single = view.rims, np.float32
        x, y = (
            (states[:, axis, None] - crater.centre[axis]).astype(single) + view.offsets[:, axis].astype(single)
            for axis in range(2)
        )
        distance = np.sqrt(x * x + y * y) + single(1e-6 * view.scale)
        half_chord = -(x * view.directions[:, 0].astype(single) + y * view.directions[:, 1].astype(single))
        even = (
            (heuristics.LEAST_RIM_SIGMA * view.scale) ** 2
            + self.shape_sigma(crater) ** 2
            + (view.heading_sigma**2) * (view.offsets**2).sum(axis=1)
        )
        variance = even.astype(single) + (rims.sigmas.astype(single) * half_chord / distance) ** 2
        chi2 = (distance - crater.radius_towards(x, y) - states[:, EDGE, None].astype(single)) ** 2 / variance
        # The ground behind a near rim is this crater's floor or far wall, which a rock's or another size's is not.
        ranges = np.linalg.norm(rims.points, axis=1)
        slack = _JUMP_SLACK * view.scale + 3 * rims.sigmas * (1 + rims.jumps / ranges) ** 2
        hidden = np.clip(2 * (1 - view.camera.position[2] / ranges / _LEAST_WALL_SLOPE), *_HIDDEN_HALF_CHORDS)
        shortest = ((rims.jumps - slack) / 2).astype(single)
        longest = ((rims.jumps + slack / 3) / hidden).astype(single)
        return np.where((half_chord > np.maximum(shortest, 0)) & (half_chord < longest), chi2, single(np.inf))


def q_score(states: np.ndarray, view: View, craters: Sequence[Crater]) -> np.ndarray:
    """Atha et al.: one over the mean distance from each point to the near half of the mapped rim, and at most 1."""
    distances = np.full((len(states), len(view.offsets)), np.inf)
    for crater in craters:
        points, outwards = crater.rim(max(24, round(8 * crater.radius / view.scale)))
        seen = states[:, None, :2] + view.offsets
        for point in points[outwards @ view.camera.rotation[:2, 2] < 0]:
            distances = np.minimum(distances, np.hypot(*(seen - point).transpose(2, 0, 1)))
    return np.minimum(1, 1 / (_Q_EPSILON + distances.mean(axis=1) / view.scale))
