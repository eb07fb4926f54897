"""The particle filter stage: a pose for every stereo frame, from odometry, attitude and crater rims."""

from dataclasses import replace
from functools import partial

import numpy as np

from nav_nodes import heuristics
from nav_nodes.estimators.mounts import MountedStage
from nav_nodes.estimators.rover.config import EDGE_OFFSET, EDGE_OFFSET_SIGMA, LOST_SIGMA, CraterMapConfig, FilterConfig
from nav_nodes.estimators.rover.localiser import Localiser, QScoreLocaliser
from nav_nodes.geometry.frames import Frames
from nav_nodes.geometry.pose import Pose
from nav_nodes.models.measurement.crater_rim import View
from nav_nodes.models.motion.dead_reckoning import (
    EDGE,
    HEADING,
    SCALE,
    SIZE,
    SLIP,
    WEIGHED,
    DeadReckoning,
    X,
    Y,
    odometry_priors,
)
from nav_nodes.models.motion.odometry import OdometryConfig, OdometryTrack
from nav_nodes.models.motion.speed_bounds import SpeedBounds
from nav_nodes.navigation.blocks import Blocks
from nav_nodes.navigation.calibration import CAMERA_SIZE, CAMERAS, with_priors
from nav_nodes.navigation.estimate import Estimate
from nav_nodes.navigation.outputs import ParticleCloud
from nav_nodes.navigation.state import NavigationState, isotropic
from nav_nodes.navigation.status import Health, SensorHealth, Status
from nav_nodes.sensors.measurements import Attitude, OdometryPose, PoseSeed
from nav_nodes.solvers.kernel_particles import Gaussian, Motion
from nav_nodes.solvers.particles import normalised, systematic_resample
from nav_nodes.stage import NANOSECONDS, OnDemand
from nav_nodes.timing.ordering import StampOrder
from nav_nodes.vision.stereo.rims import MAX_RANGE, RimPoints
from nav_nodes.vision.stereo.size import MAST_HEIGHT, rig_scale
from nav_nodes.world.craters import Catalogue, CraterView

_LONGEST_WAIT = 300 * NANOSECONDS  # long exposures and a small computer can make a frame this late
# These lengths are multiplied by the rig's scale.
_FARTHEST_UNSEEN = 0.5  # m; a frame whose place along the odometry is less sure than this is not used
_LEAST_SEED_SIGMA = 0.01  # m
_PARTICLES_SHOWN = 300
_KEPT = [X, Y, SCALE, SLIP]  # the states that a navigation state holds too
_DISAGREES = "the star tracker disagrees with the odometry"


