"""The parts of the report for a vehicle with a reference map."""

from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Ellipse

from nav_nodes.errors import InputError
from nav_nodes.evaluation.metrics import THREE_SIGMA, Errors
from nav_nodes.evaluation.report.plots import draw_landmarks, elapsed
from nav_nodes.evaluation.report.style import ACCENT, ESTIMATE, INK, STATUS_COLOURS, legend_above, new_panels
from nav_nodes.evaluation.results import Columns, Run
from nav_nodes.world.maps import MapConfig, OptionalSun, SiteMaps

_DUST = LinearSegmentedColormap.from_list("dust", ["#2b1a14", "#8a5236", "#c99268", "#f6e3c8"])
_BACKDROP_CELLS = 1200
_ELLIPSES = (0, 0.05, 0.4, 0.7, 1)  # shares of the run
_ELLIPSE_NOTE = "The 3-sigma ellipse round the estimate as the flight goes on, each at its own scale."


def has_map(run: Run) -> bool:
    return run.section(MapConfig, "map").is_given


def backdrop(axes: Axes, run: Run, centre: np.ndarray, radius: float) -> None:
    try:
        terrain = SiteMaps(run.section(MapConfig, "map")).references(run.section(OptionalSun, "sun"), centre)[-1]
        window = terrain.window(centre - radius, centre + radius, terrain.dem.level_for(2 * radius, _BACKDROP_CELLS))
    except InputError:
        axes.set_facecolor("#c8ced5")
        axes.set_title("the map is no longer where the run found it", fontsize=9)
        return
    if np.isfinite(window.image).any():
        low, high = np.nanpercentile(window.image, [0.5, 99.8])
        xy = window.grid.points[..., :2] - centre
        axes.pcolormesh(xy[..., 0], xy[..., 1], window.image, cmap=_DUST, vmin=low, vmax=high, rasterized=True)
    draw_landmarks(axes, run, centre)


def figures(run: Run, errors: Errors | None) -> Iterator[tuple[str, str, Figure]]:
    if len(fixes := Columns(run.folder / "fixes.csv")):
        note = "The height of each correlation peak, in standard deviations of chance."
        yield "Terrain fixes", note, _fix_figure(run, fixes)
        yield "Error ellipse", _ELLIPSE_NOTE, _ellipse_figure(run, errors)


def _fix_figure(run: Run, fixes: Columns) -> Figure:
    seconds, quality = fixes.numbers("stamp", "quality").T
    seconds, refusals = seconds - run.trajectory.stamps[0], fixes.text("refusal")
    figure, axes = new_panels(2.3)
    for refusal, marker in zip(sorted({"", *refusals}), "oxv^s+*DP", strict=False):
        rows, colour = refusals == refusal, STATUS_COLOURS["lost" if refusal else "tracking"]
        label = f"{refusal or 'fix'} ({rows.sum()})"
        axes.plot(seconds[rows], quality[rows], marker, markersize=4, color=colour, label=label)
    axes.set(xlabel="time (s)", ylabel="quality", ylim=(0, 1.1 * quality.max() + 1))
    legend_above(axes)
    return figure


def _ellipse_figure(run: Run, errors: Errors | None) -> Figure:
    figure, panels = new_panels(2.5, 1, len(_ELLIPSES))
    for axes, share in zip(panels, _ELLIPSES, strict=True):
        row = round(share * (len(run.statuses) - 1))
        variances, directions = np.linalg.eigh(run.covariances[row, :2, :2])
        minor, major = np.sqrt(THREE_SIGMA[2] * variances.clip(0))
        angle, reach = np.degrees(np.arctan2(*directions[::-1, 1])), 1.15 * major
        axes.add_patch(Ellipse((0, 0), 2 * major, 2 * minor, angle=angle, color=ESTIMATE, alpha=0.25))
        axes.plot(0, 0, "+", color=ESTIMATE, label="estimate")
        for offset in errors.offsets[errors.rows == row] if errors else ():
            axes.plot(*-offset[:2], "o", color=ACCENT, markersize=5, label="truth")
            reach = max(reach, 1.15 * np.abs(offset[:2]).max())
        axes.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal", xlabel="x (m)")
        axes.set_title(f"{elapsed(run)[row]:.0f} s", fontsize=10, color=INK)
    panels[0].set_ylabel("y (m)")
    figure.legend(*panels[-1].get_legend_handles_labels(), loc="outside right center", frameon=False, fontsize=9)
    return figure
