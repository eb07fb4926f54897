"""The stereo stage: pairs frames, and gives a disparity image for each, blank if need be."""

from functools import partial

import numpy as np

from nav_nodes.errors import InputError
from nav_nodes.geometry.frames import StaticTransform
from nav_nodes.geometry.moving_frames import Frames
from nav_nodes.sensors.measurements import Frame, Picture
from nav_nodes.stage import EndOfInput, OnDemand, Stage
from nav_nodes.vision.drawing import draw_frame
from nav_nodes.vision.masks import MASKED, grown
from nav_nodes.vision.stereo.disparity import Cloud, Disparity, RectifiedPair, RectifiedRig
from nav_nodes.vision.stereo.matching import CLEANUP_RANGE, StereoConfig, match, remove_far_noise
from nav_nodes.vision.stereo.pairs import LEFT, RIGHT, FramePairs, Lone
from nav_nodes.vision.stereo.rectification import Rectifier, rig_geometry
from nav_nodes.vision.stereo.size import RigSize

_CLOUD_STRIDE = 2
_MASK_MARGIN = 8  # px; half of the widest window that a match uses


class Stereo(Stage):
    def __init__(self, config: StereoConfig, frames: Frames, size: RigSize | None = None) -> None:
        super().__init__()
        self._matched = 0
        self._config, self._frames, self._size = config, frames, size or RigSize()
        self._pairs = FramePairs(self, config.pairing_tolerance)
        self._rectifier: Rectifier | None = None
        self._rig_key: object = None
        self._last_stamp = -1

    def on_transform(self, transform: StaticTransform) -> list[object]:
        self._frames.add(transform)
        return []

    def on_left(self, frame: Frame) -> list[object]:
        return self._add(LEFT, frame)

    def on_right(self, frame: Frame) -> list[object]:
        return self._add(RIGHT, frame)

    def on_end(self, _: EndOfInput) -> list[object]:
        return self._unpaired(self._pairs.give_up())

    def _add(self, side: int, frame: Frame) -> list[object]:
        lone, pair = self._pairs.add(side, frame)
        outputs = self._unpaired(lone)
        if pair is None or pair[0].stamp <= self._last_stamp:
            return outputs
        self._last_stamp = pair[0].stamp
        try:
            return outputs + self._match(*pair)
        except InputError as error:
            self.refuse("pair_unusable", str(error))
            return outputs + _blank(pair[0])

    def _unpaired(self, lone: Lone) -> list[object]:
        outputs: list[object] = []
        for _, frame in lone:
            if frame.stamp > self._last_stamp:
                self._last_stamp = frame.stamp
                outputs += _blank(frame)
        return outputs

    def _match(self, left: Frame, right: Frame) -> list[object]:
        if left.image is None or right.image is None or left.camera is None or right.camera is None:
            raise InputError("one of the pair's images is unusable")
        geometry = rig_geometry(self._frames, left, right)
        key = left.camera, right.camera, geometry.rotation.tobytes(), geometry.position.tobytes()
        if self._rectifier is None or key != self._rig_key:
            self._rectifier, self._rig_key = Rectifier(left.camera, right.camera, geometry), key
        config, rig = self._config, self._rectifier.rig
        scale = self._size.scale(left.frame_id, rig.baseline)
        check = config.realign_every and self._matched % config.realign_every == 0
        for attempts_left in (2, 1, 0):
            images = self._rectifier.apply(left.image, right.image)
            values = match(images[0], images[1], rig.focal_baseline, config, scale)
            if not (check and attempts_left and self._rectifier.realign(images[0], images[1], values)):
                break
            self.used["realignments"] += 1
        if min(left.image.min(), right.image.min()) == MASKED:
            masks = ((image == MASKED) * np.uint8(255) for image in (left.image, right.image))
            _clear_masked(values, *self._rectifier.apply(*masks))
        remove_far_noise(values, rig.focal_baseline / max(CLEANUP_RANGE.of(config.cleanup_range, scale), 1e-9))
        self._matched += 1
        self.used["pairs"] += 1
        cloud = OnDemand(Cloud, partial(_cloud, left, images[0], values, rig))
        picture = OnDemand(Picture, partial(draw_frame, left, "left camera, enhanced"))
        disparity = Disparity(left.stamp, left.frame_id, values, rig)
        return [disparity, cloud, picture, RectifiedPair(disparity, *images)]


def _blank(frame: Frame) -> list[object]:
    disparity = Disparity(frame.stamp, frame.frame_id)
    return [disparity, RectifiedPair(disparity)]


def _clear_masked(values: np.ndarray, left: np.ndarray, right: np.ndarray) -> None:
    """Makes a hole of each match that touches either rectified mask, since the masks' outlines match each other."""
    rows, columns = np.indices(values.shape)
    partners = np.rint(columns - values).astype(int).clip(0, values.shape[1] - 1)
    values[grown(left > 0, _MASK_MARGIN) | grown(right > 0, _MASK_MARGIN)[rows, partners]] = -1


def _cloud(left: Frame, image: np.ndarray, values: np.ndarray, rig: RectifiedRig) -> Cloud:
    rows, columns = (_CLOUD_STRIDE * axis for axis in np.nonzero(values[::_CLOUD_STRIDE, ::_CLOUD_STRIDE] > 1))
    points = rig.points(np.column_stack([columns, rows]), values[rows, columns])
    return Cloud(left.stamp, left.frame_id, points, image[rows, columns])
