"""Reads a run folder and a truth file."""

import csv
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from nav_nodes.errors import InputError
from nav_nodes.geometry.pose import Pose
from nav_nodes.missions import mission_named
from nav_nodes.parameters import flatten
from nav_nodes.recordings.run_writer import RUN_FORMAT_VERSION


class Table:
    """The columns of one of our CSV files."""

    def __init__(self, path: Path) -> None:
        with path.open(newline="", encoding="utf-8") as file:
            self._rows = list(csv.DictReader(file, restval=""))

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
        return (
            Pose.from_xyzw(self.positions[row], self.quaternions[row])
            if abs(self.stamps[row] - seconds) <= 1e-3
            else None
        )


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
        parameters = flatten(yaml.safe_load((folder / "parameters.yaml").read_bytes())["/**"]["ros__parameters"])
        states = Table(folder / "states.csv")
        if not len(states):
            raise InputError(f"{folder / 'states.csv'} has no rows")
        trajectory = Trajectory(
            states.numbers("stamp")[:, 0], states.numbers(*"xyz"), states.numbers("qx", "qy", "qz", "qw")
        )
        covariances = states.matrices("cov_"), states.matrices("rot_cov_")
        return Run(folder, summary, parameters, trajectory, *covariances, states.text("status"), states.text("reason"))
    except OSError as error:
        raise InputError(f"cannot read {error.filename}: {error.strerror}; give a folder that `run` wrote") from None
    except (KeyError, TypeError, ValueError, csv.Error, yaml.YAMLError) as error:
        raise InputError(f"{folder} is not a whole run folder ({error!r}); give one that `run` wrote") from None


def read_truth(path: Path) -> Trajectory:
    """A TUM file: `stamp x y z qx qy qz qw` on each line."""
    try:
        lines = path.read_text(encoding="utf-8-sig", errors="replace").splitlines()
    except OSError as error:
        raise InputError(f"cannot read the truth file {path}: {error.strerror}") from None
    rows = []
    for number, line in enumerate(lines, 1):
        if not (fields := line.partition("#")[0].split()):
            continue
        try:
            row = np.array(fields, float)
            if len(row) != 8 or not np.isfinite(row).all() or abs(np.linalg.norm(row[4:]) - 1) > 0.02:
                raise ValueError
        except ValueError:
            raise InputError(
                f"{path}, line {number}: expected 'stamp x y z qx qy qz qw' with a unit quaternion"
            ) from None
        rows.append(row)
    if not rows:
        raise InputError(f"{path} holds no poses")
    table = np.array(rows)
    table = table[np.unique(table[:, 0], return_index=True)[1]]
    return Trajectory(table[:, 0], table[:, 1:4], table[:, 4:])
