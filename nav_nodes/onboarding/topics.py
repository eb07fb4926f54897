"""What each of a bag's topics holds, and how regularly."""

from typing import Any

import numpy as np

from nav_nodes.errors import InputError
from nav_nodes.formats.bags.camera_info import read_camera_info
from nav_nodes.formats.bags.index import BagIndex, Stream
from nav_nodes.formats.bags.messages import TRANSFORMS, frame_of, read_image
from nav_nodes.sensors.measurements import RawImage
from nav_nodes.stage import NANOSECONDS
from nav_nodes.timing.bag_order import steady_stamps

_GAP_PERIODS = 2.5


def describe_topic(index: BagIndex, stream: Stream) -> dict[str, Any]:
    facts: dict[str, Any] = {"topic": stream.topic, "type": stream.type_name, "messages": stream.count}
    if not stream.stamps:
        return facts | {"content": "not a type that any mission reads"}
    if stream.type_name == TRANSFORMS:
        return facts
    stamps = steady_stamps(stream.stamps)
    facts["first_stamp"], facts["last_stamp"] = int(stamps.min()) / NANOSECONDS, int(stamps.max()) / NANOSECONDS
    facts["clock_offset_s"] = round(float(np.median(np.asarray(stream.record_times) - stamps)) / NANOSECONDS, 4)
    facts["out_of_order"] = int((np.diff(stream.stamps) <= 0).sum())
    if len(steps := np.diff(np.unique(stamps)) / NANOSECONDS):
        gaps = steps[steps > _GAP_PERIODS * np.median(steps)]
        facts |= {
            "rate_hz": float(f"{1 / np.median(steps):.4g}"),
            "gaps": len(gaps),
            "longest_gap_s": round(float(gaps.max(initial=0)), 4),
        }
    if (message := next(index.sample(stream, 3), None)) is not None:
        facts |= {"frame": frame_of(message), "content": _content(stream.type_name, message)}
    return facts


def _content(type_name: str, message: Any) -> str:
    if type_name.endswith("Image"):
        (image,), encoding = read_image(message), message.format if hasattr(message, "format") else message.encoding
        assert isinstance(image, RawImage)
        return (
            image.problem if image.pixels is None else f"{image.pixels.shape[1]} x {image.pixels.shape[0]} {encoding}"
        )
    if type_name.endswith("CameraInfo"):
        try:
            lens = read_camera_info(message).lens
        except InputError as error:
            return str(error)
        return f"{lens.pinhole.width} x {lens.pinhole.height} {lens.model}, focal length {lens.pinhole.fx:.1f} px"
    return ""
