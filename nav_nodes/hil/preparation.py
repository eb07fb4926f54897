"""Checks a rig's input and writes its site file, before any process starts."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NoReturn

from nav_nodes.errors import InputError
from nav_nodes.evaluation.truth import read_truth
from nav_nodes.files.writing import make_room, write_whole
from nav_nodes.formats.site import load_site, site_text
from nav_nodes.hil.config import Rig, read_limits
from nav_nodes.missions import MISSION_NAMES
from nav_nodes.missions.table import Site
from nav_nodes.replay.recording import Recording, holds_at_start, open_recording
from nav_nodes.simulation.faults import read_faults
from nav_nodes.simulation.outlets import RecordingOutlet
from nav_nodes.simulation.recorder import Recorder
from nav_nodes.simulation.scenarios import sensors_of, simulator

MEMORY_FILE = "memory.csv"
RESULT_FILES = ("junit.xml", "hil.json", "frames.csv", MEMORY_FILE)


class _SiteWritten(Exception):
    pass


class _SiteOnlyOutlet(RecordingOutlet):
    """Stops a simulation once its site and map files are written. The live simulator uses the same seed."""

    @contextmanager
    def opened(self, map_files: tuple[str, ...]) -> Iterator[None]:
        make_room(self.folder, ("site.yaml", *RESULT_FILES, *map_files))
        yield

    def site(self, values: Mapping[str, Any]) -> NoReturn:
        write_whole(self.folder / "site.yaml", site_text(values))
        raise _SiteWritten


def prepare_rig(rig: Rig, navigation: Mapping[str, Any]) -> Site:
    """`navigation` is laid over the site's parameters."""
    out, source = Path(rig.out), Path(rig.source)
    read_limits(rig.limits)
    if not 0 <= rig.rate <= 1e6:
        raise InputError(f"the rate is {rig.rate}, but must be positive, or 0 for the wall clock")
    if rig.commanded and (rig.source == "orbiter" or not rig.is_simulated):
        raise InputError("a recording and an orbit cannot follow velocity commands; simulate another mission")
    if (out / "bag").exists():
        raise InputError(f"{out} is a recording; give the rig a folder of its own")
    if rig.is_simulated:
        with suppress(_SiteWritten):
            simulator(rig.source, rig.scenario, rig.seed)(Recorder(_SiteOnlyOutlet(out)), lambda *_: None)
    elif not source.exists() or rig.scenario:
        raise InputError(f"{source} must be one of {', '.join(MISSION_NAMES)}, or a recording with no scenario to set")
    else:
        with open_recording(source) as opened:
            read_truth(source / "truth.tum")
            make_room(out, ("site.yaml", *RESULT_FILES))
            values = opened.site.values | ({} if rig.rate else _on_the_wall_clock(opened))
            write_whole(rig.site_file, site_text(values))
    site = load_site(rig.site_file, navigation)
    sensors = sensors_of(site.mission)
    if unknown := sorted(set(rig.sensors) - set(sensors)):
        raise InputError(f"the {site.mission.name} mission has no sensor {unknown[0]!r}; it has {', '.join(sensors)}")
    read_faults(rig.faults, rig.sensors or sensors)
    return site


def _on_the_wall_clock(recording: Recording) -> dict[str, str]:
    """Site keys for a replay that restamps every reading, where `initial` can hold only at the first of them."""
    if not holds_at_start(recording.site.parameters, recording.bag):
        raise InputError("initial.stamp is not the recording's first, so give the rig a rate, which keeps the stamps")
    return {"initial.stamp": ""}
