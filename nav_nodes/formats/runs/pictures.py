"""A run's folder `pictures`: the last of each node's pictures in each equal part of the run."""

from pathlib import Path

import cv2

from nav_nodes.files.stamps import stamp_text
from nav_nodes.files.writing import replacing
from nav_nodes.sensors.measurements import Picture

REPORT_PICTURES = 4


class PictureFiles:
    def __init__(self, folder: Path, parts: int, frames: int) -> None:
        self._folder, self._parts, self._frames = folder, parts, max(frames, 1)
        self._held: dict[str, tuple[int, Picture]] = {}

    def add(self, topic: str, picture: Picture, row: int) -> None:
        part = min(self._parts * row // self._frames, self._parts - 1)
        if topic in self._held and self._held[topic][0] != part:
            self._write(topic)
        self._held[topic] = part, picture

    def close(self) -> None:
        for topic in self._held:
            self._write(topic)

    def _write(self, topic: str) -> None:
        picture = self._held[topic][1]
        path = self._folder / topic.replace("/", "_") / f"{stamp_text(picture.stamp)}.jpg"
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as partial:
            partial.write_bytes(cv2.imencode(".jpg", picture.image)[1].tobytes())


def in_time_order(node_folder: Path) -> list[Path]:
    """One node's picture files, each of which is named by its stamp."""
    return sorted(node_folder.glob("*.jpg"), key=lambda path: float(path.stem))
