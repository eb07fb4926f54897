"""A flight as a Rerun recording: the ground, the estimate, the pictures and the status, on one timeline."""

import sysconfig
from collections.abc import Sequence
from pathlib import Path

import cv2
import numpy as np
import rerun as rr
from rerun import blueprint as layout

from nav_nodes.geometry.pose import Pose

_TIMELINE = "elapsed"
_SIGMAS = 3
_STATUS_COLOURS = {
    "initializing": (160, 160, 160),
    "tracking": (60, 160, 255),
    "degraded": (255, 170, 40),
    "lost": (240, 60, 60),
}
_STATUS_LEVELS = {"degraded": "WARN", "lost": "ERROR"}
_LANDMARK, _RIM, _TRUTH, _GROUND = (159, 240, 224), (231, 201, 138), (255, 255, 255), (150, 145, 140)


class Scene:
    """Points are given in the map. Rerun draws in float32, so they are shown relative to `origin`, times `scale`."""

    def __init__(self, name: str, origin: np.ndarray, scale: float, pictures: Sequence[str], file: Path | None) -> None:
        """Writes `file`, or with none opens the viewer. `pictures` are the names that `picture` will be given."""
        self._origin, self._scale, self._stream = origin, scale, rr.RecordingStream(f"planetary_nav_{name}")
        if file:
            file.parent.mkdir(parents=True, exist_ok=True)
            file.touch()  # for a plain error if it cannot be written
            self._stream.save(file)
        else:
            _open_viewer(self._stream)
        self._stream.send_blueprint(_layout(pictures))
        self._stream.log("world", rr.ViewCoordinates.RIGHT_HAND_Z_UP, static=True)
        for series, colour in (("3_sigma", _STATUS_COLOURS["degraded"]), ("error", _STATUS_COLOURS["tracking"])):
            self._stream.log(
                ["plots", series], rr.SeriesLines(colors=colour, names=series.replace("_", " ")), static=True
            )
        self._sizes: dict[str, tuple[int, ...]] = {}
        self._first_stamp: float | None = None
        self._last: tuple[np.ndarray, str] | None = None

    def close(self) -> None:
        self._stream.disconnect()

    def at(self, stamp: float) -> None:
        """What follows is shown from that stamp on, in seconds."""
        self._first_stamp = stamp if self._first_stamp is None else self._first_stamp
        self._stream.set_time(_TIMELINE, duration=stamp - self._first_stamp)

    def estimate(self, pose: Pose, covariance: np.ndarray, status: str, reason: str) -> None:
        """`covariance` is the position's."""
        position, colour, log = self._shown(pose.position), _STATUS_COLOURS[status], self._stream.log
        variances, axes = np.linalg.eigh(covariance)
        turn = Pose(axes * np.linalg.det(axes), position).xyzw
        half_sizes = _SIGMAS * self._scale * np.sqrt(variances.clip(0))
        log("world/vehicle", rr.Points3D([position], colors=colour, radii=rr.Radius.ui_points(5)))
        log(
            "world/covariance",
            rr.Ellipsoids3D(half_sizes=[half_sizes], centers=[position], quaternions=[turn], colors=colour),
        )
        log("plots/3_sigma", rr.Scalars(_SIGMAS * np.sqrt(variances.sum())))
        if self._last:
            log(
                "world/path",
                rr.LineStrips3D([[self._last[0], position]], colors=colour, radii=rr.Radius.ui_points(1.5)),
            )
        text = f"{status}: {reason}"
        if not self._last or self._last[1] != text:
            log("status", rr.TextLog(text, level=_STATUS_LEVELS.get(status, "INFO")))
        self._last = position, text

    def error(self, metres: float) -> None:
        self._stream.log("plots/error", rr.Scalars(metres))

    def truth(self, positions: np.ndarray) -> None:
        line = rr.LineStrips3D([self._shown(positions)], colors=_TRUTH, radii=rr.Radius.ui_points(0.5))
        self._stream.log("world/truth", line, static=True)

    def picture(self, name: str, image: np.ndarray) -> None:
        """Rerun plays a node's pictures as a video, so each is fitted into a frame of the first one's size."""
        height, width = self._sizes.setdefault(name, image.shape[:2])
        if image.shape[:2] != (height, width):
            scale = min(height / image.shape[0], width / image.shape[1])
            image = cv2.warpAffine(image, scale * np.eye(2, 3), (width, height))
        jpeg = cv2.imencode(".jpg", image)[1].tobytes()
        self._stream.log(["pictures", name], rr.EncodedImage(contents=jpeg, media_type="image/jpeg"))

    def landmarks(self, points: np.ndarray) -> None:
        self._points("landmarks", points, _LANDMARK, rr.Radius.ui_points(1.5))

    def rims(self, points: np.ndarray) -> None:
        self._points("mapped_rims", points, _RIM, rr.Radius.ui_points(1.5))

    def terrain(self, points: np.ndarray, brightness: np.ndarray) -> None:
        """The cells of a map, row by row."""
        if len(points) < 2:
            return
        cell = np.median(np.linalg.norm(np.diff(points[:, :2], axis=0), axis=1))
        grey = np.interp(brightness, np.percentile(brightness, [0.5, 99.5]), [20, 220]).astype(np.uint8)
        self._points("terrain", points, np.repeat(grey[:, None], 3, axis=1), 0.8 * cell * self._scale)

    def sphere(self, radius: float) -> None:
        """A body at the map's origin."""
        body = rr.Ellipsoids3D(
            radii=[radius * self._scale], centers=[self._shown(np.zeros(3))], colors=_GROUND, fill_mode="solid"
        )
        self._stream.log("world/body", body, static=True)

    def shape(self, vertices: np.ndarray, faces: np.ndarray) -> None:
        corners, normals = vertices[faces], np.zeros_like(vertices)
        np.add.at(normals, faces, np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])[:, None])
        normals /= np.linalg.norm(normals, axis=1, keepdims=True).clip(1e-30)
        mesh = rr.Mesh3D(
            vertex_positions=self._shown(vertices),
            triangle_indices=faces,
            vertex_normals=normals,
            albedo_factor=_GROUND,
        )
        self._stream.log("world/body", mesh, static=True)

    def _points(self, name: str, points: np.ndarray, colours: np.ndarray | tuple[int, ...], radius: float) -> None:
        self._stream.log(
            ["world", name], rr.Points3D(self._shown(points), colors=colours, radii=radius, point_shading="flat")
        )

    def _shown(self, points: np.ndarray) -> np.ndarray:
        return (points - self._origin) * self._scale


