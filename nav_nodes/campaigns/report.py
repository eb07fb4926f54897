"""A campaign's report.html."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullLocator

from nav_nodes import __version__
from nav_nodes.campaigns.plan import Plan, Study
from nav_nodes.campaigns.statistics import nees_band, outcome, values_of
from nav_nodes.campaigns.trial import Result
from nav_nodes.evaluation.report import html
from nav_nodes.evaluation.report.style import ACCENT, ESTIMATE, INK, MUTED, STATUS_COLOURS, new_panels
from nav_nodes.files.text import printable
from nav_nodes.missions import mission_named

_MOST_PANELS, _COLUMNS, _STEPS = 24, 3, 200
_NEES_NOTE = (
    "The mean position NEES over the runs, with the 95 % chi-square band of a consistent estimator. "
    "Above it is overconfident, and below it cautious."
)
_PAIRS_NOTE = "Paired by sample. Intervals are at 95 %, and the effect size is Cohen's d of the differences."


def report_text(plan: Plan, results: Mapping[str, Result], summary: Mapping[str, Any]) -> str:
    variants = [variant for study in summary["studies"].values() for variant in study["variants"]]
    failures, runs = (sum(variant[key] for variant in variants) for key in ("failures", "runs"))
    tiles = [
        (str(len(plan.studies)), "studies"),
        (str(len(results)), "distinct runs"),
        (f"{failures} of {runs}", "failed, counted for each variant"),
    ]
    sections = (_study(study, results, summary["studies"][study.title]) for study in plan.studies)
    subtitle = f"A planetary_nav campaign; version {__version__}"
    return html.page(plan.title, subtitle, html.tiles(tiles) + "".join(sections))


def _study(study: Study, results: Mapping[str, Result], summary: Mapping[str, Any]) -> str:
    heads = "", "Failed", *(f"{name}: mean (range)" for name in study.figures)
    rows = (_variant_row(variant, study.figures) for variant in summary["variants"])
    body = html.plot(_distributions(study, results)) + html.table(heads, rows)
    if any(results[trial.key].nees for variant in study.variants for _, trial in variant.trials):
        body += f"<p>{_NEES_NOTE}</p>" + html.plot(_nees(study, results))
    if summary["comparisons"]:
        heads = "", "Against", "Pairs", f"Difference in {study.figures[0]}", "Effect size"
        body += f"<p>{_PAIRS_NOTE}</p>" + html.table(heads, map(_comparison_row, summary["comparisons"]))
    return html.section(study.title, study.note, body)


def _variant_row(variant: Mapping[str, Any], figures: Sequence[str]) -> list[str]:
    low, high = variant["failure_interval"]
    failed = f"{variant['failures']} of {variant['runs']} ({low:.0%} to {high:.0%})"
    return [variant["name"], failed, *(_spread(variant["figures"].get(name)) for name in figures)]


def _comparison_row(each: Mapping[str, Any]) -> list[str]:
    sizes = _with_interval(each, "difference", "interval"), _with_interval(each, "effect_size", "effect_interval")
    return [each["variant"], each["baseline"], each["pairs"], *sizes]


def _spread(figure: Mapping[str, float] | None) -> str:
    return f"{_number(figure['mean'])} ({_number(figure['least'])} to {_number(figure['most'])})" if figure else ""


def _with_interval(comparison: Mapping[str, Any], name: str, interval: str) -> str:
    ends = f" ({' to '.join(map(_number, comparison[interval]))})" if interval in comparison else ""
    return _number(comparison[name]) + ends if name in comparison else ""


def _number(value: float) -> str:
    return f"{value:.3g}" if abs(value) < 1000 else f"{value:,.0f}"


def _distributions(study: Study, results: Mapping[str, Result]) -> Figure:
    shown, height = study.figures[:2], min(0.9 + 0.3 * len(study.variants), 40)
    figure, (panels,) = new_panels(height, 1, len(shown), sharey=True, squeeze=False)
    labels = [printable(variant.name)[:60] for variant in study.variants]
    for axes, name in zip(panels, shown, strict=True):
        values = np.array([values_of(variant, results, name) for variant in study.variants])
        for row, (variant, own) in enumerate(zip(study.variants, values, strict=True)):
            failed = [outcome(results[trial.key], study.fail_above) != "ok" for _, trial in variant.trials]
            if len(known := own[np.isfinite(own)]):
                quartiles = np.percentile(known, [25, 75])
                axes.plot(quartiles, [row] * 2, color=ESTIMATE, alpha=0.2, linewidth=13, solid_capstyle="butt")
                axes.plot(np.median(known), row, "|", color=INK, markersize=14)
            colours = np.where(failed, STATUS_COLOURS["lost"], ESTIMATE)
            jitter = np.linspace(-0.25, 0.25, len(own) + 2)[1:-1]
            axes.scatter(own, row + jitter, s=12, c=colours, linewidths=0, zorder=3)
        if len(known := values[np.isfinite(values)]) and 0 < 30 * known.min() < known.max():
            axes.set_xscale("log")
        axes.set_yticks(range(len(values)), labels, parse_math=False)
        axes.set(xlabel=name, ylim=(len(values) - 0.5, -0.5))
    figure.supxlabel("Each run, with failures in red; the median and the quartiles", fontsize=9, color=MUTED)
    return figure


def _nees(study: Study, results: Mapping[str, Result]) -> Figure:
    """Runs differ in length, so each is sampled at even shares of its own."""
    variants = study.variants[:_MOST_PANELS]
    columns, shares = min(len(variants), _COLUMNS), np.linspace(0, 1, _STEPS)
    rows = -(-len(variants) // columns)
    figure, grid = new_panels(0.6 + 1.6 * rows, rows, columns, sharex=True, sharey=True, squeeze=False)
    panels = grid.ravel()
    panels[0].set_yscale("log")
    panels[0].yaxis.set(major_locator=LogLocator(subs=(1, 3)), major_formatter="{x:g}", minor_locator=NullLocator())
    for axes, variant in zip(panels, variants, strict=False):
        series = [
            np.array(nees)[np.rint(shares * (len(nees) - 1)).astype(int)]
            for _, trial in variant.trials
            if (nees := results[trial.key].nees)
        ]
        if series:
            band = nees_band(len(series), mission_named(variant.trials[0][1].mission).scored_axes)
            axes.axhspan(*band, color=ACCENT, alpha=0.2, linewidth=0)
            axes.plot(100 * shares, np.maximum(np.mean(series, axis=0), 0.01), color=ESTIMATE, linewidth=1)
        axes.set_title(printable(variant.name)[:60], fontsize=9, parse_math=False)
    for axes in panels[len(variants) :]:
        axes.set_visible(False)
    figure.supxlabel("per cent of the run", fontsize=9)
    return figure
