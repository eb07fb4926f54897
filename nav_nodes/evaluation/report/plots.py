"""The plots that every mission's report has."""

import itertools
import re
from collections.abc import Callable, Iterable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from nav_nodes.evaluation.metrics import Errors
from nav_nodes.evaluation.report.style import (
    ACCENT,
    ESTIMATE,
    INK,
    MUTED,
    STATUS_COLOURS,
    TRUTH,
    legend_above,
    new_figure,
    new_panels,
    tidy,
)
from nav_nodes.evaluation.results import Run
from nav_nodes.formats.runs.landmark_file import read_landmarks

Backdrop = Callable[[Axes, Run, np.ndarray, float], None]
"""Draws the map within a radius of a centre, in coordinates relative to that centre."""


def elapsed(run: Run) -> np.ndarray:
    return run.trajectory.stamps - run.trajectory.stamps[0]


def draw_landmarks(axes: Axes, run: Run, centre: np.ndarray, by_height: bool = False) -> None:
    landmarks = read_landmarks(run.folder / "landmarks.ply")
    x, y, z = (landmarks[:: 1 + len(landmarks) // 5000] - [*centre, 0]).T
    if not by_height:
        axes.plot(x, y, ".", color="#9ff0e0", markersize=2.2, markeredgewidth=0, label="landmarks")
    elif len(z):
        low, high = np.percentile(z, [2, 98])
        dots = axes.scatter(x, y, c=z, s=9, cmap="cool", vmin=low, vmax=high, linewidths=0)
        axes.figure.colorbar(dots, ax=axes, label="landmark height (m)", shrink=0.6, location="bottom", aspect=35)


def draw_error_size(axes: Axes, run: Run, errors: Errors | None) -> None:
    axes.semilogy(elapsed(run), 3 * run.sigmas, color=MUTED, label="3 sigma")
    if errors:
        sizes = np.linalg.norm(errors.offsets[:, : run.axes], axis=1)
        axes.plot(elapsed(run)[errors.rows], sizes, color=ESTIMATE, label="error")
    axes.set(xlabel="time (s)", ylabel="position error (m)")
    axes.legend(fontsize=9, frameon=False)
    tidy(axes)


def draw_start(axes: Axes, x: float, y: float) -> None:
    axes.plot(x, y, "o", color=ACCENT, markeredgecolor="white", markersize=8, label="start")


def draw_bands(
    panels: Iterable[Axes],
    labels: Iterable[str],
    run: Run,
    errors: Errors | None,
    sigmas: np.ndarray,
    values: np.ndarray | None,
) -> None:
    """A panel for each column of `values`: that error inside its 3-sigma band, scaled to the settled part."""
    seconds = elapsed(run)
    for column, (axes, label) in enumerate(zip(panels, labels, strict=True)):
        sigma = sigmas[:, column]
        limit = 4.5 * np.percentile(sigma, 85)
        axes.fill_between(seconds, -3 * sigma, 3 * sigma, color=ESTIMATE, alpha=0.16, linewidth=0)
        if errors and values is not None:
            axes.plot(seconds[errors.rows], values[:, column], color=ESTIMATE, linewidth=1.2)
            limit = max(limit, 1.2 * np.percentile(np.abs(values[:, column]), 95))
        axes.set(ylim=(-limit, limit), ylabel=label)
        axes.margins(x=0)
    axes.set_xlabel("time (s)")


def space_figure(run: Run, errors: Errors | None) -> tuple[Figure, Axes]:
    """With a dark panel for the path, beside the size of the error."""
    figure = new_figure(5.2)
    path, size = figure.subplots(1, 2, width_ratios=[1.2, 1])
    path.set(facecolor="#0d1117", aspect="equal")
    draw_error_size(size, run, errors)
    return figure, path


def map_figure(run: Run, errors: Errors | None, backdrop: Backdrop) -> Figure:
    figure = new_figure(6.2)
    panels = figure.subplot_mosaic([["map", "height"], ["map", "size"]], width_ratios=[1.5, 1])
    positions, seconds = run.trajectory.positions, elapsed(run)
    centre = np.round((positions[:, :2].min(axis=0) + positions[:, :2].max(axis=0)) / 2) + 0.0  # no minus zero
    radius, axes = max(0.72 * np.ptp(positions[:, :2], axis=0).max(), 20), panels["map"]
    backdrop(axes, run, centre, radius)
    if errors:
        truth = errors.true_positions[:, :2] - centre
        axes.plot(*truth.T, color="white", linewidth=5, label="truth", solid_capstyle="round")
    axes.plot(*(positions[:, :2] - centre).T, color=ESTIMATE, linewidth=2, label="estimate")
    for status in ("degraded", "lost"):
        if (rows := run.statuses == status).any():
            axes.plot(*(positions[rows, :2] - centre).T, ".", color=STATUS_COLOURS[status], label=status)
    draw_start(axes, *(positions[0, :2] - centre))
    axes.set(xlim=(-radius, radius), ylim=(-radius, radius), aspect="equal")
    axes.set(xlabel=f"x from {centre[0]:,.0f} (m)", ylabel=f"y from {centre[1]:,.0f} (m)")
    axes.legend(loc="upper right", fontsize=9, facecolor="#dfe4ea", framealpha=0.95)

    axes = panels["height"]
    axes.plot(seconds, positions[:, 2], color=ESTIMATE, label="estimate")
    if errors:
        axes.plot(seconds[errors.rows], errors.true_positions[:, 2], "--", color=TRUTH, linewidth=1, label="truth")
    axes.set(xlabel="time (s)", ylabel="z (m)")
    axes.legend(fontsize=9, frameon=False)
    axes.ticklabel_format(useOffset=False)
    tidy(axes)
    draw_error_size(panels["size"], run, errors)
    return figure


def error_figure(run: Run, errors: Errors | None) -> Figure:
    figure, grid = new_panels(5.2, 3, 2, sharex=True)
    columns = (
        ("Position", run.covariances, errors.offsets if errors else None, 1.0, "{} (m)"),
        ("Attitude", run.rotation_covariances, errors.turns if errors else None, 180 / np.pi, "about {} (deg)"),
    )
    for panels, (title, covariances, values, unit, label) in zip(grid.T, columns, strict=True):
        sigmas = unit * np.sqrt(np.diagonal(covariances, axis1=1, axis2=2))
        draw_bands(panels, map(label.format, "xyz"), run, errors, sigmas, None if values is None else unit * values)
        panels[0].set_title(title, fontsize=11, color=INK)
    return figure


def status_spans(run: Run) -> list[tuple[float, float, str, str]]:
    """Start, end, status and first reason of each stretch in which only the reason's numbers change."""
    seconds = elapsed(run)
    ends = np.append(seconds[1:], seconds[-1] + (np.median(np.diff(seconds)) if len(seconds) > 1 else 1))
    keys = [(status, re.sub(r"\b\d+", "", reason)) for status, reason in zip(run.statuses, run.reasons, strict=True)]
    groups = (list(rows) for _, rows in itertools.groupby(range(len(seconds)), key=keys.__getitem__))
    return [
        (seconds[rows[0]], ends[rows[-1]], str(run.statuses[rows[0]]), str(run.reasons[rows[0]])) for rows in groups
    ]


def status_figure(run: Run) -> Figure:
    figure, axes = new_panels(1.25)
    for start, end, status, _ in status_spans(run):
        axes.axvspan(start, end, color=STATUS_COLOURS.get(status, MUTED), linewidth=0)
    axes.set(yticks=[], xlabel="time (s)")
    axes.margins(x=0)
    handles = [Patch(color=colour, label=status) for status, colour in STATUS_COLOURS.items()]
    legend_above(axes, handles=handles)
    return figure


def timing_figure(run: Run) -> Figure:
    stages = run.summary["stages"]
    figure, axes = new_panels(0.7 + 0.3 * len(stages))
    milliseconds = [1000 * stage["seconds"] / len(run.statuses) for stage in stages.values()]
    bars = axes.barh(list(stages), milliseconds, color=ESTIMATE, height=0.6)
    axes.bar_label(bars, fmt="%.1f", padding=4, fontsize=9)
    axes.invert_yaxis()
    axes.set_xlabel("milliseconds per frame")
    return figure
