"""Whole campaigns, on real Dask processes that talk over loopback."""

import csv
import json
import os
import signal
import sys
import time
from contextlib import ExitStack
from html.parser import HTMLParser

import pytest
import yaml

from nav_nodes import api
from support import COMMAND, command, running

TEXT = "=1+1 <script>$x^$"
PLAN = {
    "title": TEXT,
    "mission": "aerial",
    "seeds": 3,
    "scenario": {"frames": 20, "camera.size": 200, "flight.altitude": 80},
    "figures": ["final_m"],
    "fail_above": {"final_m": 1.5},
    "cases": {
        "plain": {},
        TEXT: {"settings.slam.use_terrain": False},
        "blind": {"faults": [{"sensor": "camera", "kind": "glare", "start": 0}]},
    },
}


def wait_until(condition):
    deadline = time.monotonic() + 200
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return found


def finished_runs(out):
    return {path: path.stat().st_mtime_ns for path in out.glob("runs/*/result.json")}


@pytest.fixture(scope="module")
def plan(tmp_path_factory):
    (path := tmp_path_factory.mktemp("plan") / "plan.yaml").write_text(yaml.safe_dump(PLAN, sort_keys=False))
    return path


@pytest.fixture(scope="module")
def resumed(plan):
    """On one local worker, stopped by Ctrl-C and started again. Also the runs that it had when it was stopped."""
    arguments = ["campaign", str(plan), "--out", str(out := plan.parent / "local"), "--workers", "1"]
    with running([*COMMAND, *arguments], plan.parent / "log"):
        wait_until(lambda: len(finished_runs(out)) >= 2)
    early = finished_runs(out)
    assert "Traceback" not in (plan.parent / "log").read_text()
    again = command(*arguments)
    assert again.returncode == 0, again.stderr
    return out, early, again


def test_it_resumes_without_running_anything_twice(resumed):
    out, early, again = resumed
    assert 2 <= len(early) < 9 == len(finished_runs(out))
    assert early.items() <= finished_runs(out).items()
    assert "runs: 9/9" in again.stderr
    assert len(list((out / "scenes").iterdir())) == 3


def test_a_diverged_run_is_a_row_and_counts_as_a_failure(resumed):
    with (resumed[0] / "runs.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [row["outcome"] for row in rows] == ["ok"] * 3 + ["diverged"] * 6
    assert rows[3]["variant"] == "'" + TEXT
    study = json.loads((resumed[0] / "summary.json").read_text())["studies"][TEXT]
    assert [variant["failures"] for variant in study["variants"]] == [0, 3, 3]
    finals = [float(row["final_m"]) for row in rows]
    assert study["comparisons"][0]["difference"] == pytest.approx((sum(finals[3:6]) - sum(finals[:3])) / 3)


def test_the_report_has_its_plots_and_keeps_text_as_text(resumed):
    tags, texts, parser = [], [], HTMLParser()
    parser.handle_starttag, parser.handle_data = lambda tag, _: tags.append(tag), texts.append
    parser.feed((resumed[0] / "report.html").read_text())
    assert (tags.count("img"), tags.count("table"), tags.count("script")) == (2, 2, 0)
    assert TEXT in texts


@pytest.mark.slow
def test_a_scheduler_with_two_workers_loses_one_and_gives_the_same_results(plan, resumed, tmp_path):
    dask, out, address_file = [sys.executable, "-m", "dask"], tmp_path / "out", tmp_path / "scheduler.json"
    loopback = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    with ExitStack() as stack:

        def start(name, *arguments):
            return stack.enter_context(running(list(map(str, arguments)), tmp_path / f"{name}.log", cwd=tmp_path))

        start("scheduler", *dask, "scheduler", *loopback, "--port", 0, "--scheduler-file", address_file)
        address = json.loads(wait_until(lambda: address_file.exists() and address_file.read_text()))["address"]
        workers = [start(n, *dask, "worker", address, *loopback, "--nthreads", 1, "--no-nanny") for n in range(2)]
        wait_until(lambda: all("Registered to" in (tmp_path / f"{n}.log").read_text() for n in range(2)))
        campaign = start("campaign", *COMMAND, "campaign", plan, "--out", out, "--scheduler", address)
        wait_until(lambda: finished_runs(out) and len(list(out.glob(".partial/*"))) == 2)  # both are at work
        os.kill(workers[0].pid, signal.SIGKILL)
        with pytest.raises(api.InputError, match="another campaign"):
            api.campaign(plan, out)
        assert campaign.wait(200) == 0
    for name in ("runs.csv", "summary.json"):
        assert (out / name).read_text() == (resumed[0] / name).read_text()
