"""The parts of the report that belong to the orbiter mission."""

from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure

from nav_nodes.evaluation.metrics import Errors
from nav_nodes.evaluation.report.plots import draw_band, draw_error_size, elapsed
from nav_nodes.evaluation.report.style import ACCENT, ESTIMATE, MUTED, STATUS_COLOURS, new_figure, tidy
from nav_nodes.evaluation.results import Columns, Run
from nav_nodes.geometry.orbits import orbit_axes
from nav_nodes.world.atlas import read_atlas

_ELEMENTS = (("semi_major_axis", "a (km)", 1e-3), ("eccentricity", "e", 1), ("inclination", "i (deg)", 180 / np.pi))


def _axes_of(run: Run) -> np.ndarray:
    velocities = Columns(run.folder / "states.csv").numbers("vx", "vy", "vz")
    return np.array(list(map(orbit_axes, run.trajectory.positions, velocities)))


def path_figure(run: Run, errors: Errors | None) -> Figure:
    figure, plane = new_figure(5.2), _axes_of(run)[-1, :2]
    orbit, size = figure.subplots(1, 2, width_ratios=[1.2, 1])
    x, y = (run.trajectory.positions @ plane.T).T / 1000
    circle = run.parameters["body.radius"] / 1000 * np.exp(1j * np.linspace(0, 2 * np.pi, 200))
    orbit.set_facecolor("#0d1117")
    orbit.fill(circle.real, circle.imag, color="#8b9099")
    orbit.plot(x, y, color="#5db2f5", linewidth=1.5, label="estimate")
    coasting = run.statuses != "tracking"
    orbit.plot(x[coasting], y[coasting], ".", color=STATUS_COLOURS["degraded"], markersize=4, label="coasting")
    orbit.plot(x[0], y[0], "o", color=ACCENT, markeredgecolor="white", markersize=8, label="start")
    orbit.set(aspect="equal", xlabel="in the orbit's plane (km)", ylabel="km")
    orbit.legend(loc="upper right", fontsize=9, facecolor="#dfe4ea")
    draw_error_size(size, run, errors)
    return figure


def figures(run: Run, errors: Errors | None) -> Iterator[tuple[str, str, Figure]]:
    yield (
        "Along the orbit",
        "The position error and its 3-sigma band, in the orbit's own directions.",
        _orbit_errors(run, errors),
    )
    if (run.folder / "map.npz").exists():
        yield "Ground track", "With the landmarks that were mapped.", _ground_track(run)
    figure, elements = new_figure(2.4), Columns(run.folder / "elements.csv")
    for axes, (name, label, unit) in zip(figure.subplots(1, 3), _ELEMENTS, strict=True):
        values = unit * elements.numbers(name)[len(elements) // 5 :, 0]
        axes.plot(elapsed(run)[len(elements) // 5 :], values, color=ESTIMATE)
        axes.set(xlabel="time (s)", ylabel=label)
        axes.ticklabel_format(useOffset=False)
        tidy(axes)
    yield "Osculating elements", "After the first fifth of the run.", figure


def _orbit_errors(run: Run, errors: Errors | None) -> Figure:
    figure, directions = new_figure(4.6), _axes_of(run)
    variances = np.einsum("nij,njk,nik->ni", directions, run.covariances, directions)
    offsets = np.einsum("nij,nj->ni", directions[errors.rows], errors.offsets) if errors else None
    for axis, (axes, name) in enumerate(
        zip(figure.subplots(3, sharex=True), ("radial", "along-track", "cross-track"), strict=True)
    ):
        draw_band(
            axes, run, errors, np.sqrt(variances[:, axis]) / 1000, None if offsets is None else offsets[:, axis] / 1000
        )
        axes.set_ylabel(f"{name} (km)")
    axes.set_xlabel("time (s)")
    return figure


def _ground_track(run: Run) -> Figure:
    figure, atlas = new_figure(5.0), read_atlas(run.folder / "map.npz")
    axes, turned = figure.subplots(), run.parameters["body.spin_rate"] * (run.trajectory.stamps - atlas.epoch / 1e9)
    for points, turn, colour, size, label in (
        (atlas.points, 0, MUTED, 2, "landmarks"),
        (run.trajectory.positions, turned, ESTIMATE, 3, "ground track"),
    ):
        across = (points[:, 0] + 1j * points[:, 1]) * np.exp(-1j * turn)
        axes.plot(
            np.angle(across, deg=True),
            np.degrees(np.arctan2(points[:, 2], np.abs(across))),
            ".",
            color=colour,
            markersize=size,
            label=label,
        )
    axes.set(xlim=(-180, 180), ylim=(-90, 90), aspect="equal", xlabel="longitude (deg)", ylabel="latitude (deg)")
    axes.legend(fontsize=9, markerscale=3, loc="upper right")
    tidy(axes)
    return figure
