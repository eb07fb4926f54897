"""The files of a run folder that only some missions have. Each kind of output has one function that opens its file."""

import csv
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from dataclasses import astuple, fields
from pathlib import Path
from typing import Any

import numpy as np

from nav_nodes.estimators.orbiter.slam import OrbitReport
from nav_nodes.estimators.rover.belief import ParticleCloud
from nav_nodes.estimators.state import Landmarks, SensorErrors
from nav_nodes.geometry.orbits import Elements
from nav_nodes.maps.atlas import Atlas
from nav_nodes.recordings.files import replacing, stamp_text
from nav_nodes.recordings.landmark_file import LandmarkFile
from nav_nodes.vision.terrain.fixes import TerrainFix

Handler = Callable[[Any], None]
FILE_NAMES = (
    "landmarks.ply",
    "fixes.csv",
    "particles.csv",
    "sensor_errors.csv",
    "elements.csv",
    "map.npz",
    "trajectory.oem",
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
            table.writerows([stamp_text(cloud.stamp), kind, f"{x:.2f}", f"{y:.2f}"] for x, y, _ in points.tolist())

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
        with ExitStack() as opened:
            _landmarks(folder, opened)(Landmarks(atlas.epoch, np.arange(len(atlas.points)), atlas.points))

    return write


def open_mission_files(kinds: set[type], folder: Path, opened: ExitStack) -> dict[type, Handler]:
    openers = {
        Landmarks: _landmarks,
        TerrainFix: _fixes,
        ParticleCloud: _particles,
        SensorErrors: _sensor_errors,
        OrbitReport: _elements,
        Atlas: _atlas,
    }
    if Atlas in kinds:  # landmarks.ply then comes from it, fixed to the body
        del openers[Landmarks]
    return {kind: opener(folder, opened) for kind, opener in openers.items() if kind in kinds}
