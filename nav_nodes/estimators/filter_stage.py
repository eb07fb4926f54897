"""The stage round the filter: it puts readings in order, moves the filter to each, and gives a row for every frame."""

import itertools
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any, ClassVar, NamedTuple

import numpy as np

from nav_nodes.aids.aid import Aid
from nav_nodes.aids.fusion import Estimation, Fusion
from nav_nodes.aids.readings import ReadingFusion
from nav_nodes.filter.filter import Filter
from nav_nodes.filter.motion_model import MotionModel, UnseenMotion
from nav_nodes.filter.mounts import MountedStage
from nav_nodes.geometry.moving_frames import Frames
from nav_nodes.geometry.pose import Pose
from nav_nodes.motion.inertial import InertialMotion
from nav_nodes.motion.steps import Wheels
from nav_nodes.navigation.calibration import ErrorPriors
from nav_nodes.navigation.estimate import Estimate
from nav_nodes.navigation.state import NavigationState
from nav_nodes.navigation.status import Health, SensorHealth, Status
from nav_nodes.sensors.measurements import ImuSample
from nav_nodes.stage import NANOSECONDS, EndOfInput
from nav_nodes.timing.frame_order import FrameOrder
from nav_nodes.timing.ordering import StampOrder

_IMU = "imu"
_NEWEST_KEPT = 2  # of a sensor's readings before a frame, which give its rate there too


@dataclass(frozen=True)
class Vehicle:
    """Its sensors, by name, and what it starts from."""

    prior: NavigationState
    unseen: UnseenMotion
    frames: Frames
    base_frame: str
    cameras: Mapping[str, str] = field(default_factory=dict)
    """What reasons call each camera that has tracks."""
    partners: Mapping[str, str] = field(default_factory=dict)
    """The second camera of each that leads a stereo pair."""
    altimeters: tuple[str, ...] = ()
    wheels: tuple[Wheels, ...] = ()
    aids: Mapping[str, Aid] = field(default_factory=dict)


class Held(NamedTuple):
    sensor: str
    reading: Any
    take: Callable[[Any], None]


