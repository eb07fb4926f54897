"""Finds which of a folder's files are which sensor's."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from nav_nodes.errors import InputError
from nav_nodes.onboarding.kitti_layout import kitti_sensors
from nav_nodes.onboarding.sensor_files import CAMERAS, IMAGE_SUFFIXES, LOGS, SensorFiles

_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".tum")
_CALIBRATION_SUFFIXES = (".yaml", ".yml", ".xml", ".json", ".cameramodel", ".cahv", ".cahvor", ".cahvore", ".tsai")
_NAMES = {
    "camera": "camera|cam0?|images?|visible|frames|photos|rgb",
    "thermal": "thermal",
    "left": "(stereo_)?left",
    "right": "(stereo_)?right",
    "imu": "imu0?",
    "altimeter": "altimeter|range",
    "star_tracker": "star_?tracker|attitude",
    "odom": "odom(etry)?",
    "truth": "truth|ground_?truth|state_groundtruth_estimate0",
}
_EUROC_STEREO = {"camera": "(?!)", "left": "(stereo_)?left|cam0", "right": "(stereo_)?right|cam1"}


@dataclass
class Layout:
    sensors: dict[str, SensorFiles] = field(default_factory=dict)
    unused: list[str] = field(default_factory=list)


def find_layout(source: Path, given: Mapping[str, Path], is_stereo: bool | None) -> Layout:
    """`is_stereo` is None where no mission has been chosen."""
    if not source.is_dir():
        raise InputError(f"there is no folder {source}")
    for name in given.keys() - {*CAMERAS, *LOGS}:
        raise InputError(f"--sensor {name!r} is not one of {', '.join((*CAMERAS, *LOGS))}")
    source = source / "mav0" if (source / "mav0").is_dir() else source
    entries, layout, used = _listing(source), Layout(), {source / "site.yaml"}
    kitti = kitti_sensors(source, given, is_stereo)
    for name, pattern in (_NAMES | (_EUROC_STEREO if is_stereo else {})).items():
        if name in given and not given[name].exists():
            raise InputError(f"--sensor {name}: there is no {given[name]}")
        if name in given and name in kitti:
            continue
        if path := given.get(name):
            own = [path, *(entry for entry in _listing(path.parent) if entry.stem == path.stem and entry != path)]
        else:
            own = _named(entries, pattern)
        if files := _sensor_files(name, own):
            layout.sensors[name], used = files, used | set(own)
    if layout.sensors.keys() & set(CAMERAS) - {"thermal"} - given.keys():  # our own folder names outrank KITTI's
        kitti = {name: files for name, files in kitti.items() if name in given}
    for name in (name for name in kitti if name not in layout.sensors):
        layout.sensors[name], used = kitti[name], used | _entries_of(kitti[name], entries)
    if not layout.sensors.keys() & set(CAMERAS):
        loose = [entry for entry in entries if entry.suffix.lower() in IMAGE_SUFFIXES]
        if not loose:
            raise InputError(
                f"{source} has no folder of images named {', '.join(CAMERAS)} or cam0, and is no KITTI sequence; "
                "name one with --sensor camera=FOLDER"
            )
        own = [entry for entry in _named(entries, _NAMES["camera"] + "|times|timestamps|data") if entry.is_file()]
        layout.sensors["camera"] = SensorFiles(source, _only(own, _TABLE_SUFFIXES), _only(own, _CALIBRATION_SUFFIXES))
        used |= {*loose, *own}
    layout.unused = [entry.name for entry in entries if entry not in used]
    return layout


def _named(entries: list[Path], pattern: str) -> list[Path]:
    return [entry for entry in entries if re.fullmatch(pattern, entry.stem, re.IGNORECASE)]


def _entries_of(files: SensorFiles, entries: list[Path]) -> set[Path]:
    own = [path.resolve() for path in (files.folder, files.table, files.calibration, files.times) if path]
    return {
        entry
        for entry in entries
        if any(path.is_relative_to(entry.resolve()) for path in own)
        or (files.mount and entry.name.startswith("calib_"))
    }


def _listing(folder: Path) -> list[Path]:
    return sorted(entry for entry in folder.iterdir() if not entry.name.startswith("."))


def _sensor_files(name: str, entries: list[Path]) -> SensorFiles | None:
    """A sensor's table and calibration lie beside its folder, with the same name, or inside it as in EuRoC."""
    folders = [entry for entry in entries if entry.is_dir()]
    if len(folders) > 1:
        raise InputError(f"{folders[0]} and {folders[1]} could both be the {name}; choose with --sensor {name}=FOLDER")
    files = [
        entry for entry in (*entries, *(inner for folder in folders for inner in _listing(folder))) if entry.is_file()
    ]
    table, calibration = _only(files, _TABLE_SUFFIXES), _only(files, _CALIBRATION_SUFFIXES)
    if name not in CAMERAS:
        return SensorFiles(None, table, calibration) if table else None
    if not folders:
        return None
    return SensorFiles(folders[0] / "data" if (folders[0] / "data").is_dir() else folders[0], table, calibration)


def _only(files: list[Path], suffixes: tuple[str, ...]) -> Path | None:
    found = [
        file
        for file in files
        if file.suffix.lower() in suffixes and not file.stem.lower().startswith(("readme", "licen"))
    ]
    if len(found) > 1:
        raise InputError(f"{found[0]} and {found[1]} could serve the same purpose; move one away")
    return found[0] if found else None
