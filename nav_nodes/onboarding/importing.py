"""`import`: a recording from folders of images and logs, or from EuRoC's or KITTI's layout."""

import logging
import shutil
from collections.abc import Callable, Container, Mapping
from contextlib import closing
from operator import itemgetter
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from nav_nodes.calibration.reading import read_cameras, read_imu
from nav_nodes.errors import InputError
from nav_nodes.files.stamps import UNITS
from nav_nodes.files.text import printable
from nav_nodes.files.writing import make_room, tum_line, write_whole
from nav_nodes.formats.bags.writer import BagWriter
from nav_nodes.formats.site import site_values
from nav_nodes.missions import mission_named
from nav_nodes.missions.sources import OFF
from nav_nodes.missions.table import SENSED, Mission
from nav_nodes.onboarding.calibrated import calibrated_values
from nav_nodes.onboarding.layout import Layout, find_layout
from nav_nodes.onboarding.messages import Timed, read_sensors
from nav_nodes.onboarding.sensor_files import CAMERAS
from nav_nodes.onboarding.start import find_start
from nav_nodes.onboarding.starter import start_remarks, starter_site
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
    time_unit: str | None,
    progress: Callable[[int, int], None],
) -> None:
    if rate is not None and not 1e-6 <= rate <= 1e6:
        raise InputError(f"--rate is {rate}, but must be positive")
    if time_unit is not None and time_unit not in UNITS:
        raise InputError(f"--time-unit is {time_unit!r}, but must be one of {', '.join(UNITS)}")
    if out.resolve() == source.resolve():
        raise InputError(f"{out} is the folder being imported; choose another")
    mission = mission_named(wanted).basic if wanted else None
    known: dict[str, Any] = {}
    if (source / "site.yaml").is_file():
        mission, known = site_values(source / "site.yaml", {"mission": wanted} if wanted else {})
    layout = find_layout(source, given, is_stereo=mission.name == "rover" if mission else None)
    mission = mission or _likely_mission(layout)
    for files in layout.sensors.values():
        files.time_unit = UNITS[time_unit] if time_unit else None
    streams, truth = read_sensors(layout.sensors, rate)
    _check_clocks(streams)
    copies, from_files, needed = _calibrations(mission, layout)
    originals = {key: copies[value] for key, value in from_files.items() if key.endswith(".calibration")}
    calibrated = calibrated_values(mission, from_files | originals | known)
    # A run counts time from the first stamp of the sensors that it reads, and not of all in the bag.
    in_use = [name for name in _sensors_read(mission, streams) if known.get(f"sensors.{name}.topic") != OFF]
    stamps = {name: np.array([stamp for stamp, _ in streams[name]]) for name in in_use}
    start = find_start(mission, calibrated | known, stamps, truth[0][0] if truth else None)
    site = starter_site(mission, from_files | known, needed, calibrated=calibrated, start=start)
    make_room(out, ())
    with TemporaryDirectory(dir=out, prefix=".partial-") as scratch:
        _write_bag(Path(scratch, "bag"), streams, progress)
        for name, file in copies.items():
            shutil.copyfile(file, Path(scratch, name))
        if truth:
            write_whole(Path(scratch, "truth.tum"), "".join(tum_line(stamp, row[:3], row[3:]) for stamp, row in truth))
        write_whole(Path(scratch, "site.yaml"), site)
        make_room(out, ("site.yaml", "bag", "truth.tum", *copies))
        for made in sorted(Path(scratch).iterdir(), key=lambda path: path.name == "site.yaml"):
            made.rename(out / made.name)
    _log.info(
        "imported %s", ", ".join(f"{name} ({len(rows)})" for name, rows in (streams | {"truth": truth}).items() if rows)
    )
    if layout.unused:
        _log.info("not imported: %s", printable(", ".join(layout.unused[:20])))
    if start and (remarks := start_remarks(start, known)):
        _log.info("%s", " ".join(remarks))


def _sensors_read(mission: Mission, present: Container[str]) -> list[str]:
    return [topic.sensor for topic in mission.inputs if topic.kind in SENSED and topic.sensor in present]


def _likely_mission(layout: Layout) -> Mission:
    signs = {"left": "rover", "imu": "lander", "odom": "small_body", "star_tracker": "orbiter"}
    name = next((mission for sensor, mission in signs.items() if sensor in layout.sensors), "aerial")
    _log.info("the site file is for the %s mission, by its sensors; --mission chooses another", name)
    return mission_named(name).basic


def _check_clocks(streams: Mapping[str, list[Timed]]) -> None:
    """Warns of a log that does not overlap the images in time, which usually means that its unit was misread."""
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
    """The files to copy, the site keys that name them, and the keys that the site file must have."""
    copies, needed = {}, []
    values: dict[str, Any] = {}
    for name in _sensors_read(mission, layout.sensors):
        file, is_placed = layout.sensors[name].calibration, name in ("odom", "right")
        if file and name in (*CAMERAS, "imu"):
            copies[copy := f"{name}{file.suffix}"] = file
            values[f"sensors.{name}.calibration"] = copy
            is_placed |= (
                bool(read_imu(file).body_from_imu)
                if name == "imu"
                else any(camera.reference != "rig" for camera in read_cameras(file).values())
            )
        if entry := layout.sensors[name].entry:
            values[f"sensors.{name}.entry"] = entry
        if mount := layout.sensors[name].mount:
            values[f"sensors.{name}.position"] = (mount.position.round(6) + 0.0).tolist()
            values[f"sensors.{name}.orientation_xyzw"] = (mount.xyzw.round(9) + 0.0).tolist()
        if name in CAMERAS:
            needed.append(f"sensors.{name}.calibration")
        if not is_placed:
            needed += [f"sensors.{name}.position", f"sensors.{name}.orientation_xyzw"]
    return copies, values, needed


def _write_bag(path: Path, streams: Mapping[str, list[Timed]], progress: Callable[[int, int], None]) -> None:
    messages = sorted(((*row, _TOPICS[name]) for name, rows in streams.items() for row in rows), key=itemgetter(0))
    with closing(BagWriter(path)) as bag:
        for done, (stamp, make, topic) in enumerate(messages, 1):
            bag.write_message(topic, stamp, make())
            progress(done, len(messages))
