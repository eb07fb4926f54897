"""The tracking stage of a camera that has a stereo partner: its tracks, each also sought in the partner's frame."""

from dataclasses import replace

import numpy as np

from nav_nodes.errors import InputError
from nav_nodes.geometry.frames import StaticTransform
from nav_nodes.geometry.moving_frames import Frames
from nav_nodes.rows import is_in
from nav_nodes.sensors.measurements import Frame
from nav_nodes.stage import EndOfInput
from nav_nodes.vision.masks import MASKED
from nav_nodes.vision.stereo.consensus import stray_tracks
from nav_nodes.vision.stereo.pairs import LEFT, RIGHT, FramePairs, Lone
from nav_nodes.vision.stereo.rectification import check_apart, rig_geometry
from nav_nodes.vision.stereo.sparse import find_in_second
from nav_nodes.vision.tracking import FeatureTracker, StereoMatches, StereoTracks, TrackingConfig, Tracks

_UNMATCHED = "few tracks are found: the scene is too near, the rig miscalibrated, or the pair not exposed at once"


class StereoTracker(FeatureTracker):
    tracks_type = StereoTracks

    def __init__(self, config: TrackingConfig, frames: Frames) -> None:
        super().__init__(config)
        self._frames, self._pairs = frames, FramePairs(self)
        self._last: Tracks | None = None
        self._has_partner = True
        """False while the partner is silent, so that no frame waits for it."""

    def on_transform(self, transform: StaticTransform) -> list[object]:
        self._frames.add(transform)
        return []

    def on_frame(self, frame: Frame) -> list[object]:
        return self._add(LEFT, frame) if self._has_partner else super().on_frame(frame)

    def on_partner(self, frame: Frame) -> list[object]:
        self._has_partner = True
        return self._add(RIGHT, frame)

    def on_end(self, _: EndOfInput) -> list[object]:
        return self._alone(self._pairs.give_up())

    def _add(self, side: int, frame: Frame) -> list[object]:
        lone, pair = self._pairs.add(side, frame)
        if not pair:
            if side == LEFT and lone and lone[-1][0] == LEFT:
                self._has_partner, lone = False, lone + self._pairs.give_up()
            return self._alone(lone)
        earlier = self._alone(lone)
        tracks, *pictures = super().on_frame(pair[LEFT])
        assert isinstance(tracks, Tracks)
        if self._last and len(stray := stray_tracks(self._last, tracks)):
            self.end_tracks(stray)
            self.refused["track_stray"] += len(stray)
            tracks = tracks.only(np.flatnonzero(~is_in(tracks.ids, stray)))
        try:
            tracks = replace(tracks, stereo=self._match(tracks, *pair))
        except InputError as error:
            self.refuse("pair_unusable", str(error))
        self._last = tracks
        return [*earlier, tracks, *pictures]

    def _alone(self, lone: Lone) -> list[object]:
        return [output for side, frame in lone if side == LEFT for output in FeatureTracker.on_frame(self, frame)]

    def _match(self, tracks: Tracks, first: Frame, second: Frame) -> StereoMatches:
        if first.image is None or second.image is None or first.camera is None or second.camera is None:
            raise InputError("one of the pair's images is unusable")
        check_apart(rig := rig_geometry(self._frames, first, second))
        images, cameras = (first.image, second.image), (first.camera, second.camera)
        rows, found = find_in_second(images, cameras, rig, tracks.pixels, self._config.min_correlation)
        clear = second.image[tuple(np.rint(found.pixels[:, ::-1]).astype(int).T)] != MASKED
        if len(rows):
            self.used["pairs"] += 1
        else:
            self.refuse("pair_unmatched", _UNMATCHED)
        self.used["stereo_matches"] += int(clear.sum())
        return StereoMatches(second.camera, rig, tracks.ids[rows[clear]], found.pixels[clear], found.sigmas[clear])
