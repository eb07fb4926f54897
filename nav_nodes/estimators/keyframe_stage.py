"""The stage round a keyframe estimator, for a camera with no IMU: the helicopter's and the small body's."""

from abc import ABC, abstractmethod
from collections import deque
from dataclasses import dataclass, field
from typing import ClassVar, Protocol

import numpy as np

from nav_nodes.aids.range.facet import Beam
from nav_nodes.filter.mounts import MountedStage
from nav_nodes.geometry.moving_frames import Frames
from nav_nodes.geometry.pose import Pose
from nav_nodes.matrices import block_diagonal
from nav_nodes.navigation.estimate import Estimate
from nav_nodes.navigation.state import NavigationState
from nav_nodes.navigation.status import Health, SensorHealth
from nav_nodes.sensors.measurements import GroundRange
from nav_nodes.stage import NANOSECONDS
from nav_nodes.vision.tracking import Tracks

TOO_FEW_TRACKS = "too few features are being tracked"
_MOST_RANGES = 256


class CoastingModel(Protocol):
    twist: np.ndarray
    """Along the axes of `base_link`."""

    def start_clock(self, stamp: int) -> None: ...

    def twist_covariance(self, stamp: int) -> np.ndarray: ...


@dataclass
class Condition:
    """The reasons that `Health.judge` takes."""

    tracking: str
    lost: str = ""
    unaided: str = ""
    faults: list[str] = field(default_factory=list)


class KeyframeStage(MountedStage, ABC):
    """It gathers each frame's mount and range, has the estimator place the frame, and gives the row."""

    most_range_travel: ClassVar[float]
    """As a share of a range: one that was taken further than this from a frame is not carried to it."""
    stale_range_label: ClassVar[str]

    def __init__(self, motion: CoastingModel, frame: str, frames: Frames, base_frame: str) -> None:
        super().__init__(frames, base_frame)
        self._coasting, self._frame = motion, frame
        self._ranges: deque[GroundRange] = deque(maxlen=_MOST_RANGES)
        self._altimeter = SensorHealth("the altimeter has stopped giving valid ranges")
        self._health = Health(self._altimeter)
        self._base_from_camera = Pose.identity()
        """In the newest frame whose mount was known."""

    def on_range(self, reading: GroundRange) -> list[object]:
        self._coasting.start_clock(reading.stamp)
        self._altimeter.heard(reading.stamp)
        self._ranges.append(reading)
        return []

    def on_tracks(self, tracks: Tracks) -> list[object]:
        self._coasting.start_clock(tracks.stamp)
        mount = self.mount(tracks.frame_id, tracks.stamp)
        unmounted = "" if mount else self.last_refusal
        problem = self._place(tracks, mount)
        estimate = self._estimate(tracks.stamp, unmounted or problem)
        return [estimate, *self._further_outputs(tracks, estimate, is_mounted=mount is not None)]

    @abstractmethod
    def _place(self, tracks: Tracks, base_from_camera: Pose | None) -> str:
        """Returns why the frame could only be coasted through, if it could."""

    @abstractmethod
    def _pose_at(self, stamp: int) -> tuple[Pose, np.ndarray]:
        """Of `base_link`, with its covariance, as the stated calibration has it."""

    @abstractmethod
    def _calibrated(self, state: NavigationState) -> NavigationState:
        """With what the sensors' errors do to it."""

    @abstractmethod
    def _condition(self, stamp: int, coasting_because: str) -> Condition: ...

    @abstractmethod
    def _further_outputs(self, tracks: Tracks, estimate: Estimate, is_mounted: bool) -> list[object]: ...

    def _map_from_odom(self, map_from_base: Pose) -> tuple[str, Pose] | None:
        return None

    def _beam(self, stamp: int) -> Beam | None:
        """The newest range up to that stamp, carried into the camera's frame then."""
        reading = next((each for each in reversed(self._ranges) if each.stamp <= stamp), None)
        if reading is None or not (mount := self.mount(reading.frame_id, reading.stamp)):
            return None
        seconds = (reading.stamp - stamp) / NANOSECONDS
        step = self._coasting.twist * seconds
        sigma = np.hypot(reading.sigma, seconds * np.sqrt(self._coasting.twist_covariance(stamp)[2, 2]))
        if np.linalg.norm(step[:3]) + sigma - reading.sigma > self.most_range_travel * reading.range:
            self.refuse(self.stale_range_label, "the vehicle moved too far between a range and the next frame")
            return None
        return Beam.seen_from(self._base_from_camera, step, mount, reading.range, sigma)

    def _estimate(self, stamp: int, coasting_because: str) -> Estimate:
        pose, covariance = self._pose_at(stamp)
        covariance = block_diagonal(covariance, self._coasting.twist_covariance(stamp))
        state = self._calibrated(NavigationState.of_twist(self._frame, stamp, pose, self._coasting.twist, covariance))
        now = self._condition(stamp, coasting_because)
        status, reason = self._health.judge(stamp, now.tracking, lost=now.lost, unaided=now.unaided, faults=now.faults)
        return Estimate.of(state, status, reason, self._map_from_odom(state.pose))
