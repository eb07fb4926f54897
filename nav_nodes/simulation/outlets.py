"""Where a simulation's messages go: into a recording here, or onto the network in a rig."""

from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, closing, contextmanager
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from nav_nodes.files.writing import make_room, tum_line, write_whole
from nav_nodes.formats.bags.writer import BagWriter
from nav_nodes.formats.site import site_text
from nav_nodes.geometry.pose import Pose
from nav_nodes.simulation.pilot import Pilot


class Outlet(Protocol):
    folder: Path
    """For the map files that the site names."""

    def opened(self, map_files: tuple[str, ...]) -> AbstractContextManager[None]: ...

    def site(self, values: Mapping[str, Any]) -> None:
        """Called once the map files are written, before any message."""

    def send(self, topic: str, due: int, message: Any) -> None: ...

    def truth(self, stamp: int, map_from_base: Pose) -> None:
        """At each camera stamp, before that frame is sent."""

    def pilot(self, start: Pose, velocity: np.ndarray) -> Pilot | None:
        """None where the vehicle follows its script."""


class RecordingOutlet:
    def __init__(self, folder: Path) -> None:
        self.folder, self._site = folder, ""

    @contextmanager
    def opened(self, map_files: tuple[str, ...]) -> Iterator[None]:
        """The site file is written last, so that a simulation cut short is not taken for a recording."""
        make_room(self.folder, ("site.yaml", "bag", "truth.tum", *map_files))
        with closing(BagWriter(self.folder / "bag")) as self._bag, (self.folder / "truth.tum").open("w") as self._truth:
            yield
        write_whole(self.folder / "site.yaml", self._site)

    def site(self, values: Mapping[str, Any]) -> None:
        self._site = site_text(values)

    def send(self, topic: str, due: int, message: Any) -> None:
        self._bag.write_message(topic, due, message)

    def truth(self, stamp: int, map_from_base: Pose) -> None:
        self._truth.write(tum_line(stamp, map_from_base.position, map_from_base.xyzw))

    def pilot(self, start: Pose, velocity: np.ndarray) -> None:
        return None
