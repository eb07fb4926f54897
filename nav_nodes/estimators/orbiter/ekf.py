"""The shared EKF over an orbit and a bounded set of landmarks, with the others stored beside it."""

from dataclasses import replace

import numpy as np
from scipy import linalg

from nav_nodes.estimators.orbiter.store import Stored
from nav_nodes.geometry.pose import skew
from nav_nodes.models.measurement.bearing import BodyLandmarks
from nav_nodes.models.measurement.inverse_depth import UNOBSERVABLE_SCALE
from nav_nodes.models.motion.orbital import Orbit, process_noise, propagate
from nav_nodes.navigation.blocks import Blocks
from nav_nodes.navigation.calibration import CAMERAS
from nav_nodes.navigation.state import POSITION, VELOCITY, NavigationState, isotropic
from nav_nodes.solvers import kalman
from nav_nodes.solvers.ekf import Ekf
from nav_nodes.world.atlas import SHARED_ERRORS, Atlas
from nav_nodes.world.body import RoundBody

_PROVEN = 1000  # observations credited to a landmark that has been recognised


class OrbitEkf(Ekf[Blocks]):
    """The blocks before `attitude` are the core, on which stored landmarks are regressed.

    Gravity gives the scale only slowly, and without the constraint a false sense of it would come first.
    """

    def __init__(self, body: RoundBody, prior: NavigationState, atlas: Atlas) -> None:
        state = Blocks(
            orbit=Orbit(np.concatenate([prior.pose.position, prior.velocity])),
            **{CAMERAS: prior.mean[CAMERAS]},
            map_errors=np.zeros(SHARED_ERRORS),
            attitude=np.zeros(3),
            landmarks=BodyLandmarks.none(),
        )
        columns = np.r_[POSITION, VELOCITY, prior.mean.at(CAMERAS)]
        covariance = linalg.block_diag(
            prior.covariance[np.ix_(columns, columns)], np.eye(SHARED_ERRORS), np.zeros((3, 3))
        )
        covariance[:6, :6] += isotropic(0, 1e-12 * body.grazing_rate * body.radius)
        super().__init__(state, covariance, UNOBSERVABLE_SCALE)
        self.body, self.core = body, slice(state.at("attitude").start)
        self.stored = Stored.of(atlas, state.at("map_errors"), self.core.stop)
        self._corrected, self._unaided = np.zeros(6), covariance[:6, :6].copy()
        """All that updates have moved the orbit by, and the covariance that it would have without them."""

    @property
    def orbit(self) -> np.ndarray:
        return self.state["orbit"].values

    @property
    def landmarks(self) -> BodyLandmarks:
        return self.state["landmarks"]

    @property
    def core_covariance(self) -> np.ndarray:
        return self.covariance[self.core, self.core]

    @property
    def start_nis(self) -> float:
        """The squared Mahalanobis distance from the orbit that the start alone gives, with six degrees of freedom."""
        return float(self._corrected @ _regression(self._corrected[None], self._unaided)[0])

    def predict_by(self, seconds: float, acceleration_noise: float) -> None:
        orbit, transition = propagate(self.body, self.orbit, seconds)
        before, noise = self.core_covariance.copy(), process_noise(seconds, acceleration_noise)
        self.predict("orbit", Orbit(orbit), transition, noise)
        self._corrected, self._unaided = transition @ self._corrected, transition @ self._unaided @ transition.T + noise
        # The earlier core is G times the later plus an independent error, as in a Rauch-Tung-Striebel smoother.
        whole = linalg.block_diag(transition, np.eye(len(before) - len(orbit)))
        gain = _regression(before @ whole.T, self.core_covariance)
        rest, by_noise = np.eye(len(before)) - gain @ whole, gain[:, : len(orbit)]
        self.stored = self.stored.carried(gain, rest @ before @ rest.T + by_noise @ noise @ by_noise.T)

    def new_attitude(self, sigma: float) -> None:
        """Each frame's attitude has an error of its own, which all its bearings share."""
        self.predict("attitude", np.zeros(3), np.zeros((3, 3)), sigma**2 * np.eye(3))

    def apply(self, update: kalman.Update) -> None:
        super().apply(update)
        self._corrected = self._corrected + update.correction[:6]
        self.stored = self.stored.corrected(update.correction[self.core])

    def start_landmarks(
        self,
        new: BodyLandmarks,
        body_from_map: np.ndarray,
        by_camera: np.ndarray,
        sigmas: np.ndarray,
        range_sigmas: np.ndarray,
    ) -> None:
        """From their first bearings. Their depths owe nothing to the orbit's error."""
        attitude, camera = self.state.at("attitude"), self.state.at(CAMERAS)
        jacobians = np.zeros((len(sigmas), new.width, attitude.stop))
        jacobians[:, 3:, :3] = body_from_map
        jacobians[:, :2, attitude] = -(new.frames.transpose(0, 2, 1) @ skew(new.rays) @ body_from_map)[:, :2]
        jacobians[:, :2, camera] = (new.frames.transpose(0, 2, 1) @ body_from_map @ by_camera)[:, :2]
        own = np.column_stack([sigmas, sigmas, range_sigmas * new.inverse_depths**2, np.zeros((len(sigmas), 3))])
        new = new.corrected(
            jacobians[..., attitude] @ self.state["attitude"] + jacobians[..., camera] @ self.state[CAMERAS]
        )
        self.augment("landmarks", new, jacobians.reshape(new.size, -1), np.diag(own.ravel() ** 2))

    def recall(self, rows: np.ndarray, ids: np.ndarray, origin: np.ndarray, sigmas: np.ndarray) -> None:
        """Stored landmarks return under new tracks, each of which may lie an angle `sigmas` off its landmark."""
        back = self.stored[rows]
        self.stored = self.stored[np.setdiff1d(np.arange(len(self.stored.points)), rows)]
        ranges = np.linalg.norm(back.points - origin, axis=1)
        new = BodyLandmarks.seen(ids, origin, (back.points - origin) / ranges[:, None], ranges, back.descriptors)
        by_point = np.pad(np.linalg.inv(new.point_jacobians[..., :3]), ((0, 0), (0, 3), (0, 0)))  # its origin is exact
        covariances = back.covariances + (sigmas * ranges)[:, None, None] ** 2 * np.eye(3)
        own = linalg.block_diag(*by_point @ covariances @ by_point.transpose(0, 2, 1))
        new = replace(new, observations=new.observations + _PROVEN)
        self.augment("landmarks", new, (by_point @ back.regressions).reshape(new.size, -1), own)

    def as_stored(self, rows: np.ndarray) -> Stored:
        chosen, columns = self.landmarks[rows], self.state.columns("landmarks", rows)
        cross, own = self.covariance[columns][..., self.core], self.covariance[columns[..., None], columns[:, None]]
        regressions = _regression(cross.reshape(-1, self.core.stop), self.core_covariance).reshape(cross.shape)
        own, jacobians = own - regressions @ cross.transpose(0, 2, 1), chosen.point_jacobians
        return Stored(
            chosen.points, jacobians @ own @ jacobians.transpose(0, 2, 1), jacobians @ regressions, chosen.descriptors
        )


def _regression(cross: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """cross / covariance, scaled first because metres and metres a second differ by many orders."""
    scales = np.sqrt(np.diag(covariance))
    return np.linalg.solve(covariance / np.outer(scales, scales), (cross / scales).T).T / scales
