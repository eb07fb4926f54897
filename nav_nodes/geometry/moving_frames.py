"""Sensors on gimbals and masts: the links of the frame tree that change, and where they were at a stamp."""

import bisect
import statistics
from collections import defaultdict, deque
from dataclasses import dataclass

import numpy as np

from nav_nodes.geometry.frames import FrameTree, StaticFrames, StaticTransform
from nav_nodes.geometry.pose import Pose

_SAMPLES_KEPT, _INTERVALS_KEPT, _MOST_JOINTS = 6000, 9, 8
_LONGEST_GAP, _FARTHEST_AHEAD = 5.0, 2.0  # of a link's usual period


@dataclass(frozen=True)
class MovingTransform:
    stamp: int
    parent: str
    child: str
    parent_from_child: Pose


class _History:
    """One link's recent samples. Of a stretch in which it stood still, only the two ends are kept."""

    def __init__(self) -> None:
        self.samples: deque[MovingTransform] = deque(maxlen=_SAMPLES_KEPT)
        self._intervals: deque[int] = deque(maxlen=_INTERVALS_KEPT)

    @property
    def _period(self) -> float:
        return statistics.median_low(self._intervals or [0])

    def add(self, sample: MovingTransform) -> None:
        samples = self.samples
        if samples and (
            sample.parent != samples[-1].parent or samples[-1].stamp - sample.stamp > _LONGEST_GAP * self._period
        ):  # another tree, or a clock that has jumped back
            samples.clear()
        if samples:
            if sample.stamp <= samples[-1].stamp:
                return
            self._intervals.append(sample.stamp - samples[-1].stamp)
        if len(samples) > 1 and _is_still(samples[-2], samples[-1]) and _is_still(samples[-1], sample):
            samples.pop()
        samples.append(sample)

    def at(self, stamp: int) -> Pose | None:
        """Between two samples, or a little beyond the ends, since a frame may overtake the sample that follows it."""
        samples, period = self.samples, self._period
        if max(samples[0].stamp - stamp, stamp - samples[-1].stamp) > _FARTHEST_AHEAD * period:
            return None
        row = min(bisect.bisect_left(samples, stamp, key=lambda sample: sample.stamp), len(samples) - 1)
        if samples[row].stamp == stamp:
            return samples[row].parent_from_child
        if len(samples) < 2:
            return None
        first, second = samples[max(row, 1) - 1], samples[max(row, 1)]
        if second.stamp - first.stamp > _LONGEST_GAP * period and not _is_still(first, second):
            return None
        pose, share = first.parent_from_child, (stamp - first.stamp) / (second.stamp - first.stamp)
        return pose.moved(share * pose.step_to(second.parent_from_child))


def _is_still(first: MovingTransform, second: MovingTransform) -> bool:
    one, other = first.parent_from_child, second.parent_from_child
    return np.array_equal(one.rotation, other.rotation) and np.array_equal(one.position, other.position)


class Frames:
    """A static tree, whose parts may be joined by links that move."""

    def __init__(self, static: StaticFrames | None = None) -> None:
        self._static = static or FrameTree()
        self._moving: dict[str, _History] = defaultdict(_History)
        self.needs_moving_links = False
        """Whether the static tree has ever lacked a transform that was asked for at a stamp."""

    def add(self, transform: StaticTransform | MovingTransform) -> None:
        if isinstance(transform, StaticTransform):
            self._static.add(transform)
        else:
            self._moving[transform.child].add(transform)

    def lookup(self, target: str, source: str, stamp: int | None = None) -> Pose | None:
        """`target_from_source`, or None while nothing joins the two. Without a stamp, only static links count."""
        if (fixed := self._static.lookup(target, source)) or stamp is None:
            return fixed
        self.needs_moving_links = True
        if not (joints := self.joints(target, source)):
            return None
        pose, frame = Pose.identity(), source
        for child in joints:
            history = self._moving[child]
            moved, held = history.at(stamp), self._static.lookup(child, frame)
            if not (moved and held):
                return None
            pose, frame = moved @ held @ pose, history.samples[-1].parent
        return (rest := self._static.lookup(target, frame)) and rest @ pose

    def joints(self, target: str, source: str) -> list[str]:
        """The children of the moving links that lead from `source` up to `target`; none if there is no such way."""
        joints: list[str] = []
        while not self._static.lookup(target, source):
            child = next((child for child in self._moving if self._carries(child, source)), None)
            if child is None or len(joints) == _MOST_JOINTS:
                return []
            joints.append(child)
            source = self._moving[child].samples[-1].parent
        return joints

    def _carries(self, child: str, frame: str) -> bool:
        parent = self._moving[child].samples[-1].parent
        return bool(self._static.lookup(child, frame)) and not self._static.lookup(parent, frame)
