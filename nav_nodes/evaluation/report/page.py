"""Puts the report together. Every piece of text passes through `escape`."""

from collections.abc import Iterable, Mapping, Sequence
from html import escape
from importlib import import_module

import cv2
import numpy as np

from nav_nodes.evaluation.metrics import Errors
from nav_nodes.evaluation.report import plots
from nav_nodes.evaluation.report.style import CSS, data_url, embed
from nav_nodes.evaluation.results import Run
from nav_nodes.missions import mission_named
from nav_nodes.recordings.files import write_whole

_MOST_SPANS = 30


def write_report(run: Run, errors: Errors | None) -> None:
    summary = run.summary
    own = import_module(f"{__package__}.{mission_named(summary['mission']).name}")
    bands = "Error inside the 3-sigma band that the estimator claimed at the time." if errors else "The 3-sigma band that the estimator claimed. No truth was given."
    spans = [(f"{start:.1f} to {end:.1f} s", status, reason) for start, end, status, reason in plots.status_spans(run)]
    stages = [(name, _counts(stage["used"]), _counts(stage["refused"])) for name, stage in summary["stages"].items()]
    sections = [
        _section("Path", "Each pose is what the vehicle knew at that frame.", _image(embed(plots.path_figure(run, errors, own.backdrop), "jpeg"))),
        _section("Error and uncertainty", f"{bands} The axes are scaled to the settled part.", _image(embed(plots.error_figure(run, errors)))),
        _section("Status", f"The first {_MOST_SPANS} of {len(spans)} stretches." if len(spans) > _MOST_SPANS else "", _image(embed(plots.status_figure(run))) + _table(("Time", "Status", "Reason"), spans[:_MOST_SPANS])),
        *(_section(title, note, _image(embed(figure))) for title, note, figure in own.figures(run)),
        _pictures(run),
        _section("Stages", "Time spent in each, and what it used and refused.", _image(embed(plots.timing_figure(run))) + _table(("Stage", "Used", "Refused"), stages)),
        f"<section><details><summary>Parameters</summary>{_table(('Key', 'Value'), run.parameters.items())}</details></section>",
    ]
    title = escape(f"planetary_nav: {summary['mission']} mission")
    how = "through the ROS 2 graph" if summary["mode"] == "graph" else "by direct replay"
    subtitle = escape(f"{summary['recording']}, {how}; version {summary['software_version']}")
    write_whole(
        run.folder / "report.html",
        f'<!doctype html><html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">'
        f"<title>{title}</title><style>{CSS}</style><header><h1>{title}</h1><p>{subtitle}</p></header>"
        f"<main>{_tiles(run)}{''.join(sections)}</main></html>\n",
    )


def _tiles(run: Run) -> str:
    tiles = [(f"{len(run.statuses)}", f"frames over {plots.elapsed(run)[-1]:.0f} s"), (f"{np.mean(run.statuses == 'tracking'):.0%}", "of frames tracking")]
    if figures := run.summary.get("errors"):
        settled = f", after {figures['after_s']:g} s" if figures["after_s"] else ""
        tiles += [
            (_metres(figures["mean_m"]), f"mean error{settled}"),
            (_metres(figures["final_m"]), "final error"),
            (f"{figures['attitude_deg']:.2g}°", f"mean attitude error{settled}"),
            (f"{figures['inside_3sigma']:.0%}", "of frames inside 3 sigma"),
        ]
    else:
        tiles.append((_metres(np.sqrt(np.trace(run.covariances[-1]))), "final position sigma"))
    return '<div class="tiles">' + "".join(f'<div class="tile"><b>{value}</b>{label}</div>' for value, label in tiles) + "</div>"


def _pictures(run: Run) -> str:
    rows = []
    for folder in sorted((run.folder / "pictures").glob("*")):
        items = []
        for path in sorted(folder.glob("*.jpg"), key=lambda path: float(path.stem)):
            content = path.read_bytes()
            image = cv2.imdecode(np.frombuffer(content, np.uint8), cv2.IMREAD_REDUCED_GRAYSCALE_8)
            wide = ' class="wide"' if image is not None and image.shape[1] > 1.45 * image.shape[0] else ""
            caption = f"{float(path.stem) - run.trajectory.stamps[0]:.1f} s"
            items.append(f"<figure{wide}>{_image(data_url(content, 'jpeg'))}<figcaption>{caption}</figcaption></figure>")
        rows.append(f'<div class="pictures">{"".join(items)}</div>')
    return _section("Key frames", "What the stages saw.", "".join(rows)) if rows else ""


def _section(title: str, note: str, body: str) -> str:
    return f"<section><h2>{escape(title)}</h2><p>{escape(note)}</p>{body}</section>"


def _image(url: str) -> str:
    return f'<img alt="" src="{url}">'


def _table(heads: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    def line(tag: str, cells: Sequence[object]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(str(cell))}</{tag}>" for cell in cells) + "</tr>"

    return f"<table>{line('th', heads)}{''.join(line('td', row) for row in rows)}</table>"


def _counts(counts: Mapping[str, int]) -> str:
    return ", ".join(f"{name.replace('_', ' ')}: {count}" for name, count in counts.items()) or "none"


def _metres(value: float) -> str:
    return f"{value:.3g} m" if value < 1000 else f"{value / 1000:.3g} km"
