"""One frame of orbital SLAM: which landmarks leave the filter, which return, which start, and the update."""

from dataclasses import replace
from functools import partial

import numpy as np

from nav_nodes import heuristics
from nav_nodes.estimators.feature_updater import FeatureUpdater
from nav_nodes.estimators.orbiter.config import OrbitConfig
from nav_nodes.estimators.orbiter.ekf import OrbitEkf
from nav_nodes.estimators.orbiter.store import Stored
from nav_nodes.models.measurement.bearing import Bearings, BodyLandmarks, bearing_model, frames_along, meet_sphere
from nav_nodes.navigation.calibration import CAMERAS
from nav_nodes.navigation.state import NavigationState
from nav_nodes.stage import NANOSECONDS, START, Counters
from nav_nodes.world.atlas import Atlas
from nav_nodes.world.body import RoundBody

_LEAST_OBSERVATIONS = 4  # to be worth storing
_MOST_CANDIDATES = 1500
_START_TESTED = 2 * np.pi  # rad of a grazing orbit, over which the start's error is taken to grow linearly


class OrbitMapper:
    def __init__(
        self,
        config: OrbitConfig,
        body: RoundBody,
        prior: NavigationState,
        stamp: int,
        atlas: Atlas,
        most_stored: int,
        counters: Counters,
    ) -> None:
        self._config, self._epoch, self._most_stored, self._counters = config, atlas.epoch, most_stored, counters
        self.ekf, self.stamp, self._first_stamp = OrbitEkf(body, prior, atlas), stamp, stamp
        self._updater = FeatureUpdater("camera", self.ekf.state.at("orbit"), config.gate, counters)
        self._known = self._rejected = np.zeros(0, np.int64)
        self._last_position, self._last_stamp = self._position(0.0), stamp

    @property
    def map_from_body(self) -> np.ndarray:
        return self.ekf.body.map_from_body((self.stamp - self._epoch) / NANOSECONDS)

    def everything(self) -> Stored:
        return self.ekf.stored + self.ekf.as_stored(
            np.flatnonzero(self.ekf.landmarks.observations >= _LEAST_OBSERVATIONS)
        )

    def atlas(self) -> Atlas:
        return self.everything().atlas(self._epoch, self.ekf.core_covariance)

    def predict_to(self, stamp: int) -> None:
        body, noise = self.ekf.body, self._config.acceleration_noise
        if noise is None:
            noise = heuristics.ORBIT_ACCELERATION_NOISE * body.radius * body.grazing_rate**1.5
        self.ekf.predict_by((stamp - self.stamp) / NANOSECONDS, noise)
        self.stamp = stamp

    def observe(self, bearings: Bearings) -> int:
        """Returns how many observations were used."""
        if not len(bearings.ids):
            return 0
        self._retire(~np.isin(self.ekf.landmarks.ids, bearings.ids))
        self.ekf.new_attitude(bearings.attitude_sigma)
        self._recognise(bearings)
        used = self._update(bearings)
        if (self.stamp - self._first_stamp) / NANOSECONDS * self.ekf.body.grazing_rate < _START_TESTED:
            self._counters.compared(START, self.ekf.start_nis, 6)
        self._start(bearings)
        self._known, self._rejected = bearings.ids, np.intersect1d(self._rejected, bearings.ids)
        self._last_position, self._last_stamp = self._position(bearings.offset), self.stamp
        return used

    def _position(self, offset: np.ndarray | float) -> np.ndarray:
        """The camera's, fixed to the body."""
        return (self.ekf.orbit[:3] + offset) @ self.map_from_body

    def _retire(self, leaving: np.ndarray) -> None:
        ekf = self.ekf
        worthy = np.flatnonzero(
            leaving & (ekf.landmarks.observations >= _LEAST_OBSERVATIONS) & ekf.landmarks.descriptors.any(axis=1)
        )
        if len(worthy):
            ekf.stored = (ekf.stored + ekf.as_stored(worthy)).surest(self._most_stored)
        ekf.marginalise(landmarks=leaving)

    def _recognise(self, bearings: Bearings) -> None:
        """New tracks against the stored landmarks that face us: first by descriptor, then inside the gate."""
        ekf, here, new = self.ekf, self._position(bearings.offset), np.flatnonzero(~np.isin(bearings.ids, self._known))
        if not len(new) or not len(ekf.stored.points):
            return
        directions = bearings.calibrated(new, ekf.state[CAMERAS])
        by_camera = self.map_from_body.T @ bearings.camera_jacobians(directions)
        directions, rays = directions @ self.map_from_body, ekf.stored.points - here
        ranges, axis = np.linalg.norm(rays, axis=1), directions.mean(axis=0)
        alignment = rays @ axis / ranges
        possible = np.flatnonzero(alignment > (directions @ axis).min() - 0.05)
        facing = (rays * ekf.stored.points).sum(axis=1)[possible] / ranges[possible]
        rows, found = ekf.stored.matches(possible[np.argsort(facing)[:_MOST_CANDIDATES]], bearings.descriptors[new])
        if not len(rows):
            return
        across = frames_along(directions[found])[:, :, :2].transpose(0, 2, 1) / ranges[rows, None, None]
        relative = across @ (ekf.stored.regressions[rows] - self.map_from_body.T @ np.eye(3, ekf.core.stop))
        relative[..., ekf.state.at(CAMERAS)] -= ranges[rows, None, None] * across @ by_camera[found]
        slip = self._config.recognition_sigma * bearings.pixel
        covariances = relative @ ekf.core_covariance @ relative.transpose(0, 2, 1) + across @ ekf.stored.covariances[
            rows
        ] @ across.transpose(0, 2, 1)
        covariances += (bearings.sigmas[new[found], None, None] ** 2 + slip**2 + bearings.attitude_sigma**2) * np.eye(2)
        innovations = across @ rays[rows, :, None]
        inside = (innovations * np.linalg.solve(covariances, innovations)).sum(axis=(1, 2)) < self._config.gate
        self._counters.refused["recognition_outside_gate"] += int((~inside).sum())
        rows, found = rows[inside][: self._config.landmarks], found[inside][: self._config.landmarks]
        if len(rows):  # a landmark seen again is worth more than a young one, which makes way
            surplus = len(ekf.landmarks.ids) + len(rows) - self._config.landmarks
            youngest = np.argsort(ekf.landmarks.observations, kind="stable")[: max(surplus, 0)]
            leaving = ekf.landmarks.ids[youngest]
            ekf.recall(rows, bearings.ids[new[found]], here, np.full(len(rows), slip))
            self._retire(np.isin(ekf.landmarks.ids, leaving))
            self._rejected = np.union1d(self._rejected, leaving)
            self._counters.used["recognitions"] += len(rows)

    def _update(self, bearings: Bearings) -> int:
        ekf = self.ekf
        _, rows, seen = np.intersect1d(ekf.landmarks.ids, bearings.ids, return_indices=True)
        if not len(rows):
            return 0
        self._add_track_slip(rows, bearings)
        body_from_map, sigmas = self.map_from_body.T, self._updater.noise_gain * bearings.sigmas[seen]
        axes = frames_along(bearings.directions[seen] @ self.map_from_body)
        rays = (ekf.landmarks.points[rows] - self._position(bearings.offset)) @ body_from_map
        by_camera = bearings.camera_jacobians(rays / np.linalg.norm(rays, axis=1, keepdims=True))
        inliers = self._updater.update(
            ekf,
            lambda chosen: partial(
                bearing_model,
                rows[chosen],
                axes[chosen],
                sigmas[chosen],
                by_camera[chosen],
                body_from_map,
                bearings.offset,
            ),
            len(rows),
        )
        assert inliers is not None
        self._remove_outliers(rows[inliers], rows[~inliers])
        return int(inliers.sum())

    def _add_track_slip(self, rows: np.ndarray, bearings: Bearings) -> None:
        """A track walks at random over the ground as the view of it turns, and as the light does."""
        ekf, moved = self.ekf, np.linalg.norm(self._position(bearings.offset) - self._last_position)
        turned = moved * ekf.landmarks.inverse_depths[rows, None]
        spun = abs(ekf.body.spin_rate) * (self.stamp - self._last_stamp) / NANOSECONDS
        slips = self._config.track_slip**2 * np.minimum(turned, 1) + self._config.light_slip**2 * min(spun, 1)
        ekf.add_process_noise(ekf.state.columns("landmarks", rows)[:, :2], slips * bearings.pixel**2)

    def _remove_outliers(self, used: np.ndarray, refused: np.ndarray) -> None:
        """A good track is refused now and then by chance, so it takes two refusals close together to end one."""
        landmarks = self.ekf.landmarks
        observations, refusals = landmarks.observations.copy(), landmarks.refusals * 0.8
        observations[used] += 1
        refusals[refused] += 1
        self.ekf.state = self.ekf.state.replaced(
            landmarks=replace(landmarks, observations=observations, refusals=refusals)
        )
        bad = (refusals > 1.5) | (landmarks.inverse_depths <= 0)
        self._rejected = np.union1d(self._rejected, landmarks.ids[bad])
        self.ekf.marginalise(landmarks=bad)

    def _start(self, bearings: Bearings) -> None:
        """New landmarks, far from the others. The body's radius gives only a wide guess at their range."""
        ekf, config, here = self.ekf, self._config, self._position(bearings.offset)
        directions, radius = bearings.directions @ self.map_from_body, ekf.body.radius
        all_ranges, cosines = meet_sphere(here, directions, radius)
        mapped = np.isin(bearings.ids, ekf.landmarks.ids)
        free = (
            ~mapped & ~np.isin(bearings.ids, self._rejected) & (cosines > np.cos(np.radians(config.max_emission_deg)))
        )
        nearness, chosen = (directions @ directions[mapped].T).max(axis=1, initial=-1), []
        for _ in range(min(config.landmarks - len(ekf.landmarks.ids), free.sum())):
            chosen.append(int(np.where(free, nearness, 2).argmin()))
            free[chosen[-1]], nearness = False, np.maximum(nearness, directions @ directions[chosen[-1]])
        if chosen:
            ranges = all_ranges[chosen]
            range_sigmas = np.minimum(
                np.hypot(config.relief * radius, np.sqrt(np.trace(ekf.covariance[:3, :3]))) / cosines[chosen], ranges
            )
            new = BodyLandmarks.seen(
                bearings.ids[chosen], here, directions[chosen], ranges, bearings.descriptors[chosen]
            )
            ekf.start_landmarks(
                new,
                self.map_from_body.T,
                bearings.camera_jacobians(bearings.calibrated(np.array(chosen), ekf.state[CAMERAS])),
                self._updater.noise_gain * bearings.sigmas[chosen],
                range_sigmas,
            )
            self._counters.used["landmarks"] += len(chosen)
