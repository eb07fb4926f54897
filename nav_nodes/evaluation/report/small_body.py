"""The parts of the report that belong to the small-body mission."""

from collections.abc import Iterator

import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

from nav_nodes.evaluation.metrics import Errors
from nav_nodes.evaluation.report.plots import draw_start, space_figure
from nav_nodes.evaluation.report.style import ESTIMATE, MUTED, STATUS_COLOURS, new_panels
from nav_nodes.evaluation.results import Columns, Run
from nav_nodes.formats.runs.landmark_file import read_landmarks

_SQUARE = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) / 2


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
    if (run.folder / "occupancy.csv").exists():
        cells = Columns(run.folder / "occupancy.csv").numbers("x", "y", "z", "side")
        yield "Occupancy", "The likeliest particle's obstacle cells, seen through the body.", _occupancy(cells, points)


def _three_views(points: np.ndarray) -> Figure:
    figure, panels = new_panels(3.6, 1, 3)
    for axes, (across, up, toward) in zip(panels, ((0, 1, 2), (0, 2, 1), (1, 2, 0)), strict=True):
        near = points[np.argsort(points[:, toward])[len(points) // 2 :]]
        axes.scatter(near[:, across], near[:, up], c=near[:, toward], s=5, cmap="viridis", linewidths=0)
        axes.set(xlabel=f"{'xyz'[across]} (m)", ylabel=f"{'xyz'[up]} (m)")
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
