"""Runs a campaign, and writes its table, summary and report."""

import csv
import fcntl
import io
import json
import shutil
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from nav_nodes import __version__
from nav_nodes.campaigns.cluster import gather
from nav_nodes.campaigns.plan import Plan, read_plan
from nav_nodes.campaigns.report import report_text
from nav_nodes.campaigns.statistics import outcome, summarise
from nav_nodes.campaigns.trial import Result
from nav_nodes.errors import InputError
from nav_nodes.files.writing import as_text, make_room, write_whole

RESULTS_FORMAT_VERSION = 1


def run_campaign(
    file: Path, out: Path, workers: int | None, scheduler: str | None, progress: Callable[[int, int], None]
) -> dict[str, Any]:
    plan = read_plan(file)
    if workers is not None and (workers < 1 or scheduler):
        raise InputError("--workers is at least 1, and is for the local cluster, not for --scheduler")
    make_room(out, ())
    with (out / ".lock").open("a") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"another campaign is running in {out}; wait for it, or choose another folder") from None
        for name in ("scenes", "runs", ".partial"):
            make_room(out / name, ())
        results = gather(plan.trials, out, workers, scheduler, progress)
        shutil.rmtree(out / ".partial", ignore_errors=True)
        summary = {"format_version": RESULTS_FORMAT_VERSION, "software_version": __version__, "title": plan.title}
        summary["studies"] = {study.title: summarise(study, results) for study in plan.studies}
        texts = {"runs.csv": _table(plan, results), "summary.json": json.dumps(summary, indent=2) + "\n"}
        if any((out / name).exists() and (out / name).read_bytes() != text.encode() for name, text in texts.items()):
            make_room(out, (*texts, "report.html"))
        for name, text in (texts | {"report.html": report_text(plan, results, summary)}).items():
            write_whole(out / name, text)
    return summary


def _table(plan: Plan, results: Mapping[str, Result]) -> str:
    names = list(dict.fromkeys(name for key in plan.trials for name in results[key].figures))
    table = csv.writer(text := io.StringIO(), lineterminator="\n")
    table.writerow(["study", "variant", "sample", "outcome", *names, "run", "crash"])
    for study in plan.studies:
        for variant in study.variants:
            for sample, trial in variant.trials:
                result, labels = results[trial.key], map(as_text, (study.title, variant.name, sample))
                figures = (result.figures.get(name, "") for name in names)
                verdict = outcome(result, study.fail_above)
                table.writerow([*labels, verdict, *figures, f"runs/{trial.key}", as_text(result.crash)])
    return text.getvalue()
