"""What a camera may try when a frame does not fit its landmarks."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from nav_nodes.filter.filter import Filter
from nav_nodes.geometry.pose import Pose
from nav_nodes.vision.tracking import Tracks


@dataclass(frozen=True)
class Fit:
    """The tracks that were fused, and from which pose on the platform."""

    tracks: Tracks
    mount: Pose
    used: int = 0
    landmarks: int = 0
    """How many the tracks had, outliers included."""


Attempt = Callable[[Tracks, Pose, Callable[[int], float]], Fit | None]
"""Fuses tracks from a pose, if the share that fits is at least what the function gives for so many landmarks.
Otherwise it changes nothing."""


class Hypotheses(Protocol):
    @property
    def fault(self) -> str:
        """What it has found to be wrong with the camera, if anything."""

    def fuse(self, ekf: Filter, tracks: Tracks, mount: Pose, attempt: Attempt) -> Fit | None:
        """None for a frame that is set aside until the next one shows what has happened."""
