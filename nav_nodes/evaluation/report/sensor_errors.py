"""The report's plots of what the estimator has learned about its sensors."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure

from nav_nodes.evaluation.report.style import legend_above, new_panels
from nav_nodes.evaluation.results import Columns, Run

_PANELS = (
    ("gyroscope_bias_", "gyroscope bias (deg/h)", np.degrees(3600)),
    ("accelerometer_bias_", "accelerometer bias (mm/s²)", 1000),
    ("_time_offset", "camera time offset (ms)", 1000),
    ("_focal_error", "focal length error (%)", 100),
    ("_centre_", "principal point (px)", 1),
    ("_readout_time", "readout time (ms)", 1000),
    ("altimeter_", "altimeter (%)", 100),
    ("map_offset_", "map offset (m)", 1),
    ("_registration_", "map registration (m)", 1),
    ("ground_", "unmapped relief (%)", 100),
    ("odometry_", "odometry (%)", 100),
    ("_scale_error", "scale error (%)", 100),
    ("_sun_error_", "error of the stated Sun (deg)", np.degrees(1)),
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
    shown = defaultdict(list)
    moved = numbers[:, 1] != 0  # no reading moves the errors of a sensor that is absent
    for name in dict.fromkeys(names[moved] if moved.any() else names):
        shown[_panel_of(name)].append(name)
    rows = -(-len(shown) // _COLUMNS)
    figure, panels = new_panels(2.7 * rows, rows, _COLUMNS)
    for axes, (part, label, unit) in zip(np.ravel(panels), shown, strict=False):
        for name in shown[part, label, unit]:
            stamps, values, sigmas = (numbers[names == name] * [1, unit, unit]).T
            seconds = stamps - run.trajectory.stamps[0]
            (line,) = axes.plot(
                seconds, values, linewidth=1.3, label=name.replace(part, " ").replace("_", " ").strip() or name
            )
            axes.fill_between(
                seconds, values - sigmas, values + sigmas, color=line.get_color(), alpha=0.12, linewidth=0
            )
        axes.set(xlabel="time (s)", ylabel=label)
        legend_above(axes)
    for axes in np.ravel(panels)[len(shown) :]:
        axes.remove()
    yield "Sensor errors", _NOTE, figure


def _panel_of(name: str) -> tuple[str, str, float]:
    """The part of a name that the panel's errors share, its label, and the factor to its unit."""
    for panel in _PANELS:
        if panel[0] in name:
            return panel
    sensor, is_mount, _ = name.rpartition("_mount_")
    if is_mount:
        return f"{sensor}_mount_", f"{sensor} mount (deg)".replace("_", " "), np.degrees(1)
    sensor = name.partition("_")[0]
    return f"{sensor}_", sensor, 1
