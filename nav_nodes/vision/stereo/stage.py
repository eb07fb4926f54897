"""The stereo stage: pairs frames, and gives a disparity image for each, blank if need be."""

from functools import partial

import numpy as np

from nav_nodes.errors import InputError
from nav_nodes.geometry.frames import Frames, StaticTransform
from nav_nodes.sensors.measurements import Frame, Picture
from nav_nodes.sensors.pairing import Pairer
from nav_nodes.stage import NANOSECONDS, EndOfInput, OnDemand, Stage
from nav_nodes.vision.drawing import draw_frame
from nav_nodes.vision.stereo.disparity import Cloud, Disparity, RectifiedRig
from nav_nodes.vision.stereo.matching import StereoConfig, match, remove_far_noise
from nav_nodes.vision.stereo.rectification import Rectifier, rig_geometry

_FRAMES_HELD = 8
_LONGEST_WAIT = NANOSECONDS  # for a partner, by the stamps of later frames
_CLOUD_STRIDE = 2


class Stereo(Stage):
    def __init__(self, config: StereoConfig, frames: Frames) -> None:
        super().__init__()
        self._config, self._frames = config, frames
        self._pairer: Pairer[Frame] = Pairer(_FRAMES_HELD, round(config.pairing_tolerance * NANOSECONDS))
        self._rectifier: Rectifier | None = None
        self._rig_key: object = None
        self._last_stamp = -1

    def on_transform(self, transform: StaticTransform) -> list[object]:
        self._frames.add(transform)
        return []

    def on_left(self, frame: Frame) -> list[object]:
        return self._add(0, frame)

    def on_right(self, frame: Frame) -> list[object]:
        return self._add(1, frame)

    def on_end(self, _: EndOfInput) -> list[object]:
        return self._unpaired(self._pairer.give_up(before=None))

    def _add(self, side: int, frame: Frame) -> list[object]:
        pair = self._pairer.add(side, frame.stamp, frame)
        wait = max(_LONGEST_WAIT, round(self._config.pairing_tolerance * NANOSECONDS))
        outputs = self._unpaired(self._pairer.give_up(before=frame.stamp - wait))
        if pair is None or pair[0].stamp <= self._last_stamp:
            return outputs
        self._last_stamp = pair[0].stamp
        try:
            return outputs + self._match(*pair)
        except InputError as error:
            self.refuse("pair_unusable", str(error))
            return [*outputs, Disparity(pair[0].stamp, pair[0].frame_id)]

    def _unpaired(self, frames: list[Frame]) -> list[object]:
        outputs: list[object] = []
        for frame in frames:
            self.refuse("frame_unpaired", f"{frame.frame_id} had no partner within {self._config.pairing_tolerance} s")
            if frame.stamp > self._last_stamp:
                self._last_stamp = frame.stamp
                outputs.append(Disparity(frame.stamp, frame.frame_id))
        return outputs

    def _match(self, left: Frame, right: Frame) -> list[object]:
        if left.image is None or right.image is None or left.camera is None or right.camera is None:
            raise InputError("one of the pair's images is unusable")
        geometry = rig_geometry(self._frames, left, right)
        key = left.camera, right.camera, geometry.rotation.tobytes(), geometry.position.tobytes()
        if self._rectifier is None or key != self._rig_key:
            self._rectifier, self._rig_key = Rectifier(left.camera, right.camera, geometry), key
        config, rig = self._config, self._rectifier.rig
        check = config.realign_every and self.used["pairs"] % config.realign_every == 0
        for attempts_left in (2, 1, 0):
            images = self._rectifier.apply(left.image, right.image)
            values = match(images[0], images[1], rig.focal_baseline, config)
            if not (check and attempts_left and self._rectifier.realign(images[0], images[1], values)):
                break
            self.used["realignments"] += 1
        remove_far_noise(values, rig.focal_baseline / max(config.cleanup_range, 1e-3))
        self.used["pairs"] += 1
        cloud = OnDemand(Cloud, partial(_cloud, left, images[0], values, rig))
        return [
            Disparity(left.stamp, left.frame_id, values, rig),
            cloud,
            OnDemand(Picture, partial(draw_frame, left, "left camera, enhanced")),
        ]


def _cloud(left: Frame, image: np.ndarray, values: np.ndarray, rig: RectifiedRig) -> Cloud:
    rows, columns = (_CLOUD_STRIDE * axis for axis in np.nonzero(values[::_CLOUD_STRIDE, ::_CLOUD_STRIDE] > 1))
    return Cloud(
        left.stamp,
        left.frame_id,
        rig.points(np.column_stack([columns, rows]), values[rows, columns]),
        image[rows, columns],
    )
