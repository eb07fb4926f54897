"""The shared EKF over an orbit and a bounded set of landmarks, with the others stored beside it."""

from dataclasses import replace

import numpy as np

from nav_nodes import heuristics
from nav_nodes.estimators.orbiter import burns
from nav_nodes.estimators.orbiter.store import Stored
from nav_nodes.geometry.pose import skew
from nav_nodes.matrices import block_diagonal
from nav_nodes.models.measurement.bearing import BodyLandmarks
from nav_nodes.models.measurement.inverse_depth import UNOBSERVABLE_SCALE
from nav_nodes.models.motion import unknown_forces
from nav_nodes.models.motion.orbital import Orbit, process_noise
from nav_nodes.navigation.blocks import Blocks
from nav_nodes.navigation.calibration import CAMERAS
from nav_nodes.navigation.state import POSITION, VELOCITY, NavigationState, isotropic
from nav_nodes.solvers import kalman
from nav_nodes.solvers.ekf import Ekf
from nav_nodes.stage import NANOSECONDS
from nav_nodes.world.atlas import SHARED_ERRORS, Atlas
from nav_nodes.world.body import RoundBody

_PROVEN = 1000  # observations credited to a landmark that has been recognised
_MOTION = Orbit.size + unknown_forces.SIZE


class OrbitEkf(Ekf[Blocks]):
    """The blocks before `attitude` are the core, on which stored landmarks are regressed.

    Gravity gives the scale only slowly, and without the constraint a false sense of it would come first.
    """

    def __init__(self, body: RoundBody, prior: NavigationState, atlas: Atlas) -> None:
        state = Blocks(
            orbit=Orbit(np.concatenate([prior.pose.position, prior.velocity])),
            forces=np.zeros(unknown_forces.SIZE),
            **{CAMERAS: prior.mean[CAMERAS]},
            map_errors=np.zeros(SHARED_ERRORS),
            attitude=np.zeros(3),
            slip=np.zeros(3),
            burns=np.zeros(burns.SUSPECTS * burns.WIDTH),
            landmarks=BodyLandmarks.none(),
        )
        columns = np.r_[POSITION, VELOCITY, prior.mean.at(CAMERAS)]
        covariance, self.vehicle = np.eye(state.size), np.r_[state.at("orbit"), state.at(CAMERAS)]
        """The columns that a navigation state has too."""
        covariance[np.ix_(self.vehicle, self.vehicle)] = prior.covariance[np.ix_(columns, columns)]
        covariance[:6, :6] += isotropic(0, 1e-12 * body.grazing_rate * body.radius)
        super().__init__(state, covariance, UNOBSERVABLE_SCALE)
        self.body, self.core = body, slice(state.at("attitude").start)
        self.stored = Stored.of(atlas, state.at("map_errors"), self.core.stop)
        self._corrected, self._unaided = np.zeros(_MOTION), covariance[:_MOTION, :_MOTION].copy()
        """All that updates have moved the orbit by, and the covariance that it would have without them."""
        self._burns = burns.BurnDetector()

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
        return float(self._corrected[:6] @ _regression(self._corrected[None, :6], self._unaided[:6, :6])[0])

    def move(self, motion: np.ndarray, transition: np.ndarray, noise: np.ndarray) -> None:
        """The prediction of the orbit and the unknown forces, which lie end to end in `motion`."""
        before = self.core_covariance.copy()
        kalman.propagate(self.covariance, slice(_MOTION), transition, noise)
        self.state = self.state.replaced(orbit=Orbit(motion[:6]), forces=motion[6:])
        self._corrected, self._unaided = transition @ self._corrected, transition @ self._unaided @ transition.T + noise
        rest = len(before) - _MOTION
        self._carry_stored(before, block_diagonal(transition, np.eye(rest)), np.pad(noise, (0, rest)))

    def _carry_stored(self, before: np.ndarray, transition: np.ndarray, noise: np.ndarray) -> None:
        """The earlier core is G times the later plus an independent error, as in a Rauch-Tung-Striebel smoother."""
        gain = _regression(before @ transition.T, self.core_covariance)
        rest = np.eye(len(before)) - gain @ transition
        self.stored = self.stored.carried(gain, rest @ before @ rest.T + gain @ noise @ gain.T)

    def _burn_root(self, start: int, end: int, size: float) -> np.ndarray:
        """The square root of the orbit's covariance from a burn of that size at any time between the stamps."""
        seconds, speed = (end - start) / NANOSECONDS, size * self.body.grazing_rate * self.body.radius
        return kalman.square_root(process_noise(seconds, speed / np.sqrt(seconds)))

    def suspect_burn(self, start: int, end: int) -> None:
        columns = self.state.at("burns").start + np.r_[self._burns.suspect(start, end)]
        root = self._burn_root(start, end, burns.FAINT)
        self.covariance[columns], self.covariance[:, columns], self.covariance[columns, columns] = 0, 0, 1
        self.covariance[:6, columns], self.covariance[columns, :6] = root, root.T
        self.covariance[:6, :6] += root @ root.T

    def correct_burn(self) -> bool:
        """Whether one has been found."""
        if burn := self._burns.found():
            own = self.state.at("burns")
            effects = self.covariance[:, own][:, burn.columns].copy()
            effects[own] = 0
            self._disturb(effects @ burn.mean, effects @ kalman.square_root(burn.covariance))
        return burn is not None

    def allow_burn(self, start: int, end: int) -> None:
        """One of the greatest size, between those stamps."""
        root = np.pad(self._burn_root(start, end, burns.SIZES[-1]), ((0, self.state.size - 6), (0, 0)))
        self._disturb(np.zeros(self.state.size), root)

    def start_again(self, seconds: float) -> None:
        """With no landmarks in view, and as uncertain as a great burn that long ago could have left it."""
        self.marginalise(landmarks=np.ones(len(self.landmarks.ids), bool))
        speed, root = (
            heuristics.UNFOLLOWED_BURN_SIGMA * self.body.grazing_rate * self.body.radius,
            np.zeros((self.state.size, 6)),
        )
        root[:6] = np.diag(np.repeat([speed * min(seconds, 1 / self.body.grazing_rate), speed], 3))
        self._disturb(np.zeros(self.state.size), root)
        self._burns = burns.BurnDetector()

    def _disturb(self, correction: np.ndarray, root: np.ndarray) -> None:
        """The stored landmarks were mapped before it, so they stay where they are."""
        before, noise = self.core_covariance.copy(), root @ root.T
        self.state, self.covariance = self.state.corrected(correction), self.covariance + noise
        self._unaided = self._unaided + noise[:_MOTION, :_MOTION]
        self._carry_stored(before, np.eye(len(before)), noise[self.core, self.core])

    def new_attitude(self, sigma: float) -> None:
        """Each frame's attitude has an error of its own, which all its bearings share."""
        self.predict("attitude", np.zeros(3), np.zeros((3, 3)), sigma**2 * np.eye(3))

    def slip(self, rows: np.ndarray, loadings: np.ndarray, kept: float) -> None:
        """Those landmarks slide over the ground together, by `loadings` times a Gauss-Markov process."""
        self.predict("slip", kept * self.state["slip"], kept * np.eye(3), (1 - kept**2) * np.eye(3))
        columns, shared = self.state.columns("landmarks", rows)[:, :2].ravel(), self.state.at("slip")
        loadings, step = loadings.reshape(-1, 3), np.zeros(self.state.size)
        rows_after = self.covariance[columns] + loadings @ self.covariance[shared]
        rows_after[:, columns] += rows_after[:, shared] @ loadings.T
        self.covariance[columns], self.covariance[:, columns] = rows_after, rows_after.T
        step[columns] = loadings @ self.state["slip"]
        self.state = self.state.corrected(step)

    def apply(self, update: kalman.Update) -> None:
        super().apply(update)
        self._corrected = self._corrected + update.correction[:_MOTION]
        self._burns.observe(update, self.state.at("burns"))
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

    def recall(self, rows: np.ndarray, ids: np.ndarray, origin: np.ndarray, sigma: float, sharing: float) -> None:
        """Stored landmarks return under new tracks, each of which may lie an angle `sigma` off its landmark.

        `sharing` of them have one drift, so each takes it that many times, as in split covariance intersection.
        """
        back = self.stored[rows]
        self.stored = self.stored[np.setdiff1d(np.arange(len(self.stored.points)), rows)]
        ranges = np.linalg.norm(back.points - origin, axis=1)
        new = BodyLandmarks.seen(ids, origin, (back.points - origin) / ranges[:, None], ranges, back.descriptors)
        by_point = np.pad(np.linalg.inv(new.point_jacobians[..., :3]), ((0, 0), (0, 3), (0, 0)))  # its origin is exact
        covariances = back.covariances + sharing * back.drifts + (sigma * ranges)[:, None, None] ** 2 * np.eye(3)
        own = block_diagonal(*by_point @ covariances @ by_point.transpose(0, 2, 1))
        new = replace(new, observations=new.observations + _PROVEN)
        self.augment("landmarks", new, (by_point @ back.regressions).reshape(new.size, -1), own)

    def as_stored(self, rows: np.ndarray) -> Stored:
        chosen, columns = self.landmarks[rows], self.state.columns("landmarks", rows)
        cross, own = self.covariance[columns][..., self.core], self.covariance[columns[..., None], columns[:, None]]
        regressions = _regression(cross.reshape(-1, self.core.stop), self.core_covariance).reshape(cross.shape)
        own, jacobians = own - regressions @ cross.transpose(0, 2, 1), chosen.point_jacobians
        own = jacobians @ own @ jacobians.transpose(0, 2, 1)
        return Stored(chosen.points, own, jacobians @ regressions, chosen.descriptors, np.zeros_like(own))


def _regression(cross: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """cross / covariance, scaled first because metres and metres a second differ by many orders."""
    scales = np.sqrt(np.diag(covariance))
    return np.linalg.solve(covariance / np.outer(scales, scales), (cross / scales).T).T / scales
