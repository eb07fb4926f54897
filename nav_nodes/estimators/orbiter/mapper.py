"""One frame of orbital SLAM: which landmarks leave the filter, which return, which start, and the update."""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import replace
from functools import partial

import numpy as np

from nav_nodes import heuristics
from nav_nodes.estimators.feature_updater import FeatureUpdater
from nav_nodes.estimators.orbiter.burns import FitHistory
from nav_nodes.estimators.orbiter.config import OrbitConfig
from nav_nodes.estimators.orbiter.ekf import OrbitEkf
from nav_nodes.estimators.orbiter.store import Stored, gate_matches
from nav_nodes.models.measurement.bearing import Bearings, BodyLandmarks, bearing_model, frames_along, meet_sphere
from nav_nodes.models.motion.orbital import arcs
from nav_nodes.models.motion.unknown_forces import UnknownForces, UnknownForcesConfig
from nav_nodes.navigation.blocks import Blocks
from nav_nodes.navigation.calibration import CAMERAS
from nav_nodes.navigation.state import NavigationState, greatest_sigma
from nav_nodes.rows import is_in, shared_rows
from nav_nodes.solvers import kalman
from nav_nodes.solvers.ekf import Model
from nav_nodes.stage import NANOSECONDS, START, Counters
from nav_nodes.world.atlas import Atlas
from nav_nodes.world.forces import Forces

_LEAST_OBSERVATIONS = 4  # to be worth storing
_MOST_CANDIDATES = 1500
_SETTLED = 2e-3  # of a grazing orbit's speed; until the velocity's sigma is less, linearisation would pass for a burn
_MOST_REFUSED = 0.12  # of its landmarks, in a frame that fits
_START_TESTED = 2 * np.pi  # rad of a grazing orbit, over which the start's error is taken to grow linearly


def _white_noise(config: OrbitConfig, forces: Forces) -> float:
    usual = heuristics.ORBIT_ACCELERATION_NOISE * forces.body.radius * forces.body.grazing_rate**1.5
    return usual if config.acceleration_noise is None else config.acceleration_noise


