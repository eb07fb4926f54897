"""landmarks.ply, gathered on disk so that a long flight does not fill memory."""

import shutil
import tempfile
from pathlib import Path

import numpy as np

from nav_nodes.files.writing import replacing
from nav_nodes.navigation.outputs import Landmarks
from nav_nodes.rows import is_in


class LandmarkFile:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._final = tempfile.TemporaryFile(dir=path.parent)  # noqa: SIM115
        self._ids, self._points = np.zeros(0, np.int64), np.zeros((0, 3))

    def update(self, landmarks: Landmarks) -> None:
        """A landmark that has left the map will not change again, and goes to disk."""
        self._final.write(self._points[~is_in(self._ids, landmarks.ids)].astype("<f8").tobytes())
        self._ids, self._points = landmarks.ids, landmarks.points

    def close(self) -> None:
        self._final.write(self._points.astype("<f8").tobytes())
        properties = "".join(f"property double {axis}\n" for axis in "xyz")
        header = (
            f"ply\nformat binary_little_endian 1.0\nelement vertex {self._final.tell() // 24}\n{properties}end_header\n"
        )
        with self._final, replacing(self._path) as partial, partial.open("wb") as file:
            file.write(header.encode())
            self._final.seek(0)
            shutil.copyfileobj(self._final, file)


def write_landmarks(path: Path, points: np.ndarray) -> None:
    file = LandmarkFile(path)
    file.update(Landmarks(0, np.arange(len(points)), points))
    file.close()


def read_landmarks(path: Path) -> np.ndarray:
    """The file is written last, so a run that was killed has no landmarks."""
    if not path.exists():
        return np.zeros((0, 3))
    return np.frombuffer(path.read_bytes().partition(b"end_header\n")[2], "<f8").reshape(-1, 3)
