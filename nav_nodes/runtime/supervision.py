"""What every mission's estimator needs round it: restarts, sound outputs, one clock, and a look at its cameras."""

import logging
from dataclasses import replace
from functools import cached_property
from typing import Any

from nav_nodes.geometry.moving_frames import Frames
from nav_nodes.integrity.evidence import Evidence
from nav_nodes.integrity.examiner import Examiner
from nav_nodes.integrity.monitor import IntegrityMonitor
from nav_nodes.missions.common import SENSOR_ERRORS
from nav_nodes.missions.table import END_OF_INPUT, StageEntry, Topic
from nav_nodes.navigation.calibration import sensor_errors
from nav_nodes.navigation.estimate import Estimate
from nav_nodes.navigation.state import MOTION_BLOCKS, NavigationState
from nav_nodes.navigation.status import Status, with_faults
from nav_nodes.runtime import recovery
from nav_nodes.runtime.running import IsHeard, Outputs, RunningStage
from nav_nodes.sensors.measurements import OdometryPose, PoseSeed
from nav_nodes.stage import NANOSECONDS, EndOfInput
from nav_nodes.timing.timeline import OTHER_CLOCK
from nav_nodes.vision.stereo.rims import RimPoints
from nav_nodes.vision.tracking import StereoTracks, Tracks
from nav_nodes.world.body import off_nadir_deg

ROW_KINDS = (Tracks, StereoTracks, RimPoints)
"""What an estimator gets for each frame, and answers with a row."""
INTEGRITY = "integrity"
"""The subject of the monitor's warning."""
_START_CLOCK = "clock of the start"
_LONGEST_OVERLAP = 5 * NANOSECONDS  # a message from before the last estimate may still be on its way
_SAME_STAMP = 1000  # ns; seconds since 1970 are rounded to a quarter of this
_NEAR_THE_START = 0.2  # of the time flown
_log = logging.getLogger(__name__)


def start_stage(entry: StageEntry, parameters: Any, frames: Frames) -> RunningStage:
    return (RunningEstimator if entry.navigation else RunningStage)(entry, parameters, frames)