class OrbitMapper:
    def __init__(
        self,
        config: OrbitConfig,
        forces: Forces,
        unknown: UnknownForcesConfig,
        prior: NavigationState,
        stamp: int,
        atlas: Atlas,
        most_stored: int,
        counters: Counters,
    ) -> None:
        self._config, self._epoch, self._most_stored, self._counters = config, atlas.epoch, most_stored, counters
        self.ekf, self.stamp, self._first_stamp = OrbitEkf(forces.body, prior, atlas), stamp, stamp
        self._forces, self.unknown = forces, UnknownForces(unknown, forces, _white_noise(config, forces))
        self.surroundings, self._at_epoch = forces.ephemeris.at(stamp), forces.ephemeris.at(atlas.epoch)
        self._fits, self._has_settled = FitHistory(stamp), False
        self._recalled = 0.0
        """How many landmarks have returned over about the last orbit."""
        self._updater = FeatureUpdater("camera", self.ekf.state.at("orbit"), config.gate, counters)
        self._known = self._rejected = np.zeros(0, np.int64)
        self._last_position, self._last_stamp = self._position(0.0), stamp

    @property
    def map_from_body(self) -> np.ndarray:
        """From the landmarks' frame, which is fixed to the body and was the map at the atlas's epoch."""
        return self.surroundings.map_from_body @ self._at_epoch.map_from_body.T

    @property
    def problem(self) -> str:
        return self.surroundings.problem or self._at_epoch.problem

    @property
    def is_untested(self) -> bool:
        """Whether only two views of new landmarks support the orbit, which do not show a burn made in the dark."""
        return self._has_settled and self.ekf.landmarks.observations.max(initial=0) <= 1

    def everything(self) -> Stored:
        return self.ekf.stored + self.ekf.as_stored(
            np.flatnonzero(self.ekf.landmarks.observations >= _LEAST_OBSERVATIONS)
        )

    def atlas(self) -> Atlas:
        return self.everything().atlas(self._epoch, self.ekf.core_covariance, self._config.landmarks)

    def predict_to(self, stamp: int) -> None:
        ekf = self.ekf
        for arc in arcs(self._forces, self.stamp, stamp) if stamp > self.stamp else ():
            ekf.move(*self.unknown.predict(np.append(ekf.orbit, ekf.state["forces"]), *arc))
        self._recalled *= np.exp(
            -max(stamp - self.stamp, 0) / NANOSECONDS * ekf.body.grazing_rate / heuristics.SHARED_DRIFT_TURN
        )
        self.stamp, self.surroundings = stamp, self._forces.ephemeris.at(stamp)

    def observe(self, bearings: Bearings) -> int:
        """Returns how many observations were used."""
        if not len(bearings.ids):
            self._fits.run = 0
            return 0
        self._retire(~is_in(self.ekf.landmarks.ids, bearings.ids))
        self.ekf.new_attitude(bearings.attitude_sigma)
        speed = self.ekf.body.grazing_rate * self.ekf.body.radius
        self._has_settled |= greatest_sigma(self.ekf.covariance[3:6, 3:6]) < _SETTLED * speed
        if self.stamp > self._last_stamp and self._has_settled:
            self.ekf.suspect_burn(self._last_stamp, self.stamp)
        self._recognise(bearings)
        if (used := self._update(bearings)) is None:
            self._counters.refuse("frame_set_aside", "many landmarks were not where they should be")
            self._remember(bearings)
            return 0
        if self.ekf.correct_burn():
            self._count_burn()
        used = min(used, len(self.ekf.landmarks.ids))  # none, if it has started again
        if used:
            forces, seconds = self.ekf.state["forces"], (self.stamp - self._last_stamp) / NANOSECONDS
            distance = float(np.linalg.norm(self.ekf.orbit[:3]))
            self.unknown.learn(distance, forces, self.ekf.covariance_of("forces"), seconds)
        if (self.stamp - self._first_stamp) / NANOSECONDS * self.ekf.body.grazing_rate < _START_TESTED:
            self._counters.compared(START, self.ekf.start_nis, 6)
        self._start(bearings)
        self._remember(bearings)
        return used

    def _remember(self, bearings: Bearings) -> None:
        self._known, self._rejected = bearings.ids, np.intersect1d(self._rejected, bearings.ids)
        self._last_position, self._last_stamp = self._position(bearings.offset), self.stamp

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
        ekf, here, new = self.ekf, self._position(bearings.offset), np.flatnonzero(~is_in(bearings.ids, self._known))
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
        own = across @ (ekf.stored.covariances[rows] + ekf.stored.drifts[rows]) @ across.transpose(0, 2, 1)
        own += (bearings.sigmas[new[found], None, None] ** 2 + bearings.attitude_sigma**2) * np.eye(2)
        least = self._config.recognition_sigma * bearings.pixel
        inside, slip = gate_matches(
            across @ rays[rows, :, None],
            relative @ kalman.square_root(ekf.core_covariance),
            own,
            bearings.sigmas[new[found]],
            least,
            self._config.gate,
        )
        self._counters.refused["recognition_outside_gate"] += int((~inside).sum())
        rows, found = rows[inside][: self._config.landmarks], found[inside][: self._config.landmarks]
        if len(rows):  # a landmark seen again is worth more than a young one, which makes way
            surplus = len(ekf.landmarks.ids) + len(rows) - self._config.landmarks
            youngest = np.argsort(ekf.landmarks.observations, kind="stable")[: max(surplus, 0)]
            leaving = ekf.landmarks.ids[youngest]
            self._recalled += len(rows)
            ekf.recall(rows, bearings.ids[new[found]], here, slip, max(self._recalled, self._config.landmarks))
            self._retire(is_in(ekf.landmarks.ids, leaving))
            self._rejected = np.union1d(self._rejected, leaving)
            self._counters.used["recognitions"] += len(rows)

    def _update(self, bearings: Bearings) -> int | None:
        ekf = self.ekf
        rows, seen = shared_rows(ekf.landmarks.ids, bearings.ids)
        if not len(rows):
            self._fits.run = 0
            return 0
        moved = np.linalg.norm(self._position(bearings.offset) - self._last_position)
        turned = np.minimum(moved * ekf.landmarks.inverse_depths[rows].clip(0), 1)
        self._add_track_slip(rows, turned, bearings.pixel)
        # A wrong speed times a wrong depth is an error of second order, which the bearings share: so underweight them.
        relative_sigma = min(greatest_sigma(ekf.covariance[3:6, 3:6]) / np.linalg.norm(ekf.orbit[3:]), 1)
        sigmas = np.hypot(
            self._updater.noise_gain * bearings.sigmas[seen],
            heuristics.BEARING_UNDERWEIGHT * relative_sigma**2 * turned,
        )
        body_from_map = self.map_from_body.T
        axes = frames_along(bearings.directions[seen] @ self.map_from_body)
        rays = (ekf.landmarks.points[rows] - self._position(bearings.offset)) @ body_from_map
        by_camera = bearings.camera_jacobians(rays / np.linalg.norm(rays, axis=1, keepdims=True))

        def model_of(chosen: np.ndarray) -> Model[Blocks]:
            observed = rows[chosen], axes[chosen], sigmas[chosen], by_camera[chosen]
            return partial(bearing_model, *observed, body_from_map, bearings.offset)

        return self._update_through_burn(model_of, rows)

    def _update_through_burn(self, model_of: Callable[[np.ndarray], Model[Blocks]], rows: np.ndarray) -> int | None:
        """A great burn puts the landmarks outside their gates. So does a bad frame, but not twice running.

        So the first such frame is set aside, and gives None.
        """
        count, fits = len(rows), self._fits
        can_be_burn = self._has_settled and self.stamp > fits.fitted_stamp and count > 1
        most_refused = np.clip(_LEAST_OBSERVATIONS / count, _MOST_REFUSED, 0.5) if can_be_burn else 1
        inliers = self._updater.update(self.ekf, model_of, count, 1 - most_refused)
        is_burn = is_unfollowed = False
        if inliers is None:
            if not fits.was_refused:
                fits.was_refused = True
                return None
            (burnt := deepcopy(self.ekf)).allow_burn(fits.fitted_stamp, self.stamp)
            if (inliers := self._updater.update(burnt, model_of, count, 1 - most_refused / 2)) is not None:
                self.ekf, is_burn = burnt, True
            else:
                inliers = self._updater.update(self.ekf, model_of, count)
                assert inliers is not None
                is_unfollowed = inliers.mean() < 0.5
        self._remove_outliers(rows[inliers], rows[~inliers])
        fits.fitted(self.stamp, inliers.sum() >= _LEAST_OBSERVATIONS)
        if is_burn or is_unfollowed:
            self._count_burn(is_unfollowed)
        return int(inliers.sum())

    def _count_burn(self, is_unfollowed: bool = False) -> None:
        """A second one so soon means that the first was too great to put right, so the orbit is found afresh."""
        fits = self._fits
        self._counters.used["burns"] += not fits.had_recent_burn
        if is_unfollowed or fits.had_recent_burn:
            self._counters.refuse("orbit_contradicted", "the landmarks do not fit the orbit, as after a great burn")
            self.ekf.start_again((self.stamp - fits.sure_stamp) / NANOSECONDS)
            self._fits, self._has_settled = FitHistory(self.stamp), False
        self._fits.burnt()

    def _add_track_slip(self, rows: np.ndarray, turned: np.ndarray, pixel: float) -> None:
        """A track wanders over the ground as the view of it turns, by those angles, and as the light does."""
        ekf, config = self.ekf, self._config
        spun = np.linalg.norm(self.surroundings.spin) * (self.stamp - self._last_stamp) / NANOSECONDS
        slips = config.track_slip**2 * turned[:, None] + config.light_slip**2 * min(spun, 1)
        ekf.add_process_noise(ekf.state.columns("landmarks", rows)[:, :2], slips * pixel**2)
        across = (self.map_from_body @ ekf.landmarks.frames[rows, :, :2]).transpose(0, 2, 1)
        loadings = config.shared_slip * pixel * turned[:, None, None] * across
        ekf.slip(rows, loadings, float(np.exp(-np.median(turned) / heuristics.SHARED_SLIP_TURN)))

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
        mapped = is_in(bearings.ids, ekf.landmarks.ids)
        free = ~mapped & ~is_in(bearings.ids, self._rejected) & (cosines > np.cos(np.radians(config.max_emission_deg)))
        nearness, chosen = (directions @ directions[mapped].T).max(axis=1, initial=-1), []
        for _ in range(min(config.landmarks - len(ekf.landmarks.ids), free.sum())):
            chosen.append(int(np.where(free, nearness, 2).argmin()))
            free[chosen[-1]], nearness = False, np.maximum(nearness, directions @ directions[chosen[-1]])
        if chosen:
            ranges = all_ranges[chosen]
            # Flattening misleads every landmark in view alike. So each takes its variance once for each of them, as in
            # split covariance intersection, or together they would give a false scale.
            shared = config.landmarks * self._forces.flattening(self.surroundings.spin) ** 2
            variance = (config.relief**2 + shared) * radius**2 + np.trace(ekf.covariance[:3, :3])
            range_sigmas = np.minimum(np.sqrt(variance) / cosines[chosen], ranges)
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
