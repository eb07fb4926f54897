"""The visual odometry stage: for every stereo pair, the step since the last one that it could place, or why not."""

from dataclasses import dataclass, field
from functools import partial

import numpy as np

from nav_nodes.geometry.camera import Pinhole
from nav_nodes.geometry.pose import Pose
from nav_nodes.parameters import parameter
from nav_nodes.sensors.measurements import Frame, Picture
from nav_nodes.stage import OnDemand, Stage
from nav_nodes.vision.detectors import DescriptorMatching
from nav_nodes.vision.drawing import draw_flow, draw_frame
from nav_nodes.vision.odometry.keyframe import Keyframe, Match, View
from nav_nodes.vision.odometry.motion import LEAST_FEATURES
from nav_nodes.vision.stereo.disparity import RectifiedPair

_GOOD_SHARE, _LEAST_SHARE = 0.6, 0.25  # of the features in view: enough to look no further, and to be believed
_KEYFRAME_FLOW = 0.02  # of the image's width; until the features have moved this far, the keyframe stays
_STILL_FLOW = 1.0  # px
_KEYPOINTS = 1000
REFUSALS = {
    "no_ranges": "stereo gives no ranges",
    "too_few_features": "the ground shows too few features",
    "no_overlap": "the frames are too far apart",
}


@dataclass(frozen=True)
class VisualOdometryConfig:
    features: int = parameter(200, help="how many to look for in each pair", low=30, high=2000)
    min_correlation: float = parameter(0.7, help="how well a feature must match in each image", low=0, high=1)


@dataclass(frozen=True, eq=False)
class VisualStep:
    """The motion of the left camera's optical frame from `since` to `stamp`. With a refusal there is none."""

    stamp: int
    frame_id: str
    refusal: str = ""
    since: int = 0
    before_from_after: Pose = field(default_factory=Pose.identity)
    covariance: np.ndarray = field(default_factory=partial(np.zeros, (6, 6)))
    """What it adds to the error of the steps in a row. Steps from one keyframe share theirs, so rest adds none."""
    features: int = 0


@dataclass(frozen=True)
class _Placed:
    """A keyframe, and the last pair that was placed against it."""

    keyframe: Keyframe
    camera: Pinhole
    is_joined: bool
    """Whether a step led to that pair."""
    stamp: int
    pose: Pose = field(default_factory=Pose.identity)
    covariance: np.ndarray = field(default_factory=partial(np.zeros, (6, 6)))


class VisualOdometry(Stage):
    def __init__(self, config: VisualOdometryConfig) -> None:
        super().__init__()
        self._config, self._matcher = config, DescriptorMatching("orb", _KEYPOINTS)
        self._keyframes: list[_Placed] = []
        """That of the last pair that was placed. After a failure, the pair that failed is a second."""
        self._step = Pose.identity()

    def on_pair(self, pair: RectifiedPair) -> list[object]:
        disparity = pair.disparity
        if pair.left is None or pair.right is None or disparity.values is None or disparity.rig is None:
            return self._refused(pair, "no_ranges")
        view = View(disparity.rig, pair.left, pair.right, disparity.values)
        for placed in self._keyframes[::-1]:
            if placed.camera == view.rig.camera and (match := self._find(placed, view)):
                return self._stepped(pair, view, placed, match)
        is_first, fresh = not self._keyframes, self._keyframe(pair, view)
        if len(fresh.keyframe.observations) < 2 * LEAST_FEATURES:
            return self._refused(pair, "too_few_features")
        # If this pair alone is spoilt, the next one can still be joined to the last that was placed.
        self._keyframes = [*(each for each in self._keyframes[-1:] if each.is_joined), fresh]
        return (
            [VisualStep(pair.stamp, disparity.frame_id, "first_pair")]
            if is_first
            else self._refused(pair, "no_overlap")
        )

    def _refused(self, pair: RectifiedPair, reason: str) -> list[object]:
        self.refuse(reason, REFUSALS[reason])
        frame = Frame(pair.stamp, pair.disparity.frame_id, pair.left)
        picture = OnDemand(Picture, partial(draw_frame, frame, f"no step: {REFUSALS[reason]}"))
        return [VisualStep(frame.stamp, frame.frame_id, reason), *[picture] * (pair.left is not None)]

    def _keyframe(self, pair: RectifiedPair, view: View, is_joined: bool = False) -> _Placed:
        keyframe = Keyframe(view, self._config.features, self._config.min_correlation)
        return _Placed(keyframe, view.rig.camera, is_joined, pair.stamp)

    def _find(self, placed: _Placed, view: View) -> Match | None:
        guess = placed.pose @ self._step
        best = placed.keyframe.follow(view, guess)
        if not (best and best.share > _GOOD_SHARE):
            self.used["searches"] += 1
            others = placed.keyframe.search(view, self._matcher), best and placed.keyframe.follow(view, best.pose)
            best = max(filter(None, (best, *others)), key=lambda match: len(match.after), default=None)
        if not best and self._step.position.any():  # a vehicle keeps its speed better than its rate of turn
            best = placed.keyframe.search(view, self._matcher, guess)
        # The rover's shadow and its lamp's pattern stand still in the picture, so standing still needs a majority.
        return best if best and best.share > (0.5 if best.flow < _STILL_FLOW else _LEAST_SHARE) else None

    def _stepped(self, pair: RectifiedPair, view: View, placed: _Placed, match: Match) -> list[object]:
        self._step = placed.pose.inverse() @ match.pose
        covariance = match.motion.covariance
        added = covariance * max(1 - np.trace(np.linalg.solve(covariance, placed.covariance)) / 6, 0)
        left_from_rectified = Pose(view.rig.rectified_from_left.T, np.zeros(3))
        turn = np.kron(np.eye(2), left_from_rectified.rotation @ placed.pose.rotation.T)
        step = left_from_rectified @ self._step @ left_from_rectified.inverse()
        frame_id = pair.disparity.frame_id
        result = VisualStep(pair.stamp, frame_id, "", placed.stamp, step, turn @ added @ turn.T, len(match.after))
        if match.flow < _KEYFRAME_FLOW * view.rig.camera.width and match.share > _GOOD_SHARE:
            total = placed.covariance + added
            self._keyframes = [_Placed(placed.keyframe, placed.camera, True, pair.stamp, match.pose, total)]
        else:
            self._keyframes = [self._keyframe(pair, view, is_joined=True)]
        self.used["steps"] += 1
        draw = partial(draw_flow, Frame(pair.stamp, frame_id, view.left), match.before[:, :2], match.after[:, :2])
        return [result, OnDemand(Picture, draw)]
