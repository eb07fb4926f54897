"""The files of a run folder that only some missions have. Each kind of output has one function that opens its file."""

import csv
from collections import deque
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from dataclasses import astuple, fields
from pathlib import Path
from typing import Any

import numpy as np

from nav_nodes.estimators.orbiter.slam import OrbitReport
from nav_nodes.estimators.small_body.rbpf.outputs import FilteredPose, Occupancy
from nav_nodes.files.stamps import stamp_text
from nav_nodes.files.writing import replacing, tum_line, write_whole
from nav_nodes.formats.runs.landmark_file import LandmarkFile, write_landmarks
from nav_nodes.geometry.orbits import Elements
from nav_nodes.navigation.outputs import Landmarks, ParticleCloud, SensorErrors, WholeMap
from nav_nodes.vision.terrain.fixes import TerrainFix
from nav_nodes.world.atlas import Atlas

Handler = Callable[[Any], None]
FILE_NAMES = (
    "landmarks.ply",
    "fixes.csv",
    "particles.csv",
    "sensor_errors.csv",
    "elements.csv",
    "map.npz",
    "trajectory.oem",
    "keyframes.tum",
    "filtered.tum",
    "occupancy.csv",
)
_PARTICLE_STRIDE = 3


def open_table(path: Path, columns: Iterable[str], opened: ExitStack) -> Any:
    table = csv.writer(
        opened.enter_context(path.open("w", buffering=1, newline="", encoding="utf-8")), lineterminator="\n"
    )
    table.writerow(columns)
    return table


def _landmarks(folder: Path, opened: ExitStack) -> Handler:
    file = LandmarkFile(folder / "landmarks.ply")
    opened.callback(file.close)
    return file.update


def _fixes(folder: Path, opened: ExitStack) -> Handler:
    table = open_table(folder / "fixes.csv", ("stamp", "quality", "ties", "refusal"), opened)
    return lambda fix: table.writerow([stamp_text(fix.stamp), f"{fix.quality:.2f}", len(fix.ties.ids), fix.refusal])


def _particles(folder: Path, opened: ExitStack) -> Handler:
    table = open_table(folder / "particles.csv", ("stamp", "kind", "x", "y"), opened)

    def write(cloud: ParticleCloud) -> None:
        for kind, points in (("particle", cloud.points[::_PARTICLE_STRIDE]), ("rim", cloud.rims)):
            table.writerows([stamp_text(cloud.stamp), kind, f"{x:.10g}", f"{y:.10g}"] for x, y, _ in points.tolist())

    return write


def _sensor_errors(folder: Path, opened: ExitStack) -> Handler:
    table = open_table(folder / "sensor_errors.csv", ("stamp", "name", "value", "sigma"), opened)

    def write(errors: SensorErrors) -> None:
        for name, value, sigma in zip(errors.names, errors.values, errors.sigmas, strict=True):
            table.writerow([stamp_text(errors.stamp), name, f"{value:.6g}", f"{sigma:.3g}"])

    return write


def _elements(folder: Path, opened: ExitStack) -> Handler:
    table = open_table(folder / "elements.csv", ("stamp", *(field.name for field in fields(Elements))), opened)
    return lambda report: table.writerow([stamp_text(report.stamp), *astuple(report.elements)])


def _atlas(folder: Path, _: ExitStack) -> Handler:
    def write(atlas: Atlas) -> None:
        with replacing(folder / "map.npz") as partial:
            partial.write_bytes(atlas.to_bytes())
        write_landmarks(folder / "landmarks.ply", atlas.points)

    return write


def _last_of(opened: ExitStack, write: Handler, empty: object) -> Handler:
    """For a value that each message replaces: only the last is written."""
    last = deque([empty], maxlen=1)
    opened.callback(lambda: write(last[0]))
    return last.append


def _whole_map(folder: Path, opened: ExitStack) -> Handler:
    def write(whole: WholeMap) -> None:
        write_landmarks(folder / "landmarks.ply", whole.points)
        if lines := [tum_line(stamp, pose.position, pose.xyzw) for stamp, pose in whole.keyframes.items()]:
            write_whole(folder / "keyframes.tum", "".join(lines))

    return _last_of(opened, write, WholeMap(0, np.zeros((0, 3))))


def _occupancy(folder: Path, opened: ExitStack) -> Handler:
    def write(cells: Occupancy) -> None:
        rows = (",".join(f"{value:.9g}" for value in row) for row in np.column_stack([cells.centres, cells.sides]))
        write_whole(folder / "occupancy.csv", "\n".join(["x,y,z,side", *rows]) + "\n")

    return _last_of(opened, write, Occupancy(0, np.zeros((0, 3)), np.zeros(0)))


def _filtered(folder: Path, opened: ExitStack) -> Handler:
    file = opened.enter_context((folder / "filtered.tum").open("w", buffering=1))
    return lambda pose: print(
        tum_line(pose.stamp, pose.map_from_base.position, pose.map_from_base.xyzw), end="", file=file
    )


def open_mission_files(kinds: set[type], folder: Path, opened: ExitStack) -> dict[type, Handler]:
    openers = {
        Landmarks: _landmarks,
        TerrainFix: _fixes,
        ParticleCloud: _particles,
        SensorErrors: _sensor_errors,
        OrbitReport: _elements,
        Atlas: _atlas,
        WholeMap: _whole_map,
        Occupancy: _occupancy,
        FilteredPose: _filtered,
    }
    if Atlas in kinds:  # landmarks.ply then comes from it, fixed to the body
        del openers[Landmarks]
    return {kind: opener(folder, opened) for kind, opener in openers.items() if kind in kinds}
