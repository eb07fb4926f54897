"""Progress and results on the terminal. Results go to stdout, and everything else to stderr."""

import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from nav_nodes.files.text import printable

_MOST_REFRESHES = 200


@contextmanager
def progress_bar(title: str) -> Iterator[Callable[[int, int], None]]:
    if not sys.stderr.isatty():
        yield _log_lines(title)
        return
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    columns = *Progress.get_default_columns(), MofNCompleteColumn()
    # Refreshing by itself would take a thread, and a replay forks.
    with Progress(*columns, console=Console(stderr=True), auto_refresh=False) as bar:
        task = bar.add_task(title, total=None)

        def report(done: int, total: int) -> None:
            bar.update(task, completed=done, total=total, refresh=done % (1 + total // _MOST_REFRESHES) == 0)

        yield report


def _log_lines(title: str) -> Callable[[int, int], None]:
    said = 0

    def report(done: int, total: int) -> None:
        nonlocal said
        if (quarters := 4 * done // max(total, 1)) > said:
            said = quarters
            print(f"{title}: {done}/{total}", file=sys.stderr, flush=True)

    return report


def print_summary(summary: Mapping[str, Any], folder: Path) -> None:
    statuses = ", ".join(f"{count} {status}" for status, count in summary["status"].items())
    print(f"{summary['frames']} frames: {statuses}")
    if errors := summary.get("errors"):
        mean, final, inside = errors["mean_m"], errors["final_m"], errors["inside_3sigma"]
        print(f"position error: mean {mean:,.2f} m, final {final:,.2f} m; {inside:.0%} inside 3 sigma")
    for name, stage in summary["stages"].items():
        if stage["last_refusal"]:
            print(f"{name} refused {stage['refused']}; last: {printable(stage['last_refusal'])}")
    report = folder / "report.html"
    print(f"report: {report}" if report.exists() else f"results: {folder}")


def print_campaign(summary: Mapping[str, Any], folder: Path) -> None:
    for title, study in summary["studies"].items():
        print(printable(title))
        for variant in study["variants"]:
            figures = variant["figures"]
            means = ", ".join(f"{name} {figures[name]['mean']:.3g}" for name in study["figures"] if name in figures)
            failed = f"{variant['failures']} of {variant['runs']} failed"
            print(printable(f"  {variant['name']}: {failed}; mean {means or 'unknown'}"))
    print(f"table: {folder / 'runs.csv'}\nreport: {folder / 'report.html'}")
