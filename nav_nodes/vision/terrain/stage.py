"""The phase correlation stage: answers each request with a fix or a refusal."""

from collections import OrderedDict
from functools import partial

import cv2
import numpy as np

from nav_nodes.sensors.measurements import Frame, Picture
from nav_nodes.stage import OnDemand, Stage
from nav_nodes.vision.drawing import GREEN, caption, to_colour
from nav_nodes.vision.terrain.fixes import EXPLANATIONS, FixRequest, TerrainFix
from nav_nodes.vision.terrain.matcher import CorrelationConfig, Overlay, TerrainMatcher
from nav_nodes.world.reference_map import ReferenceMap, TerrainView

_FRAMES_KEPT = 64
_PANEL_WIDTH = 400
_VIEW_CELLS = 200


class PhaseCorrelation(Stage):
    def __init__(self, terrain: ReferenceMap, config: CorrelationConfig, height_sigma: float) -> None:
        super().__init__()
        self._terrain = terrain
        self._matcher = TerrainMatcher(terrain, config, height_sigma)
        self._frames: OrderedDict[int, Frame] = OrderedDict()
        self._early: FixRequest | None = None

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
            return [TerrainFix(request.stamp, "frame_missing", 0.0, request.map_from_camera, request.covariance)]
        fix = self._matcher.match(frame.image, frame.camera, request)
        if fix.refusal:
            self.refuse(fix.refusal, EXPLANATIONS[fix.refusal])
        else:
            self.used["fixes"] += 1
        if self._matcher.overlay is None:
            return [fix]
        radius = _VIEW_CELLS * self._matcher.overlay.window.grid.cell
        return [
            fix,
            OnDemand(Picture, partial(draw_match, frame.frame_id, self._matcher.overlay, fix)),
            OnDemand(TerrainView, partial(self._terrain.view, fix.stamp, fix.map_from_camera.position[:2], radius)),
        ]


def draw_match(frame_id: str, overlay: Overlay, fix: TerrainFix) -> Picture:
    """The image laid on the map, beside the shaded DEM, with the ties on both."""
    scale = _PANEL_WIDTH / overlay.photo.shape[1]
    ties = (overlay.window.grid.to_cells(fix.ties.points[:, :2]) + 0.5) * scale
    verdict = f"refused: {fix.refusal}" if fix.refusal else f"quality {fix.quality:.0f}, {len(ties)} ties"
    panels = []
    for values, text in ((overlay.photo, "image on the map"), (overlay.window.image, f"shaded DEM, {verdict}")):
        panel = cv2.resize(to_colour(values), None, fx=scale, fy=scale, interpolation=cv2.INTER_CUBIC)
        for tie in ties.astype(int).tolist():
            cv2.drawMarker(panel, tie, GREEN, cv2.MARKER_CROSS, 9, 1)
        panels.append(caption(panel, text))
    return Picture(fix.stamp, frame_id, np.hstack(panels))
