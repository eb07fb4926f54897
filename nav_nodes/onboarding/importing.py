"""`import`: a recording from folders of images and logs, or from the EuRoC layout."""

import heapq
import logging
import shutil
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from nav_nodes.calibration.reading import read_cameras, read_imu
from nav_nodes.errors import InputError
from nav_nodes.files.text import printable
from nav_nodes.files.writing import make_room, tum_line, write_whole
from nav_nodes.missions import mission_named
from nav_nodes.missions.site import site_values
from nav_nodes.missions.table import SENSED, Mission
from nav_nodes.onboarding.layout import CAMERAS, Layout, find_layout
from nav_nodes.onboarding.messages import Timed, image_messages, log_messages, log_rows
from nav_nodes.onboarding.starter import starter_site
from nav_nodes.recordings.bag_writer import BagWriter
from nav_nodes.stage import NANOSECONDS

_TOPICS = {
    **{name: f"/{'stereo/' * (name in ('left', 'right'))}{name}/image_raw/compressed" for name in CAMERAS},
    "imu": "/imu/data_raw",
    "altimeter": "/altimeter/range",
    "star_tracker": "/star_tracker/attitude",
    "odom": "/odom",
}
_log = logging.getLogger(__name__)


def import_recording(
    source: Path,
    out: Path,
    wanted: str | None,
    given: Mapping[str, Path],
    rate: float | None,
    progress: Callable[[int, int], None],
) -> None:
    if rate is not None and not 1e-6 <= rate <= 1e6:
        raise InputError(f"--rate is {rate}, but must be positive")
    if out.resolve() == source.resolve():
        raise InputError(f"{out} is the folder being imported; choose another")
    mission = mission_named(wanted) if wanted else None
    known: dict[str, Any] = {}
    if (source / "site.yaml").is_file():
        mission, known = site_values(source / "site.yaml", {"mission": wanted} if wanted else {})
    layout = find_layout(source, given, is_stereo=bool(mission and mission.name == "rover"))
    mission, sensors = mission or _likely_mission(layout), layout.sensors
    streams = {name: image_messages(name, sensors[name], rate) for name in CAMERAS if name in sensors}
    for name, files in sensors.items():
        if files.table and name not in (*CAMERAS, "truth"):
            streams[name] = list(log_messages(name, files.table))
    _check_clocks(streams)
    truth = log_rows("truth", sensors["truth"].table) if "truth" in sensors and sensors["truth"].table else []
    copies, from_files, needed = _calibrations(mission, layout)
    make_room(out, ())
    with TemporaryDirectory(dir=out, prefix=".partial-") as scratch:
        _write_bag(Path(scratch, "bag"), streams, progress)
        for name, file in copies.items():
            shutil.copyfile(file, Path(scratch, name))
        if truth:
            write_whole(Path(scratch, "truth.tum"), "".join(tum_line(stamp, row[:3], row[3:]) for stamp, row in truth))
        write_whole(Path(scratch, "site.yaml"), starter_site(mission, from_files | known, needed))
        make_room(out, ("site.yaml", "bag", "truth.tum", *copies))
        for made in sorted(Path(scratch).iterdir(), key=lambda path: path.name == "site.yaml"):
            made.rename(out / made.name)
    _log.info(
        "imported %s", ", ".join(f"{name} ({len(rows)})" for name, rows in (streams | {"truth": truth}).items() if rows)
    )
    if layout.unused:
        _log.info("not imported: %s", printable(", ".join(layout.unused[:20])))


def _likely_mission(layout: Layout) -> Mission:
    signs = {"left": "rover", "imu": "lander", "odom": "small_body", "star_tracker": "orbiter"}
    name = next((mission for sensor, mission in signs.items() if sensor in layout.sensors), "aerial")
    _log.info("the site file is for the %s mission, by its sensors; --mission chooses another", name)
    return mission_named(name)


def _check_clocks(streams: Mapping[str, list[Timed]]) -> None:
    """Two logs that never overlap are, as a rule, in two units."""
    camera = next(name for name in streams if name in CAMERAS)
    spans = {name: np.array([rows[0][0], rows[-1][0]]) / NANOSECONDS for name, rows in streams.items()}
    for name, (start, end) in spans.items():
        ours = spans[camera]
        if start > ours[1] + 1 or end < ours[0] - 1 or (end - start) > 300 * max(np.ptp(ours), 1):
            both = (
                f"the {name}'s stamps run from {start:.3f} to {end:.3f} s, "
                f"and the {camera}'s from {ours[0]:.3f} to {ours[1]:.3f} s"
            )
            _log.warning("warning: %s; if that is wrong, give the unit in the heading, as in 'time (ms)'", both)


def _calibrations(mission: Mission, layout: Layout) -> tuple[dict[str, Path], dict[str, Any], list[str]]:
    """The files to copy, the site keys that name them, and the keys that nothing gives."""
    copies, values, needed = {}, {}, []
    for topic in (topic for topic in mission.inputs if topic.kind in SENSED and topic.sensor in layout.sensors):
        name, file, is_placed = (
            topic.sensor,
            layout.sensors[topic.sensor].calibration,
            topic.sensor in ("odom", "right"),
        )
        if file and name in (*CAMERAS, "imu"):
            copies[copy := f"{name}{file.suffix}"] = file
            values[f"sensors.{name}.calibration"] = copy
            is_placed |= (
                bool(read_imu(file).body_from_imu)
                if name == "imu"
                else any(camera.reference != "rig" for camera in read_cameras(file).values())
            )
        needed += [f"sensors.{name}.calibration"] * (name in CAMERAS)
        needed += [f"sensors.{name}.position", f"sensors.{name}.orientation_xyzw"] * (not is_placed)
    return copies, values, needed


def _write_bag(path: Path, streams: Mapping[str, list[Timed]], progress: Callable[[int, int], None]) -> None:
    def labelled(name: str, rows: Iterable[Timed]) -> Iterator[tuple[int, str, Callable[[], Any]]]:
        return ((stamp, name, make) for stamp, make in rows)

    total = sum(map(len, streams.values()))
    with closing(BagWriter(path)) as bag:
        merged = heapq.merge(*(labelled(*item) for item in streams.items()), key=lambda item: item[0])
        for done, (stamp, name, make) in enumerate(merged, 1):
            bag.write_message(_TOPICS[name], stamp, make())
            progress(done, total)
