"""Crater detection: a near rim hides the ground behind it, so range jumps there."""

from dataclasses import dataclass, field
from functools import partial

import cv2
import numpy as np

from nav_nodes.geometry.frames import StaticTransform
from nav_nodes.parameters import parameter
from nav_nodes.sensors.measurements import Picture
from nav_nodes.stage import OnDemand, Stage
from nav_nodes.vision.drawing import WHITE, caption
from nav_nodes.vision.stereo.disparity import Disparity, RectifiedRig
from nav_nodes.vision.stereo.size import Length, RigSize

_SIDE, _GAP = 8, 4  # known pixels up a column: averaged on each side of a jump, and left out across it
_NEAR_ROWS = np.arange(4, 9)  # below a jump, clear of the blocks that straddle it
_STRIDE = 2  # columns; the next one would repeat the same matching blocks
_PIECE = 0.75  # m of rim that make one point, times the rig's scale
_NOISE_ROWS, _NOISE_SIGMAS = 32, 2.5  # rows that share a noise; and how far a jump must stand out of it
_GREATEST_RISE = 3.0  # px; more is a rock's foot or a false match, and not noise
_NEAR_JUMP = 0.15  # of the range; from near by the cameras look into the bowl, and little of it is hidden
_LEAST_KNOWN = 0.02  # of the image; with less, stereo has seen nothing
RANGE_JUMP, MIN_LENGTH, MAX_RANGE = Length(2.0), Length(1.5), Length(22.0)


@dataclass(frozen=True)
class RimConfig:
    disparity_jump: float = parameter(1.5, help="the least fall in disparity at a rim", unit="px", low=0.1)
    range_jump: float | None = RANGE_JUMP.parameter(
        "the least rise in range at a rim, where a near one needs only 15 % of its range unless this is set", low=1e-6
    )
    min_pixels: int = parameter(30, help="the fewest pixels in a rim", low=1)
    min_length: float | None = MIN_LENGTH.parameter("the shortest rim, which leaves rocks out")
    max_range: float | None = MAX_RANGE.parameter("the farthest rim", low=1e-6)
    disparity_sigma: float = parameter(0.3, help="the least error of a stretch of rim's disparity", unit="px", low=0.01)


def _none(*shape: int) -> np.ndarray:
    return np.zeros((0, *shape))


@dataclass(frozen=True, eq=False)
class RimPoints:
    """Each point stands for a short stretch of rim, in the left camera's optical frame."""

    stamp: int
    frame_id: str
    reach: float = 0.0
    """The range out to which rims could have been seen; 0 if stereo gave nothing."""
    view: tuple[float, float] = (0.0, 0.0)
    """x / z at the left and right edges of the image."""
    points: np.ndarray = field(default_factory=partial(_none, 3))
    sigmas: np.ndarray = field(default_factory=_none)
    """Of each point's range."""
    lengths: np.ndarray = field(default_factory=_none)
    jumps: np.ndarray = field(default_factory=_none)
    """How much farther the ground behind each point is."""
    contours: np.ndarray = field(default_factory=_none)


@dataclass(frozen=True)
class _Edges:
    rows: np.ndarray
    columns: np.ndarray
    near: np.ndarray
    far: np.ndarray
    sigmas: np.ndarray
    """Of `near`."""


