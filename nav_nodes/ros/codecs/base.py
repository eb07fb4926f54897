"""What a codec is."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from nav_nodes.missions.common import FramesConfig


@dataclass(frozen=True)
class World:
    """What a message needs to say where it is."""

    frames: FramesConfig
    origin: np.ndarray
    """Of the display frame, in the map."""

    @staticmethod
    def of(parameters: Any) -> "World":
        return World(parameters.frames, parameters.frames.display_origin(parameters.initial))

    def shown(self, points: np.ndarray) -> np.ndarray:
        """Map points in the display frame."""
        return (points - self.origin) * self.frames.display_scale


@dataclass(frozen=True)
class Codec:
    message: type
    write: Callable[[Any, World], Any]
    read: Callable[..., object] | None = None
    """None for what is only shown."""
    with_info: bool = False
    """Whether a CameraInfo of the same stamp travels beside it. Then `write` gives both, and `read` takes both."""
