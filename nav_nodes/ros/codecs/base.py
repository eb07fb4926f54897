"""What a codec is."""

import array
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from nav_nodes.missions.common import FramesConfig
from nav_nodes.ros.fields import header, sequence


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


def mirrored(kind: Any, value: Any, world: World, **given: Any) -> Any:
    """A message whose fields, apart from those given, are the attributes of `value` that have the same names.

    Arrays are flattened. The header names the value's own frame, or the map if it has none.
    """
    message = kind(**given)
    for name in kind.get_fields_and_field_types().keys() - given.keys():
        if name == "header":
            message.header = header(value.stamp, getattr(value, "frame_id", world.frames.map))
        elif isinstance(empty := getattr(message, name), array.array):
            setattr(message, name, sequence(getattr(value, name), empty.typecode))
        else:
            setattr(message, name, getattr(value, name))
    return message


def mirroring(kind: Any, read: Callable[[Any], object]) -> Codec:
    """For a message that has only the value's own fields."""
    return Codec(kind, lambda value, world: mirrored(kind, value, world), read)
