"""Whether a bag can feed a mission: all that would stop a run, found before it starts."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from nav_nodes.errors import InputError
from nav_nodes.formats.bags.index import BagIndex
from nav_nodes.formats.bags.messages import frame_of, read_link, read_moving_transforms
from nav_nodes.formats.bags.transforms import sampled_messages, static_links
from nav_nodes.geometry.frames import FrameTree, StaticTransform
from nav_nodes.geometry.moving_frames import Frames, MovingTransform
from nav_nodes.geometry.pose import Pose
from nav_nodes.missions.table import SENSED, Mission, Topic
from nav_nodes.replay.bag import Bag
from nav_nodes.replay.selection import select
from nav_nodes.runtime.installation import Installation
from nav_nodes.runtime.remapping import sources_of
from nav_nodes.sensors.driver import DriverConfig
from nav_nodes.sensors.measurements import Calibration, OdometryPose, RawImage, RawImu
from nav_nodes.stage import NANOSECONDS
from nav_nodes.vision.stereo.rectification import check_baseline, rig_geometry

_IMAGES_TRIED = 5
_FIXED_TO_BASE = RawImu, OdometryPose
_MOUNT_TOLERANCE = 0.5, np.radians(5)  # m, rad
_CLOCKS_APART = 60 * NANOSECONDS  # a longer gap between two streams, and over three frames, means two clocks


@dataclass
class Readiness:
    bag: Bag
    guessed: list[Topic]
    problems: list[str]
    """Each stops a run, and names its remedy."""
    notes: list[str]
    mounts: dict[str, Pose] = field(default_factory=dict)
    """`base_from_sensor`, for each sensor whose place is known."""


def assess(index: BagIndex, mission: Mission, parameters: Any) -> Readiness:
    """`parameters` need hold only the sections `sensors` and `frames`."""
    sources, base = sources_of(parameters.sensors), parameters.frames.base_frame
    installation = Installation.of(parameters)
    chosen = select(index.streams, mission, sources)
    frames = {
        t: _frame(t, next(index.sample(s, 3), None)) or base * (t.kind is OdometryPose)
        for t, s in chosen.streams.items()
        if t.kind in SENSED
    }
    links = static_links(index)
    tree = frame_tree(links, chosen.notes)
    if any(topic.sensor not in installation.mounts and not tree.lookup(base, frame) for topic, frame in frames.items()):
        tree = frame_tree(links := static_links(index, with_steady=True), [])
    carried = {t: frame for t, frame in frames.items() if t.sensor not in installation.mounts}
    joints, initial_tree = _joints(index, tree, base, carried)
    mounts = {}
    for topic, frame in frames.items():
        from_tf, name = initial_tree.lookup(base, frame), topic.sensor
        if topic.kind in _FIXED_TO_BASE and joints.get(topic):
            chosen.problems.append(f"/tf moves {frame!r}, the frame of {topic.name}, but it must be fixed to {base!r}")
        if mount := installation.mounts.get(name) or from_tf:
            mounts[name] = mount
            is_from_file = getattr(sources[name], "mount", "") == "auto" and not sources[name].orientation_xyzw
            if is_from_file and from_tf and frame != base:
                chosen.problems += _disagreement(name, mount, from_tf)
        elif topic.optional and topic in chosen.guessed and topic.kind is not RawImage:
            chosen.notes.append(f"{chosen.streams.pop(topic).topic} is not used: {_unplaced(topic, frame, base, tree)}")
            chosen.guessed.remove(topic)
        elif not topic.is_partner:
            chosen.problems.append(_unplaced(topic, frame, base, tree))
    for transform in installation.transforms:
        tree.add(transform)
    offsets = {name: each.time_offset for name, each in vars(parameters).items() if isinstance(each, DriverConfig)}
    bag = Bag(index, chosen.streams, links, offsets, {child for each in joints.values() for child in each})
    ready = Readiness(bag, chosen.guessed, chosen.problems, chosen.notes, mounts)
    _check_cameras(ready, installation, tree)
    _check_clocks(ready)
    return ready


def frame_tree(links: list[Any], notes: list[str]) -> FrameTree:
    """Invalid links are removed from `links` with a note, so that another device's bad transform stops no run."""
    tree = FrameTree()
    for link in list(links):
        try:
            tree.add(read_link(link))
        except InputError as error:
            links[:] = [other for other in links if other is not link]
            notes.append(f"/tf_static: {error}, so it is left out")
    return tree


def _joints(
    index: BagIndex, tree: FrameTree, base: str, frames: dict[Topic, str]
) -> tuple[dict[Topic, list[str]], FrameTree]:
    """For each sensor that `tree` cannot place, the moving links that lead to it; and `tree` plus their first poses."""
    unplaced = {topic: frame for topic, frame in frames.items() if not tree.lookup(base, frame)}
    moving, first, initial_tree = Frames(tree), dict[str, StaticTransform](), FrameTree()
    for message in sampled_messages(index, "/tf") if unplaced else ():
        for sample in read_moving_transforms(message):
            assert isinstance(sample, MovingTransform)
            if sample.child not in first:
                first[sample.child] = StaticTransform(sample.parent, sample.child, sample.parent_from_child)
                moving.add(sample)
    joints = {topic: moving.joints(base, frame) for topic, frame in unplaced.items()}
    for link in (*tree.links, *(first[child] for each in joints.values() for child in each)):
        initial_tree.add(link)
    return joints, initial_tree