def _open_viewer(stream: rr.RecordingStream) -> None:
    """Rerun looks for its viewer on the PATH, which lacks it where the environment has not been activated."""
    viewer = Path(sysconfig.get_path("scripts"), "rerun")
    rr.spawn(recording=stream, hide_welcome_screen=True, executable_path=str(viewer) if viewer.exists() else None)


def _layout(pictures: Sequence[str]) -> layout.Blueprint:
    so_far = layout.VisibleTimeRanges(
        timeline=_TIMELINE, start=layout.TimeRangeBoundary.infinite(), end=layout.TimeRangeBoundary.cursor_relative()
    )
    world = layout.Spatial3DView(
        origin="world", name="Map", background=(18, 20, 26), line_grid=False, overrides={"world/path": so_far}
    )
    whole = rr.TimeRange(start=layout.TimeRangeBoundary.infinite(), end=layout.TimeRangeBoundary.infinite())
    below = layout.Horizontal(
        layout.TimeSeriesView(
            origin="plots",
            name="Position (m)",
            plot_legend=layout.Corner2D.RightTop,
            axis_x=layout.TimeAxis(view_range=whole),
        ),
        layout.TextLogView(origin="status", name="Status"),
    )
    columns = [layout.Vertical(world, below, row_shares=[3, 1])]
    if pictures:
        views = (layout.Spatial2DView(origin=f"pictures/{name}", name=name) for name in pictures)
        columns.append(layout.Vertical(*views))
    return layout.Blueprint(
        layout.Horizontal(*columns, column_shares=[5, 2][: len(columns)]),
        layout.TimePanel(timeline=_TIMELINE, state="collapsed"),
        layout.BlueprintPanel(state="collapsed"),
        layout.SelectionPanel(state="collapsed"),
    )
