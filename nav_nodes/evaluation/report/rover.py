"""The parts of the report that belong to the rover mission."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from nav_nodes.errors import InputError
from nav_nodes.evaluation.metrics import Errors
from nav_nodes.evaluation.report.plots import map_figure
from nav_nodes.evaluation.report.style import ACCENT, ESTIMATE, INK, legend_above, new_panels
from nav_nodes.evaluation.results import Columns, Run
from nav_nodes.files.text import printable
from nav_nodes.world.catalogue_file import CatalogueSource, read_catalogue
from nav_nodes.world.craters import Crater

_PANELS = 3
_SURROUNDINGS = 24.0  # m beyond a rim


def _craters(run: Run) -> list[Crater]:
    path = run.trajectory.positions[:, :2]
    reach = float(np.hypot(*np.ptp(path, axis=0))) + 100
    try:
        return read_catalogue(run.section(CatalogueSource, "map")).near(path[0], reach)
    except InputError:  # the catalogue is no longer where the run found it
        return []


def _backdrop(axes: Axes, run: Run, centre: np.ndarray, radius: float) -> None:
    axes.set_facecolor("#252a31")
    shown = [crater for crater in _craters(run) if np.abs(crater.centre - centre).max() < radius]
    for crater in shown:
        axes.fill(*(crater.rim(60)[0] - centre).T, facecolor="#0c0e11", edgecolor="#e7c98a", linewidth=1.2)
        if len(shown) <= 30:
            where = crater.centre - centre + [crater.radius + 14, 0]
            axes.annotate(printable(crater.name), where, color="#e7c98a", fontsize=9, va="center", parse_math=False)
    table = Columns(run.folder / "particles.csv")
    particles = table.numbers("x", "y")[table.text("kind") == "particle"] - centre
    axes.plot(*particles.T, ".", color="#8fd0ff", markersize=1.6, markeredgewidth=0, label="particles")


path_figure = partial(map_figure, backdrop=_backdrop)


def figures(run: Run, _: Errors | None) -> Iterator[tuple[str, str, Figure]]:
    yield from _crater_figures(run)
    yield from _slip_figures(run)


def _slip_figures(run: Run) -> Iterator[tuple[str, str, Figure]]:
    path = run.folder / "wheel_slip.csv"  # runs of the first release have none
    if not path.is_file() or not len(table := Columns(path)):
        return
    stamps, ratios, is_slipping = table.numbers("stamp", "slip_ratio", "is_slipping").T
    figure, axes = new_panels(2.7)
    for chosen, colour, label in ((is_slipping == 0, ESTIMATE, "gripping"), (is_slipping > 0, ACCENT, "left out")):
        axes.plot(stamps[chosen] - run.trajectory.stamps[0], 100 * ratios[chosen], ".", color=colour, label=label)
    axes.set(xlabel="time (s)", ylabel="slip (%)")
    legend_above(axes)
    yield "Wheel slip", "How far the wheels' step is from the cameras', as a share of the longer of the two.", figure


def _crater_figures(run: Run) -> Iterator[tuple[str, str, Figure]]:
    path = run.trajectory.positions[:, :2]
    passed = [c for c in _craters(run) if np.linalg.norm(path - c.centre, axis=1).min() < c.radius + _SURROUNDINGS]
    if not (passed := passed[:_PANELS]):
        return
    figure, (panels,) = new_panels(min(11 / len(passed), 5.2), 1, len(passed), squeeze=False)
    table = Columns(run.folder / "particles.csv")
    points, is_rim = table.numbers("x", "y"), table.text("kind") == "rim"
    for axes, crater in zip(panels, passed, strict=True):
        rim, reach = crater.rim(120)[0] - crater.centre, crater.radius + _SURROUNDINGS
        axes.fill(*rim.T, facecolor="#eef1f4", edgecolor=INK, linewidth=1)
        axes.plot(*(path - crater.centre).T, color=ESTIMATE, linewidth=0.8, alpha=0.5)
        axes.plot(*(points[~is_rim] - crater.centre).T, ".", color=ESTIMATE, markersize=1.5, label="particles")
        axes.plot(*(points[is_rim] - crater.centre).T, ".", color=ACCENT, markersize=3, label="rims seen")
        axes.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal")
        axes.set_xlabel(f"metres from {printable(crater.name)}", parse_math=False)
    legend_above(axes, markerscale=4)
    note = "The particles at each stop, and the rims seen from there as the estimate then placed them."
    yield "Craters", note, figure
