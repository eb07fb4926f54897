"""Reads a run folder."""

import csv
import io
import json
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from nav_nodes.errors import InputError
from nav_nodes.files.documents import read_yaml
from nav_nodes.formats.runs.writer import RUN_FORMAT_VERSION
from nav_nodes.geometry.pose import Pose
from nav_nodes.missions import mission_named
from nav_nodes.parameters import build, declarations, flatten

T = TypeVar("T")


class Columns:
    """The columns of one of our CSV files."""

    def __init__(self, path: Path) -> None:
        whole_lines = path.read_bytes().rpartition(b"\n")[0]  # a full disk cuts the last one short
        self._rows = list(csv.DictReader(io.StringIO(whole_lines.decode("utf-8"), newline=""), restval=""))

    def __len__(self) -> int:
        return len(self._rows)

    def text(self, name: str) -> np.ndarray:
        return np.array([row[name] for row in self._rows])

    def numbers(self, *names: str) -> np.ndarray:
        return np.array([[float(row[name]) for name in names] for row in self._rows]).reshape(-1, len(names))

    def matrices(self, prefix: str) -> np.ndarray:
        return self.numbers(*(prefix + "".join(sorted(a + b)) for a in "xyz" for b in "xyz")).reshape(-1, 3, 3)


@dataclass(frozen=True)
class Trajectory:
    stamps: np.ndarray
    """In seconds."""
    positions: np.ndarray
    quaternions: np.ndarray

    def pose_at(self, seconds: float) -> Pose | None:
        """Of a row within a millisecond."""
        row = min(int(np.searchsorted(self.stamps, seconds - 1e-3)), len(self.stamps) - 1)
        is_near = abs(self.stamps[row] - seconds) <= 1e-3
        return Pose.from_xyzw(self.positions[row], self.quaternions[row]) if is_near else None


@dataclass(frozen=True)
class Run:
    folder: Path
    summary: dict[str, Any]
    parameters: dict[str, Any]
    trajectory: Trajectory
    covariances: np.ndarray
    rotation_covariances: np.ndarray
    statuses: np.ndarray
    reasons: np.ndarray

    @property
    def axes(self) -> int:
        """How many of x, y and z are scored."""
        return mission_named(self.summary["mission"]).scored_axes

    def section(self, schema: type[T], name: str) -> T:
        """Those of a section's parameters that `schema` declares."""
        keys = {item.key: f"{name}.{item.key}" for item in declarations(schema)}
        return build(schema, {key: self.parameters[full] for key, full in keys.items() if full in self.parameters})

    @property
    def sigmas(self) -> np.ndarray:
        return np.sqrt(np.trace(self.covariances[:, : self.axes, : self.axes], axis1=1, axis2=2))


def read_run(folder: Path) -> Run:
    try:
        summary = json.loads((folder / "summary.json").read_text(encoding="utf-8"))
        if summary["format_version"] > RUN_FORMAT_VERSION:
            raise InputError(
                f"{folder} has format version {summary['format_version']}; upgrade planetary-nav to read it"
            )
        parameters = flatten(read_yaml(folder / "parameters.yaml")["/**"]["ros__parameters"])
        states = Columns(folder / "states.csv")
        if not len(states):
            raise InputError(f"{folder / 'states.csv'} has no rows")
        if not summary.get("complete", True):  # it may have been written before the rows
            summary |= {"frames": len(states), "status": dict(Counter(states.text("status").tolist()))}
        rows = states.numbers("stamp", "x", "y", "z", "qx", "qy", "qz", "qw")
        trajectory = Trajectory(rows[:, 0], rows[:, 1:4], rows[:, 4:])
        covariances = states.matrices("cov_"), states.matrices("rot_cov_")
        return Run(folder, summary, parameters, trajectory, *covariances, states.text("status"), states.text("reason"))
    except OSError as error:
        raise InputError(f"cannot read {error.filename}: {error.strerror}; give a folder that `run` wrote") from None
    except (KeyError, TypeError, ValueError, csv.Error) as error:
        raise InputError(f"{folder} is not a whole run folder ({error!r}); give one that `run` wrote") from None
