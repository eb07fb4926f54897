"""How large a rover is. Every default length of its stereo, rim detection and filter is multiplied by this scale."""

from dataclasses import dataclass
from statistics import median
from typing import Any

from nav_nodes.geometry.moving_frames import Frames
from nav_nodes.parameters import Derived, parameter

MAST_HEIGHT, BASELINE = 2.0, 0.26  # m, of the rover whose scale is 1
_ORDINARY = 2.0  # a rover up to this scale drives among the same craters, and longer limits would miss the small ones


@dataclass(frozen=True)
class RigConfig:
    scale: float | None = parameter(
        None,
        help="the rover's size, where 1 has a 2 m mast and a 0.26 m baseline; by default it is measured from those",
        low=1e-6,
        high=1e6,
    )


def rig_scale(by_baseline: float, height: float | None) -> float:
    """The median of 1, the baseline's scale and the mast's, so that it differs from 1 only if both do.

    Either alone misleads: `base_link` need not be on the ground, and masts of one height carry many baselines.
    """
    scale = by_baseline if height is None else median([by_baseline, height / MAST_HEIGHT, 1.0])
    return 1.0 if 1 < scale < _ORDINARY else scale


@dataclass(frozen=True)
class RigSize:
    """Gives the scale from the parameter or, without it, from the cameras' mounts."""

    given: float | None = None
    frames: Frames | None = None
    base_frame: str = ""

    def scale(self, frame_id: str, baseline: float) -> float:
        mount = self.frames.lookup(self.base_frame, frame_id) if self.frames else None
        return self.given or rig_scale(baseline / BASELINE, float(mount.position[2]) if mount else None)


@dataclass(frozen=True)
class Length:
    """The default of a length parameter: so many metres times the rig's scale."""

    metres: float

    def parameter(self, help: str, low: float = 0.0) -> Any:
        help = f"{help}; by default {self.metres:g} m times rig.scale"
        return parameter(Derived(self.metres), help=help, unit="m", low=low)

    def of(self, given: float | None, scale: float) -> float:
        """A value that was given is in metres as it stands."""
        return self.metres * scale if given is None else given