def _frame(topic: Topic, message: Any) -> str:
    if message is None:
        return ""
    return str(message.child_frame_id.lstrip("/")) if topic.kind is OdometryPose else frame_of(message)


def _unplaced(topic: Topic, frame: str, base: str, tree: FrameTree) -> str:
    wanted = f"transform from {base!r} to {frame!r}, the frame of {topic.name}"
    remedy = f"set sensors.{topic.sensor}.position and .orientation_xyzw"
    if not tree.links:
        return f"there are no messages on /tf_static, and so no {wanted}; {remedy}"
    roots = [root for root in tree.roots if tree.lookup(root, frame)]
    return f"/tf_static has no {wanted}; {remedy}" + "".join(f", or frames.base to {root!r}" for root in roots)


def _disagreement(name: str, from_file: Pose, from_tf: Pose) -> list[str]:
    apart = np.linalg.norm(from_file.step_to(from_tf).reshape(2, 3), axis=1)
    text = (
        f"the calibration and /tf_static place the {name} {apart[0]:.2f} m and {np.degrees(apart[1]):.0f} degrees apart"
    )
    return [f"{text}; set sensors.{name}.mount to file or tf"] * bool((apart > _MOUNT_TOLERANCE).any())


def _check_cameras(ready: Readiness, installation: Installation, tree: FrameTree) -> None:
    bag = ready.bag
    calibrations: dict[str, Calibration] = {}
    infos = {item.topic.sensor: item for item in bag.preamble() if item.topic.kind is Calibration}
    for topic in (topic for topic in bag.streams if topic.kind is RawImage):
        # A camera's calibration is its camera_info, or else a file's, which may take its size from the images.
        info, calibration = infos.get(topic.sensor), None
        try:
            for calibration in installation.described(info.topic, info.values()[0]) if info else ():
                calibration.lens.corrected()
        except InputError as error:
            remedy = f"give a file as sensors.{topic.sensor}.calibration"
            ready.problems.append(f"{bag.streams[infos[topic.sensor].topic].topic}: {error}, or {remedy}")
            continue
        problem = "its messages are damaged"
        for item in bag.sample(topic, _IMAGES_TRIED):
            *from_file, image = installation.described(topic, item.values()[0])
            try:
                _check_image(image, calibration := from_file[0] if from_file else calibration)
                if from_file:
                    from_file[0].lens.corrected()
            except InputError as error:
                problem = str(error)
            else:
                calibrations |= {topic.sensor: calibration} if calibration else {}
                break
        else:
            ready.problems.append(f"{bag.streams[topic].topic}: {problem}")
    if {"left", "right"} <= calibrations.keys():
        try:
            check_baseline(rig_geometry(tree, calibrations["left"], calibrations["right"]))
        except InputError as error:
            ready.problems.append(str(error))


def _check_image(image: RawImage, calibration: Calibration | None) -> None:
    if image.pixels is None:
        raise InputError(image.problem)
    height, width = image.pixels.shape
    if calibration and (width, height) != ((camera := calibration.lens.pinhole).width, camera.height):
        raise InputError(
            f"the images are {width} x {height}, but the calibration is for {camera.width} x {camera.height}. "
            "They may be scaled or cropped; give a calibration for that size, or camera_info's binning or roi"
        )


def _check_clocks(ready: Readiness) -> None:
    bag = ready.bag
    stamps = {topic: each for topic, each in bag.stamps.items() if topic.kind in SENSED}
    camera = next((topic for topic in stamps if topic.kind is RawImage), None)
    periods = np.abs(np.diff(stamps[camera])) if camera else np.zeros(0)
    apart = max(_CLOCKS_APART, 3 * float(np.median(periods)) if len(periods) else 0)
    for topic, own in stamps.items():
        name, findings = bag.streams[topic].topic, ready.notes if topic.optional and topic != camera else ready.problems
        if len(own) > 2 and not np.ptp(own):
            findings.append(
                f"every message on {name} has the header stamp {own[0] / NANOSECONDS:g}; make the driver stamp them"
            )
        elif camera and max(own.min() - stamps[camera].max(), stamps[camera].min() - own.max()) > apart:
            ours, theirs = (
                np.median(stamps[t] - np.asarray(bag.streams[t].record_times)) / NANOSECONDS for t in (topic, camera)
            )
            remedy = (
                f"add {theirs - ours:.3f} s to {topic.sensor}.time_offset"
                if topic.kind not in (RawImage, OdometryPose)
                else "stamp them by one clock"
            )
            findings.append(f"{name} is not on the clock of {bag.streams[camera].topic}; by the record times, {remedy}")
