"""Writes a run folder from a mission's outputs, row by row as they come."""

import json
from collections import Counter
from collections.abc import Callable, Mapping
from contextlib import ExitStack, closing
from dataclasses import asdict
from pathlib import Path

import numpy as np

from nav_nodes import __version__
from nav_nodes.files.writing import as_text, make_room, tum_line, write_whole
from nav_nodes.formats.runs.ephemeris import EphemerisFile
from nav_nodes.formats.runs.mission_files import FILE_NAMES, open_mission_files, open_table
from nav_nodes.formats.runs.pictures import PictureFiles
from nav_nodes.formats.runs.track_file import TrackFile
from nav_nodes.formats.site import site_text
from nav_nodes.missions.table import Site, Topic
from nav_nodes.navigation.estimate import Estimate
from nav_nodes.runtime.running import StageStatistics
from nav_nodes.sensors.measurements import Picture
from nav_nodes.world.spice import Kernels

RUN_FORMAT_VERSION = 1
_AXIS_PAIRS = ("xx", "xy", "xz", "yy", "yz", "zz")
_UPPER_TRIANGLES = tuple(np.append(index, index + 3) for index in np.triu_indices(3))  # of position and rotation
STATE_COLUMNS = (
    *("stamp", "status", "x", "y", "z", "qx", "qy", "qz", "qw", "vx", "vy", "vz"),
    *(f"cov_{pair}" for pair in _AXIS_PAIRS),
    *(f"rot_cov_{pair}" for pair in _AXIS_PAIRS),
    "reason",
)
_EVERY_RUN = ("states.csv", "trajectory.tum", "summary.json", "parameters.yaml", "report.html", "pictures")
_FILES = (*_EVERY_RUN, "track.geojson", "trajectory.oem", *FILE_NAMES)


class RunWriter(ExitStack):
    """A `Listener`. Use it in a `with`, so that an interrupted run keeps what it had."""

    def __init__(
        self, folder: Path, site: Site, pictures: PictureFiles | None, on_row: Callable[[int], None], first_stamp: int
    ) -> None:
        """Rows begin at `first_stamp`."""
        super().__init__()
        georeference, self._first_stamp = site.mission.georeference(site.parameters), first_stamp
        make_room(folder, _FILES)
        write_whole(folder / "parameters.yaml", site_text(site.values))
        self._folder, self._site, self._on_row = folder, site, on_row
        self._track = TrackFile(folder / "track.geojson", georeference) if georeference else None
        if self._track:
            self.callback(self._track.close)
        columns = (*STATE_COLUMNS, *(("latitude_deg", "longitude_deg") if self._track else ()))
        self._states = open_table(folder / "states.csv", columns, self)
        self._trajectory = self.enter_context((folder / "trajectory.tum").open("w", buffering=1))
        self._statuses: Counter[str] = Counter()
        self._pictures = self.enter_context(closing(pictures)) if pictures else None
        kinds = {topic.kind for topic in site.mission.outputs}
        self._handlers = open_mission_files(kinds, folder, self)
        self._handlers[Estimate] = self._write_state
        self._ephemeris = None
        if names := getattr(site.parameters, "ephemeris", None):
            spice, epoch = site.parameters.spice, site.parameters.map.epoch_stamp
            kernels = Kernels(spice, epoch) if spice.kernels else None
            self._ephemeris = EphemerisFile(folder / "trajectory.oem", names, kernels)
            self.callback(self._ephemeris.close)

    @property
    def rows(self) -> int:
        return self._statuses.total()

    @property
    def topics(self) -> list[Topic]:
        """The outputs that it writes, to which a live graph must subscribe."""
        kinds = {*self._handlers, *([Picture] if self._pictures else [])}
        return [topic for topic in self._site.mission.outputs if topic.kind in kinds]

    def wants(self, topic: Topic) -> bool:
        return bool(self._pictures) if topic.kind is Picture else topic.kind in self._handlers

    def hear(self, topic: Topic, value: object) -> None:
        if getattr(value, "stamp", self._first_stamp) < self._first_stamp:
            return
        if isinstance(value, Picture) and self._pictures:
            self._pictures.add(topic.name, value, self.rows)
        elif self.wants(topic):
            self._handlers[topic.kind](value)

    def write_summary(self, stages: Mapping[str, StageStatistics], **facts: object) -> None:
        summary = {
            "format_version": RUN_FORMAT_VERSION,
            "software_version": __version__,
            "mission": self._site.mission.name,
            **facts,
            "frames": self.rows,
            "status": dict(self._statuses),
            "stages": {name: asdict(statistics) for name, statistics in stages.items()},
        }
        write_whole(self._folder / "summary.json", json.dumps(summary, indent=2) + "\n")

    def _write_state(self, estimate: Estimate) -> None:
        line = tum_line(estimate.stamp, estimate.map_from_base.position, estimate.map_from_base.xyzw)
        stamp, *pose = line.split()
        covariances = estimate.covariance[_UPPER_TRIANGLES].tolist()
        velocity = (f"{value:.9g}" for value in estimate.velocity)
        degrees = self._track.add(estimate.map_from_base.position) if self._track else []
        self._states.writerow(
            [stamp, estimate.status.value, *pose, *velocity, *covariances, as_text(estimate.reason), *degrees]
        )
        self._trajectory.write(line)
        if self._ephemeris:
            self._ephemeris.add(estimate)
        self._statuses[estimate.status.value] += 1
        self._on_row(self.rows)
