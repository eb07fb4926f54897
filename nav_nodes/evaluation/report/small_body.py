"""The parts of the report that belong to the small-body mission."""

import itertools
import json
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from scipy.spatial import KDTree

from nav_nodes.evaluation.metrics import Errors
from nav_nodes.evaluation.report.plots import draw_start, space_figure
from nav_nodes.evaluation.report.style import ESTIMATE, MUTED, STATUS_COLOURS, new_panels
from nav_nodes.evaluation.results import Columns, Run
from nav_nodes.formats.runs.body_files import read_shape
from nav_nodes.formats.runs.landmark_file import read_landmarks

_SQUARE = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) / 2
_UNSEEN = 0.04  # of the body's length


def path_figure(run: Run, errors: Errors | None) -> Figure:
    figure, orbit = space_figure(run, errors)
    (x, y, _), landmarks = run.trajectory.positions.T, read_landmarks(run.folder / "landmarks.ply")
    orbit.plot(*landmarks.T[:2], ".", color="#9ff0e0", markersize=1, label="landmarks")
    if errors:
        orbit.plot(*errors.true_positions.T[:2], color="white", linewidth=3.5, label="truth")
    orbit.plot(x, y, color="#2f9bf0", linewidth=1.5, label="estimate")
    if (coasting := run.statuses != "tracking")[1:].any():
        orbit.plot(x[coasting], y[coasting], ".", color=STATUS_COLOURS["degraded"], markersize=4, label="not tracking")
    draw_start(orbit, x[0], y[0])
    orbit.set(xlabel="x, fixed to the body (m)", ylabel="y (m)")
    orbit.legend(loc="upper right", fontsize=9, facecolor="#aab3bd")
    return figure


def figures(run: Run, errors: Errors | None) -> Iterator[tuple[str, str, Figure]]:
    points = read_landmarks(run.folder / "landmarks.ply")
    if not len(points):
        return
    yield "The map", f"{len(points):,} landmarks from three sides, the nearer half of each view.", _three_views(points)
    if (run.folder / "shape.obj").exists():
        caption = "The closed surface of shape.obj from six sides. Ground that is far from any landmark is blue."
        yield (
            "The shape",
            caption + _constants(run.folder / "body.json"),
            _shape(*read_shape(run.folder / "shape.obj"), points),
        )
    if (run.folder / "occupancy.csv").exists():
        cells = Columns(run.folder / "occupancy.csv").numbers("x", "y", "z", "side")
        yield (
            "Occupancy",
            "The most central particle's obstacle cells, seen through the body.",
            _occupancy(cells, points),
        )


def _three_views(points: np.ndarray) -> Figure:
    figure, panels = new_panels(3.6, 1, 3)
    for axes, (across, up, toward) in zip(panels, ((0, 1, 2), (0, 2, 1), (1, 2, 0)), strict=True):
        near = points[np.argsort(points[:, toward])[len(points) // 2 :]]
        axes.scatter(near[:, across], near[:, up], c=near[:, toward], s=5, cmap="viridis", linewidths=0)
        axes.set(xlabel=f"{'xyz'[across]} (m)", ylabel=f"{'xyz'[up]} (m)")
        axes.set_aspect("equal", adjustable="datalim")
    return figure


def _constants(path: Path) -> str:
    if not path.exists():
        return ""
    body = json.loads(path.read_text())
    hours = 2 * np.pi / np.linalg.norm(body["spin"]) / 3600
    return f" It turns once in {hours:.5g} hours, and its mu is {body['mu']:.4g} ± {body['mu_sigma']:.2g} m³/s²."


def _shape(vertices: np.ndarray, faces: np.ndarray, landmarks: np.ndarray) -> Figure:
    figure, panels = new_panels(5.4, 2, 3)
    corners = vertices[faces]
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    normals /= np.linalg.norm(normals, axis=1, keepdims=True) + 1e-300
    unseen = KDTree(landmarks).query(corners.mean(axis=1))[0] > _UNSEEN * np.ptp(vertices, axis=0).max()
    sides = itertools.product((1, -1), ((0, 1, 2), (0, 2, 1), (1, 2, 0)))
    for axes, (sign, (across, up, toward)) in zip(np.ravel(panels), sides, strict=True):
        facing = np.flatnonzero(sign * normals[:, toward] > 0)
        facing = facing[np.argsort(sign * corners[facing, 0, toward])]
        light = (normals[facing][:, [across, up, toward]] @ [0.45, 0.4, 0.8 * sign]).clip(0, 1)
        colours = (0.1 + 0.8 * light[:, None]) * np.where(unseen[facing, None], [0.5, 0.7, 1], 1)
        outlines = list(corners[facing][..., [across, up]])
        axes.add_collection(
            PolyCollection(outlines, facecolors=colours, edgecolors=colours, linewidths=0.3, rasterized=True)
        )
        axes.set(
            xlabel=f"{'xyz'[across]} (m)", ylabel=f"{'xyz'[up]} (m)", title=f"from {'+-'[sign < 0]}{'xyz'[toward]}"
        )
        axes.autoscale()
        axes.grid(False)
        axes.xaxis.set_inverted((sign > 0) == (toward == 1))  # as an eye on that side would see it
        axes.set_aspect("equal", adjustable="datalim")
    return figure


def _occupancy(cells: np.ndarray, points: np.ndarray) -> Figure:
    figure, panels = new_panels(3.8, 1, 2)
    for axes, plane in zip(panels, ([0, 1], [0, 2]), strict=True):
        squares = cells[:, None, plane] + cells[:, 3, None, None] * _SQUARE
        axes.add_collection(PolyCollection(list(squares), facecolors=ESTIMATE, alpha=0.18, linewidths=0))
        axes.plot(*points[:, plane].T, ".", color=MUTED, markersize=1)
        axes.set(xlabel="x (m)", ylabel=f"{'xyz'[plane[1]]} (m)")
        axes.set_aspect("equal", adjustable="datalim")
    return figure
