"""The report's plots of what the estimator has learned about its sensors."""

from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure

from nav_nodes.evaluation.report.style import legend_above, new_panels
from nav_nodes.evaluation.results import Columns, Run

_PANELS = (
    ("gyroscope_bias_", "gyroscope bias (deg/h)", np.degrees(3600)),
    ("accelerometer_bias_", "accelerometer bias (mm/s²)", 1000),
    ("_time_offset", "camera time offset (ms)", 1000),
    ("camera_mount_", "camera mount (deg)", np.degrees(1)),
    ("thermal_mount_", "thermal camera mount (deg)", np.degrees(1)),
    ("left_mount_", "stereo rig mount (deg)", np.degrees(1)),
    ("_focal_error", "focal length error (%)", 100),
    ("_readout_time", "readout time (ms)", 1000),
    ("altimeter_", "altimeter (%)", 100),
    ("map_offset_", "map offset (m)", 1),
    ("odometry_", "odometry (%)", 100),
)
_COLUMNS = 3
_NOTE = (
    "What the estimator has learned about its sensors, with one sigma to each side. "
    "A band that does not narrow is an error that the motion has not shown, and that the covariance carries."
)


def figures(run: Run) -> Iterator[tuple[str, str, Figure]]:
    path = run.folder / "sensor_errors.csv"  # in the first release, only a lander's run has it
    if not path.is_file() or not len(table := Columns(path)):
        return
    names, numbers = table.text("name"), table.numbers("stamp", "value", "sigma")
    shown = [panel for panel in _PANELS if any(panel[0] in name for name in set(names))]
    rows = -(-len(shown) // _COLUMNS) or 1
    figure, panels = new_panels(2.7 * rows, rows, _COLUMNS)
    for axes, (part, label, unit) in zip(np.ravel(panels), shown, strict=False):
        for name in sorted({name for name in names if part in name}):
            stamps, values, sigmas = (numbers[names == name] * [1, unit, unit]).T
            seconds = stamps - run.trajectory.stamps[0]
            (line,) = axes.plot(seconds, values, linewidth=1.3, label=name.replace(part, "").replace("_", " "))
            axes.fill_between(
                seconds, values - sigmas, values + sigmas, color=line.get_color(), alpha=0.12, linewidth=0
            )
        axes.set(xlabel="time (s)", ylabel=label)
        legend_above(axes)
    for axes in np.ravel(panels)[len(shown) :]:
        axes.remove()
    yield "Sensor errors", _NOTE, figure
