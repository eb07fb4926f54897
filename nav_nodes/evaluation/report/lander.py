"""The parts of the report that belong to the lander mission."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from nav_nodes.evaluation.metrics import Errors
from nav_nodes.evaluation.report.plots import draw_landmarks, map_figure
from nav_nodes.evaluation.report.style import legend_above, new_panels
from nav_nodes.evaluation.results import Columns, Run

_PANELS = (
    ("gyroscope_bias_", "gyroscope bias (deg/h)", np.degrees(3600)),
    ("accelerometer_bias_", "accelerometer bias (mm/s²)", 1000),
    ("_time_offset", "camera time offset (ms)", 1000),
)


def _backdrop(axes: Axes, run: Run, centre: np.ndarray, radius: float) -> None:
    axes.set_facecolor("#1b2430")
    draw_landmarks(axes, run, centre, by_height=True)


path_figure = partial(map_figure, backdrop=_backdrop)


def figures(run: Run, _: Errors | None) -> Iterator[tuple[str, str, Figure]]:
    table = Columns(run.folder / "sensor_errors.csv")
    if not len(table):
        return
    figure, panels = new_panels(3.0, 1, len(_PANELS))
    names, numbers = table.text("name"), table.numbers("stamp", "value", "sigma")
    for axes, (part, label, unit) in zip(panels, _PANELS, strict=True):
        for name in sorted({name for name in names if part in name}):
            stamps, values, sigmas = (numbers[names == name] * [1, unit, unit]).T
            seconds = stamps - run.trajectory.stamps[0]
            (line,) = axes.plot(seconds, values, linewidth=1.3, label=name.replace(part, ""))
            low, high = values - sigmas, values + sigmas
            axes.fill_between(seconds, low, high, color=line.get_color(), alpha=0.12, linewidth=0)
        axes.set(xlabel="time (s)", ylabel=label)
        legend_above(axes)
    yield "Sensor errors", "What the filter learned about its sensors, with one sigma to each side.", figure
