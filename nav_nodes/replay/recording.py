"""A recording: a site file and a bag. Opening one finds what would stop a run before it starts."""

import logging
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from nav_nodes.errors import InputError
from nav_nodes.files.text import printable
from nav_nodes.formats.bags.index import BagIndex
from nav_nodes.formats.bags.messages import make_readable
from nav_nodes.formats.site import load_site
from nav_nodes.missions import site_of
from nav_nodes.missions.sources import OFF
from nav_nodes.missions.table import Site
from nav_nodes.missions.vehicle import AIDS, PAIR, STANDARD_KINDS
from nav_nodes.replay.bag import Bag
from nav_nodes.replay.readiness import Readiness, assess
from nav_nodes.replay.selection import plain_name, select
from nav_nodes.runtime.remapping import sources_of, topic_key
from nav_nodes.sensors.measurements import RawImage
from nav_nodes.stage import NANOSECONDS

_STANDARD_TOPICS = {
    **{name: f"{name}/image_raw" for name in ("camera", "thermal")},
    **{side: f"stereo/{side}/image_raw" for side in PAIR},
    "imu": "imu/data_raw",
    "altimeter": "altimeter/range",
    "odom": "odom",
    **{name: f"{name}/{aid.topic}" for name, aid in AIDS.items()},
}
_SAME_STAMP = 1e-3  # s
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Recording:
    site: Site
    """With the topics that were found by type."""
    bag: Bag


def bag_path(recording: Path) -> Path:
    if not recording.exists():
        raise InputError(f"there is no recording at {recording}")
    return recording / "bag" if (recording / "bag").exists() else recording


@contextmanager
def open_recording(
    path: Path, site_file: Path | None = None, overrides: Mapping[str, Any] | None = None, remap: Iterable[str] = ()
) -> Iterator[Recording]:
    bag = bag_path(path)
    if site_file is None and not (path / "site.yaml").is_file():
        raise InputError(
            f"{path} has no site.yaml; give a bag with --site FILE. `planetary-nav check --write-site` starts one"
        )
    site = load_site(site_file or path / "site.yaml", overrides, remap)
    make_readable(site.mission.inputs)
    with closing(BagIndex(bag)) as index:
        site, ready = prepared(index, site)
        if ready.problems:
            raise InputError(
                f"{index.path} cannot feed the {site.mission.name} mission:"
                + "".join(f"\n  {printable(text)}" for text in ready.problems)
            )
        for topic in ready.guessed:
            _log.info("%s is taken from %s", topic.name, printable(ready.bag.streams[topic].topic))
        for note in ready.notes:
            index.warn(note)
        yield Recording(site, ready.bag)


def prepared(index: BagIndex, site: Site) -> tuple[Site, Readiness]:
    """The site with the topics that were found by type, and the bag limited to the site's start and end."""
    site, unused = _with_standard_sensors(index, site)
    site = _without_absent_cameras(index, site)
    p = site.parameters
    ready = assess(index, site.mission, p)
    ready.notes += unused
    bag, start = ready.bag, max(p.replay.start, p.replay.initial_time)
    bag.limit_to(p.replay.initial_time, p.replay.end)
    if not ready.problems and not bag.frames_from(start):
        length = (max(stamps.max() for stamps in bag.stamps.values()) - bag.first_stamp) / NANOSECONDS
        ready.problems.append(
            "no frame lies between --start and --end; they count from the first stamp, "
            f"and the bag lasts {length:.6g} s"
        )
    if p.replay.initial_time and not holds_at_start(p, bag):
        ready.problems.append("initial.stamp and replay.initial_time give different times for initial.*; keep one")
    found = {topic_key(topic): plain_name(bag.streams[topic]) for topic in ready.guessed}
    return site.changed(found) if found else site, ready


def _without_absent_cameras(index: BagIndex, site: Site) -> Site:
    """A camera that the mission can do without, and that the bag lacks, gets no stages and no states."""
    chosen = select(index.streams, site.mission, sources_of(site.parameters.sensors))
    cameras = [topic for topic in site.mission.inputs if topic.kind is RawImage and not topic.is_partner]
    absent = [topic for topic in cameras if topic not in chosen.streams and topic.sensor not in site.mission.added]
    if chosen.problems or not absent:
        return site
    return site_of(site.values | {topic_key(topic): OFF for topic in absent})


def _with_standard_sensors(index: BagIndex, site: Site) -> tuple[Site, list[str]]:
    """The site with the sensors that the bag has under their standard names; and why any of those is not used."""
    recorded, unused = {plain_name(stream).strip("/") for stream in index.streams}, []
    named = {source.topic.strip("/") for source in sources_of(site.parameters.sensors).values()}
    for name, topic in _STANDARD_TOPICS.items():
        if topic not in recorded or topic in named or hasattr(site.parameters.sensors, name):
            continue
        try:
            if name in PAIR and not all(_STANDARD_TOPICS[side] in recorded for side in PAIR):
                continue  # alone, it may be found as the mission's own camera
            if name in PAIR and any(_STANDARD_TOPICS[side] in named for side in PAIR):
                raise InputError(f"the pair's other camera is in use alone; with an IMU, set sensors.{name}.partner")
            if name not in (*STANDARD_KINDS, *PAIR):
                raise InputError(f"the {site.mission.name} mission takes no such sensor")
            fitted = site_of(site.values | {f"sensors.{name}.topic": ""})
            estimator = next(entry for entry in fitted.mission.stages if entry.navigation)
            estimator.prior(fitted.parameters)  # makes the aid, which checks what it needs of the site
            if problems := set(assess(index, fitted.mission, fitted.parameters).problems):
                problems -= set(assess(index, site.mission, site.parameters).problems)
            if problems:
                raise InputError(min(problems))
        except InputError as error:
            unused.append(f"/{topic} is not used: {error}")
        else:
            site = fitted
    return site, unused


def holds_at_start(parameters: Any, bag: Bag) -> bool:
    """Whether the site's `initial` is for the time at which a replay begins."""
    stamp, start = parameters.initial.stamp, bag.stamp_at(parameters.replay.initial_time) / NANOSECONDS
    return stamp is None or bool(abs(stamp - start) < _SAME_STAMP)
