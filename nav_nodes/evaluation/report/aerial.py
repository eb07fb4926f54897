"""The parts of the report that belong to the aerial mission."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure

from nav_nodes.errors import InputError
from nav_nodes.evaluation.metrics import Errors
from nav_nodes.evaluation.report.plots import draw_landmarks, map_figure
from nav_nodes.evaluation.report.style import STATUS_COLOURS, legend_above, new_panels
from nav_nodes.evaluation.results import Columns, Run
from nav_nodes.world.dem import Dem, DemSource
from nav_nodes.world.shading import Sun, shade

_DUST = LinearSegmentedColormap.from_list("dust", ["#2b1a14", "#8a5236", "#c99268", "#f6e3c8"])


def _backdrop(axes: Axes, run: Run, centre: np.ndarray, radius: float) -> None:
    try:
        grid = Dem(run.section(DemSource, "map")).overview(centre, radius, 1200)
    except InputError:
        axes.set_facecolor("#c8ced5")
        axes.set_title("the DEM is no longer where the run found it", fontsize=9)
        return
    shading = shade(grid, Sun(run.parameters["sun.azimuth_deg"], run.parameters["sun.elevation_deg"]))
    if np.isfinite(shading).any():
        low, high = np.nanpercentile(shading, [0.5, 99.8])
        xy = grid.points[..., :2] - centre
        axes.pcolormesh(xy[..., 0], xy[..., 1], shading, cmap=_DUST, vmin=low, vmax=high, rasterized=True)
    draw_landmarks(axes, run, centre)


path_figure = partial(map_figure, backdrop=_backdrop)


def figures(run: Run, _: Errors | None) -> Iterator[tuple[str, str, Figure]]:
    fixes = Columns(run.folder / "fixes.csv")
    if not len(fixes):
        return
    seconds, quality = fixes.numbers("stamp", "quality").T
    seconds, refusals = seconds - run.trajectory.stamps[0], fixes.text("refusal")
    figure, axes = new_panels(2.3)
    for refusal, marker in zip(sorted({"", *refusals}), "oxv^s+*D", strict=False):
        rows, colour = refusals == refusal, STATUS_COLOURS["lost" if refusal else "tracking"]
        label = f"{refusal or 'fix'} ({rows.sum()})"
        axes.plot(seconds[rows], quality[rows], marker, markersize=4, color=colour, label=label)
    axes.set(xlabel="time (s)", ylabel="quality", ylim=(0, 1.1 * quality.max() + 1))
    legend_above(axes)
    yield "Terrain fixes", "The height of each keyframe's correlation peak, in standard deviations of chance.", figure
