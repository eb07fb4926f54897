"""body.json and shape.obj: what a run has learned of a small body."""

import json
from dataclasses import asdict
from pathlib import Path

import numpy as np

from nav_nodes.estimators.small_body.outputs import BodyConstants, SurfacePoints
from nav_nodes.files.writing import write_whole
from nav_nodes.geometry.surface import closed_mesh

BODY_FORMAT_VERSION = 1
_LEAST_LANDMARKS = 200
_ONE_SIDED = 0.7  # the length of the mean direction of view, beyond which most of the body is unseen


def write_body(path: Path, body: BodyConstants) -> None:
    values = {name: np.asarray(value).tolist() for name, value in asdict(body).items()}
    write_whole(
        path, json.dumps({"format_version": BODY_FORMAT_VERSION, **values, "stamp": body.stamp / 1e9}, indent=2)
    )


def write_shape(path: Path, surface: SurfacePoints) -> None:
    """Only of a body that has been seen from several sides."""
    if len(surface.points) < _LEAST_LANDMARKS or np.linalg.norm(surface.views.mean(axis=0)) > _ONE_SIDED:
        return
    vertices, faces = closed_mesh(surface.points, surface.views)
    lines = [f"v {x:.9g} {y:.9g} {z:.9g}\n" for x, y, z in vertices] + [f"f {a} {b} {c}\n" for a, b, c in faces + 1]
    if lines:
        write_whole(path, "# In the map frame, in metres. Ground that was not seen is interpolated.\n" + "".join(lines))


def read_shape(path: Path) -> tuple[np.ndarray, np.ndarray]:
    """The vertices and faces of a file that `write_shape` made."""
    rows = [line.split() for line in path.read_text().splitlines()]
    vertices, faces = ([row[1:] for row in rows if row[0] == kind] for kind in "vf")
    return np.array(vertices, float), np.array(faces, int) - 1
