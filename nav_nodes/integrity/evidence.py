"""What the sensors said at the start of a flight, gathered for the cross-checks without any estimator's help."""

import bisect
from collections import deque
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from nav_nodes.geometry.camera import Pinhole
from nav_nodes.geometry.moving_frames import Frames
from nav_nodes.geometry.pose import Pose
from nav_nodes.geometry.two_view import TwoViewFit, TwoViews
from nav_nodes.sensors.measurements import Attitude, GroundRange, ImuSample, OdometryPose
from nav_nodes.stage import NANOSECONDS
from nav_nodes.vision.tracking import Tracks

_MOST_READINGS = 20_000  # of each kind
_LEAST_TRACKS, _MOST_TRACKS = 15, 100
_LEAST_FLOW = 4.0  # px between two views
_TRACK_SIGMA = 0.3  # px, besides the image's noise
_FREE_TURN_SIGMA = 1.0  # rad


@dataclass(frozen=True)
class ViewPair:
    sensor: str
    stamps: tuple[int, int]
    views: TwoViews
    base_from_camera: Pose

    @property
    def seconds(self) -> float:
        return (self.stamps[1] - self.stamps[0]) / NANOSECONDS

    @cached_property
    def solutions(self) -> list[TwoViewFit]:
        """The relative poses that fit with no prior on rotation. A planar scene has two, so two starts are tried."""
        return [self.views.fit(start, _FREE_TURN_SIGMA) for start in (np.eye(3), self.views.aligning_rotation())]


@dataclass
class Evidence:
    site: Any
    """The mission's parameters."""
    frames: Frames
    is_site_start: bool = True
    """Whether `site.initial` holds at the first stamp, which it does not after a checkpoint or a seed."""
    first_stamp: int | None = None
    cameras: dict[str, Pinhole] = field(default_factory=dict)
    pairs: list[ViewPair] = field(default_factory=list)
    samples: deque[ImuSample] = field(default_factory=lambda: deque(maxlen=_MOST_READINGS))
    ranges: deque[GroundRange] = field(default_factory=lambda: deque(maxlen=_MOST_READINGS))
    attitudes: deque[Attitude] = field(default_factory=lambda: deque(maxlen=_MOST_READINGS))
    odometry: deque[OdometryPose] = field(default_factory=lambda: deque(maxlen=_MOST_READINGS))
    _anchors: dict[str, Tracks] = field(default_factory=dict)

    def add(self, sensor: str, value: Any) -> None:
        self.first_stamp = value.stamp if self.first_stamp is None else min(self.first_stamp, value.stamp)
        kept: dict[type, deque[Any]] = {
            ImuSample: self.samples,
            GroundRange: self.ranges,
            Attitude: self.attitudes,
            OdometryPose: self.odometry,
        }
        if isinstance(value, Attitude) and self.site.star_tracker.reference != "map":
            return  # it says nothing of the map until the body's spin is known
        if isinstance(value, Tracks):
            self._add_tracks(sensor, value)
        if (readings := kept.get(type(value))) is None:
            return
        # The checks compare one sensor's readings with each other, so the first of each kind serves.
        if not readings or (value.frame_id == readings[0].frame_id and value.stamp > readings[-1].stamp):
            readings.append(value)

    def mount(self, frame_id: str, stamp: int | None = None) -> Pose | None:
        base = self.site.frames.base_frame
        return self.frames.lookup(base, frame_id or base, stamp)

    def seconds_in(self, stamp: int) -> float:
        assert self.first_stamp is not None
        return (stamp - self.first_stamp) / NANOSECONDS

    def attitude_at(self, stamp: int) -> np.ndarray | None:
        """The rotation of `map_from_base`, according to the star tracker."""
        pose = self._pose_at(self.attitudes, stamp)
        return pose.rotation if pose else None

    def odometry_step(self, start: int, end: int) -> Pose | None:
        before, after = (self._pose_at(self.odometry, stamp) for stamp in (start, end))
        return before and after and before.inverse() @ after

    def _pose_at(self, readings: deque[Any], stamp: int) -> Pose | None:
        """The pose of `base_link`, interpolated between two readings or extrapolated by up to half their interval."""
        after = min(bisect.bisect_left(readings, stamp, key=lambda reading: reading.stamp), len(readings) - 1)
        if after < 0 or not (mount := self.mount(readings[after].frame_id)):
            return None
        if readings[after].stamp == stamp:
            return _pose_of(readings[after]) @ mount.inverse()
        first, second = readings[max(after, 1) - 1], readings[min(max(after, 1), len(readings) - 1)]
        if first is second or abs((share := (stamp - first.stamp) / (second.stamp - first.stamp)) - 0.5) > 1:
            return None
        return _pose_of(first).moved(share * _pose_of(first).step_to(_pose_of(second))) @ mount.inverse()

    def _add_tracks(self, sensor: str, tracks: Tracks) -> None:
        if tracks.camera is None:
            return
        self.cameras[sensor], anchor = tracks.camera, self._anchors.setdefault(sensor, tracks)
        _, old, new = np.intersect1d(anchor.ids, tracks.ids, return_indices=True)
        earlier, mount = (self.mount(tracks.frame_id, each.stamp) for each in (anchor, tracks))
        if len(old) >= _LEAST_TRACKS and anchor.camera and earlier and mount:
            if np.median(np.linalg.norm(tracks.pixels[new] - anchor.pixels[old], axis=1)) < _LEAST_FLOW:
                return
            some = np.linspace(0, len(old) - 1, min(len(old), _MOST_TRACKS)).astype(int)
            rays = anchor.camera.rays(anchor.pixels[old[some]]), tracks.camera.rays(tracks.pixels[new[some]])
            first, second = (each / np.linalg.norm(each, axis=1, keepdims=True) for each in rays)
            first = first @ earlier.rotation.T @ mount.rotation  # so that a gimbal's turn is not the vehicle's
            views = TwoViews(first, second, np.hypot(_TRACK_SIGMA, np.median(tracks.sigmas)) / tracks.camera.fx)
            if tracks.stamp > anchor.stamp:
                self.pairs.append(ViewPair(sensor, (anchor.stamp, tracks.stamp), views, mount))
        self._anchors[sensor] = tracks


def _pose_of(reading: Attitude | OdometryPose) -> Pose:
    return Pose(reading.map_from_sensor, np.zeros(3)) if isinstance(reading, Attitude) else reading.odom_from_frame
