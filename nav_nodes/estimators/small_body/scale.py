"""The map's scale, as ranges measure it."""

import numpy as np

from nav_nodes import heuristics
from nav_nodes.aids.range.facet import Beam, BeamFit
from nav_nodes.geometry.pose import Pose
from nav_nodes.stage import Counters

_GATE = 5.0  # sigmas
_PATIENCE = 5  # refusals in a row, after which it may be the map that is wrong
_ROUNDER = 1.3  # times the radius of the tracks: that of a sphere on which they may lie
_WIDEST = 0.3  # rad; a body that looks larger than this may be flat


def first_depth(beam: Beam | None, pose: Pose, last_depth: float) -> float:
    """The depth of a view with no landmarks: the range, or the last depth, or the distance to the map's origin."""
    return float(beam.hit[2]) if beam else last_depth or float(np.linalg.norm(pose.position)) or 1.0


def depth_before_centre(distance: float, rays: np.ndarray) -> float:
    """Of the ground that those unit-depth rays meet, on a body as deep as it is wide whose centre is that far away."""
    return distance / (1 + float(np.linalg.norm(rays - rays.mean(axis=0), axis=1).max()))


def guessed_depths(rays: np.ndarray, depth: float, is_convex: bool) -> np.ndarray:
    """A first guess for unit-depth rays, as a column.

    With no odometry, a flat guess would not say which way the view turns, so the body bulges towards the camera.
    """
    offsets = np.linalg.norm(rays - rays.sum(axis=0) / max(len(rays), 1), axis=1, keepdims=True)
    radius = _ROUNDER * offsets.max(initial=0)
    return depth * (1 + is_convex * (radius - np.sqrt(radius**2 - offsets**2)) * min(1, _WIDEST / (radius + 1e-9)) ** 2)


def surrounds_origin(map_from_camera: Pose, rays: np.ndarray) -> bool:
    """Whether the map's origin is seen among those unit-depth rays, as it is if it lies inside the body."""
    origin, middle = map_from_camera.apply_inverse(np.zeros(3)), rays.mean(axis=0)
    return bool(
        origin[2] > 0 and np.linalg.norm(origin / origin[2] - middle) < np.linalg.norm(rays - middle, axis=1).max()
    )


def range_agrees(fit: BeamFit, sigma: float, counters: Counters) -> bool:
    """Gate a range against the map's scale, whose relative sigma is `sigma`, and count it."""
    counters.compared("altimeter", nis := (fit.scale - 1) ** 2 / (fit.sigma**2 + sigma**2))
    if nis > _GATE**2:
        counters.refuse("range_outlier", "a range disagrees with the landmarks round its beam")
        return False
    counters.used["ranges"] += 1
    return True


class ScaleEvidence:
    """Pools the ranges between two keyframes, over which the map is rigid."""

    def __init__(self) -> None:
        self.sigma = heuristics.SMALL_BODY_FIRST_SCALE_SIGMA
        """Roughly, the sigma of the map's scale near the camera."""
        self._fits: list[BeamFit] = []
        self._refusals = 0

    def add(self, fit: BeamFit, counters: Counters) -> None:
        if range_agrees(fit, self.sigma, counters):
            self._fits, self._refusals = [*self._fits[-999:], fit], 0
        else:
            self._refusals += 1
            self.sigma = heuristics.SMALL_BODY_FIRST_SCALE_SIGMA if self._refusals >= _PATIENCE else self.sigma

    def forget_scale(self) -> None:
        """After an adjustment that failed, so that the next range is not gated by a scale that may be wrong."""
        self.sigma = heuristics.SMALL_BODY_FIRST_SCALE_SIGMA

    def take(self) -> tuple[float, float] | None:
        """The weighted mean of the scale factors since the last call, and its sigma."""
        fits, self._fits = self._fits, []
        if not fits:
            return None
        weights = np.array([fit.sigma**-2 for fit in fits])
        self.sigma = max(float(self.sigma**-2 + weights.sum()) ** -0.5, heuristics.SMOOTHER_LEAST_SCALE_SIGMA)
        return float(np.average([fit.scale for fit in fits], weights=weights)), float(weights.sum() ** -0.5)