class RunningEstimator(RunningStage):
    def __init__(self, entry: StageEntry, parameters: Any, frames: Frames) -> None:
        super().__init__(entry, parameters, frames)
        assert entry.navigation
        self._navigation = entry.navigation
        self.last: Estimate | None = None
        """The newest sound estimate."""
        self._resuming, self._resumed_at = False, 0
        self._frame_stamp: int | None = None
        self._first_stamp: int | None = None
        self._camera: Topic | None = None
        self._cameras: set[str] = set()
        self.start_stamp: int | None = None
        """The first stamp that it heard, if it took the site's start to hold then."""
        self._is_at_site_start = True
        """Whether the stage still holds the site's initial state, which has not yet been tied to a stamp."""
        self._new_monitor(is_site_start=True)

    def reset(self) -> None:
        super().reset()
        self._resumed_at, self._is_at_site_start = 0, True
        self.last, self._resuming, self._frame_stamp, self._first_stamp = None, False, None, None
        self._new_monitor(is_site_start=True)

    def reconfigure(self, parameters: Any) -> None:
        priors = self._navigation.error_priors
        is_recalibrated = parameters.sensors != self.parameters.sensors or priors(parameters) != priors(self.parameters)
        super().reconfigure(parameters)
        self.__dict__.pop("_gap", None)
        if self.last and is_recalibrated:  # what it has learned of its sensors was relative to the old values
            self.last = replace(self.last, joint=self._state_of(self.last).only(*MOTION_BLOCKS), verdict=None)
        self._resume_from_last()
        self._new_monitor(is_site_start=self.last is None)

    def _new_monitor(self, is_site_start: bool) -> None:
        navigation, parameters = self._navigation, self.parameters
        examiner = Examiner(navigation.checks, Evidence(parameters, self._frames, is_site_start))
        priors, walks = navigation.error_priors(parameters), navigation.random_walks(parameters)
        self.monitor = IntegrityMonitor(navigation.watches, priors, walks, examiner)

    def resume(self, estimate: Estimate | None) -> None:
        """The gap is known when the next stamp comes."""
        self.last, self._resuming = estimate, estimate is not None

    def _resume_from_last(self) -> None:
        """After the stage has been rebuilt: continues from the last estimate, or from the site's start if none."""
        self.resume(self.last)
        self._is_at_site_start = self.last is None

    def _call(self, topic: Topic, value: object, is_heard: IsHeard) -> Outputs:
        if isinstance(value, PoseSeed):
            value = recovery.seed_in_map(value, self.parameters)
            self._is_at_site_start = False
            self._new_monitor(is_site_start=False)
        if isinstance(value, PoseSeed) and not self.entry.handler(self.stage, topic):
            now = (self.last or self.parameters.initial).state_in(self.parameters.frames.map)
            self._rebuild(self.parameters, recovery.seeded(now, value))
            self.last, self._resuming = None, False
            self.stage.used["seeds"] += 1
            return []
        if (stamp := getattr(value, "stamp", None)) is not None:
            if not self._on_our_clock(topic, stamp):
                return []
            if self._resuming and self.last:
                if self.last.odom and not isinstance(value, (OdometryPose, *ROW_KINDS)):
                    return []  # odometry will tell the gap better
                self._resume_at(self.last, stamp, value)
            if self._is_at_site_start:
                self._start_at(stamp)
            if isinstance(value, ROW_KINDS) and stamp < self._resumed_at:
                self.refuse("frame_before_restart")
                return []
            self.monitor.examiner.hear(topic.sensor, value, isinstance(value, ROW_KINDS))
        outputs = super()._call(topic, value, is_heard)
        self.monitor.hear(self.stage.innovations)
        self.stage.innovations.clear()
        if isinstance(value, ROW_KINDS):
            self._check_camera_direction(value.frame_id, value.stamp)
        for row, (output, estimate) in enumerate(outputs):
            if isinstance(estimate, Estimate):
                if not estimate.is_sound:
                    self.refuse("estimate_unsound", "the estimate was not finite and positive, and was dropped")
                    return outputs[:row] + self._restart(estimate.stamp if output.kind is Estimate else None)
                self.last = estimate = self._monitored(estimate)
                outputs[row] = output, self._with_clock_warnings(estimate)
        outputs += self._start_again_if_contradicted()
        return outputs + self._sensor_errors(outputs, is_heard)

    def _monitored(self, estimate: Estimate) -> Estimate:
        if type(estimate) is not Estimate:
            return self.monitor.judged(estimate)
        estimate = self.monitor.judge_row(estimate, self._state_of(estimate))
        if faults := self.monitor.faults:
            self.stage.warn(INTEGRITY, "; ".join(faults))
        else:
            self.stage.warnings.pop(INTEGRITY, None)
        return estimate

    def _start_again_if_contradicted(self) -> Outputs:
        """Returns rows for the frames that the estimator was still holding."""
        if not ((state := self.monitor.restart) and self.last):
            return []
        self.monitor.restart, reason = None, "; ".join(self.monitor.faults)
        held = self.entry.handler(self.stage, END_OF_INPUT)(EndOfInput()) if END_OF_INPUT in self.entry.inputs else []
        self.stage.innovations.clear()
        self.refuse("estimate_contradicted", reason)
        self.resume(Estimate.of(state, Status.LOST, reason, self.last.odom))
        states = (self._gap.carried(state, row.stamp) for row in held if type(row) is Estimate)
        return [(self._topics[Estimate], Estimate.of(each, Status.LOST, reason)) for each in states]

    def _sensor_errors(self, outputs: Outputs, is_heard: IsHeard) -> Outputs:
        rows = [value for _, value in outputs if type(value) is Estimate]
        if not (rows and is_heard(SENSOR_ERRORS) and (priors := self._navigation.error_priors(self.parameters))):
            return []
        return [(SENSOR_ERRORS, sensor_errors(self._state_of(row), priors)) for row in rows]

    def _jumped_back(self, stamp: int) -> None:
        """Only a jump to near the first stamp is a bag that loops. In flight, the site's start would be far wrong."""
        last, first = self.last, self._first_stamp
        super()._jumped_back(stamp)
        if last and first is not None and stamp - first > _NEAR_THE_START * (last.stamp - first):
            restamped = Estimate.of(self._gap.restamped(self._state_of(last), stamp), last.status, last.reason)
            self.resume(replace(restamped, verdict=last.verdict))
            self._first_stamp = first

    @cached_property
    def _gap(self) -> recovery.GapModel:
        """Kept, since making one may read a gravity field and kernels."""
        return recovery.GapModel.of(self._navigation, self.parameters)

    def _state_of(self, estimate: Estimate) -> NavigationState:
        return estimate.state_in(self.parameters.frames.map)

    def _recover(self, topic: Topic, value: object) -> Outputs:
        return self._restart(value.stamp if isinstance(value, ROW_KINDS) else None)

    def _restart(self, row_stamp: int | None) -> Outputs:
        """From the last sound estimate, which also stands in for a row that was lost."""
        self._rebuild(self.parameters)
        self._resume_from_last()
        if self.last is None or row_stamp is None:
            return []
        state = self._gap.carried(self._state_of(self.last), row_stamp)
        status = Status.LOST if self.last.status is Status.LOST else Status.DEGRADED
        row = Estimate.of(state, status, f"coasting: {self.stage.last_refusal}")
        return [(self._topics[Estimate], self.monitor.with_status(row))]

    def _resume_at(self, last: Estimate, stamp: int, value: object) -> None:
        self._resuming, state, frames = False, self._state_of(last), self.parameters.frames
        is_recent = -_LONGEST_OVERLAP < stamp - last.stamp < OTHER_CLOCK
        if not is_recent or state.frame not in ("", frames.map):
            self.last, why = None, f"is in the frame {state.frame!r}" if is_recent else "is from another time"
            self.stage.warn("checkpoint", f"the checkpoint {why}, so the site's start holds")
            return
        base, pose = frames.base_frame, None
        if (
            last.odom
            and isinstance(value, OdometryPose)
            and (mount := self._frames.lookup(base, value.frame_id or base))
        ):
            pose = last.odom[1] @ value.odom_from_frame @ mount.inverse()
        gap = self._gap
        state = gap.by_odometry(state, stamp, pose, self.parameters.odometry) if pose else gap.carried(state, stamp)
        self._start_from(replace(state, frame=frames.map), stamp)
        if last.verdict:
            self.monitor.inherit(last.verdict)
        self.stage.used["resumptions"] += 1

    def _start_at(self, stamp: int) -> None:
        """Carries the site's start from its own stamp to the first that is heard, which a late subscriber misses."""
        self._is_at_site_start, initial = False, self.parameters.initial
        self.stage.warnings.pop(_START_CLOCK, None)
        if initial.stamp is None:
            self.start_stamp = stamp
            return
        if abs(stamp - (given := round(initial.stamp * NANOSECONDS))) < _SAME_STAMP:
            return
        if abs(stamp - given) > OTHER_CLOCK:
            text = f"initial.stamp is {initial.stamp:.0f} but the sensors' clock says {stamp // NANOSECONDS}"
            self.stage.warn(_START_CLOCK, f"{text}, so the start is taken to hold now; correct or remove it")
            return
        start = replace(initial.state_in(self.parameters.frames.map), stamp=given)
        self._start_from(self._gap.carried(start, stamp), stamp)

    def _start_from(self, state: NavigationState, stamp: int) -> None:
        self._rebuild(self.parameters, state)
        self._resumed_at, self._is_at_site_start = stamp, False
        self.monitor.examiner.resumed()

    def _on_our_clock(self, topic: Topic, stamp: int) -> bool:
        """The first camera's clock is ours."""
        key = f"clock {topic.name}"
        if self._frame_stamp is None and topic.kind in ROW_KINDS:
            others = (self._timeline.newest(other.name) for other in self.entry.inputs)
            if any(other is not None and abs(other - stamp) > OTHER_CLOCK for other in others):
                self._rebuild(self.parameters)
                self._resume_from_last()
        elif (
            self._frame_stamp is not None and abs(stamp - self._frame_stamp) > OTHER_CLOCK and topic is not self._camera
        ):
            theirs, ours = stamp // NANOSECONDS, self._frame_stamp // NANOSECONDS
            remedy = "if one is simulated time, set use_sim_time on every driver"
            text = f"{topic.name} has the stamp {theirs} but the camera {ours}; {remedy}"
            self.stage.warn(key, text)
            self.refuse("clock_mismatch", text)
            return False
        self.stage.warnings.pop(key, None)
        if topic.kind in ROW_KINDS:
            self._frame_stamp, self._camera, self._first_stamp = stamp, topic, self._first_stamp or stamp
        return True

    def _with_clock_warnings(self, estimate: Estimate) -> Estimate:
        texts = [text for key, text in self.stage.warnings.items() if key.startswith("clock ")]
        status, reason = with_faults(estimate.status, estimate.reason, texts)
        return replace(estimate, status=status, reason=reason) if texts else estimate

    def _check_camera_direction(self, frame_id: str, stamp: int) -> None:
        base = self.parameters.frames.base_frame
        if frame_id in self._cameras or (mount := self._frames.lookup(base, frame_id, stamp)) is None:
            return
        self._cameras.add(frame_id)
        pose = self.last.map_from_base if self.last else self.parameters.initial.map_from_base
        angle = off_nadir_deg(self._navigation.body(self.parameters), pose @ mount)
        axis = ", ".join(f"{component + 0:.2f}" for component in mount.rotation[:, 2].round(2))
        text = f"{frame_id} looks along ({axis}) in {base}, {angle:.0f} degrees from straight down"
        if angle > self._navigation.widest_look_deg:
            self.stage.warn(
                f"camera {frame_id}", f"{text}, so it cannot see the ground; is that an optical frame, with z forward?"
            )
        else:
            _log.info("%s", text)
