"""The transforms in a bag: those that never change, and those of gimbals and masts."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np

from nav_nodes.formats.bags.index import BagIndex, Stream
from nav_nodes.formats.bags.messages import TRANSFORMS, stamp_of, xyz, xyzw

_MESSAGES_SAMPLED = 2000


def static_links(index: BagIndex, with_steady: bool = False) -> list[Any]:
    """The links on /tf_static. `with_steady` adds those on /tf that never change, where ROS 1 publishes static ones."""
    links = {link.child_frame_id.lstrip("/"): link for link in _sampled_links(index, "/tf_static")}
    seen = defaultdict(list)
    for link in _sampled_links(index, "/tf") if with_steady else ():
        seen[link.child_frame_id.lstrip("/")].append(link)
    for child, repeats in seen.items():
        numbers = [xyz(link.transform.translation) + xyzw(link.transform.rotation) for link in repeats]
        if child not in links and np.ptp(numbers, axis=0).max() < 1e-9:
            links[child] = repeats[0]
    return list(links.values())


def stream_of_links(index: BagIndex, children: Collection[str]) -> Stream:
    """The messages on /tf that move the frames named in `children`.

    Each is scheduled at the previous sample's stamp. A reading then has samples on both sides to interpolate between.
    """
    found, before = Stream("/tf", TRANSFORMS), dict[str, int]()
    for stream in _streams(index, "/tf"):
        for row, place in enumerate(stream.places):
            links = read[0].transforms if (read := index.read(stream, row)) else ()
            stamps = {child: stamp_of(link) for link in links if (child := link.child_frame_id.lstrip("/")) in children}
            if stamps:
                found.stamps.append(min(min(before.get(child, stamp), stamp) for child, stamp in stamps.items()))
                found.record_times.append(stream.record_times[row])
                found.places.append(place)
                before |= stamps
    found.count = len(found.places)
    return found


def _streams(index: BagIndex, name: str) -> list[Stream]:
    streams = [stream for stream in index.streams if stream.type_name == TRANSFORMS and stream.topic.endswith(name)]
    return sorted(streams, key=lambda stream: stream.topic == name)


def sampled_messages(index: BagIndex, name: str) -> Iterator[Any]:
    """An evenly spread sample of the messages on /tf or /tf_static, in any namespace."""
    for stream in _streams(index, name):
        yield from index.sample(stream, _MESSAGES_SAMPLED)


def _sampled_links(index: BagIndex, name: str) -> Iterator[Any]:
    return (link for message in sampled_messages(index, name) for link in message.transforms)
