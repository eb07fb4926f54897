"""What every keyframe SLAM does with its bundle: add a frame's tracks, adjust, and hold ranges until they fit."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Generic, TypeVar

import numpy as np

from nav_nodes.geometry.pose import Pose, carry_covariance
from nav_nodes.solvers.graph import factors
from nav_nodes.solvers.graph.bundle import Bundle
from nav_nodes.solvers.graph.factors import Factor, Kernel
from nav_nodes.solvers.graph.point_priors import NO_PRIORS, PointPriors
from nav_nodes.solvers.graph.structure import TIE_KEYS, TRACK_KEYS
from nav_nodes.solvers.graph.views import View
from nav_nodes.stage import Counters
from nav_nodes.vision.tracking import Tracks

Fit = TypeVar("Fit")
_NOISE = 1.25  # the greatest factor between a measured length and the map's that is taken for noise


def unbiased_sigma_factor(ratio: float) -> float:
    """A sigma in proportion to a length as measured would favour short readings. This refers it to the map's length."""
    return float(np.clip(ratio, 1 / _NOISE, _NOISE))


def track_keys(tracks: Tracks) -> list[int]:
    return (tracks.ids + TRACK_KEYS).tolist()


class KeyframeMap(Bundle, Generic[Fit]):
    """A bundle whose landmarks are feature tracks. `Fit` is a range, as compared with the landmarks."""

    def __init__(self, pixel_sigma: float, counters: Counters, kernel: Kernel = factors.HUBER) -> None:
        super().__init__(kernel)
        self.pixel_sigma = self._least_pixel_sigma = pixel_sigma
        self.covariance = np.zeros((6, 6))
        """Of the newest keyframe's pose."""
        self._counters = counters
        self._tracked: set[int] = set()
        """Those of the newest keyframe's landmarks that were tracks."""
        self._ranges: dict[int, Callable[[np.ndarray], Fit | None]] = {}

    @property
    def keyframe(self) -> View:
        return self.views[self.newest]

    def triangulated(self, keys: Iterable[int]) -> list[int]:
        """Those of `keys` that are tracks whose depths are known."""
        return [key for key in keys if key < TIE_KEYS and key in self.points and self.points[key].triangulated]

    def in_view(self, view: int) -> tuple[list[int], np.ndarray]:
        """The triangulated landmarks that a keyframe observes, and their positions in its camera's frame."""
        keys = self.triangulated(filter(self.is_solvable, self.views[view].observations))
        return keys, self.views[view].pose.apply_inverse(self.positions(keys))

    def median_depth(self) -> float | None:
        """Of the triangulated landmarks in the newest keyframe."""
        points = self.keyframe.pose.apply_inverse(self.positions(self.triangulated(self.keyframe.observations)))
        return float(np.median(points[:, 2])) if len(points) else None

    def covariance_at(self, pose: Pose, relative: np.ndarray) -> np.ndarray:
        """Of a frame's pose, from its covariance `relative` to the newest keyframe."""
        return carry_covariance(self.covariance, pose.position - self.keyframe.pose.position) + relative

    def map_error(self, pose: Pose, depth: float, scale_sigma: float, relief_sigma: float) -> np.ndarray:
        """The covariance that the landmarks' shared errors add to a move from the newest keyframe to `pose`.

        A wrong scale stretches the move, and a wrong guess at the relief trades rotation for translation.
        """
        move = pose.position - self.keyframe.pose.position
        covariance = (relief_sigma * np.linalg.norm(move)) ** 2 * np.diag(np.repeat([1, depth**-2], 3))
        covariance[:3, :3] += scale_sigma**2 * np.outer(move, move)
        return covariance

    def baseline(self, pose: Pose) -> float:
        return float(np.linalg.norm(pose.position - self.keyframe.pose.position))

    def needs_keyframe(self, tracks: Tracks, pose: Pose, baseline: float, overlap: float) -> bool:
        """Whether the camera has moved by over `baseline`, or shares under `overlap` of its tracks with the last."""
        seen = [key for key in self.keyframe.observations if key in self._tracked]
        shared = np.isin(track_keys(tracks), seen).sum()
        return bool(self.baseline(pose) > baseline or shared < overlap * max(len(seen), len(tracks.ids)))

    def add_keyframe(self, tracks: Tracks, pose: Pose, depths: Callable[[np.ndarray], np.ndarray | float]) -> int:
        """Each new track starts a landmark. `depths` guesses, as a column, the depths of their unit-depth rays."""
        assert tracks.camera is not None
        view, keys = self.add_view(View(tracks.stamp, tracks.camera, pose)), track_keys(tracks)
        self._tracked = set(keys)
        new = [row for row, key in enumerate(keys) if key not in self.points]
        rays = tracks.camera.rays(tracks.pixels[new])
        self.guess_points(view, [keys[row] for row in new], pose.apply(rays * depths(rays)))
        self.observe(view, keys, tracks.pixels, self.pixel_sigma)
        return view

    def set_prior(self, covariance: np.ndarray) -> None:
        """On the first keyframe's pose."""
        self.covariance = covariance
        self.constraints.append(factors.pose_prior(self.newest, self.keyframe.pose, covariance))

    def adjust(self, temporary: Sequence[Factor], priors: PointPriors = NO_PRIORS) -> None:
        self.covariance, outliers = self.solve(temporary, priors)
        self._counters.refused["track_outlier"] += outliers

    def adapt_pixel_sigma(self) -> None:
        """Later observations take the sigma that the last solve's residuals show."""
        self.pixel_sigma = max(self._least_pixel_sigma, self.measured_sigma)

    def hold_range(self, fit: Callable[[np.ndarray], Fit | None]) -> None:
        """Keep the newest keyframe's range until `fit` finds landmarks round its beam, among camera-frame points."""
        self._ranges[self.newest] = fit

    def ready_ranges(self, patience: int) -> Iterator[tuple[int, list[int], Fit]]:
        """The keyframe, landmarks and fit of each held range that now fits. One waits for `patience` keyframes."""
        self._ranges = {view: fit for view, fit in self._ranges.items() if view >= self.newest - patience}
        for view in list(self._ranges):
            keys, points = self.in_view(view)
            if fit := self._ranges[view](points):
                del self._ranges[view]
                yield view, keys, fit

    def distance_factor(self, view: int, key: int, scale: float, sigma: float) -> Factor:
        """The landmark is `scale` times as far from the keyframe as it is now, to a relative `sigma`."""
        length = scale * float(np.linalg.norm(self.points[key].position - self.views[view].pose.position))
        return factors.distance(view, key, length, sigma * length / unbiased_sigma_factor(scale))
