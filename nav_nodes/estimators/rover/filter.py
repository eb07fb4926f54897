"""The particle filter stage: a pose for every stereo frame, from odometry, attitude and crater rims."""

from dataclasses import replace
from functools import partial

import numpy as np

from nav_nodes import heuristics
from nav_nodes.estimators.mounts import MountedStage
from nav_nodes.estimators.rover.config import EDGE_OFFSET, EDGE_OFFSET_SIGMA, LOST_SIGMA, CraterMapConfig, FilterConfig
from nav_nodes.estimators.rover.localiser import Localiser, QScoreLocaliser
from nav_nodes.estimators.rover.odometer import Odometer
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
    X,
    Y,
    odometry_priors,
)
from nav_nodes.models.motion.odometry import OdometryConfig
from nav_nodes.navigation.blocks import Blocks
from nav_nodes.navigation.calibration import CAMERA_SIZE, CAMERAS, with_priors
from nav_nodes.navigation.estimate import Estimate
from nav_nodes.navigation.outputs import ParticleCloud
from nav_nodes.navigation.state import ATTITUDE, NavigationState, isotropic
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
        self._catalogue, self._odometer = catalogue, Odometer(odometry, config.max_speed, prior, self)
        self._given_scale, self._reach = scale, 0.0
        self._scale = self._odometer.scale = scale or 1.0
        self._reckoning, self._track = self._odometer.reckoning, self._odometer.track
        self._order: StampOrder[OdometryPose | Attitude | PoseSeed] = StampOrder(_LONGEST_WAIT)
        self._wheels = SensorHealth("the odometry has stopped")
        self._star_tracker = SensorHealth("the star tracker has stopped")
        self._health = Health(self._wheels, self._star_tracker)
        self._odom_frame = ""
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
        return self._hold(max(self._track.newest or 0, self._odometer.stamp), seed)

    def on_rims(self, rims: RimPoints) -> list[object]:
        mount, seen = self.mount(rims.frame_id), np.zeros((0, 2))
        problem = "" if mount else self.last_refusal
        if mount and rims.reach >= self._reach:
            self._measure_rig(float(mount.position[2]), rims.reach)
        for item in self._order.take_until(rims.stamp):
            self._take(item)
        self._odometer.advance(rims.stamp)
        self._localiser.move(self._reckoning.take_motion())
        if rims.stamp < self._odometer.stamp:
            self.refuse("frame_too_late")
        elif mount and self._odometer.unseen_distance(rims.stamp) < _FARTHEST_UNSEEN * self._scale:
            rotation, variances = self._odometer.attitude_at(rims.stamp)
            view = View.of(rims, rotation, mount, np.sqrt(variances[2]), self._scale)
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
        self._scale = self._given_scale or rig_scale(by_baseline, height)
        self._localiser.scale = self._odometer.scale = self._scale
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
            self._odometer.advance(item.stamp, is_message=True)
            self.used["odometry"] += 1
        elif item.stamp < self._odometer.stamp:
            self.refuse("attitude_too_late")
        elif mount := self.mount(item.frame_id):
            self._odometer.add_attitude(item.stamp, item.map_from_sensor @ mount.rotation.T, item.sigma)

    def _started_at(self, prior: NavigationState) -> Localiser | QScoreLocaliser:
        prior = with_priors(prior, {"odometry_errors": odometry_priors(self._odometry)})
        mean, covariance, columns = np.zeros(SIZE), np.zeros((SIZE, SIZE)), np.r_[:2, prior.mean.at("odometry_errors")]
        mean[_KEPT] = *prior.pose.position[:2], *prior.mean["odometry_errors"]
        covariance[np.ix_(_KEPT, _KEPT)] = prior.covariance[np.ix_(columns, columns)]
        covariance[HEADING, HEADING] = self._reckoning.attitude_variances[2]
        localiser = self._new_localiser(Gaussian(mean, covariance).moved(self._edge_prior()))
        localiser.scale = self._scale
        return localiser

    def _estimate(self, stamp: int, problem: str) -> Estimate:
        reckoning, reading = self._reckoning, self._reckoning.reading
        belief = self._localiser.belief.widened(self._odometer.unseen_distance(stamp))
        rotation, attitude_variances = self._odometer.attitude_at(stamp)
        speeds, pose = self._odometer.speeds, Pose(rotation, np.append(belief.mean[:2], reckoning.height))
        twist = reading.twist * np.repeat([1 + belief.mean[SCALE], 1], 3) if reading else np.zeros(6)
        speed, turn_rate = speeds.unseen_speed(self._scale), speeds.unseen_turn_rate(self._scale)
        if reading:
            share = np.hypot(self._odometry.bias_fraction, self._odometry.noise_fraction)
            speed = share * np.linalg.norm(twist[:3]) + heuristics.LEAST_SPEED_SIGMA * speed
        covariance = np.pad(isotropic(reckoning.height_variance**0.5, 0, speed, turn_rate), (0, 2))
        covariance[ATTITUDE, ATTITUDE] = np.diag(attitude_variances)
        covariance[np.ix_([0, 1, -2, -1], [0, 1, -2, -1])] = belief.covariance[np.ix_(_KEPT, _KEPT)]
        errors = belief.mean[[SCALE, SLIP]]
        state = NavigationState.of_twist(self._frame, stamp, pose, twist, covariance, odometry_errors=errors)
        state = state.considering(self._camera_errors.mean, self._camera_errors.covariance, self._by_camera_errors)
        odom = (self._odom_frame, pose @ reading.odom_from_base.inverse()) if reading else None
        return Estimate.of(state, *self._status(stamp, belief, problem), odom)

    def _status(self, stamp: int, belief: Gaussian, problem: str) -> tuple[Status, str]:
        is_lost = belief.position_sigma > LOST_SIGMA.of(self._config.lost_sigma, self._scale)
        is_waiting, since = (
            self._reckoning.reading is None or self._star_tracker.newest is None,
            self._localiser.last_fix,
        )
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
