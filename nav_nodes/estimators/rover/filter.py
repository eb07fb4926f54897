"""The rover's stage: dead reckoning by the filter, and on top of it a position among the mapped craters."""

from collections import deque
from dataclasses import replace
from functools import partial

import numpy as np

from nav_nodes.aids.craters.belief import EDGE, WEIGHED, WHEEL_ERRORS, XY, DeadReckoning
from nav_nodes.aids.craters.config import EDGE_OFFSET, EDGE_OFFSET_SIGMA, LOST_SIGMA, CraterMapConfig, FilterConfig
from nav_nodes.aids.craters.localiser import Localiser, QScoreLocaliser
from nav_nodes.aids.craters.rim import View
from nav_nodes.aids.fusion import Estimation, Scene
from nav_nodes.aids.visual_odometry import StereoPair, VisualOdometryFusion
from nav_nodes.aids.wheels import WheelFusion
from nav_nodes.estimators.filter_stage import FilterStage, Held, Vehicle
from nav_nodes.filter.filter import Filter
from nav_nodes.geometry.pose import Pose, carry_covariance
from nav_nodes.motion.inertial import InertialMotion
from nav_nodes.motion.odometry import OdometryMotion
from nav_nodes.motion.speed_bounds import SpeedBounds
from nav_nodes.motion.steps import MeasuredStep, VisualSteps
from nav_nodes.navigation.calibration import CAMERA_SIZE, CAMERAS
from nav_nodes.navigation.estimate import Estimate
from nav_nodes.navigation.outputs import ParticleCloud
from nav_nodes.navigation.state import NavigationState
from nav_nodes.navigation.status import Status
from nav_nodes.sensors.measurements import PoseSeed, Stamped
from nav_nodes.solvers.kernel_particles import Gaussian, Motion
from nav_nodes.solvers.particles import normalised, systematic_resample
from nav_nodes.stage import EndOfInput, OnDemand
from nav_nodes.vision.odometry.stage import REFUSALS, VisualStep
from nav_nodes.vision.stereo.rims import MAX_RANGE, RimPoints
from nav_nodes.vision.stereo.size import MAST_HEIGHT, rig_scale
from nav_nodes.world.craters import Catalogue, CraterView

_STEREO, _SEED_RANK = "stereo", 9
_FRAME_WAIT = 300.0  # s; long exposures and a small computer can make a frame this late
_IMU_WAIT = 1.0  # s
_GATE = 27.0  # chi-square of two degrees of freedom; far out, since an attitude is surer than what it corrects
_MOST_STEPS_HELD, _MOST_FRAMES_HELD = 1000, 2
# These lengths are multiplied by the rig's scale.
_FARTHEST_UNSEEN = 0.5  # m; a frame whose place along the odometry is less sure than this is not used
_LEAST_SEED_SIGMA = 0.01  # m
_PARTICLES_SHOWN = 300


