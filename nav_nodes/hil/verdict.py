"""Compares estimates with the truth, applies the limits, and writes the result."""

import json
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from nav_nodes.evaluation.metrics import SIX_SIGMA, THREE_SIGMA
from nav_nodes.files.stamps import stamp_text
from nav_nodes.files.writing import write_whole
from nav_nodes.geometry.pose import Pose
from nav_nodes.hil.config import Limits
from nav_nodes.navigation.estimate import Estimate
from nav_nodes.stage import NANOSECONDS

RESULT_FORMAT_VERSION = 1
_AT_LEAST = ("inside_3sigma", "answered")
_MOST_UNPAIRED = 10_000


@dataclass(frozen=True)
class _Row:
    stamp: int
    status: str
    error_m: float
    attitude_deg: float
    nees: float
    latency_s: float


class Scoreboard:
    """Times are those at which the monitor's machine received each message, so clocks need not agree."""

    def __init__(self, axes: int) -> None:
        self._axes, self._frames, self._first = axes, 0, 0
        self._truths: dict[int, tuple[Pose, int]] = {}
        self._estimates: dict[int, tuple[Estimate, int]] = {}
        self._rows: list[_Row] = []

    def add_truth(self, stamp: int, pose: Pose, received: int) -> None:
        self._truths[stamp], self._frames, self._first = (pose, received), self._frames + 1, self._first or stamp
        self._pair(stamp)

    def add_estimate(self, estimate: Estimate, received: int) -> None:
        self._estimates[estimate.stamp] = estimate, received
        self._pair(estimate.stamp)

    def figures(self, after: float) -> dict[str, float]:
        """A figure that nothing was measured for is left out."""
        figures: dict[str, Any] = {"frames": self._frames, "answered": len(self._rows) / max(self._frames, 1)}
        if self._rows:
            median, p99 = np.percentile([row.latency_s for row in self._rows], [50, 99])
            inside = np.mean([row.nees <= THREE_SIGMA[self._axes] for row in self._rows])
            figures |= {"inside_3sigma": inside, "latency_median_s": median, "latency_p99_s": p99}
            figures["misleading"] = np.mean([row.status == "tracking" and row.nees > SIX_SIGMA for row in self._rows])
        if late := [row for row in self._rows if row.stamp - self._first >= after * NANOSECONDS]:
            errors = np.array([row.error_m for row in late])
            figures |= {"rmse_m": np.sqrt(np.mean(errors**2)), "max_m": errors.max()}
            figures["nees"] = np.mean([row.nees for row in late]) / self._axes
            figures["attitude_deg"] = np.mean([row.attitude_deg for row in late])
        return {name: round(float(value), 4) for name, value in figures.items()}

    def conclude(self, limits: Limits, folder: Path, finished: bool) -> list[str]:
        """Applies the limits, writes the result files into `folder`, and returns the failures."""
        figures = self.figures(limits.after)
        checks = {"finished": "" if finished else "the rig was stopped before the end"}
        checks["estimates"] = "" if self._rows else "no estimate came for any frame"
        for name, limit in asdict(limits).items():
            if limit and name != "after":
                checks[name] = _failure(name, figures.get(name), limit)
        failures = list(filter(None, checks.values()))
        rows = (
            ",".join([stamp_text(row.stamp), row.status, *(f"{x:.6g}" for x in list(asdict(row).values())[2:])])
            for row in self._rows
        )
        write_whole(folder / "frames.csv", "\n".join([",".join(_Row.__annotations__), *rows]) + "\n")
        summary = {"format_version": RESULT_FORMAT_VERSION, "figures": figures, "failures": failures}
        write_whole(folder / "hil.json", json.dumps(summary, indent=2) + "\n")
        write_whole(folder / "junit.xml", _junit(checks, figures))
        return failures

    def _pair(self, stamp: int) -> None:
        if stamp in self._truths and stamp in self._estimates:
            (truth, sent), (estimate, received) = self._truths.pop(stamp), self._estimates.pop(stamp)
            step, axes = truth.step_to(estimate.map_from_base), self._axes
            nees = step[:axes] @ np.linalg.solve(estimate.covariance[:axes, :axes], step[:axes])
            errors = float(np.linalg.norm(step[:axes])), float(np.degrees(np.linalg.norm(step[3:])))
            self._rows.append(_Row(stamp, estimate.status.value, *errors, nees, (received - sent) / NANOSECONDS))
        for unpaired in (self._truths, self._estimates):
            if len(unpaired) > _MOST_UNPAIRED:
                del unpaired[next(iter(unpaired))]


def _failure(name: str, value: float | None, limit: float) -> str:
    if value is None:
        return f"{name} could not be measured"
    if value >= limit if name in _AT_LEAST else value <= limit:
        return ""
    return f"{name} is {value:g}, but must be at {'least' if name in _AT_LEAST else 'most'} {limit:g}"


def _junit(checks: dict[str, str], figures: dict[str, float]) -> str:
    failures = sum(map(bool, checks.values()))
    root = ElementTree.Element("testsuites")
    suite = ElementTree.SubElement(
        root, "testsuite", name="hil", tests=str(len(checks)), failures=str(failures), errors="0"
    )
    properties = ElementTree.SubElement(suite, "properties")
    for name, value in figures.items():
        ElementTree.SubElement(properties, "property", name=name, value=str(value))
    for name, failure in checks.items():
        case = ElementTree.SubElement(suite, "testcase", classname="planetary_nav.hil", name=name)
        if failure:
            ElementTree.SubElement(case, "failure", message=failure)
    ElementTree.indent(root)
    return ElementTree.tostring(root, encoding="unicode", xml_declaration=True) + "\n"
