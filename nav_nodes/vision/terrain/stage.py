"""The phase correlation stage: answers each request with a fix or a refusal."""

from collections import OrderedDict
from dataclasses import replace
from functools import partial

import cv2
import numpy as np

from nav_nodes.sensors.measurements import Frame, Picture
from nav_nodes.stage import OnDemand, Stage
from nav_nodes.vision.drawing import GREEN, caption, to_colour
from nav_nodes.vision.terrain.fixes import EXPLANATIONS, FixRefusedError, FixRequest, TerrainFix
from nav_nodes.vision.terrain.matcher import TerrainMatcher
from nav_nodes.vision.terrain.refinement import Overlay
from nav_nodes.vision.terrain.relocalisation import Relocaliser
from nav_nodes.world.curvature import Curvature
from nav_nodes.world.reference_map import TerrainView

_FRAMES_KEPT, _NORTH_TRIALS = 64, 4
_PANEL_WIDTH = 400
_VIEW_CELLS = 200


class PhaseCorrelation(Stage):
    def __init__(
        self, matcher: TerrainMatcher, curvature: Curvature | None = None, other_north: TerrainMatcher | None = None
    ) -> None:
        """With `curvature`, the matcher takes the projection for flat, and only the ties' points need be exact.

        `other_north` has the Sun's azimuth in the other convention. It only explains refusals, and gives no fix.
        """
        super().__init__()
        self._matcher, self._relocaliser, self._curvature = matcher, Relocaliser(matcher), curvature
        self._frames: OrderedDict[int, Frame] = OrderedDict()
        self._has_matched = False
        self._early: FixRequest | None = None
        self._other_north, self._norths_tried, self._is_north_wrong = other_north, 0, False

    def on_frame(self, frame: Frame) -> list[object]:
        self._frames[frame.stamp] = frame
        if len(self._frames) > _FRAMES_KEPT:
            self._frames.popitem(last=False)
        early, self._early = self._early, None
        return self.on_request(early) if early else []

    def on_request(self, request: FixRequest) -> list[object]:
        if request.stamp > max(self._frames, default=-1):  # it overtook its own image
            self._early = request
            return []
        frame = self._frames.get(request.stamp)
        if frame is None or frame.image is None or frame.camera is None:
            self.refuse("frame_missing", EXPLANATIONS["frame_missing"])
            return [FixRefusedError("frame_missing").answer(request)]
        fix = self._relocaliser.match(frame.image, frame.camera, self._projected(request))
        if fix.refusal in ("sun_wrong", "no_match") and not self._has_matched:
            if self._other_north and not self._is_north_wrong and self._norths_tried < _NORTH_TRIALS:
                self._norths_tried += 1
                self._is_north_wrong = not self._other_north.match(
                    frame.image, frame.camera, self._projected(request)
                ).refusal
            fix = replace(fix, refusal="north_wrong") if self._is_north_wrong else fix
        if fix.refusal:
            self.refuse(fix.refusal, EXPLANATIONS[fix.refusal])
        else:
            self._has_matched = True
            self.used["fixes"] += 1
        if (overlay := self._matcher.overlay) is None:
            return [self._in_map(fix)]
        return [
            self._in_map(fix),
            OnDemand(Picture, partial(draw_match, frame.frame_id, overlay, fix)),
            OnDemand(TerrainView, partial(self._view, fix.stamp, overlay)),
        ]

    def _projected(self, request: FixRequest) -> FixRequest:
        if not self._curvature:
            return request
        pose, covariance = self._curvature.pose_to_projected(request.map_from_camera, request.covariance)
        return replace(request, map_from_camera=pose, covariance=covariance)

    def _in_map(self, fix: TerrainFix) -> TerrainFix:
        if not self._curvature:
            return fix
        pose, covariance = self._curvature.pose_to_map(fix.map_from_camera, fix.covariance)
        turn = self._curvature.map_from_level(fix.map_from_camera.position)
        points, covariances = self._curvature.to_map(fix.ties.points), turn @ fix.ties.covariances @ turn.T
        ties = replace(fix.ties, points=points, covariances=covariances)
        return replace(fix, map_from_camera=pose, covariance=covariance, ties=ties)

    def _view(self, stamp: int, overlay: Overlay) -> TerrainView:
        grid = overlay.window.grid
        view = overlay.terrain.view(stamp, grid.to_map(np.array(grid.heights.shape[::-1]) / 2), _VIEW_CELLS * grid.cell)
        return replace(view, points=self._curvature.to_map(view.points)) if self._curvature else view


def draw_match(frame_id: str, overlay: Overlay, fix: TerrainFix) -> Picture:
    """The image laid on the map, beside that map, with the ties on both."""
    scale = _PANEL_WIDTH / overlay.photo.shape[1]
    ties = (overlay.window.grid.to_cells(fix.ties.points[:, :2]) + 0.5) * scale
    verdict = f"refused: {fix.refusal}" if fix.refusal else f"quality {fix.quality:.0f}, {len(ties)} ties"
    panels = []
    for values, text in (
        (overlay.photo, "image on the map"),
        (overlay.window.image, f"{overlay.terrain.name}, {verdict}"),
    ):
        panel = cv2.resize(to_colour(values), None, fx=scale, fy=scale, interpolation=cv2.INTER_CUBIC)
        for tie in ties.astype(int).tolist():
            cv2.drawMarker(panel, tie, GREEN, cv2.MARKER_CROSS, 9, 1)
        panels.append(caption(panel, text))
    return Picture(fix.stamp, frame_id, np.hstack(panels))
