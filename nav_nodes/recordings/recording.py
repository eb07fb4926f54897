"""A recording: a site file and a bag. Opening one finds what would stop a run before it starts."""

from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from nav_nodes.errors import InputError
from nav_nodes.geometry.frames import FrameTree, StaticTransform
from nav_nodes.missions.site import Site, load_site
from nav_nodes.recordings.bag import Bag
from nav_nodes.recordings.messages import frame_of
from nav_nodes.sensors.measurements import Calibration, OdometryPose, PoseSeed
from nav_nodes.vision.stereo.rectification import check_baseline, rig_geometry

_UNMOUNTED = (StaticTransform, Calibration, OdometryPose, PoseSeed)


@dataclass(frozen=True)
class Recording:
    site: Site
    bag: Bag


@contextmanager
def open_recording(
    path: Path, site_file: Path | None = None, overrides: Mapping[str, Any] | None = None
) -> Iterator[Recording]:
    if not path.exists():
        raise InputError(f"there is no recording at {path}")
    if site_file is None and not (path / "site.yaml").is_file():
        raise InputError(f"{path} has no site.yaml; give a recording's folder, or a bag with --site FILE")
    site = load_site(site_file or path / "site.yaml", overrides)
    if (path / "site.yaml").is_file() and not (path / "bag").exists() and not (path / "metadata.yaml").exists():
        raise InputError(f"{path} has no bag/ folder; put the ROS bag there")
    with closing(Bag(path / "bag" if (path / "bag").exists() else path, site.mission.inputs)) as bag:
        _check_sensors(bag, site.parameters.frames.base_frame)
        yield Recording(site, bag)


def _check_sensors(bag: Bag, base: str) -> None:
    names = {topic.name for topic in bag.connections}
    cameras = [name.removesuffix("image_raw") for name in names if name.endswith("image_raw")]
    if not cameras:
        raise InputError(f"{bag.path} has no messages on any of the mission's image_raw topics; record a camera")
    for camera in cameras:
        if f"{camera}camera_info" not in names:
            raise InputError(f"{bag.path} has no messages on /{camera}camera_info; record that topic")
    tree, calibrations = FrameTree(), {}
    for item in bag.preamble():
        try:
            for value in item.values():
                if isinstance(value, StaticTransform):
                    tree.add(value)
                elif isinstance(value, Calibration):
                    value.lens.corrected()
                    calibrations[item.topic.name.split("/")[-2]] = value
        except InputError as error:
            raise InputError(f"{bag.path}: {item.topic.name}: {error}") from None
    for topic in bag.connections:
        first = None if topic.kind in _UNMOUNTED or topic.is_partner else bag.first(topic)
        if first and tree.lookup(base, frame := frame_of(first.message)) is None:
            raise InputError(
                f"{bag.path}: /tf_static has no transform from {base!r} to {frame!r}, the frame of {topic.name}; "
                "record it, or set frames.base"
            )
    if (left := calibrations.get("left")) and (right := calibrations.get("right")):
        try:
            check_baseline(rig_geometry(tree, left, right))
        except InputError as error:
            raise InputError(f"{bag.path}: {error}") from None
