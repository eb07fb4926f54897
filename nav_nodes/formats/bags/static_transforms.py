"""The transforms in a bag that never change."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from nav_nodes.formats.bags.index import BagIndex
from nav_nodes.formats.bags.messages import TRANSFORMS, xyz, xyzw

_MESSAGES_SAMPLED = 2000


def static_links(index: BagIndex, with_steady: bool = False) -> list[Any]:
    """Those on /tf_static. ROS 1's static publisher repeats its own on /tf, which `with_steady` adds."""
    links = {link.child_frame_id.lstrip("/"): link for link in _links(index, "/tf_static")}
    seen = defaultdict(list)
    for link in _links(index, "/tf") if with_steady else ():
        seen[link.child_frame_id.lstrip("/")].append(link)
    for child, repeats in seen.items():
        numbers = [xyz(link.transform.translation) + xyzw(link.transform.rotation) for link in repeats]
        if child not in links and np.ptp(numbers, axis=0).max() < 1e-9:
            links[child] = repeats[0]
    return list(links.values())


def _links(index: BagIndex, name: str) -> Iterator[Any]:
    streams = [stream for stream in index.streams if stream.type_name == TRANSFORMS and stream.topic.endswith(name)]
    for stream in sorted(streams, key=lambda stream: stream.topic == name):
        for message in index.sample(stream, _MESSAGES_SAMPLED):
            yield from message.transforms