class RoverFilter(MountedStage):
    def __init__(
        self,
        config: FilterConfig,
        map_config: CraterMapConfig,
        odometry: OdometryConfig,
        prior: NavigationState,
        catalogue: Catalogue,
        frames: Frames,
        base_frame: str,
        scale: float | None = None,
    ) -> None:
        """`scale` is the rig's, if it is not to be measured."""
        super().__init__(frames, base_frame)
        self._config, self._odometry = config, odometry
        self._new_localiser = partial(
            Localiser if config.likelihood == "rim" else QScoreLocaliser, config, map_config, catalogue
        )
        self._catalogue, self._speeds = catalogue, SpeedBounds(config.max_speed)
        self._given_scale, self._scale, self._reach = scale, scale or 1.0, 0.0
        self._reckoning, self._track = DeadReckoning(odometry, prior), OdometryTrack()
        self._order: StampOrder[OdometryPose | Attitude | PoseSeed] = StampOrder(_LONGEST_WAIT)
        self._wheels = SensorHealth("the odometry has stopped")
        self._star_tracker = SensorHealth("the star tracker has stopped", _DISAGREES)
        self._health = Health(self._wheels, self._star_tracker)
        self._odom_frame, self._stamp, self._first_stamp = "", -1, -1
        self._camera_errors, self._by_camera_errors = prior.only(CAMERAS), np.zeros((6, CAMERA_SIZE))
        self._frame, self._localiser = prior.frame, self._started_at(prior)

    def on_odometry(self, odometry: OdometryPose) -> list[object]:
        mount = self.mount(odometry.frame_id) if odometry.frame_id else Pose.identity()
        if mount is None:
            return []
        if not self._track.add(odometry.stamp, odometry.odom_from_frame @ mount.inverse()):
            self.refuse("odometry_out_of_order")
            return []
        self._odom_frame = odometry.odom_frame
        self._wheels.heard(odometry.stamp)
        return self._hold(odometry.stamp, odometry)

    def on_attitude(self, attitude: Attitude) -> list[object]:
        self._star_tracker.heard(attitude.stamp)
        return self._hold(attitude.stamp, attitude)

    def on_seed(self, seed: PoseSeed) -> list[object]:
        """A tool's clock need not be the rover's, so a seed holds at the newest odometry."""
        return self._hold(max(self._track.newest or 0, self._stamp), seed)

    def on_rims(self, rims: RimPoints) -> list[object]:
        mount, seen = self.mount(rims.frame_id), np.zeros((0, 2))
        problem = "" if mount else self.last_refusal
        if mount and rims.reach >= self._reach:
            self._measure_rig(float(mount.position[2]), rims.reach)
        for item in self._order.take_until(rims.stamp):
            self._take(item)
        self._advance(rims.stamp, is_message=False)
        self._localiser.move(self._reckoning.take_motion())
        if rims.stamp < self._stamp:
            self.refuse("frame_too_late")
        elif mount and self._unseen_distance(rims.stamp) < _FARTHEST_UNSEEN * self._scale:
            heading_sigma = np.sqrt(self._reckoning.attitude_variance)
            view = View.of(rims, self._reckoning.rotation, mount, heading_sigma, self._scale)
            self._localiser.observe(view)
            seen = view.offsets
            if len(seen) and self._localiser.particles:
                self._by_camera_errors = view.pose_by_camera_errors()
            self.used["frames"] += 1
        elif mount:
            self.refuse("frame_without_odometry", "the rover may have moved too far since odometry last spoke")
        estimate = self._estimate(rims.stamp, problem or ("" if rims.reach else "stereo gives no ranges"))
        position = estimate.map_from_base.position
        craters = OnDemand(CraterView, partial(self._catalogue.view, rims.stamp, position, self._scale))
        return [estimate, self._cloud(estimate, seen), craters]

    def _measure_rig(self, height: float, reach: float) -> None:
        """Rims do not carry the baseline, but the farthest that stereo has reached grows with it."""
        by_baseline = reach / MAX_RANGE.metres or max(height, 0.0) / MAST_HEIGHT or 1.0
        self._scale = self._localiser.scale = self._given_scale or rig_scale(by_baseline, height)
        if not self._reach:  # no rim has been seen, so the edge offset is still its prior
            self._localiser.move(self._edge_prior())
        self._reach = reach

    def _edge_prior(self) -> Motion:
        """Sets the edge offset to its prior, and leaves the rest."""
        edge, config = np.eye(SIZE)[EDGE], self._config
        offset = EDGE_OFFSET.of(config.edge_offset, self._scale)
        sigma = EDGE_OFFSET_SIGMA.of(config.edge_offset_sigma, self._scale)
        return Motion(np.diag(1 - edge), offset * edge, np.diag(sigma**2 * edge))

    def _hold(self, stamp: int, item: OdometryPose | Attitude | PoseSeed) -> list[object]:
        for overdue in self._order.add(stamp, item):
            self._take(overdue)
        return []

    def _take(self, item: OdometryPose | Attitude | PoseSeed) -> None:
        if isinstance(item, PoseSeed):
            self._reckoning.take_motion()
            covariance = item.covariance + isotropic(_LEAST_SEED_SIGMA * self._scale, 0)
            self._localiser = self._started_at(NavigationState(self._frame, None, Blocks(pose=item.pose), covariance))
            self.used["seeds"] += 1
        elif isinstance(item, OdometryPose):
            self._advance(item.stamp, is_message=True)
            self.used["odometry"] += 1
        elif item.stamp < self._stamp:
            self.refuse("attitude_too_late")
        elif mount := self.mount(item.frame_id):
            self._advance(item.stamp, is_message=False)
            reading = self._reckoning.reading
            unseen_turn = self._speeds.unseen_turn_rate(self._scale) * reading.seconds_beyond if reading else np.pi
            if self._reckoning.observe_attitude(item.map_from_sensor @ mount.rotation.T, item.sigma, unseen_turn):
                self.used["attitudes"] += 1
            else:
                self.refuse("attitude_outlier", _DISAGREES)
            self._star_tracker.refusals = self._reckoning.refused_attitudes

    def _advance(self, stamp: int, is_message: bool) -> None:
        if self._first_stamp < 0:
            self._first_stamp = stamp
        if stamp < self._stamp:
            return
        before, reading = self._reckoning.reading, self._track.read(stamp)
        if before and reading:
            seconds = (stamp - self._stamp) / NANOSECONDS + before.seconds_beyond
            length = float(np.linalg.norm(reading.odom_from_base.position - before.odom_from_base.position))
            if not self._speeds.accepts(length, seconds, reading.twist if is_message else None, self._scale):
                self.refuse("odometry_jumped", "the odometry jumped, and that step was left out")
                self._reckoning.skip(self._speeds.unseen_speed(self._scale) * seconds)
        if reading:
            self._reckoning.advance(reading, is_message, self._scale)
        self._stamp = stamp

    def _started_at(self, prior: NavigationState) -> Localiser | QScoreLocaliser:
        prior = with_priors(prior, {"odometry_errors": odometry_priors(self._odometry)})
        mean, covariance, columns = np.zeros(SIZE), np.zeros((SIZE, SIZE)), np.r_[:2, prior.mean.at("odometry_errors")]
        mean[_KEPT] = *prior.pose.position[:2], *prior.mean["odometry_errors"]
        covariance[np.ix_(_KEPT, _KEPT)] = prior.covariance[np.ix_(columns, columns)]
        covariance[HEADING, HEADING] = self._reckoning.attitude_variance
        localiser = self._new_localiser(Gaussian(mean, covariance).moved(self._edge_prior()))
        localiser.scale = self._scale
        return localiser

    def _unseen_distance(self, stamp: int) -> float:
        """How far the rover may have gone since odometry last spoke."""
        reading, speed = self._reckoning.reading, self._speeds.unseen_speed(self._scale)
        if reading is None:
            return speed * (stamp - self._first_stamp) / NANOSECONDS
        return max(float(np.linalg.norm(reading.twist[:3])), speed) * reading.seconds_beyond

    def _estimate(self, stamp: int, problem: str) -> Estimate:
        reckoning, reading = self._reckoning, self._reckoning.reading
        belief = self._localiser.belief.widened(self._unseen_distance(stamp))
        pose = Pose(reckoning.rotation, np.append(belief.mean[:2], reckoning.height))
        twist = reading.twist * np.repeat([1 + belief.mean[SCALE], 1], 3) if reading else np.zeros(6)
        speed, turn_rate = self._speeds.unseen_speed(self._scale), self._speeds.unseen_turn_rate(self._scale)
        if reading:
            share = np.hypot(self._odometry.bias_fraction, self._odometry.noise_fraction)
            speed = share * np.linalg.norm(twist[:3]) + heuristics.LEAST_SPEED_SIGMA * speed
        covariance = np.pad(
            isotropic(reckoning.height_variance**0.5, reckoning.attitude_variance**0.5, speed, turn_rate), (0, 2)
        )
        covariance[np.ix_([0, 1, -2, -1], [0, 1, -2, -1])] = belief.covariance[np.ix_(_KEPT, _KEPT)]
        errors = belief.mean[[SCALE, SLIP]]
        state = NavigationState.of_twist(self._frame, stamp, pose, twist, covariance, odometry_errors=errors)
        state = state.considering(self._camera_errors.mean, self._camera_errors.covariance, self._by_camera_errors)
        odom = (self._odom_frame, pose @ reading.odom_from_base.inverse()) if reading else None
        return Estimate.of(state, *self._status(stamp, belief, problem), odom)

    def _status(self, stamp: int, belief: Gaussian, problem: str) -> tuple[Status, str]:
        is_lost = belief.position_sigma > LOST_SIGMA.of(self._config.lost_sigma, self._scale)
        is_waiting, since = self._reckoning.reading is None or not self.used["attitudes"], self._localiser.last_fix
        return self._health.judge(
            stamp,
            f"last fixed on crater {since}" if since else "dead reckoning from the start",
            lost=f"the position is uncertain by {belief.position_sigma:.3g} m" if is_lost else "",
            unaided=(problem or "waiting for odometry and the star tracker") if is_waiting else "",
            faults=[] if is_waiting else [problem, self._localiser.problem],
        )

    def _cloud(self, estimate: Estimate, seen: np.ndarray) -> ParticleCloud:
        rng = np.random.default_rng(0)
        particles = self._localiser.particles or self._localiser.belief.particles(_PARTICLES_SHOWN)
        chosen = systematic_resample(normalised(particles.log_weights), _PARTICLES_SHOWN, rng)
        shown = replace(particles, states=particles.states[chosen]).drawn(WEIGHED, rng).states[:, :2]
        *here, height = estimate.map_from_base.position
        points, rims = (np.column_stack([xy, np.full(len(xy), height)]) for xy in (shown, seen + here))
        return ParticleCloud(estimate.stamp, points, rims)
