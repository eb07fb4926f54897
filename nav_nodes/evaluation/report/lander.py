"""The parts of the report that belong to the lander mission."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from nav_nodes.evaluation.metrics import Errors
from nav_nodes.evaluation.report import terrain
from nav_nodes.evaluation.report.plots import draw_landmarks, map_figure
from nav_nodes.evaluation.results import Run


def _backdrop(axes: Axes, run: Run, centre: np.ndarray, radius: float) -> None:
    if terrain.has_map(run):
        terrain.backdrop(axes, run, centre, radius)
    else:
        axes.set_facecolor("#1b2430")
        draw_landmarks(axes, run, centre, by_height=True)


path_figure = partial(map_figure, backdrop=_backdrop)


def figures(run: Run, errors: Errors | None) -> Iterator[tuple[str, str, Figure]]:
    return terrain.figures(run, errors) if terrain.has_map(run) else iter(())