class CraterDetection(Stage):
    def __init__(self, config: RimConfig, size: RigSize | None = None) -> None:
        super().__init__()
        self._config, self._size, self._scale = config, size or RigSize(), 1.0

    def on_transform(self, transform: StaticTransform) -> list[object]:
        if self._size.frames:
            self._size.frames.add(transform)
        return []

    @property
    def _max_range(self) -> float:
        return MAX_RANGE.of(self._config.max_range, self._scale)

    def on_disparity(self, disparity: Disparity) -> list[object]:
        values, rig = disparity.values, disparity.rig
        if values is None or rig is None or np.mean(values[::4, ::4] > 0) < max(_LEAST_KNOWN, 1000 / values.size):
            self.refuse("no_disparity", "stereo gave no ranges")
            return [RimPoints(disparity.stamp, disparity.frame_id)]
        self._scale = self._size.scale(disparity.frame_id, rig.baseline)
        edges = self._find_edges(values, rig)
        contours = self._join(edges, values.shape, rig)
        pieces = [(*piece, number) for number, rows in enumerate(contours) for piece in self._cut(edges, rows, rig)]
        sample = values[::4, ::4]
        reach = min(self._max_range, rig.focal_baseline / float(np.percentile(sample[sample > 0], 1)))
        view = rig.points(np.array([[0, rig.camera.cy], [rig.camera.width - 1, rig.camera.cy]]), np.ones(2))
        left, right = (view[:, 0] / view[:, 2]).tolist()
        rims = RimPoints(
            disparity.stamp, disparity.frame_id, reach, (left, right), *map(np.array, zip(*pieces, strict=True))
        )
        self.used["frames"] += 1
        self.used["rims"] += len(contours)
        return [rims, OnDemand(Picture, partial(_draw, disparity, edges, contours))]

    def _find_edges(self, values: np.ndarray, rig: RectifiedRig) -> _Edges:
        """Walks up every column at once, skipping holes."""
        upwards = np.ascontiguousarray(values[::-1, ::_STRIDE].T)
        places = np.flatnonzero(upwards > 0)
        known, (columns, heights) = upwards.ravel()[places], np.divmod(places, len(values))
        # Level ground's disparity falls steadily too, and neither that nor a hole must pass for a jump.
        steps = (known[:-1] - known[1:])[np.diff(places) == 1]
        slope = max(float(np.mean(steps[np.abs(steps) < 1])), 0) if len(steps) > 100 else 0.0
        level = np.concatenate([[0], np.cumsum(known + slope * heights, dtype=float)])
        means = (level[_SIDE:] - level[:-_SIDE]) / _SIDE
        # SGBM gives dim ground stepped disparities and blurs jumps, so runs on both sides of a gap are compared.
        falls = means[: -_SIDE - _GAP] - means[_SIDE + _GAP :]
        whole = columns[: len(falls)] == columns[2 * _SIDE + _GAP - 1 :]
        config, product = self._config, rig.focal_baseline
        noises = _noise_by_height(falls[whole], heights[_SIDE : _SIDE + len(falls)][whole], len(values))
        least_falls = np.maximum(config.disparity_jump, _NOISE_SIGMAS * noises)[heights[_SIDE : _SIDE + len(falls)]]
        falls = np.where(whole & (falls > least_falls), falls, 0)
        starts = np.flatnonzero(falls)
        around = falls.take(starts[:, None] + np.arange(-_SIDE, _SIDE + 1), mode="clip")
        starts = starts[falls[starts] >= around.max(axis=1)]
        edge = starts + _SIDE + _GAP // 2
        near = np.median(known[edge[:, None] - _NEAR_ROWS], axis=1) - _NEAR_ROWS[0] * slope  # carried up to the edge
        far = np.maximum(np.minimum(near - falls[starts], known[edge + _GAP]), 0.1)
        least_jump = config.range_jump or np.minimum(RANGE_JUMP.metres * self._scale, _NEAR_JUMP * product / near)
        jumping = (near > product / self._max_range) & (product * (near - far) > least_jump * near * far)
        edge = edge[jumping] - 1
        sigmas = np.maximum(config.disparity_sigma, noises[heights[edge]] / np.sqrt(2))
        return _Edges(len(values) - 1 - heights[edge], _STRIDE * columns[edge], near[jumping], far[jumping], sigmas)

    def _join(self, edges: _Edges, shape: tuple[int, ...], rig: RectifiedRig) -> list[np.ndarray]:
        """The indices of the edge pixels of each contour that is large enough."""
        mask = np.zeros(shape, np.uint8)
        mask[edges.rows, edges.columns] = 1
        gap = max(2, round(rig.camera.fx / 140))
        labels = cv2.connectedComponents(cv2.dilate(mask, np.ones((gap + 2, 3 * gap), np.uint8)))[1]
        labels = labels[edges.rows, edges.columns]
        contours, least_length = [], MIN_LENGTH.of(self._config.min_length, self._scale)
        for label in np.flatnonzero(_STRIDE * np.bincount(labels) >= self._config.min_pixels):
            members = np.flatnonzero(labels == label)
            # The paper's equation 1: the width in pixels, times the mean range, over the focal length.
            if np.ptp(edges.columns[members]) * rig.baseline * np.mean(1 / edges.near[members]) >= least_length:
                contours.append(members)
        return contours

    def _cut(
        self, edges: _Edges, members: np.ndarray, rig: RectifiedRig
    ) -> list[tuple[np.ndarray, float, float, float]]:
        """Neighbouring pixels share their errors, so a contour becomes a few median points."""
        columns = edges.columns[members]
        width = max(3.0, _PIECE * self._scale * float(np.median(edges.near[members])) / rig.baseline)
        span = np.ptp(columns) + 1
        bins = (columns - columns.min()) * max(1, round(span / width)) // span
        pieces = []
        for number in np.unique(bins):
            piece = members[bins == number]
            column, row, near, far, near_sigma = np.median(
                [each[piece] for each in (edges.columns, edges.rows, edges.near, edges.far, edges.sigmas)], axis=1
            )
            point = rig.points(np.array([column, row]), np.array(near))
            distance = float(np.linalg.norm(point))
            length = _STRIDE * len(np.unique(edges.columns[piece])) * rig.baseline / near
            if length > _PIECE * self._scale / 3:
                sigma, jump = distance * near_sigma / near, distance * (near / far - 1)
                pieces.append((point, sigma, length, jump))
        return pieces


def _noise_by_height(falls: np.ndarray, heights: np.ndarray, rows: int) -> np.ndarray:
    """The sigma of a fall, for each row from the bottom. Ground seldom comes nearer up a column, so rises are noise."""
    bands, count = heights // _NOISE_ROWS, rows // _NOISE_ROWS + 1
    rises = np.bincount(bands, np.clip(-falls, 0, _GREATEST_RISE), count) / (np.bincount(bands, minlength=count) + 1)
    return np.interp(np.arange(rows), _NOISE_ROWS * (np.arange(count) + 0.5), np.sqrt(2 * np.pi) * rises)


def _draw(disparity: Disparity, edges: _Edges, contours: list[np.ndarray]) -> Picture:
    values = disparity.values
    assert values is not None
    shades = np.sqrt(np.maximum(values, 0) / np.percentile(values[values > 0], 99)).clip(0, 1)
    image = cv2.applyColorMap((255 * shades).astype(np.uint8), cv2.COLORMAP_TURBO)
    image[values <= 0] = 0
    rims = np.zeros(values.shape, np.uint8)
    for members in contours:
        rims[edges.rows[members], edges.columns[members]] = 1
    image[cv2.dilate(rims, np.ones((3, 3), np.uint8)) > 0] = WHITE
    return Picture(
        disparity.stamp, disparity.frame_id, caption(image, f"disparity, with {len(contours)} rims in white")
    )
