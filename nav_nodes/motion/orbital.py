"""The motion model of a spacecraft in free flight, with no IMU.

The filter's world is fixed to the body, so that landmarks stand still in it. The map does not turn. So each prediction
goes to the map's axes, follows the orbit there, and comes back.
"""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from nav_nodes import heuristics
from nav_nodes.filter.filter import Filter
from nav_nodes.filter.motion_model import MotionModel, Readout, Start, invariant_jacobian
from nav_nodes.filter.state import KINEMATICS, MotionState
from nav_nodes.geometry.pose import Pose, rotation_matrix, skew
from nav_nodes.matrices import block_diagonal
from nav_nodes.motion import unknown_forces
from nav_nodes.motion.burns import BurnDetector
from nav_nodes.motion.orbit_propagation import arcs, process_noise
from nav_nodes.motion.unknown_forces import UnknownForces
from nav_nodes.navigation.blocks import Blocks
from nav_nodes.navigation.state import (
    ANGULAR_VELOCITY,
    ATTITUDE,
    POSITION,
    VELOCITY,
    NavigationState,
    greatest_sigma,
    isotropic,
)
from nav_nodes.solvers.kalman import Update
from nav_nodes.stage import NANOSECONDS
from nav_nodes.world.surroundings import Surroundings

RATE = ANGULAR_VELOCITY
FORCES = slice(RATE.stop, RATE.stop + unknown_forces.SIZE)
SIZE = FORCES.stop
ORBIT = np.r_[POSITION, VELOCITY]
"""Among the errors along the map's axes, which lie as in a navigation state, with the forces after them."""
ORBIT_AND_FORCES, _POINTING = np.r_[ORBIT, FORCES], np.r_[ATTITUDE, RATE]
_UNKNOWN_ATTITUDE = 1.0  # rad; a wider sigma would say no more, and would round the orbit's covariance away
_LONGEST_COAST = 1e4  # rad of a grazing orbit, which is four months at the Moon; a later stamp is taken for corrupt
_SLOW_TURN = 0.02  # rad of a grazing orbit, over which the attitude's rate hardly changes


@dataclass(frozen=True)
class Orbiting(MotionState):
    angular_velocity: np.ndarray
    """About its own axes, relative to the stars."""
    forces: np.ndarray
    """The states of `UnknownForces`."""
    size: ClassVar[int] = SIZE
    rate_jacobian: ClassVar[np.ndarray] = np.eye(SIZE)[RATE]

    @property
    def own_rate(self) -> np.ndarray:
        return self.angular_velocity

    def _own_corrected(self, error: np.ndarray) -> dict[str, Any]:
        return {"angular_velocity": self.angular_velocity + error[RATE], "forces": self.forces + error[FORCES]}


