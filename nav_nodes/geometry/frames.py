"""The tree of static transforms: where each sensor sits on the vehicle."""

from dataclasses import dataclass
from typing import Protocol

from nav_nodes.geometry.pose import Pose


@dataclass(frozen=True)
class StaticTransform:
    parent: str
    child: str
    parent_from_child: Pose


class StaticFrames(Protocol):
    def add(self, transform: StaticTransform) -> None: ...

    def lookup(self, target: str, source: str) -> Pose | None:
        """`target_from_source`, or None while nothing joins the two."""


class FrameTree:
    """`StaticFrames` without ROS."""

    def __init__(self) -> None:
        self._by_child: dict[str, StaticTransform] = {}
        self._found: dict[tuple[str, str], Pose] = {}
        """Every reading asks for its sensor's mount."""

    def add(self, transform: StaticTransform) -> None:
        self._by_child[transform.child] = transform
        self._found.clear()

    @property
    def links(self) -> list[StaticTransform]:
        return list(self._by_child.values())

    @property
    def roots(self) -> list[str]:
        return sorted({link.parent for link in self.links} - self._by_child.keys())

    def lookup(self, target: str, source: str) -> Pose | None:
        if known := self._found.get((target, source)):
            return known
        above_target = self._ancestors(target)
        for name, ancestor_from_source in self._ancestors(source).items():
            if name in above_target:
                return self._found.setdefault((target, source), above_target[name].inverse() @ ancestor_from_source)
        return None

    def _ancestors(self, frame: str) -> dict[str, Pose]:
        found = {frame: Pose.identity()}
        while (link := self._by_child.get(frame)) and link.parent not in found:
            found[link.parent] = link.parent_from_child @ found[frame]
            frame = link.parent
        return found
