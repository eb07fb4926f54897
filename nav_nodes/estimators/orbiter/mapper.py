"""One frame of orbital SLAM: which landmarks leave the filter, which return, which start, and the update."""

from dataclasses import replace

import numpy as np

from nav_nodes.estimators.orbiter.config import OrbitConfig
from nav_nodes.estimators.orbiter.ekf import OrbitEkf
from nav_nodes.estimators.orbiter.store import CORE, Stored
from nav_nodes.models.measurement.bearing import Active, Bearings, frames_along
from nav_nodes.solvers import kalman
from nav_nodes.stage import NANOSECONDS, Counters
from nav_nodes.world.atlas import Atlas
from nav_nodes.world.body import RoundBody

_LEAST_OBSERVATIONS = 4  # to be worth storing
_MOST_CANDIDATES = 1500
_LEAST_RANGE = 0.01  # of the body's radius
_ACCELERATION_NOISE = 3.83e-7  # in units of the body's radius and of the time in which a grazing orbit turns a radian


class OrbitMapper:
    def __init__(
        self,
        config: OrbitConfig,
        body: RoundBody,
        orbit: np.ndarray,
        covariance: np.ndarray,
        stamp: int,
        atlas: Atlas,
        most_stored: int,
        counters: Counters,
    ) -> None:
        self._config, self._epoch, self._most_stored, self._counters = config, atlas.epoch, most_stored, counters
        self.ekf, self.stamp = OrbitEkf(body, orbit, covariance, Stored.of(atlas)), stamp
        self._noise = kalman.NoiseGain()
        self._known = self._rejected = np.zeros(0, np.int64)
        self._last_position, self._last_stamp = self._position(0.0), stamp

    @property
    def map_from_body(self) -> np.ndarray:
        return self.ekf.body.map_from_body((self.stamp - self._epoch) / NANOSECONDS)

    def everything(self) -> Stored:
        return self.ekf.stored + self.ekf.as_stored(np.flatnonzero(self.ekf.active.observations >= _LEAST_OBSERVATIONS))

    def atlas(self) -> Atlas:
        return self.everything().atlas(self._epoch, self.ekf.covariance[:CORE, :CORE])

    def predict_to(self, stamp: int) -> None:
        body, noise = self.ekf.body, self._config.acceleration_noise
        if noise is None:
            noise = _ACCELERATION_NOISE * body.radius * body.grazing_rate**1.5
        self.ekf.predict((stamp - self.stamp) / NANOSECONDS, noise)
        self.stamp = stamp

    def observe(self, bearings: Bearings) -> int:
        """Returns how many observations were used."""
        if not len(bearings.ids):
            return 0
        self._retire(~np.isin(self.ekf.active.ids, bearings.ids))
        self.ekf.new_attitude(bearings.attitude_sigma)
        self._recognise(bearings)
        used = self._update(bearings)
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
            leaving & (ekf.active.observations >= _LEAST_OBSERVATIONS) & ekf.active.descriptors.any(axis=1)
        )
        if len(worthy):
            ekf.stored = (ekf.stored + ekf.as_stored(worthy)).surest(self._most_stored)
        ekf.keep(~leaving)

    def _recognise(self, bearings: Bearings) -> None:
        """New tracks against the stored landmarks that face us: first by descriptor, then inside the gate."""
        ekf, here, new = self.ekf, self._position(bearings.offset), np.flatnonzero(~np.isin(bearings.ids, self._known))
        if not len(new) or not len(ekf.stored.points):
            return
        directions, rays = bearings.directions[new] @ self.map_from_body, ekf.stored.points - here
        ranges, axis = np.linalg.norm(rays, axis=1), directions.mean(axis=0)
        alignment = rays @ axis / ranges
        possible = np.flatnonzero(alignment > (directions @ axis).min() - 0.05)
        facing = (rays * ekf.stored.points).sum(axis=1)[possible] / ranges[possible]
        rows, found = ekf.stored.matches(possible[np.argsort(facing)[:_MOST_CANDIDATES]], bearings.descriptors[new])
        if not len(rows):
            return
        across = frames_along(directions[found])[:, :, :2].transpose(0, 2, 1) / ranges[rows, None, None]
        relative = across @ (ekf.stored.regressions[rows] - self.map_from_body.T @ np.eye(3, CORE))
        slip = self._config.recognition_sigma * bearings.pixel
        spread = relative @ ekf.covariance[:CORE, :CORE] @ relative.transpose(
            0, 2, 1
        ) + across @ ekf.stored.covariances[rows] @ across.transpose(0, 2, 1)
        spread += (bearings.sigmas[new[found], None, None] ** 2 + slip**2 + bearings.attitude_sigma**2) * np.eye(2)
        misses = across @ rays[rows, :, None]
        inside = (misses * np.linalg.solve(spread, misses)).sum(axis=(1, 2)) < self._config.gate
        self._counters.refused["recognition_outside_gate"] += int((~inside).sum())
        rows, found = rows[inside][: self._config.landmarks], found[inside][: self._config.landmarks]
        if len(rows):  # a landmark seen again is worth more than a young one, which makes way
            surplus = len(ekf.active.ids) + len(rows) - self._config.landmarks
            youngest = np.argsort(ekf.active.observations, kind="stable")[: max(surplus, 0)]
            leaving = ekf.active.ids[youngest]
            ekf.recall(rows, bearings.ids[new[found]], here, np.full(len(rows), slip))
            self._retire(np.isin(ekf.active.ids, leaving))
            self._rejected = np.union1d(self._rejected, leaving)
            self._counters.used["recognitions"] += len(rows)

    def _update(self, bearings: Bearings) -> int:
        ekf = self.ekf
        _, rows, seen = np.intersect1d(ekf.active.ids, bearings.ids, return_indices=True)
        if not len(rows):
            return 0
        turned = np.linalg.norm(self._position(bearings.offset) - self._last_position) * ekf.active.coordinates[rows, 2]
        spun = abs(ekf.body.spin_rate) * (self.stamp - self._last_stamp) / NANOSECONDS
        slips = self._config.track_slip**2 * np.minimum(turned, 1) + self._config.light_slip**2 * min(spun, 1)
        ekf.loosen(rows, slips * bearings.pixel**2)
        directions, sigmas = bearings.directions[seen], self._noise.value * bearings.sigmas[seen]

        def model_of(good: np.ndarray) -> kalman.Model:
            return ekf.bearing_model(rows[good], directions[good], sigmas[good], self.map_from_body.T, bearings.offset)

        update, good = kalman.robust_update(ekf.covariance, model_of, len(rows), self._config.gate)
        self._noise.learn(update, good)
        if update:
            ekf.accept(update)
            if not update.converged:
                self._counters.refuse("update_unconverged", "the update did not converge, so its bearings counted less")
        self._counters.used["sightings"] += int(good.sum())
        self._counters.refused["sighting_outlier"] += int((~good).sum())
        # A good track misfits now and then by chance, so it takes two strikes close together to end one.
        observations, strikes = ekf.active.observations.copy(), ekf.active.strikes * 0.8
        observations[rows[good]] += 1
        strikes[rows[~good]] += 1
        ekf.active = replace(ekf.active, observations=observations, strikes=strikes)
        bad = (strikes > 1.5) | (ekf.active.coordinates[:, 2] <= 0)
        self._rejected = np.union1d(self._rejected, ekf.active.ids[bad])
        ekf.keep(~bad)
        return int(good.sum())

    def _start(self, bearings: Bearings) -> None:
        """New landmarks, far from the others. The body's radius gives only a wide guess at their range."""
        ekf, config, here = self.ekf, self._config, self._position(bearings.offset)
        directions, radius = bearings.directions @ self.map_from_body, ekf.body.radius
        closest = -directions @ here
        cosines = np.sqrt(np.maximum(1 - (here @ here - closest**2) / radius**2, 0))
        mapped = np.isin(bearings.ids, ekf.active.ids)
        free = (
            ~mapped
            & ~np.isin(bearings.ids, self._rejected)
            & (closest > 0)
            & (cosines > np.cos(np.radians(config.max_emission_deg)))
        )
        nearness, chosen = (directions @ directions[mapped].T).max(axis=1, initial=-1), []
        for _ in range(min(config.landmarks - len(ekf.active.ids), free.sum())):
            chosen.append(int(np.where(free, nearness, 2).argmin()))
            free[chosen[-1]], nearness = False, np.maximum(nearness, directions @ directions[chosen[-1]])
        if chosen:
            ranges = np.maximum(closest[chosen] - radius * cosines[chosen], _LEAST_RANGE * radius)
            relative_sigmas = np.minimum(
                np.hypot(config.relief * radius, np.sqrt(np.trace(ekf.covariance[:3, :3]))) / cosines[chosen], ranges
            )
            new = Active.seen(bearings.ids[chosen], here, directions[chosen], ranges, bearings.descriptors[chosen])
            ekf.start_landmarks(new, self.map_from_body.T, self._noise.value * bearings.sigmas[chosen], relative_sigmas)
            self._counters.used["landmarks"] += len(chosen)
