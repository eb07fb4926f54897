"""A stereo partner's part in the filter. It has no landmarks of its own, and gives the first camera's their depths."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from nav_nodes.aids.camera.updater import FeatureUpdater
from nav_nodes.aids.readings import error_block
from nav_nodes.aids.stereo.disparity import PixelPairs, Rig, disparity_model
from nav_nodes.filter.filter import Filter
from nav_nodes.filter.projection import LEAST_OBSERVATIONS
from nav_nodes.filter.state import KINEMATICS, FilterState, MountedCamera
from nav_nodes.geometry.epipolar import triangulate
from nav_nodes.navigation.status import SensorHealth
from nav_nodes.rows import shared_rows
from nav_nodes.solvers.jacobian import NO_MEASUREMENT, Linearised
from nav_nodes.stage import Counters
from nav_nodes.vision.tracking import Tracks

_LEAST_DISPARITY = 2.0  # px, at which a far landmark starts; its prior is as wide, and so allows for the rig's errors


@dataclass(frozen=True)
class StereoView:
    rig: Rig
    pairs: PixelPairs

    def inverse_depths(self, ids: np.ndarray) -> np.ndarray:
        """Of those landmarks, or NaN for one that was not matched."""
        found, (rows, seen) = np.full(len(ids), np.nan), shared_rows(ids, self.pairs.ids)
        rays = self.rig.first.pinhole.rays(self.pairs.firsts[seen]), self.rig.second.rays(self.pairs.seconds[seen])
        found[rows] = triangulate(*rays, self.rig.first_from_second)
        focal_baseline = self.rig.second.fx * np.linalg.norm(self.rig.first_from_second.position)
        return np.maximum(found, _LEAST_DISPARITY / focal_baseline)

    def linearise(self, state: FilterState, rows: np.ndarray) -> Linearised:
        """Of those rows of the state's landmarks that were matched."""
        matched, seen = shared_rows(state.landmarks.ids[rows], self.pairs.ids)
        if not len(seen):
            return NO_MEASUREMENT
        return disparity_model(self.rig, self.pairs[seen], rows[matched], state)


class StereoFusion:
    def __init__(self, sensor: str, pixel_sigma: float, gate: float, counters: Counters) -> None:
        self._block, self._pixel_sigma = error_block(sensor), pixel_sigma
        self._updater = FeatureUpdater(sensor, KINEMATICS, gate, counters)
        self.health = SensorHealth(f"stereo with the {sensor} camera has stopped")
        self.sees = False
        """Whether the last frame had enough matches."""

    def view(self, camera: MountedCamera, tracks: Tracks, landmark_ids: np.ndarray) -> StereoView | None:
        """`landmark_ids` are those that the tracks have, or would have."""
        if not (matches := tracks.stereo):
            self.sees = False
            return None
        self.health.heard(tracks.stamp)
        rows, matched = shared_rows(tracks.ids, matches.ids)
        self.sees = len(rows) >= LEAST_OBSERVATIONS
        if not self.sees:
            return None
        sigmas = self._updater.noise_gain * np.hypot(self._pixel_sigma, matches.sigmas[matched])
        pairs = PixelPairs(landmark_ids[rows], tracks.pixels[rows], matches.pixels[matched], sigmas)
        return StereoView(Rig(camera, matches.camera, matches.first_from_second, self._block), pairs)

    def update(self, ekf: Filter, view: StereoView) -> None:
        rows, seen = shared_rows(ekf.state.landmarks.ids, view.pairs.ids)
        if len(rows):
            pairs = view.pairs[seen]
            self._updater.update(
                ekf, lambda chosen: partial(disparity_model, view.rig, pairs[chosen], rows[chosen]), len(rows)
            )

    def start_again(self) -> None:
        self._updater.noise_gain = 1.0
