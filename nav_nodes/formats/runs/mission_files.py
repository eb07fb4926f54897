"""The files of a run folder that only some missions have. Each kind of output has one function that opens its file."""

import csv
from collections import deque
from collections.abc import Callable, Iterable
from contextlib import ExitStack, closing
from dataclasses import astuple, fields
from pathlib import Path
from typing import Any

import numpy as np

from nav_nodes.estimators.small_body.outputs import BodyConstants, SurfacePoints
from nav_nodes.estimators.small_body.rbpf.outputs import FilteredPose, Occupancy
from nav_nodes.files.stamps import stamp_text
from nav_nodes.files.writing import replacing, tum_line, write_whole
from nav_nodes.formats.runs.body_files import write_body, write_shape
from nav_nodes.formats.runs.landmark_file import LandmarkFile, write_landmarks
from nav_nodes.geometry.orbits import Elements
from nav_nodes.navigation.outputs import Landmarks, OrbitReport, ParticleCloud, SensorErrors, WheelSlip, WholeMap
from nav_nodes.vision.terrain.fixes import TerrainFix
from nav_nodes.world.atlas import Atlas

Handler = Callable[[Any], object]
_LANDMARKS = "landmarks.ply"
_PARTICLE_STRIDE = 3


def open_table(path: Path, columns: Iterable[str], opened: ExitStack) -> Any:
    table = csv.writer(
        opened.enter_context(path.open("w", buffering=1, newline="", encoding="utf-8")), lineterminator="\n"
    )
    table.writerow(columns)
    return table


def _landmarks(path: Path, opened: ExitStack) -> Handler:
    return opened.enter_context(closing(LandmarkFile(path))).update


def _fixes(path: Path, opened: ExitStack) -> Handler:
    table = open_table(path, ("stamp", "quality", "ties", "refusal"), opened)
    return lambda fix: table.writerow([stamp_text(fix.stamp), f"{fix.quality:.2f}", len(fix.ties.ids), fix.refusal])


def _particles(path: Path, opened: ExitStack) -> Handler:
    table = open_table(path, ("stamp", "kind", "x", "y"), opened)

    def write(cloud: ParticleCloud) -> None:
        for kind, points in (("particle", cloud.points[::_PARTICLE_STRIDE]), ("rim", cloud.rims)):
            table.writerows([stamp_text(cloud.stamp), kind, f"{x:.10g}", f"{y:.10g}"] for x, y, _ in points.tolist())

    return write


def _sensor_errors(path: Path, opened: ExitStack) -> Handler:
    table = open_table(path, ("stamp", "name", "value", "sigma"), opened)

    def write(errors: SensorErrors) -> None:
        stamp, each = (
            stamp_text(errors.stamp),
            zip(errors.names, errors.values.tolist(), errors.sigmas.tolist(), strict=True),
        )
        table.writerows([stamp, name, f"{value:.6g}", f"{sigma:.3g}"] for name, value, sigma in each)

    return write


def _slips(path: Path, opened: ExitStack) -> Handler:
    table = open_table(path, (field.name for field in fields(WheelSlip)), opened)
    return lambda slip: table.writerow([stamp_text(slip.stamp), *(f"{value:.6g}" for value in astuple(slip)[1:])])


def _elements(path: Path, opened: ExitStack) -> Handler:
    table = open_table(path, ("stamp", *(field.name for field in fields(Elements))), opened)
    return lambda report: table.writerow([stamp_text(report.stamp), *astuple(report.elements)])


def _atlas(path: Path, _: ExitStack) -> Handler:
    def write(atlas: Atlas) -> None:
        with replacing(path) as partial:
            partial.write_bytes(atlas.to_bytes())
        write_landmarks(path.with_name(_LANDMARKS), atlas.points)

    return write


def _last_of(opened: ExitStack, write: Handler, empty: object) -> Handler:
    """For a value that each message replaces: only the last is written."""
    last = deque([empty], maxlen=1)
    opened.callback(lambda: write(last[0]))
    return last.append


def _if_any(write: Callable[[Path, Any], object]) -> Callable[[Path, ExitStack], Handler]:
    return lambda path, opened: _last_of(opened, lambda last: last and write(path, last), None)


def _whole_map(path: Path, opened: ExitStack) -> Handler:
    def write(whole: WholeMap) -> None:
        write_landmarks(path.with_name(_LANDMARKS), whole.points)
        if lines := [tum_line(stamp, pose.position, pose.xyzw) for stamp, pose in whole.keyframes.items()]:
            write_whole(path, "".join(lines))

    return _last_of(opened, write, WholeMap(0, np.zeros((0, 3))))


def _occupancy(path: Path, opened: ExitStack) -> Handler:
    def write(cells: Occupancy) -> None:
        rows = (",".join(f"{value:.9g}" for value in row) for row in np.column_stack([cells.centres, cells.sides]))
        write_whole(path, "\n".join(["x,y,z,side", *rows]) + "\n")

    return _last_of(opened, write, Occupancy(0, np.zeros((0, 3)), np.zeros(0)))


def _filtered(path: Path, opened: ExitStack) -> Handler:
    file = opened.enter_context(path.open("w", buffering=1))
    return lambda pose: file.write(tum_line(pose.stamp, pose.map_from_base.position, pose.map_from_base.xyzw))


_FILES = {
    Landmarks: (_LANDMARKS, _landmarks),
    TerrainFix: ("fixes.csv", _fixes),
    ParticleCloud: ("particles.csv", _particles),
    SensorErrors: ("sensor_errors.csv", _sensor_errors),
    WheelSlip: ("wheel_slip.csv", _slips),
    OrbitReport: ("elements.csv", _elements),
    Atlas: ("map.npz", _atlas),
    WholeMap: ("keyframes.tum", _whole_map),
    BodyConstants: ("body.json", _if_any(write_body)),
    SurfacePoints: ("shape.obj", _if_any(write_shape)),
    Occupancy: ("occupancy.csv", _occupancy),
    FilteredPose: ("filtered.tum", _filtered),
}
FILE_NAMES = [name for name, _ in _FILES.values()]


def open_mission_files(kinds: set[type], folder: Path, opened: ExitStack) -> dict[type, Handler]:
    if Atlas in kinds:  # landmarks.ply then comes from the atlas, in the body-fixed frame
        kinds = kinds - {Landmarks}
    return {kind: opener(folder / name, opened) for kind, (name, opener) in _FILES.items() if kind in kinds}
