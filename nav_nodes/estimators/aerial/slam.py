"""The terrain SLAM stage: a pose for every frame, from tracks, ranges and terrain fixes."""

from contextlib import suppress
from dataclasses import replace
from typing import Literal

import numpy as np

from nav_nodes import heuristics
from nav_nodes.aids.range.facet import Beam
from nav_nodes.estimators.aerial.calibration import Exposure, SelfCalibration
from nav_nodes.estimators.aerial.config import SlamConfig
from nav_nodes.estimators.aerial.ground import Ground
from nav_nodes.estimators.aerial.lone_fixes import LoneFixes
from nav_nodes.estimators.aerial.window import LEAST_TRACKS, TerrainWindow
from nav_nodes.estimators.keyframe_stage import TOO_FEW_TRACKS, Condition, KeyframeStage
from nav_nodes.geometry.camera import Pinhole
from nav_nodes.geometry.moving_frames import Frames
from nav_nodes.geometry.pose import Pose, carry_covariance
from nav_nodes.motion.coasting import Coaster, MotionConfig
from nav_nodes.navigation.calibration import with_mount_error
from nav_nodes.navigation.estimate import Estimate
from nav_nodes.navigation.outputs import Landmarks
from nav_nodes.navigation.state import NavigationState
from nav_nodes.solvers.graph.bundle import SolveError
from nav_nodes.stage import NANOSECONDS
from nav_nodes.vision.terrain.fixes import EXPLAINED, EXPLANATIONS, NEVER_MATCHED, FixRequest, TerrainFix
from nav_nodes.vision.tracking import Tracks

_OVERRULING_FIXES = 3
_KEYFRAME_SECONDS, _KEYFRAME_FRAMES = 10, 10  # by default, a hover makes a keyframe when both have passed


