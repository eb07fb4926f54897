"""Puts the report together."""

import math
from collections.abc import Mapping
from importlib import import_module

import cv2
import numpy as np

from nav_nodes.evaluation.metrics import Errors
from nav_nodes.evaluation.report import html, plots, sensor_errors
from nav_nodes.evaluation.report.style import data_url, embed
from nav_nodes.evaluation.results import Run
from nav_nodes.files.writing import write_whole
from nav_nodes.formats.runs.pictures import REPORT_PICTURES, in_time_order
from nav_nodes.missions import mission_named

_MOST_SPANS = 30


def write_report(run: Run, errors: Errors | None) -> None:
    summary = run.summary
    own = import_module(f"{__package__}.{mission_named(summary['mission']).name}")
    path = html.image(embed(own.path_figure(run, errors), "jpeg"))
    bands = "Error inside the 3-sigma band claimed at the time." if errors else "The 3-sigma band; no truth was given."
    error_plot = html.plot(plots.error_figure(run, errors))
    parameters = html.table(("Key", "Value"), run.parameters.items())
    figures = (*own.figures(run, errors), *sensor_errors.figures(run))
    sections = [
        _warnings(run),
        html.section("Path", "Each pose is what the vehicle knew at that frame.", path),
        html.section("Error and uncertainty", f"{bands} The axes fit the settled part.", error_plot),
        _status(run),
        *(html.section(title, note, html.plot(figure)) for title, note, figure in figures),
        _pictures(run),
        _stages(run),
        f"<section><details><summary>Parameters</summary>{parameters}</details></section>",
    ]
    how = "through the ROS 2 graph" if summary["mode"] == "graph" else "by direct replay"
    subtitle = f"{summary['recording']}, {how}; version {summary['software_version']}"
    text = html.page(f"planetary_nav: {summary['mission']} mission", subtitle, _tiles(run) + "".join(sections))
    write_whole(run.folder / "report.html", text)


def _warnings(run: Run) -> str:
    texts = [text for part in (run.summary, *run.summary["stages"].values()) for text in part.get("warnings", [])]
    return html.section("Warnings", "", html.table(("",), ([text] for text in texts))) if texts else ""


def _status(run: Run) -> str:
    spans = [(f"{start:.1f} to {end:.1f} s", *rest) for start, end, *rest in plots.status_spans(run)]
    note = f"The table has the first {_MOST_SPANS} of {len(spans)} stretches." if len(spans) > _MOST_SPANS else ""
    body = html.plot(plots.status_figure(run)) + html.table(("Time", "Status", "Reason"), spans[:_MOST_SPANS])
    return html.section("Status", note, body)


def _stages(run: Run) -> str:
    rows = [(name, _counts(stage["used"]), _counts(stage["refused"])) for name, stage in run.summary["stages"].items()]
    body = html.plot(plots.timing_figure(run)) + html.table(("Stage", "Used", "Refused"), rows)
    return html.section("Stages", "Time spent in each, and what it used and refused.", body)


def _tiles(run: Run) -> str:
    tiles = [
        (f"{len(run.statuses)}", f"frames over {plots.elapsed(run)[-1]:.0f} s"),
        (f"{np.mean(run.statuses == 'tracking'):.1%}", "of frames tracking"),
    ]
    if figures := run.summary.get("errors"):
        settled = f", after {figures['after_s']:g} s" if figures["after_s"] else ""
        tiles += [
            (_metres(figures["mean_m"]), f"mean error{settled}"),
            (_metres(figures["final_m"]), "final error"),
            (f"{figures['attitude_deg']:.2g}°", f"mean attitude error{settled}"),
            (f"{figures['inside_3sigma']:.1%}", "inside 3 sigma"),
            *([(f"{figures['misleading']:.1%}", "misleading")] if figures.get("misleading") else []),
        ]
    else:
        tiles.append((_metres(run.sigmas[-1]), "final position sigma"))
    return html.tiles(tiles)


def _pictures(run: Run) -> str:
    rows = []
    for folder in sorted((run.folder / "pictures").glob("*")):
        items = []
        paths = in_time_order(folder)
        stride = max(math.ceil(len(paths) / REPORT_PICTURES), 1)
        for path in reversed(paths[::-stride]):  # counted from the end, so that the last is shown
            content = path.read_bytes()
            image = cv2.imdecode(np.frombuffer(content, np.uint8), cv2.IMREAD_REDUCED_GRAYSCALE_8)
            wide = ' class="wide"' if image is not None and image.shape[1] > 1.45 * image.shape[0] else ""
            caption = f"{float(path.stem) - run.trajectory.stamps[0]:.1f} s"
            picture = html.image(data_url(content, "jpeg"))
            items.append(f"<figure{wide}>{picture}<figcaption>{caption}</figcaption></figure>")
        rows.append(f'<div class="pictures">{"".join(items)}</div>')
    return html.section("Key frames", "What the stages saw.", "".join(rows)) if rows else ""


def _counts(counts: Mapping[str, int]) -> str:
    return ", ".join(f"{name.replace('_', ' ')}: {count}" for name, count in counts.items()) or "none"


def _metres(value: float) -> str:
    return f"{value:.3g} m" if value < 1000 else f"{value / 1000:.3g} km"
