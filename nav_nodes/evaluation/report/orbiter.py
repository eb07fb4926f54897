"""The parts of the report that belong to the orbiter mission."""

from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure

from nav_nodes.evaluation.metrics import Errors
from nav_nodes.evaluation.report.plots import draw_bands, draw_start, space_figure
from nav_nodes.evaluation.report.style import ESTIMATE, MUTED, STATUS_COLOURS, new_panels
from nav_nodes.evaluation.results import Columns, Run
from nav_nodes.geometry.orbits import orbit_axes
from nav_nodes.world.atlas import read_atlas

_ELEMENTS = (("semi_major_axis", "a (km)", 1e-3), ("eccentricity", "e", 1), ("inclination", "i (deg)", 180 / np.pi))


def _axes_of(run: Run) -> np.ndarray:
    velocities = Columns(run.folder / "states.csv").numbers("vx", "vy", "vz")
    return np.array(list(map(orbit_axes, run.trajectory.positions, velocities)))


def path_figure(run: Run, errors: Errors | None) -> Figure:
    (figure, orbit), plane = space_figure(run, errors), _axes_of(run)[-1, :2]
    x, y = (run.trajectory.positions @ plane.T).T / 1000
    circle = run.parameters["body.radius"] / 1000 * np.exp(1j * np.linspace(0, 2 * np.pi, 200))
    orbit.fill(circle.real, circle.imag, color="#8b9099")
    orbit.plot(x, y, color="#5db2f5", linewidth=1.5, label="estimate")
    coasting = run.statuses != "tracking"
    orbit.plot(x[coasting], y[coasting], ".", color=STATUS_COLOURS["degraded"], markersize=4, label="coasting")
    draw_start(orbit, x[0], y[0])
    orbit.set(xlabel="in the orbit's plane (km)", ylabel="km")
    orbit.legend(loc="upper right", fontsize=9, facecolor="#dfe4ea")
    return figure


def figures(run: Run, errors: Errors | None) -> Iterator[tuple[str, str, Figure]]:
    note = "The position error and its 3-sigma band, in the orbit's own directions."
    yield "Along the orbit", note, _orbit_errors(run, errors)
    if (run.folder / "map.npz").exists():
        yield "Ground track", "With the landmarks that were mapped.", _ground_track(run)
    (figure, panels), elements = new_panels(2.4, 1, 3), Columns(run.folder / "elements.csv")
    seconds = elements.numbers("stamp")[:, 0] - run.trajectory.stamps[0]
    for axes, (name, label, unit) in zip(panels, _ELEMENTS, strict=True):
        values = unit * elements.numbers(name)[len(elements) // 5 :, 0]
        axes.plot(seconds[len(elements) // 5 :], values, color=ESTIMATE)
        axes.set(xlabel="time (s)", ylabel=label)
        axes.ticklabel_format(useOffset=False)
    yield "Osculating elements", "After the first fifth of the run.", figure


def _orbit_errors(run: Run, errors: Errors | None) -> Figure:
    (figure, panels), directions = new_panels(4.6, 3, sharex=True), _axes_of(run)
    variances = np.einsum("nij,njk,nik->ni", directions, run.covariances, directions)
    offsets = np.einsum("nij,nj->ni", directions[errors.rows], errors.offsets) / 1000 if errors else None
    labels = "radial (km)", "along-track (km)", "cross-track (km)"
    draw_bands(panels, labels, run, errors, np.sqrt(variances) / 1000, offsets)
    return figure


def _ground_track(run: Run) -> Figure:
    (figure, axes), atlas = new_panels(5.0), read_atlas(run.folder / "map.npz")
    turned = run.parameters["body.spin_rate"] * (run.trajectory.stamps - atlas.epoch / 1e9)
    for points, turn, colour, size, label in (
        (atlas.points, 0, MUTED, 2, "landmarks"),
        (run.trajectory.positions, turned, ESTIMATE, 3, "ground track"),
    ):
        across = (points[:, 0] + 1j * points[:, 1]) * np.exp(-1j * turn)
        latitudes = np.degrees(np.arctan2(points[:, 2], np.abs(across)))
        axes.plot(np.angle(across, deg=True), latitudes, ".", color=colour, markersize=size, label=label)
    axes.set(xlim=(-180, 180), ylim=(-90, 90), aspect="equal", xlabel="longitude (deg)", ylabel="latitude (deg)")
    axes.legend(fontsize=9, markerscale=3, loc="upper right")
    return figure
