"""`check`: what a bag holds, which missions it can feed, and what would stop a run."""

import os
from collections.abc import Iterable, Mapping
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from nav_nodes.errors import InputError
from nav_nodes.evaluation.truth import read_truth
from nav_nodes.files.stamps import stamp_text
from nav_nodes.files.writing import write_new
from nav_nodes.formats.bags.index import BagIndex
from nav_nodes.formats.bags.messages import make_readable
from nav_nodes.formats.bags.transforms import static_links
from nav_nodes.formats.site import build_site, located_values, site_values
from nav_nodes.geometry.frames import FrameTree
from nav_nodes.geometry.pose import Pose
from nav_nodes.missions import MISSION_NAMES, mission_for, mission_named
from nav_nodes.missions.table import SENSED, Mission, Topic
from nav_nodes.onboarding.calibrated import calibrated_values, vehicle_sections
from nav_nodes.onboarding.first_frames import FirstFrames, navigate_first_frames
from nav_nodes.onboarding.start import find_start
from nav_nodes.onboarding.starter import starter_site
from nav_nodes.onboarding.topics import describe_topic
from nav_nodes.replay.readiness import Readiness, assess, frame_tree
from nav_nodes.replay.recording import bag_path, prepared
from nav_nodes.replay.selection import plain_name
from nav_nodes.runtime.direct import DirectGraph
from nav_nodes.runtime.remapping import remapped, topic_key
from nav_nodes.sensors.measurements import Calibration, RawImage
from nav_nodes.stage import NANOSECONDS
from nav_nodes.timing.bag_order import steady_stamps
from nav_nodes.world.body import off_nadir_deg


def check(
    recording: Path,
    site_file: Path | None,
    settings: Mapping[str, Any],
    remap: Iterable[str],
    wanted: str | None,
    starter: Path | None,
) -> dict[str, Any]:
    """The findings, for every mission. `problems` covers only the mission that `wanted` or the site file names."""
    site_file = site_file or (recording / "site.yaml" if (recording / "site.yaml").is_file() else None)
    bag = bag_path(recording)
    own, values, problems, remap = mission_for(wanted, settings) if wanted else None, dict(settings), [], list(remap)
    if site_file:
        try:
            own, values = site_values(site_file, values | ({"mission": wanted} if wanted else {}), remap)
        except InputError as error:
            problems.append(str(error))
    elif own:
        values = located_values(own, values, Path.cwd()) | remapped(own, remap)
    elif values or remap:
        raise InputError("--set and --remap need a mission; give --mission or --site")
    make_readable(own.inputs if own else ())
    with closing(BagIndex(bag)) as index:
        missions = ((own if own and own.name == name else mission_named(name)).basic for name in MISSION_NAMES)
        found = {each.name: _assess(index, each, values if own and own.name == each.name else {}) for each in missions}
        ready = found[own.name] if own else None
        notes: list[str] = []
        examined = 0
        if own and ready and site_file:
            ready, site_problems, notes, examined = _assess_site(index, site_file, own, values, ready)
            found[own.name], problems = ready, problems + site_problems + _first_truth_stamp(recording)[1]
        report: dict[str, Any] = {
            "bag": str(index.path),
            "topics": [describe_topic(index, stream) for stream in index.streams],
            "frames": _frames(frame_tree(static_links(index, with_steady=True), [])),
            "cameras": _cameras(ready or max(found.values(), key=lambda each: len(each.mounts))),
            "missions": {name: _mission_summary(each) for name, each in found.items()},
            "mission": own and own.name,
            "first_stamp": stamp_text(ready.bag.first_stamp) if ready and ready.bag.streams else None,
            "frames_examined": examined,
            "problems": [*problems, *(ready.problems if ready else [])],
            "warnings": [*index.warnings, *(ready.notes if ready else []), *notes],
        }
    if starter:
        chosen = own or mission_named(
            min(found, key=lambda name: (len(found[name].problems), -len(found[name].bag.streams)))
        )
        write_new(starter, _starter(chosen.basic, found[chosen.name], values, starter, recording))
        report["site_written"] = {"file": str(starter), "mission": chosen.name}
    return report


def _assess(index: BagIndex, mission: Mission, values: Mapping[str, Any]) -> Readiness:
    """Uses only the sections `sensors` and `frames`, since the rest of the site file may not be written yet."""
    try:
        return assess(index, mission, vehicle_sections(mission, values, ("sensors.", "frames.")))
    except InputError as error:
        return replace(assess(index, mission, vehicle_sections(mission, {}, ())), problems=[str(error)])


