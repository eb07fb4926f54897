"""The particle filter stage: a pose for every stereo frame, from visual odometry, wheels, attitude and crater rims."""

from collections import deque
from dataclasses import replace
from functools import partial

import numpy as np

from nav_nodes import heuristics
from nav_nodes.estimators.mounts import MountedStage
from nav_nodes.estimators.rover.config import EDGE_OFFSET, EDGE_OFFSET_SIGMA, LOST_SIGMA, CraterMapConfig, FilterConfig
from nav_nodes.estimators.rover.localiser import Localiser, QScoreLocaliser
from nav_nodes.estimators.rover.odometer import BaseAttitude, BaseStep, Odometer
from nav_nodes.geometry.moving_frames import Frames
from nav_nodes.geometry.pose import Pose, carry_covariance
from nav_nodes.models.measurement.crater_rim import View
from nav_nodes.models.motion.dead_reckoning import EDGE, LEARNED, SIZE, WEIGHED, VisualErrors, X, Y, Z
from nav_nodes.models.motion.odometry import OdometryConfig
from nav_nodes.navigation.calibration import CAMERA_SIZE, CAMERAS
from nav_nodes.navigation.estimate import Estimate
from nav_nodes.navigation.outputs import ParticleCloud
from nav_nodes.navigation.state import ATTITUDE, NavigationState, isotropic
from nav_nodes.navigation.status import Health, SensorHealth, Status
from nav_nodes.sensors.measurements import Attitude, OdometryPose, PoseSeed
from nav_nodes.solvers.kernel_particles import Gaussian, Motion
from nav_nodes.solvers.particles import normalised, systematic_resample
from nav_nodes.stage import NANOSECONDS, EndOfInput, OnDemand
from nav_nodes.timing.ordering import StampOrder
from nav_nodes.vision.odometry.stage import REFUSALS, VisualStep
from nav_nodes.vision.stereo.rims import MAX_RANGE, RimPoints
from nav_nodes.vision.stereo.size import MAST_HEIGHT, rig_scale
from nav_nodes.world.craters import Catalogue, CraterView

_LONGEST_WAIT = 300 * NANOSECONDS  # long exposures and a small computer can make a frame this late
_MOST_STEPS_HELD, _MOST_FRAMES_HELD = 1000, 2
# These lengths are multiplied by the rig's scale.
_FARTHEST_UNSEEN = 0.5  # m; a frame whose place along the odometry is less sure than this is not used
_LEAST_SEED_SIGMA = 0.01  # m
_PARTICLES_SHOWN = 300

_Held = OdometryPose | Attitude | PoseSeed