class OrbitalMotion(MotionModel):
    """The attitude's rate is a random walk. Only measurements tell a slew, so one refused attitude overrules it."""

    refusals_to_overrule: ClassVar[float] = 1

    def __init__(self, forces: UnknownForces, epoch: int | None) -> None:
        """At the `epoch` the world's axes were the map's. By default that is the start."""
        super().__init__()
        self.forces, self.body, self.epoch = forces, forces.known.body, epoch
        self.burns = BurnDetector(self.body)
        self._fastest_turn = heuristics.ORBIT_FASTEST_TURN * self.body.grazing_rate
        self.least_interval = _SLOW_TURN / self.body.grazing_rate
        self._seconds = 0.0
        """Of the last prediction."""

    @property
    def problem(self) -> str:
        """Why the ephemeris is only a guess, if it is."""
        return self._now.problem or self._at_epoch.problem

    @property
    def spin(self) -> np.ndarray:
        return self._now.spin

    def start(self, prior: NavigationState) -> Start:
        assert prior.stamp is not None
        self.epoch = prior.stamp if self.epoch is None else self.epoch
        self._at_epoch = self.forces.known.ephemeris.at(self.epoch)
        self._look_up(prior.stamp)
        self._origin = prior.pose.position @ self._map_from_world
        rate = prior.mean["angular_velocity"]
        motion = self._from_map(prior.stamp, prior.pose, prior.velocity, rate, np.zeros(unknown_forces.SIZE))
        jacobian, by_prior = self._by_map_errors(motion), np.eye(SIZE, prior.mean.size)
        by_prior[FORCES] = 0
        by_prior[RATE] *= min(self._fastest_turn / (prior.sigma(RATE) + 1e-300), 1)
        noise = isotropic(0, 0, 1e-12 * self.body.grazing_rate * self.body.radius, 0, 1, 1)
        return Start(motion, self._origin, jacobian @ by_prior, jacobian @ noise @ jacobian.T)

    def can_reach(self, ekf: Filter, stamp: int) -> bool:
        return abs(stamp - ekf.stamp) / NANOSECONDS * self.body.grazing_rate < _LONGEST_COAST

    def predict(self, ekf: Filter, stamp: int) -> None:
        if stamp <= ekf.stamp:
            return
        before, readout = ekf.state.motion, self.readout(ekf)
        to_map = self.map_jacobian(before)
        orbit = np.concatenate([readout.mean["pose"].position, readout.mean["velocity"], before.forces])
        by_orbit, orbit_noise = np.eye(len(orbit)), np.zeros((len(orbit), len(orbit)))
        for arc in arcs(self.forces.known, ekf.stamp, stamp):
            orbit, step, added = self.forces.predict(orbit, *arc)
            by_orbit, orbit_noise = step @ by_orbit, step @ orbit_noise @ step.T + added
        self._seconds = (stamp - ekf.stamp) / NANOSECONDS
        pointing_covariance = to_map[_POINTING] @ ekf.covariance_of("motion") @ to_map[_POINTING].T
        rotation, by_pointing, pointing_noise = self._turned(readout.mean, pointing_covariance)

        transition, noise = np.zeros((2, SIZE, SIZE))
        of_orbit, of_pointing = np.ix_(ORBIT_AND_FORCES, ORBIT_AND_FORCES), np.ix_(_POINTING, _POINTING)
        transition[of_orbit], transition[of_pointing] = by_orbit, by_pointing
        noise[of_orbit], noise[of_pointing] = orbit_noise, pointing_noise
        self._look_up(stamp)
        after = self._from_map(stamp, Pose(rotation, orbit[:3]), orbit[3:6], before.angular_velocity, orbit[6:])
        from_map = self._by_map_errors(after)
        ekf.move(after, from_map @ transition @ to_map, from_map @ noise @ from_map.T)

    def _turned(self, mean: Blocks, covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The attitude after the last prediction's time, and the transition and noise of it and its rate."""
        rotation, turn = mean["pose"].rotation, self._seconds * mean["angular_velocity"]
        to_map = block_diagonal(rotation @ rotation_matrix(turn / 2), np.eye(3))
        transition = np.eye(6)
        transition[:3, 3:] = self._seconds * to_map[:3, :3]
        # A vehicle that holds its camera on the body changes its rate by about half the fastest in each radian.
        noise = to_map @ process_noise(self._seconds, self._fastest_turn**1.5 / 2) @ to_map.T
        if greatest_sigma((transition @ covariance @ transition.T + noise)[:3, :3]) > _UNKNOWN_ATTITUDE:
            transition, noise = np.zeros((6, 6)), isotropic(_UNKNOWN_ATTITUDE, self._fastest_turn)
        return rotation @ rotation_matrix(turn), transition, noise

    def allow_turn(self, ekf: Filter, angle: float) -> None:
        """It may have begun a slew, which would go on."""
        super().allow_turn(ekf, angle)
        ekf.add_process_noise(np.r_[RATE], np.full(3, (angle / (self._seconds or np.inf)) ** 2))

    def corrected(self, ekf: Filter, update: Update) -> None:
        self.burns.observe(ekf.state, update)

    def readout(self, ekf: Filter) -> Readout:
        motion, turn = ekf.state.motion, self._map_from_world
        position = turn @ (motion.pose.position + self._origin)
        mean = Blocks(
            pose=Pose(turn @ motion.pose.rotation, position),
            velocity=turn @ motion.velocity + skew(self.spin) @ position,
            angular_velocity=motion.angular_velocity,
        )
        return Readout(motion.stamp, mean, self.map_jacobian(motion)[: RATE.stop], np.zeros((12, 12)))

    def velocity_covariance(self, ekf: Filter) -> np.ndarray:
        jacobian = self.map_jacobian(ekf.state.motion)[VELOCITY]
        return jacobian @ ekf.covariance_of("motion") @ jacobian.T

    def learn_forces(self, ekf: Filter, seconds: float) -> None:
        """After a frame that came so long after the last."""
        distance = float(np.linalg.norm(ekf.state.motion.pose.position + self._origin))
        self.forces.learn(distance, ekf.state.motion.forces, ekf.covariance[FORCES, FORCES], seconds)

    def map_from_world(self, stamp: int) -> np.ndarray:
        return self._map_from_world

    def map_jacobian(self, motion: Orbiting) -> np.ndarray:
        """Of the present errors along the map's axes, by the filter's."""
        jacobian = np.eye(SIZE)
        plain = np.linalg.inv(invariant_jacobian(motion.pose.position, motion.velocity))
        jacobian[KINEMATICS, KINEMATICS] = np.kron(np.eye(3), self._map_from_world) @ plain
        jacobian[VELOCITY] += skew(self.spin) @ jacobian[POSITION]
        return jacobian

    def _by_map_errors(self, motion: Orbiting) -> np.ndarray:
        """The inverse of `map_jacobian`."""
        jacobian = np.eye(SIZE)
        jacobian[VELOCITY, POSITION] = -skew(self.spin)
        to_world = np.kron(np.eye(3), self._map_from_world.T)
        jacobian[KINEMATICS] = invariant_jacobian(motion.pose.position, motion.velocity) @ to_world @ jacobian[:9]
        return jacobian

    def _from_map(self, stamp: int, pose: Pose, velocity: np.ndarray, rate: np.ndarray, forces: np.ndarray) -> Orbiting:
        turn = self._map_from_world.T
        over_ground = turn @ (velocity - skew(self.spin) @ pose.position)
        in_world = Pose(turn, -self._origin) @ pose
        return Orbiting(stamp, in_world, over_ground, rate, forces)

    def _look_up(self, stamp: int) -> None:
        self._now: Surroundings = self.forces.known.ephemeris.at(stamp)
        self._map_from_world = self._now.map_from_body @ self._at_epoch.map_from_body.T