def _assess_site(
    index: BagIndex, file: Path, mission: Mission, values: Mapping[str, Any], ready: Readiness
) -> tuple[Readiness, list[str], list[str], int]:
    """The readiness under the whole site file, that file's own problems and warnings, and the frames examined."""
    try:
        site, ready = prepared(index, build_site(file, mission, values))
        warnings = [text for stage in DirectGraph(site).statistics.values() for text in stage.warnings]
    except InputError as error:
        return ready, [] if any(text in str(error) for text in ready.problems) else [str(error)], [], 0
    navigation, start = site.mission.stages[-1].navigation, site.parameters.initial.map_from_base
    assert navigation
    for topic, mount in _camera_mounts(ready).items():
        if (angle := off_nadir_deg(navigation.body(site.parameters), start @ mount)) > navigation.widest_look_deg:
            warnings.append(
                f"at the start the {topic.sensor} looks {angle:.0f} degrees from straight down; "
                "is its frame an optical one, with z forward?"
            )
    first = FirstFrames(0, [], []) if ready.problems else navigate_first_frames(site, ready.bag)
    return ready, first.mistakes, warnings + first.warnings, first.frames


def _first_truth_stamp(recording: Path) -> tuple[int | None, list[str]]:
    """The truth file's first stamp, or None, and a list with that file's problem if it cannot be read."""
    try:
        if (recording / "truth.tum").is_file():
            return round(read_truth(recording / "truth.tum").stamps[0] * NANOSECONDS), []
    except InputError as error:
        return None, [str(error)]
    return None, []


def _mission_summary(ready: Readiness) -> dict[str, Any]:
    inputs = {topic.name: stream.topic for topic, stream in ready.bag.streams.items()}
    return {"inputs": inputs, "missing": ready.problems}


def _frames(tree: FrameTree) -> list[dict[str, Any]]:
    return [
        {
            "parent": link.parent,
            "child": link.child,
            "position": _rounded(link.parent_from_child.position, 3),
            "orientation_xyzw": _rounded(link.parent_from_child.xyzw, 4),
        }
        for link in tree.links
    ]


def _camera_mounts(ready: Readiness) -> dict[Topic, Pose]:
    return {t: ready.mounts[t.sensor] for t in ready.bag.streams if t.kind is RawImage and t.sensor in ready.mounts}


def _cameras(ready: Readiness) -> list[dict[str, Any]]:
    """For each camera, the directions of its optical axis and of the top of its image, in base_link."""
    return [
        {
            "topic": ready.bag.streams[topic].topic,
            "looks": _rounded(mount.rotation[:, 2], 2),
            "image_top": _rounded(-mount.rotation[:, 1], 2),
        }
        for topic, mount in _camera_mounts(ready).items()
    ]


def _rounded(values: np.ndarray, digits: int) -> list[float]:
    return list((values.round(digits) + 0.0).tolist())


def _starter(mission: Mission, ready: Readiness, values: Mapping[str, Any], path: Path, recording: Path) -> str:
    streams, needed = ready.bag.streams, []
    known = {topic_key(topic): plain_name(streams[topic]) for topic in ready.guessed if topic in streams}
    known |= {key: os.path.relpath(v, path.resolve().parent) if isinstance(v, Path) else v for key, v in values.items()}
    calibrated = {
        topic.sensor
        for topic in streams
        if topic.kind is Calibration and not any(streams[topic].topic + ":" in text for text in ready.problems)
    }
    for topic in (topic for topic in mission.inputs if topic.kind in SENSED):
        key = f"sensors.{topic.sensor}."
        if topic not in streams and topic.optional and not any(key + "topic" in text for text in ready.problems):
            continue
        if topic not in streams:
            needed.append(key + "topic")
        if topic.kind is RawImage and topic.sensor not in calibrated:
            needed.append(key + "calibration")
        if topic.sensor not in ready.mounts and not topic.is_partner:
            needed += [key + "position", key + "orientation_xyzw"]
    from_files = calibrated_values(mission, values)
    stamps = {topic.sensor: steady_stamps(stream.stamps) for topic, stream in streams.items() if topic.kind in SENSED}
    start = find_start(mission, from_files | dict(values), stamps, _first_truth_stamp(recording)[0])
    return starter_site(mission, known, needed, ready.problems, from_files, start)
