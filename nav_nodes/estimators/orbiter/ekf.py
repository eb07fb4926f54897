"""The EKF over the orbit and a bounded set of landmarks."""

from dataclasses import replace

import numpy as np
from scipy import linalg

from nav_nodes.estimators.orbiter.store import CORE, ORBIT, Stored
from nav_nodes.geometry.pose import skew
from nav_nodes.models.measurement.bearing import COORDINATES, Active, frames_along
from nav_nodes.models.motion.orbital import propagate
from nav_nodes.solvers import kalman
from nav_nodes.world.body import RoundBody

TURN = slice(CORE, CORE + 3)
_PROVEN = 1000  # observations credited to a landmark that has been recognised
FIRST_LANDMARK = CORE + 3
"""The error vector: the orbit, a loaded map's shared errors, this frame's attitude error, then the landmarks."""


class OrbitEkf:
    def __init__(self, body: RoundBody, orbit: np.ndarray, covariance: np.ndarray, stored: Stored) -> None:
        self.body, self.orbit, self.stored, self.active = body, orbit, stored, Active.none()
        self.covariance = linalg.block_diag(covariance, np.eye(CORE - ORBIT), np.zeros((3, 3)))
        self._turn = np.zeros(3)

    def predict(self, seconds: float, acceleration_noise: float) -> None:
        self.orbit, transition = propagate(self.body, self.orbit, seconds)
        covariance, before = self.covariance, self.covariance[:CORE, :CORE].copy()
        noise = acceleration_noise**2 * np.kron(
            [[seconds**3 / 3, seconds**2 / 2], [seconds**2 / 2, seconds]], np.eye(3)
        )
        covariance[:ORBIT] = transition @ covariance[:ORBIT]
        covariance[:ORBIT, :ORBIT] = covariance[:ORBIT, :ORBIT] @ transition.T + noise
        covariance[:, :ORBIT] = covariance[:ORBIT].T
        covariance[:ORBIT, :ORBIT] = (covariance[:ORBIT, :ORBIT] + covariance[:ORBIT, :ORBIT].T) / 2
        whole = linalg.block_diag(transition, np.eye(CORE - ORBIT))
        gain = _regression(before @ whole.T, covariance[:CORE, :CORE])
        unexplained = np.eye(CORE) - gain @ whole
        self.stored = self.stored.carried(
            gain, unexplained @ before @ unexplained.T + gain[:, :ORBIT] @ noise @ gain[:, :ORBIT].T
        )

    def new_attitude(self, sigma: float) -> None:
        """Each frame's attitude has an error of its own, which all its bearings share."""
        self.covariance[TURN], self.covariance[:, TURN], self._turn = 0, 0, np.zeros(3)
        self.covariance[TURN, TURN] = sigma**2 * np.eye(3)

    def bearing_model(
        self,
        rows: np.ndarray,
        directions: np.ndarray,
        sigmas: np.ndarray,
        body_from_map: np.ndarray,
        offset: np.ndarray | float,
    ) -> kalman.Model:
        """Residuals lie in the plane across each measured direction, so no angle wraps."""
        active, axes = self.active[rows], frames_along(directions @ body_from_map.T).transpose(0, 2, 1)
        places, each = _places(rows), np.arange(len(rows))[:, None]

        def model(correction: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            now = replace(active, coordinates=active.coordinates + correction[places])
            baselines, inverse_depths = (
                now.origins - body_from_map @ (self.orbit[:3] + correction[:3] + offset),
                now.coordinates[:, 2:3],
            )
            rays = now.rays + inverse_depths * baselines
            lengths = np.linalg.norm(rays, axis=1, keepdims=True)
            units = rays / lengths
            across = axes[:, :2] / sigmas[:, None, None]
            by_ray = (across - across @ units[..., None] * units[:, None]) / lengths[..., None]
            by_turn = across @ skew(axes[:, 2]) @ body_from_map
            jacobian = np.zeros((len(rows), len(correction), 2))
            jacobian[:, :3] = (-inverse_depths[..., None] * by_ray @ body_from_map).transpose(0, 2, 1)
            jacobian[:, TURN] = by_turn.transpose(0, 2, 1)
            jacobian[each, places] = (
                by_ray
                @ np.concatenate(
                    [now.frames[:, :, :2], baselines[..., None], inverse_depths[..., None] * np.eye(3)], axis=2
                )
            ).transpose(0, 2, 1)
            predicted = (across @ units[..., None])[..., 0] + by_turn @ (self._turn + correction[TURN])
            return -predicted.ravel(), jacobian.transpose(0, 2, 1).reshape(-1, len(correction))

        return self._guard().guarded(model)

    def accept(self, update: kalman.Update) -> None:
        self._guard().apply(self.covariance, update)
        correction = update.correction
        self.orbit, self._turn = self.orbit + correction[:ORBIT], self._turn + correction[TURN]
        self.active = replace(
            self.active, coordinates=self.active.coordinates + correction[FIRST_LANDMARK:].reshape(-1, COORDINATES)
        )
        self.stored = self.stored.corrected(correction[:CORE])

    def start_landmarks(
        self, new: Active, body_from_map: np.ndarray, sigmas: np.ndarray, range_sigmas: np.ndarray
    ) -> None:
        """From their first bearings. Their depths owe nothing to the orbit's error."""
        by_rest = np.zeros((len(sigmas), COORDINATES, FIRST_LANDMARK))
        by_rest[:, 3:, :3] = body_from_map
        by_rest[:, :2, TURN] = -(new.frames.transpose(0, 2, 1) @ skew(new.rays) @ body_from_map)[:, :2]
        own = np.column_stack([sigmas, sigmas, range_sigmas * new.coordinates[:, 2] ** 2, np.zeros((len(sigmas), 3))])
        self._grow(
            replace(new, coordinates=new.coordinates + by_rest[:, :, TURN] @ self._turn),
            by_rest,
            own[:, None] ** 2 * np.eye(COORDINATES),
        )

    def recall(self, rows: np.ndarray, ids: np.ndarray, origin: np.ndarray, sigmas: np.ndarray) -> None:
        """Stored landmarks return under new tracks, each of which may lie an angle `sigmas` off its landmark."""
        back = self.stored[rows]
        self.stored = self.stored[np.setdiff1d(np.arange(len(self.stored.points)), rows)]
        ranges = np.linalg.norm(back.points - origin, axis=1)
        new = Active.seen(ids, origin, (back.points - origin) / ranges[:, None], ranges, back.descriptors)
        inverse = np.pad(np.linalg.inv(new.point_jacobians[..., :3]), ((0, 0), (0, 3), (0, 0)))  # its origin is exact
        own = (
            inverse
            @ (back.covariances + (sigmas * ranges)[:, None, None] ** 2 * np.eye(3))
            @ inverse.transpose(0, 2, 1)
        )
        self._grow(
            replace(new, observations=new.observations + _PROVEN),
            np.pad(inverse @ back.regressions, ((0, 0), (0, 0), (0, 3))),
            own,
        )

    def as_stored(self, rows: np.ndarray) -> Stored:
        active, places = self.active[rows], _places(rows)
        cross, own = self.covariance[places][..., :CORE], self.covariance[places[..., None], places[:, None]]
        regressions = _regression(cross.reshape(-1, CORE), self.covariance[:CORE, :CORE]).reshape(cross.shape)
        own, jacobians = own - regressions @ cross.transpose(0, 2, 1), active.point_jacobians
        return Stored(
            active.points, jacobians @ own @ jacobians.transpose(0, 2, 1), jacobians @ regressions, active.descriptors
        )

    def keep(self, keep: np.ndarray) -> None:
        if not keep.all():
            order = np.concatenate([np.ones(FIRST_LANDMARK, bool), np.repeat(keep, COORDINATES)])
            self.active, self.covariance = self.active[keep], self.covariance[order][:, order]

    def loosen(self, rows: np.ndarray, variances: np.ndarray) -> None:
        """Let these landmarks wander across the line on which they were first seen."""
        places = _places(rows)[:, :2]
        self.covariance[places, places] += variances[:, None]

    def _guard(self) -> kalman.ScaleConstraint:
        """Gravity gives the scale only slowly, and a false sense of it would come first."""
        places = _places(np.arange(len(self.active.ids)))

        def shift(correction: np.ndarray) -> np.ndarray:
            result = np.zeros(len(correction))
            result[:ORBIT], result[places[:, 3:]], result[places[:, 2]] = (
                correction[:ORBIT],
                correction[places[:, 3:]],
                -correction[places[:, 2]],
            )
            return result

        return kalman.ScaleConstraint(
            kalman.ScaleConstraint.reader_for(self.covariance, places[:, 2], self.active.coordinates[:, 2]), shift
        )

    def _grow(self, new: Active, by_rest: np.ndarray, own: np.ndarray) -> None:
        flat = by_rest.reshape(-1, FIRST_LANDMARK)
        cross = flat @ self.covariance[:FIRST_LANDMARK]
        block = cross[:, :FIRST_LANDMARK] @ flat.T + linalg.block_diag(*own)
        self.active, self.covariance = (
            self.active + new,
            np.block([[self.covariance, cross.T], [cross, (block + block.T) / 2]]),
        )


def _places(rows: np.ndarray) -> np.ndarray:
    return FIRST_LANDMARK + COORDINATES * rows[:, None] + np.arange(COORDINATES)


def _regression(cross: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """cross / covariance, scaled first because metres and metres a second differ by many orders."""
    scales = np.sqrt(np.diag(covariance))
    return np.linalg.solve(covariance / np.outer(scales, scales), (cross / scales).T).T / scales
