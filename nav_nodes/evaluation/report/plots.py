"""The plots that every mission's report has."""

import itertools
import re
from collections.abc import Callable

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
        axes.plot(
            elapsed(run)[errors.rows],
            np.linalg.norm(errors.offsets[:, : run.axes], axis=1),
            color=ESTIMATE,
            label="error",
        )
    axes.set(xlabel="time (s)", ylabel="position error (m)")
    axes.legend(fontsize=9, frameon=False)
    tidy(axes)


def draw_band(axes: Axes, run: Run, errors: Errors | None, sigmas: np.ndarray, values: np.ndarray | None) -> None:
    """An error inside its 3-sigma band, scaled to the settled part."""
    seconds, limit = elapsed(run), 4.5 * np.percentile(sigmas, 85)
    axes.fill_between(seconds, -3 * sigmas, 3 * sigmas, color=ESTIMATE, alpha=0.16, linewidth=0)
    if errors and values is not None:
        axes.plot(seconds[errors.rows], values, color=ESTIMATE, linewidth=1.2)
        limit = max(limit, 1.2 * np.percentile(np.abs(values), 95))
    axes.set_ylim(-limit, limit)
    axes.margins(x=0)
    tidy(axes)


def map_figure(run: Run, errors: Errors | None, backdrop: Backdrop) -> Figure:
    figure = new_figure(6.2)
    panels = figure.subplot_mosaic([["map", "height"], ["map", "size"]], width_ratios=[1.5, 1])
    positions, seconds = run.trajectory.positions, elapsed(run)
    centre = np.round((positions[:, :2].min(axis=0) + positions[:, :2].max(axis=0)) / 2) + 0.0  # no minus zero
    radius, axes = max(0.72 * np.ptp(positions[:, :2], axis=0).max(), 20), panels["map"]
    backdrop(axes, run, centre, radius)
    if errors:
        axes.plot(
            *(errors.true_positions[:, :2] - centre).T,
            color="white",
            linewidth=5,
            label="truth",
            solid_capstyle="round",
        )
    axes.plot(*(positions[:, :2] - centre).T, color=ESTIMATE, linewidth=2, label="estimate")
    for status in ("degraded", "lost"):
        if (rows := run.statuses == status).any():
            axes.plot(*(positions[rows, :2] - centre).T, ".", color=STATUS_COLOURS[status], label=status)
    axes.plot(*(positions[0, :2] - centre), "o", color=ACCENT, markeredgecolor="white", markersize=8, label="start")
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
    figure = new_figure(5.2)
    grid = figure.subplots(3, 2, sharex=True)
    columns = (
        (run.covariances, errors.offsets if errors else None, 1.0, "{} (m)"),
        (run.rotation_covariances, errors.turns if errors else None, 180 / np.pi, "about {} (deg)"),
    )
    for column, (covariances, values, unit, label) in enumerate(columns):
        for axis, axes in enumerate(grid[:, column]):
            draw_band(
                axes,
                run,
                errors,
                unit * np.sqrt(covariances[:, axis, axis]),
                None if values is None else unit * values[:, axis],
            )
            axes.set_ylabel(label.format("xyz"[axis]))
        grid[0, column].set_title(("Position", "Attitude")[column], fontsize=11, color=INK)
        grid[-1, column].set_xlabel("time (s)")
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
    figure = new_figure(1.25)
    axes = figure.subplots()
    for start, end, status, _ in status_spans(run):
        axes.axvspan(start, end, color=STATUS_COLOURS.get(status, MUTED), linewidth=0)
    axes.set(yticks=[], xlabel="time (s)")
    axes.margins(x=0)
    handles = [Patch(color=colour, label=status) for status, colour in STATUS_COLOURS.items()]
    legend_above(axes, handles=handles)
    tidy(axes)
    return figure


def timing_figure(run: Run) -> Figure:
    stages = run.summary["stages"]
    figure = new_figure(0.7 + 0.3 * len(stages))
    axes = figure.subplots()
    bars = axes.barh(
        list(stages),
        [1000 * stage["seconds"] / len(run.statuses) for stage in stages.values()],
        color=ESTIMATE,
        height=0.6,
    )
    axes.bar_label(bars, fmt="%.1f", padding=4, fontsize=9)
    axes.invert_yaxis()
    axes.set_xlabel("milliseconds per frame")
    tidy(axes)
    return figure