class TerrainSlam(KeyframeStage):
    most_range_travel, stale_range_label = 0.05, "range_stale"

    def __init__(
        self,
        config: SlamConfig,
        motion: MotionConfig,
        prior: NavigationState,
        ground: Ground,
        frames: Frames,
        base_frame: str,
    ) -> None:
        self._coaster = Coaster(motion, ground.on_map(with_mount_error(prior)))
        super().__init__(self._coaster, prior.frame, frames, base_frame)
        self._config, self._ground = config, ground
        self._calibration = SelfCalibration(prior, ground)
        self._exposures: dict[int, Exposure] = {}
        self._camera: Pinhole | None = None
        self._last_fixed = prior.pose.position
        self._is_fixed = False
        """Whether a fix holds this window."""
        self._unanswered, self._fix_problem = 0, ""
        """The requests since the last fix, and why they got none."""
        self._requests = self._frames_since_keyframe = 0
        self._lone_fixes = LoneFixes(self._coaster)
        self._window: TerrainWindow | None = None
        self._last_mount = Pose.identity()
        """The camera's, in the last frame that was placed."""
        self._awaited_mount = Pose.identity()
        # The last frame that was placed, kept relative to the keyframe so that corrections carry it along.
        self._last_stamp, self._keyframe_from_last, self._last_covariance = -1, Pose.identity(), np.zeros((6, 6))
        self._inconsistent_fixes, self._has_matched, self._is_unmatched = 0, False, False
        self._is_too_low = False
        """Whether the map has nothing more to give, which is no fault."""
        self._scale_source: Literal["guess", "velocity", "ground"] = "ground"
        """What gave the window its scale. The ground does by a range, a fix, or a known height over the map."""
        self._is_fresh = True
        """Whether the window has yet to place a frame, so that it knows no velocity."""

    def on_fix(self, fix: TerrainFix) -> list[object]:
        is_lone = fix.stamp == self._lone_fixes.awaited
        self._is_too_low = fix.refusal == "footprint_too_small"
        if fix.refusal:
            self._fix_problem = EXPLANATIONS.get(fix.refusal, fix.refusal)
            self._is_unmatched = fix.refusal not in EXPLAINED
            if is_lone:
                self._lone_fixes.refused()
            return []
        if is_lone:
            self._ground.add_fix(fix, self._coaster.predict(fix.stamp)[1][3:5, 3:5])
            self._lone_fixes.use(fix, self._awaited_mount)
            self._note_fix(fix)
            self.used["fixes_without_tracks"] += 1
            return []
        try:
            reason = self._window.add_fix(fix) if self._window else "fix_too_late"
        except SolveError:
            self._window, reason = None, "adjustment_failed"
        if reason:
            self.refuse(reason)
            self._fix_problem = self.last_refusal
            if reason == "fix_inconsistent":
                self._fix_problem = "terrain fixes disagree with the estimate"
                self._overrule_estimate(fix)
            return []
        self.used["fixes"] += 1
        self._inconsistent_fixes = 0
        self._follow_readout()
        self._note_fix(fix)
        if self._coaster.stamp <= self._last_stamp:  # or a lone fix has placed a later frame
            self._update_coaster()
            if self._is_fresh and fix.stamp == self._last_stamp:
                self._lone_fixes.learn_twist(fix.stamp)
        return []

    def _follow_readout(self) -> None:
        window = self._window
        if window and self._calibration.may_roll and (exposure := self._exposures.get(window.keyframe.stamp)):
            with suppress(SolveError):  # the last Jacobian still serves
                jacobian = window.readout_jacobian({stamp: each.twist for stamp, each in self._exposures.items()})
                self._calibration.look_from_keyframe(exposure, window.keyframe.pose, window.depth, jacobian)

    def _note_fix(self, fix: TerrainFix) -> None:
        exposure = self._exposures.get(fix.stamp)
        if exposure and (nis := self._calibration.add_fix(fix, exposure)) is not None:
            self.compared("altimeter", nis)
        self._scale_source = "ground"
        self._last_fixed = fix.map_from_camera.position
        self._health.has_tracked = self._is_fixed = self._has_matched = True
        self._unanswered, self._fix_problem = 0, ""

    def _place(self, tracks: Tracks, base_from_camera: Pose | None) -> str:
        if base_from_camera is None:
            return self.last_refusal
        self._base_from_camera = base_from_camera
        self._camera = tracks.camera or self._camera
        try:
            if self._follow(tracks):
                self.used["frames"] += 1
                self._lone_fixes.forget()
                return ""
            why = TOO_FEW_TRACKS
            if self._window:
                self.refuse("too_few_tracks", why)
        except SolveError:
            self._window, why = None, "the bundle adjustment failed"
            self.refuse("adjustment_failed", why)
        if tracks.camera is None or len(tracks.ids) < LEAST_TRACKS:
            return why
        self._restart(tracks, tracks.camera)
        return "visual odometry is starting"

    def _follow(self, tracks: Tracks) -> bool:
        """Visual odometry for one frame, and bundle adjustment if it makes a keyframe."""
        window = self._window
        if window is None:
            return False
        if self._is_fresh and self._scale_source == "guess":
            self._scale_by_velocity(window, tracks)
        located = window.locate(tracks, self._coaster.predict(tracks.stamp)[0] @ self._base_from_camera)
        if located is None:
            return False
        pose, covariance = located
        before = window.keyframe.pose @ self._keyframe_from_last @ self._last_mount.inverse()
        step = before.inverse() @ pose @ self._base_from_camera.inverse()
        seconds = max(tracks.stamp - self._last_stamp, 1) / NANOSECONDS
        self._coaster.set_twist(tracks.stamp, seconds, step, np.sqrt(np.trace(covariance[:3, :3])))
        self._is_fresh, self._frames_since_keyframe = False, self._frames_since_keyframe + 1
        if window.wants_keyframe(tracks, pose) or self._is_keyframe_overdue(tracks.stamp - window.keyframe.stamp):
            self._frames_since_keyframe = 0
            window.add_keyframe(tracks, pose, self._as_seen(self._beam(tracks.stamp)))
            self.used["keyframes"] += 1
            pose, covariance = window.keyframe.pose, np.zeros((6, 6))
        self._last_stamp, self._last_covariance, self._last_mount = tracks.stamp, covariance, self._base_from_camera
        self._keyframe_from_last = window.keyframe.pose.inverse() @ pose
        self._update_coaster()
        return True

    def _scale_by_velocity(self, window: TerrainWindow, tracks: Tracks) -> None:
        travel = np.linalg.norm(self._coasted_camera(tracks.stamp)[0].position - window.keyframe.pose.position)
        speed_sigma = np.sqrt(self._coaster.twist_covariance(tracks.stamp)[0, 0])
        is_known = speed_sigma < heuristics.AERIAL_FIRST_SCALE_SIGMA * np.linalg.norm(self._coaster.twist[:3])
        if is_known and window.scale_to_travel(tracks, float(travel)):
            self._scale_source = "velocity"

    def _is_keyframe_overdue(self, age: int) -> bool:
        if self._config.keyframe_interval is not None:
            return age >= self._config.keyframe_interval * NANOSECONDS
        return age >= _KEYFRAME_SECONDS * NANOSECONDS and self._frames_since_keyframe >= _KEYFRAME_FRAMES

    def _coasted_camera(self, stamp: int) -> tuple[Pose, np.ndarray]:
        map_from_base, covariance = self._coaster.predict(stamp)
        pose = map_from_base @ self._base_from_camera
        return pose, carry_covariance(covariance, pose.position - map_from_base.position)

    def _restart(self, tracks: Tracks, camera: Pinhole) -> None:
        pose, covariance = self._coasted_camera(tracks.stamp)
        self._is_fresh, self._frames_since_keyframe, self._lone_fixes.awaited = True, 0, None
        # The last window's depth keeps the scale unbroken even where the DEM is wrong.
        depth = self._window.depth if self._window else self._ground.depth_below(camera, pose, covariance)
        beam = self._as_seen(self._beam(tracks.stamp))
        if not self._window:
            is_known = beam or (depth and np.sqrt(covariance[2, 2]) < heuristics.AERIAL_FIRST_SCALE_SIGMA * depth)
            self._scale_source = "ground" if is_known else "guess"
        depth = depth or self._config.scene_depth
        self._window = TerrainWindow(self._config, self._ground, tracks, pose, covariance, beam, depth, self)
        self._last_stamp, self._last_mount = tracks.stamp, self._base_from_camera
        self._keyframe_from_last = Pose.identity()
        self._last_covariance = np.zeros((6, 6))
        self._is_fixed = False
        self.used["keyframes"] += 1

    def _overrule_estimate(self, fix: TerrainFix) -> None:
        """Strong fixes that keep disagreeing show that the estimate is wrong: widen it to take them in."""
        self._inconsistent_fixes += 1
        if self._window and self._inconsistent_fixes >= _OVERRULING_FIXES:
            pose, covariance = self._coaster.predict(self._last_stamp)
            gap = self._window.keyframe.pose.step_to(fix.map_from_camera).reshape(2, 3)
            self._coaster.set_pose(self._last_stamp, pose, covariance + np.diag(np.repeat((gap**2).sum(axis=1), 3)))
            self._window, self._inconsistent_fixes = None, 0

    def _update_coaster(self) -> None:
        assert self._window is not None
        camera = self._window.keyframe.pose @ self._keyframe_from_last
        base = camera @ self._last_mount.inverse()
        covariance = self._window.covariance_at(camera, self._last_covariance)
        self._coaster.set_pose(self._last_stamp, base, carry_covariance(covariance, base.position - camera.position))

    def _further_outputs(self, tracks: Tracks, estimate: Estimate, is_mounted: bool) -> list[object]:
        stamp, window = tracks.stamp, self._window
        is_untracked = is_mounted and tracks.camera and len(tracks.ids) < LEAST_TRACKS
        if is_untracked and self._config.use_terrain and self._lone_fixes.is_due(stamp):
            self._awaited_mount = self._base_from_camera
            return [self._request(stamp, *self._coasted_camera(stamp))]
        if window is None or window.keyframe.stamp != stamp:
            return []
        outputs: list[object] = [Landmarks(stamp, *window.landmarks())]
        if self._config.use_terrain:
            outputs.append(self._request(stamp, window.keyframe.pose, window.covariance))
        return outputs

    def _request(self, stamp: int, pose: Pose, covariance: np.ndarray) -> FixRequest:
        beam, is_refused = self._beam(stamp), self._window is not None and self._window.refusing_ranges
        clearance = -pose.rotation[2] @ beam.hit if beam and not is_refused else np.nan
        if not beam and self._window and self._scale_source == "velocity":
            clearance = self._window.clearance
        self._unanswered += 1
        self._requests += 1
        self.used["requests"] += 1
        if self._camera:
            self._exposures = dict(list(self._exposures.items())[-self._config.window :])
            self._exposures[stamp] = Exposure(self._camera, self._camera_twist, beam)
        return FixRequest(stamp, pose, covariance + self._ground.shared_covariance(pose.position), float(clearance))

    def _as_seen(self, beam: Beam | None) -> Beam | None:
        """With the length that the stated camera would give it."""
        if beam is None:
            return None
        ratio, sigma = self._calibration.range_ratio
        return replace(beam, range=beam.range / ratio, sigma=np.hypot(beam.sigma, sigma * beam.range))

    @property
    def _camera_twist(self) -> np.ndarray:
        return (self._coaster.twist.reshape(2, 3) @ self._base_from_camera.rotation).ravel()

    def _pose_at(self, stamp: int) -> tuple[Pose, np.ndarray]:
        pose, covariance = self._coaster.predict(stamp)
        if self._window and self._camera:
            self._calibration.look(self._camera, pose @ self._base_from_camera, self._window.depth, self._camera_twist)
        # Away from a fix only ranges give the scale, and they all share one error.
        drift = np.pad(self._calibration.range_ratio[1] * (pose.position - self._last_fixed), (0, 3))
        return pose, covariance + self._ground.shared_covariance(pose.position) + np.outer(drift, drift)

    def _calibrated(self, state: NavigationState) -> NavigationState:
        return self._calibration.corrected(state, self._base_from_camera)

    def _condition(self, stamp: int, coasting_because: str) -> Condition:
        config, seconds, unaided, faults = self._config, self._coaster.seconds_coasted(stamp), "", []
        is_unfixed = config.use_terrain and not self._is_fixed
        is_too_low = self._is_too_low and self._is_fixed
        is_overdue = self._unanswered > config.fix_patience and not is_too_low
        if coasting_because:
            unaided = f"coasting{' from the last terrain fix' * self._lone_fixes.has_placed}: {coasting_because}"
        elif is_overdue or (is_unfixed and self._health.has_tracked):
            faults.append(f"visual odometry only: {self._fix_problem or 'no terrain fix has arrived'}")
        elif is_unfixed:
            unaided = "waiting for the first terrain fix"
        if not self._has_matched and self._requests > config.fix_patience and self._is_unmatched:
            faults.append(NEVER_MATCHED)
        tracking = "visual odometry held to the map" if config.use_terrain else "visual odometry, as configured"
        if is_too_low:
            tracking = "visual odometry, below the map's resolution"
        lost = f"coasting for {seconds:.0f} s: {coasting_because}" if seconds > config.lost_after else ""
        return Condition(tracking, lost, unaided, faults)