class RoverFilter(FilterStage):
    late_frame_label = "frame_too_late"

    def __init__(
        self,
        config: FilterConfig,
        map_config: CraterMapConfig,
        catalogue: Catalogue,
        vehicle: Vehicle,
        cameras: VisualSteps,
        inertial: InertialMotion | None,
        scale: float | None = None,
    ) -> None:
        """The first of the vehicle's wheels give the motion, unless an IMU does. `scale` is the rig's, if stated."""
        wheels = vehicle.wheels
        self._odometry = None if inertial else OdometryMotion(wheels[0], cameras, SpeedBounds(config.max_speed), self)
        motion, prior = inertial or self._odometry, vehicle.prior
        assert motion
        # The camera's errors only move a crater's fix, so the filter does without them.
        self._camera_errors, self._by_camera_errors = prior.only(CAMERAS), np.zeros((6, CAMERA_SIZE))
        prior = prior.only(*(name for name in prior.mean.blocks if name != CAMERAS))
        super().__init__(replace(vehicle, prior=prior), motion, [_STEREO], _GATE, _FRAME_WAIT, _IMU_WAIT)
        self._config, self._catalogue, self._cameras = config, catalogue, cameras
        localiser = Localiser if config.likelihood == "rim" else QScoreLocaliser
        self._new_localiser = partial(localiser, config, map_config, catalogue)
        self._all_wheels = [WheelFusion(self, each, is_motion=each is wheels[0] and not inertial) for each in wheels]
        self._wheels, self._visual = self._all_wheels[0], VisualOdometryFusion(self, cameras)
        for fusion in (*self._all_wheels, self._visual):
            self._add(fusion)
        self._steps: deque[VisualStep] = deque(maxlen=_MOST_STEPS_HELD)
        self._held_rims: deque[RimPoints] = deque()
        self._last_released = -1
        self._visual_refusal = ""
        self._visual_odom = Pose.identity()
        """All the cameras' steps in a row."""
        self._seen = np.zeros((0, 2))
        """The last frame's rim points, relative to the rover."""
        self._given_scale, self._reach = scale, 0.0
        self._set_scale(scale or 1.0)

    def on_seed(self, seed: PoseSeed) -> list[object]:
        """A tool's clock need not be the rover's, so a seed holds at the newest odometry."""
        stamp = max(self._wheels.wheels.track.newest or 0, self._last_released)
        if stamp > 0:
            self._hold(Held("seed", Stamped(stamp, self.base_frame), partial(self._take_seed, seed)), _SEED_RANK)
        else:
            self._prior = _seeded(self._prior, seed, _LEAST_SEED_SIGMA * self._scale)
            self.used["seeds"] += 1
        return []

    def on_step(self, step: VisualStep) -> list[object]:
        self._visual.health.heard(step.stamp)
        self._steps.append(step)
        return self._release_frames()

    def on_rims(self, rims: RimPoints) -> list[object]:
        self._held_rims.append(rims)
        return self._release_frames()

    def on_end(self, end: EndOfInput) -> list[object]:
        return [*self._release_frames(most_held=0), *super().on_end(end)]

    def _release_frames(self, most_held: int = _MOST_FRAMES_HELD) -> list[object]:
        """A pair's rims wait for its visual step, unless visual odometry has fallen silent."""
        outputs, held, newest = [], self._held_rims, self._visual.health.newest
        while held and (newest is None or not self._last_released <= newest < held[0].stamp or len(held) > most_held):
            rims = held.popleft()
            self._last_released = rims.stamp
            if rims.reach >= self._reach and (mount := self._frames.lookup(self.base_frame, rims.frame_id, rims.stamp)):
                self._measure_rig(float(mount.position[2]), rims.reach)
            while self._steps and self._steps[0].stamp <= rims.stamp:
                self._pass_on(self._steps.popleft())
            outputs += self.on_frame(_STEREO, rims)
        return outputs

    def _pass_on(self, visual: VisualStep) -> None:
        self._visual_refusal = visual.refusal
        step = None if visual.refusal else self._in_base(visual)
        if step:
            self._visual_odom = self._visual_odom @ step.pose
        if not self._odometry:
            self.on_reading(self._visual.sensor, StereoPair(visual.stamp, self.base_frame, step))
        elif step:
            self._odometry.expect(step)

    def _in_base(self, visual: VisualStep) -> MeasuredStep | None:
        earlier, mount = (self.mount(visual.frame_id, stamp) for stamp in (visual.since, visual.stamp))
        if not (earlier and mount and visual.since < visual.stamp):
            return None
        pose, to_base = earlier @ visual.before_from_after @ mount.inverse(), np.kron(np.eye(2), earlier.rotation)
        covariance = carry_covariance(to_base @ visual.covariance @ to_base.T, -pose.rotation @ mount.position)
        return MeasuredStep(visual.since, visual.stamp, pose, covariance)

    def _measure_rig(self, height: float, reach: float) -> None:
        """Rims do not carry the baseline, but the farthest that stereo has reached grows with it."""
        by_baseline = reach / MAX_RANGE.metres or max(height, 0.0) / MAST_HEIGHT or 1.0
        self._set_scale(self._given_scale or rig_scale(by_baseline, height))
        if self.estimation and not self._reach:  # no rim has been seen, so the edge offset is still its prior
            self._localiser.move(self._edge_prior())
        self._reach = reach

    def _set_scale(self, scale: float) -> None:
        self._scale = self._cameras.scale = scale
        for fusion in self._all_wheels:
            fusion.wheels.scale = scale
        if self.estimation:
            self._localiser.scale = scale

    def _edge_prior(self) -> Motion:
        """Sets the edge offset to its prior, and leaves the rest."""
        edge, config = np.eye(len(self._reckoning.belief.mean))[EDGE], self._config
        offset = EDGE_OFFSET.of(config.edge_offset, self._scale)
        sigma = EDGE_OFFSET_SIGMA.of(config.edge_offset_sigma, self._scale)
        return Motion(np.diag(1 - edge), offset * edge, np.diag(sigma**2 * edge))

    def _started(self, ekf: Filter) -> Estimation:
        self._reckoning = DeadReckoning(ekf, self._wheels.wheels.block)
        self._start_localiser(self._reckoning.belief)
        return Estimation(ekf, Scene(MAX_RANGE.metres))

    def _start_localiser(self, start: Gaussian) -> None:
        self._localiser: Localiser | QScoreLocaliser = self._new_localiser(start.moved(self._edge_prior()))
        self._localiser.scale = self._scale

    def _take_seed(self, seed: PoseSeed, moment: Stamped) -> None:
        if not self.estimation:
            self._prior = _seeded(self._prior, seed, _LEAST_SEED_SIGMA * self._scale)
        else:
            self.estimation.ekf.predict_to(max(moment.stamp, self._motion.stamp(self.estimation.ekf)))
            self._reckoning.take_motion()
            own = self._reckoning.belief
            mean, covariance = own.mean.copy(), own.covariance.copy()
            mean[XY] = seed.pose.position[XY]
            covariance[XY] = covariance[:, XY] = 0
            covariance[XY, XY] = seed.covariance[XY, XY] + (_LEAST_SEED_SIGMA * self._scale) ** 2 * np.eye(2)
            self._start_localiser(Gaussian(mean, covariance))
        self.used["seeds"] += 1

    def _take_frame(self, estimation: Estimation, sensor: str, frame: RimPoints, platform_from_camera: Pose) -> str:
        ekf, problem = estimation.ekf, "" if frame.reach else "stereo gives no ranges"
        if self._odometry and self._has_visual_step(frame.stamp):
            self._wheels.compare(ekf)
        elif self._odometry:
            self._wheels.drove_unchecked(ekf)
        self._localiser.move(self._reckoning.take_motion())
        if self._odometry and self._odometry.unseen_distance > _FARTHEST_UNSEEN * self._scale:
            self.refuse("frame_without_odometry", "the rover may have moved too far since odometry last spoke")
            return problem
        state, mount = ekf.navigation_state(), self._motion.platform_from_base.inverse() @ platform_from_camera
        view = View.of(frame, state.pose.rotation, mount, np.sqrt(state.covariance[5, 5]), self._scale)
        self._localiser.observe(view)
        self._seen = view.offsets
        if len(self._seen) and self._localiser.particles:
            self._by_camera_errors = view.pose_by_camera_errors()
        self.used["frames"] += 1
        return problem

    def _missed_frame(self, sensor: str, stamp: int) -> None:
        if self.estimation:
            self._localiser.move(self._reckoning.take_motion())

    def _has_visual_step(self, stamp: int) -> bool:
        return stamp == (self._odometry.last_visual_step if self._odometry else self._visual.last_used)

    def _row(self, estimation: Estimation, state: NavigationState, problem: str) -> list[object]:
        assert state.stamp is not None
        stamp, belief, reading = state.stamp, self._localiser.belief, self._wheels.wheels.track.read(state.stamp)
        state = self._localised(state, belief)
        state = state.considering(self._camera_errors.mean, self._camera_errors.covariance, self._by_camera_errors)
        odom = (self._wheels.odom_frame, state.pose @ reading.odom_from_base.inverse()) if reading else None
        estimate = Estimate.of(state, *self._status(stamp, belief, problem), odom)
        if not reading:
            estimate = replace(estimate, odom_from_base=self._visual_odom)
        craters = OnDemand(CraterView, partial(self._catalogue.view, stamp, state.pose.position, self._scale))
        slips = [report for wheels in self._all_wheels for report in wheels.take_reports()]
        return [estimate, self._cloud(estimate), craters, *slips]

    def _localised(self, state: NavigationState, belief: Gaussian) -> NavigationState:
        """The filter's state, with the belief's position and wheel errors in place of its own."""
        columns, states = np.r_[XY, state.mean.at(self._wheels.wheels.block)], np.r_[XY, WHEEL_ERRORS]
        own = self._reckoning.belief
        correction, covariance = np.zeros(state.mean.size), state.covariance.copy()
        correction[columns] = (belief.mean - own.mean)[states]
        covariance[columns] = covariance[:, columns] = 0
        covariance[np.ix_(columns, columns)] = belief.covariance[np.ix_(states, states)]
        covariance[XY, XY] += state.covariance[XY, XY] - own.covariance[XY, XY]  # for a frame that came late
        return replace(state, mean=state.mean.corrected(correction), covariance=covariance)

    def _status(self, stamp: int, belief: Gaussian, problem: str) -> tuple[Status, str]:
        is_lost = belief.position_sigma > LOST_SIGMA.of(self._config.lost_sigma, self._scale)
        no_step, unaided, note = REFUSALS.get(self._visual_refusal, ""), "", ""
        if self._has_visual_step(stamp):
            note = "the wheels are slipping, and are left out" * self._wheels.is_slipping
        elif self._wheels.odom_frame:
            note = no_step and f"{no_step} for visual odometry, so the wheels serve"
        else:
            unaided = problem or (no_step and f"{no_step}, and no wheels serve") or "waiting for odometry"
        is_checked = self._has_visual_step(stamp)
        faults = [problem, *(wheels.problem(is_checked) for wheels in self._all_wheels), self._localiser.problem]
        return self._health.judge(
            stamp,
            "; ".join(filter(None, [self._localiser.summary, note])),
            lost=f"the position is uncertain by {belief.position_sigma:.3g} m" if is_lost else "",
            unaided=unaided,
            faults=[] if unaided else faults,
        )

    def _cloud(self, estimate: Estimate) -> ParticleCloud:
        rng = np.random.default_rng(0)
        particles = self._localiser.particles or self._localiser.belief.particles(_PARTICLES_SHOWN)
        chosen = systematic_resample(normalised(particles.log_weights), _PARTICLES_SHOWN, rng)
        shown = replace(particles, states=particles.states[chosen]).drawn(WEIGHED, rng).states[:, XY]
        *here, height = estimate.map_from_base.position
        points, rims = (np.column_stack([xy, np.full(len(xy), height)]) for xy in (shown, self._seen + here))
        self._seen = self._seen[:0]
        return ParticleCloud(estimate.stamp, points, rims)


def _seeded(prior: NavigationState, seed: PoseSeed, least_sigma: float) -> NavigationState:
    """With the seed's x and y."""
    pose = Pose(prior.pose.rotation, np.append(seed.pose.position[XY], prior.pose.position[2]))
    return prior.predicted(
        prior.stamp, np.zeros((2, 2)), seed.covariance[XY, XY] + least_sigma**2 * np.eye(2), pose=pose
    )