class FilterStage(MountedStage, ABC):
    """A preset chooses the motion model, adds its sensors' fusions, and says what a frame does and what a row holds."""

    late_frame_label: ClassVar[str] = "too_late"

    def __init__(
        self,
        vehicle: Vehicle,
        motion: MotionModel,
        frame_sources: Iterable[str],
        gate: float,
        frame_wait: float,
        camera_wait: float = 0.0,
    ) -> None:
        """Readings wait `frame_wait` seconds for a frame. With an IMU, a frame waits `camera_wait` for the others."""
        super().__init__(vehicle.frames, vehicle.base_frame)
        self._motion, self._prior, self._unseen = motion, vehicle.prior, vehicle.unseen
        self._readings: StampOrder[Held] = StampOrder(round(frame_wait * NANOSECONDS))
        self._frame_order = FrameOrder[tuple[str, Any]](frame_sources, round(camera_wait * NANOSECONDS))
        self._imu_health, self._imu_problem = SensorHealth("the IMU has stopped"), "waiting for the IMU"
        self._health = Health(self._imu_health)
        self._fusions: dict[str, Fusion] = {}
        self._last_taken: dict[str, int] = {}
        self._first_stamp: int | None = None
        self._last_row = -1
        self.estimation: Estimation | None = None
        for sensor, aid in vehicle.aids.items():
            self._add(ReadingFusion(sensor, self, aid, gate))

    def on_imu(self, sample: ImuSample) -> list[object]:
        overdue = self._readings.add(sample.stamp, Held(_IMU, sample, self._take_sample))
        outputs = self._fuse(self._frame_order.imu_reached(sample.stamp))
        self._take_all(overdue)
        return outputs

    def on_reading(self, sensor: str, reading: Any) -> list[object]:
        fusion = self._fusions[sensor]
        if reading := fusion.admit(reading):
            self._hold(Held(sensor, reading, partial(self._take_reading, fusion)), fusion.rank)
        return []

    def on_frame(self, sensor: str, frame: Any) -> list[object]:
        if isinstance(self._motion, InertialMotion):
            return self._fuse(self._frame_order.add(sensor, frame.stamp, (sensor, frame)))
        return self._fuse([(sensor, frame)])

    def on_end(self, _: EndOfInput) -> list[object]:
        return self._fuse(self._frame_order.take_all())

    @abstractmethod
    def _started(self, ekf: Filter) -> Estimation: ...

    @abstractmethod
    def _take_frame(self, estimation: Estimation, sensor: str, frame: Any, platform_from_camera: Pose) -> str:
        """Returns what kept the frame from the filter, if anything did."""

    @abstractmethod
    def _row(self, estimation: Estimation, state: NavigationState, problem: str) -> list[object]:
        """The estimate, and whatever goes with it."""

    def _missed_frame(self, sensor: str, stamp: int) -> None:
        """For a frame that could not be given to the filter."""

    def _after_row(self, estimation: Estimation, sensor: str, frame: Any) -> list[object]:
        """Further outputs for a frame that was fused."""
        return []

    @property
    def _inner_priors(self) -> ErrorPriors:
        return {name: block for fusion in self._fusions.values() for name, block in fusion.inner_priors.items()}

    def _add(self, fusion: Fusion) -> None:
        self._fusions[fusion.sensor] = fusion
        self._health.watch(fusion.health)

    def _hold(self, held: Held, rank: int) -> None:
        self._take_all(self._readings.add(held.reading.stamp, held, rank))

    def _fuse(self, frames: Iterable[tuple[str, Any]]) -> list[object]:
        outputs: list[object] = []
        for stamp, together in itertools.groupby(list(frames), key=lambda each: each[1].stamp):
            self._take_all(self._readings.take_until(stamp))
            self._reached(stamp)
            estimation = self.estimation
            if estimation and not self._motion.can_reach(estimation.ekf, stamp):
                self.refuse("stamp_implausible")
                continue
            problems, fused = [], []
            for sensor, frame in together:
                if (mount := self._predict_to(stamp, frame.frame_id, self.late_frame_label)) and estimation:
                    problems.append(self._take_frame(estimation, sensor, frame, mount))
                    fused.append((sensor, frame))
                else:
                    problems.append(self.last_refusal)
                    self._missed_frame(sensor, stamp)
            for fusion in self._fusions.values():
                fusion.after_frame()
            if stamp != self._last_row:
                self._last_row = stamp
                outputs += self._outputs(stamp, next(filter(None, problems), ""))
            for sensor, frame in fused:
                assert estimation
                outputs += self._after_row(estimation, sensor, frame)
        return outputs

    def _outputs(self, stamp: int, problem: str) -> list[object]:
        if not self.estimation:
            return [Estimate.of(self._prior_at(stamp), Status.INITIALIZING, problem)]
        state = self.estimation.ekf.navigation_state()
        return self._row(
            self.estimation, state if state.stamp == stamp else self._unseen.back_to(state, stamp), problem
        )

    def _prior_at(self, stamp: int) -> NavigationState:
        assert self._first_stamp is not None
        return self._unseen.carried(self._prior, stamp, (stamp - self._first_stamp) / NANOSECONDS)

    def _reached(self, stamp: int) -> None:
        """The prior holds at the first stamp. With an IMU the filter starts at the first sample, and otherwise now."""
        if self._first_stamp is None:
            self._first_stamp = stamp
        if not (self.estimation or isinstance(self._motion, InertialMotion)):
            self._start(stamp)

    def _start(self, stamp: int) -> None:
        self.estimation = self._started(Filter(self._motion, self._prior_at(stamp), self._inner_priors))

    def _take_all(self, held: Iterable[Held]) -> None:
        for each in self._thinned(list(held)) if self._motion.least_interval else held:
            self._reached(each.reading.stamp)
            each.take(each.reading)

    def _thinned(self, held: list[Held]) -> Iterable[Held]:
        """Without the readings that follow their sensor's last within the motion's `least_interval`."""
        later, interval = Counter(each.sensor for each in held), self._motion.least_interval * NANOSECONDS
        for each in held:
            later[each.sensor] -= 1
            last = self._last_taken.get(each.sensor)
            if last is None or later[each.sensor] < _NEWEST_KEPT or each.reading.stamp - last >= interval:
                self._last_taken[each.sensor] = each.reading.stamp
                yield each
            else:
                self.used["readings_redundant"] += 1

    def _take_sample(self, sample: ImuSample) -> None:
        motion = self._motion
        assert isinstance(motion, InertialMotion)
        self._imu_health.heard(sample.stamp)
        if self.estimation:
            self.used["imu_gaps_bridged"] += motion.strapdown.is_gap(sample.stamp - motion.strapdown.sample.stamp)
            motion.strapdown.add(sample)
            if self.estimation.initialiser:
                self.estimation.initialiser.add_sample(sample)
        elif mount := self.mount(sample.frame_id):
            motion.begin_with(sample, mount)
            self._start(sample.stamp)
        else:
            self._imu_problem = self.last_refusal

    def _take_reading(self, fusion: Fusion, reading: Any) -> None:
        if fusion.skips(reading) or not (mount := self._predict_to(reading.stamp, reading.frame_id)):
            return
        assert self.estimation
        try:
            fusion.add(self.estimation, reading, mount)
        except np.linalg.LinAlgError:
            self.refuse("update_unsound")

    def _predict_to(self, stamp: int, frame_id: str, late_label: str = "too_late") -> Pose | None:
        """Brings the filter up to a reading. Returns `platform_from_sensor`, or None if the reading is refused."""
        if not self.estimation:
            self.refuse("no_imu", self._imu_problem)
        elif stamp < self._motion.stamp(self.estimation.ekf):
            self.refuse(late_label, f"a reading from {frame_id} came too late to be used")
        elif not self._motion.can_reach(self.estimation.ekf, stamp):
            self.refuse("stamp_implausible")
        else:
            self.estimation.ekf.predict_to(stamp)
            return self._platform_from(frame_id, stamp)
        return None

    def _platform_from(self, frame_id: str, stamp: int) -> Pose | None:
        return (mount := self.mount(frame_id, stamp)) and self._motion.platform_from_base @ mount