class RoverFilter(MountedStage):
    def __init__(
        self,
        config: FilterConfig,
        map_config: CraterMapConfig,
        wheels: OdometryConfig,
        cameras: VisualErrors,
        prior: NavigationState,
        catalogue: Catalogue,
        frames: Frames,
        base_frame: str,
        scale: float | None = None,
    ) -> None:
        """`scale` is the rig's, if it is not to be measured."""
        super().__init__(frames, base_frame)
        self._config = config
        self._new_localiser = partial(
            Localiser if config.likelihood == "rim" else QScoreLocaliser, config, map_config, catalogue
        )
        self._catalogue, self._odometer = catalogue, Odometer(wheels, cameras, config.max_speed, prior, self)
        self._given_scale, self._reach = scale, 0.0
        self._scale = self._odometer.scale = scale or 1.0
        self._reckoning, self._track = self._odometer.reckoning, self._odometer.track
        self._order: StampOrder[_Held] = StampOrder(_LONGEST_WAIT)
        self._steps: deque[VisualStep] = deque(maxlen=_MOST_STEPS_HELD)
        self._held_rims: deque[RimPoints] = deque()
        self._wheels = SensorHealth("the odometry has stopped")
        self._star_tracker = SensorHealth("the star tracker has stopped")
        self._cameras = SensorHealth("visual odometry has stopped")
        self._health = Health(self._wheels, self._star_tracker, self._cameras)
        self._odom_frame = self._visual_refusal = ""
        self._last_row = -1
        self._camera_errors, self._by_camera_errors = prior.only(CAMERAS), np.zeros((6, CAMERA_SIZE))
        self._frame, self._localiser = prior.frame, self._started_at(self._reckoning.belief)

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

    def on_step(self, step: VisualStep) -> list[object]:
        self._cameras.heard(step.stamp)
        self._steps.append(step)
        return self._rows_that_are_ready()

    def on_rims(self, rims: RimPoints) -> list[object]:
        self._held_rims.append(rims)
        return self._rows_that_are_ready()

    def on_end(self, _: EndOfInput) -> list[object]:
        return self._rows_that_are_ready(most_held=0)

    def _rows_that_are_ready(self, most_held: int = _MOST_FRAMES_HELD) -> list[object]:
        """A pair's rims wait for its visual step, unless visual odometry has fallen silent."""
        outputs, held, newest = [], self._held_rims, self._cameras.newest
        while held and (newest is None or not self._last_row <= newest < held[0].stamp or len(held) > most_held):
            outputs += self._row(held.popleft())
        return outputs

    def _row(self, rims: RimPoints) -> list[object]:
        mount, seen, slips = self.mount(rims.frame_id, rims.stamp), np.zeros((0, 2)), []
        problem, self._last_row = "" if mount else self.last_refusal, rims.stamp
        if mount and rims.reach >= self._reach:
            self._measure_rig(float(mount.position[2]), rims.reach)
        while self._steps and self._steps[0].stamp <= rims.stamp:
            slips += self._follow(self._steps.popleft())
        for item in self._order.take_until(rims.stamp):
            self._take(item)
        self._odometer.advance(rims.stamp)
        self._localiser.move(self._reckoning.take_motion())
        if rims.stamp < self._odometer.stamp:
            self.refuse("frame_too_late")
        elif mount and self._odometer.unseen_distance(rims.stamp) < _FARTHEST_UNSEEN * self._scale:
            rotation, covariance = self._odometer.attitude_at(rims.stamp)
            view = View.of(rims, rotation, mount, np.sqrt(covariance[2, 2]), self._scale)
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
        return [estimate, self._cloud(estimate, seen), craters, *slips]

    def _follow(self, visual: VisualStep) -> list[object]:
        """Returns the wheels' slip, if this step ends a stretch over which that is measured."""
        self._visual_refusal = visual.refusal
        if visual.refusal or not (mount := self.mount(visual.frame_id, visual.stamp)):
            return []
        if not (earlier := self.mount(visual.frame_id, visual.since)):
            return []
        pose, to_base = earlier @ visual.before_from_after @ mount.inverse(), np.kron(np.eye(2), earlier.rotation)
        covariance = carry_covariance(to_base @ visual.covariance @ to_base.T, -pose.rotation @ mount.position)
        step = BaseStep(visual.since, visual.stamp, pose, covariance)
        for item in self._order.take_until(step.since):
            self._take(item)
        if not self._odometer.can_follow(step):
            self.refuse("visual_step_too_late", "a part of a visual step had been accounted for already")
            return []
        during = list(self._order.take_until(step.stamp))
        attitudes = (self._base_attitude(item) for item in during if isinstance(item, Attitude))
        slip = self._odometer.follow(step, list(filter(None, attitudes)))
        for item in during:
            if not isinstance(item, Attitude):
                self._take(item)
        self.used["visual_steps"] += 1
        if slip and slip.is_slipping:
            self.refuse("wheels_slipped", f"the wheels slipped by {slip.slip_ratio:.0%}, and were left out")
        return [slip] if slip else []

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

    def _hold(self, stamp: int, item: _Held) -> list[object]:
        for overdue in self._order.add(stamp, item):
            self._take(overdue)
        return []

    def _take(self, item: _Held) -> None:
        if isinstance(item, PoseSeed):
            self._reckoning.take_motion()
            keep, shift, noise = np.ones(SIZE), np.zeros(SIZE), np.zeros((SIZE, SIZE))
            keep[:2], shift[:2] = 0, item.pose.position[:2]
            noise[:2, :2] = item.covariance[:2, :2] + (_LEAST_SEED_SIGMA * self._scale) ** 2 * np.eye(2)
            self._localiser = self._started_at(self._reckoning.belief.moved(Motion(np.diag(keep), shift, noise)))
            self.used["seeds"] += 1
        elif isinstance(item, OdometryPose):
            self._odometer.advance(item.stamp, is_message=True)
            self.used["odometry"] += 1
        elif item.stamp < self._odometer.stamp:
            self.refuse("attitude_too_late")
        elif attitude := self._base_attitude(item):
            self._odometer.add_attitude(attitude)

    def _base_attitude(self, attitude: Attitude) -> BaseAttitude | None:
        if not (mount := self.mount(attitude.frame_id, attitude.stamp)):
            return None
        return BaseAttitude(attitude.stamp, attitude.map_from_sensor @ mount.rotation.T, attitude.sigma)

    def _started_at(self, start: Gaussian) -> Localiser | QScoreLocaliser:
        localiser = self._new_localiser(start.moved(self._edge_prior()))
        localiser.scale = self._scale
        return localiser

    def _estimate(self, stamp: int, problem: str) -> Estimate:
        odometer, reading, own = self._odometer, self._reckoning.reading, self._reckoning.belief
        belief = self._localiser.belief.widened(unseen := odometer.unseen_distance(stamp))
        rotation, attitude_covariance = odometer.attitude_at(stamp)
        pose = Pose(rotation, np.append(belief.mean[:2], own.mean[Z]))
        twist, speed_sigma = odometer.twist_at(stamp, belief.mean)
        states = [X, Y, *LEARNED]
        height_sigma = np.hypot(own.covariance[Z, Z] ** 0.5, heuristics.SLOPE_SIGMA * unseen)
        covariance = isotropic(height_sigma, 0, speed_sigma, odometer.speeds.unseen_turn_rate(self._scale))
        covariance, columns = np.pad(covariance, (0, len(states) - 2)), np.r_[:2, 2 - len(states) : 0]
        covariance[ATTITUDE, ATTITUDE] = attitude_covariance
        covariance[np.ix_(columns, columns)] = belief.covariance[np.ix_(states, states)]
        state = NavigationState.of_twist(
            self._frame, stamp, pose, twist, covariance, odometry_errors=belief.mean[LEARNED]
        )
        state = state.considering(self._camera_errors.mean, self._camera_errors.covariance, self._by_camera_errors)
        odom = (self._odom_frame, pose @ reading.odom_from_base.inverse()) if reading else None
        estimate = Estimate.of(state, *self._status(stamp, belief, problem), odom)
        return (
            estimate if self._odom_frame else replace(estimate, odom_from_base=odometer.visual_odom or Pose.identity())
        )

    def _status(self, stamp: int, belief: Gaussian, problem: str) -> tuple[Status, str]:
        is_lost = belief.position_sigma > LOST_SIGMA.of(self._config.lost_sigma, self._scale)
        odometer, step = self._odometer, self._odometer.visual_step
        no_step = REFUSALS.get(self._visual_refusal, "")
        if step and step.stamp == stamp:
            unaided, note = "", "the wheels are slipping, and are left out" * odometer.slip.is_slipping
        elif self._reckoning.reading:
            unaided, note = "", no_step and f"{no_step} for visual odometry, so the wheels serve"
        else:
            unaided, note = problem or (no_step and f"{no_step}, and no wheels serve") or "waiting for odometry", ""
        return self._health.judge(
            stamp,
            "; ".join(filter(None, [self._localiser.summary, note])),
            lost=f"the position is uncertain by {belief.position_sigma:.3g} m" if is_lost else "",
            unaided=unaided,
            faults=[] if unaided else [problem, odometer.slip.problem, self._localiser.problem],
        )

    def _cloud(self, estimate: Estimate, seen: np.ndarray) -> ParticleCloud:
        rng = np.random.default_rng(0)
        particles = self._localiser.particles or self._localiser.belief.particles(_PARTICLES_SHOWN)
        chosen = systematic_resample(normalised(particles.log_weights), _PARTICLES_SHOWN, rng)
        shown = replace(particles, states=particles.states[chosen]).drawn(WEIGHED, rng).states[:, :2]
        *here, height = estimate.map_from_base.position
        points, rims = (np.column_stack([xy, np.full(len(xy), height)]) for xy in (shown, seen + here))
        return ParticleCloud(estimate.stamp, points, rims)
