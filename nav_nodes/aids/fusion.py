"""What every sensor's part in the filter has in common, and what those parts share."""

from collections.abc import Callable
from dataclasses import dataclass, field
from statistics import median
from typing import Any, ClassVar

import numpy as np

from nav_nodes.filter.filter import MAPPED, Filter
from nav_nodes.filter.mounts import MountedStage
from nav_nodes.geometry.pose import Pose
from nav_nodes.navigation.calibration import ErrorPriors
from nav_nodes.navigation.status import SensorHealth
from nav_nodes.sensors.measurements import GroundRange
from nav_nodes.stage import NANOSECONDS
from nav_nodes.starting.initialiser import Initialiser

_RANGE_TRAVEL = 0.05  # of a range: one that was taken further back says little of the ground in view


@dataclass
class Scene:
    """How far away the ground is."""

    depth: float
    """Along a camera's axis: a guess at first, and then as landmarks last gave it."""
    mapped_depth: Callable[[Filter, Pose], float | None] = lambda ekf, mount: None
    """The same by a map, for a camera with that mount."""
    ranges: dict[str, tuple[GroundRange, Pose]] = field(default_factory=dict)
    """Each beam's last, with `platform_from_beam`."""

    @property
    def measured_range(self) -> float | None:
        return median(reading.range for reading, _ in self.ranges.values()) if self.ranges else None

    def depth_before(self, ekf: Filter, platform_from_camera: Pose) -> float:
        """From the best source: the landmarks, a range, a map, earlier landmarks, or else the guess."""
        depths = (ekf.state.motion.pose @ platform_from_camera).apply_inverse(ekf.state.points)[:, 2]
        depths = depths[(ekf.relative_depth_sigmas < 5 * MAPPED) & (depths > 0)]
        if not len(depths):
            return self.measured_range or self.mapped_depth(ekf, platform_from_camera) or self.depth
        self.depth = median(depths.tolist())
        return self.depth

    def clearance(self, ekf: Filter, platform_from_camera: Pose, up: np.ndarray) -> float:
        """A camera's height above the ground, from fresh ranges or else from the landmarks; NaN with neither."""
        motion, hits = ekf.state.motion, []
        for reading, platform_from_beam in self.ranges.values():
            travel = motion.velocity * (motion.stamp - reading.stamp) / NANOSECONDS
            if np.linalg.norm(travel) < _RANGE_TRAVEL * reading.range:
                hits.append((motion.pose @ platform_from_beam).apply(np.array([reading.range, 0, 0])) - travel)
        ground = np.array(hits) if hits else ekf.state.points[ekf.relative_depth_sigmas < MAPPED / 2]
        return (
            float(np.median(((motion.pose @ platform_from_camera).position - ground) @ up)) if len(ground) else np.nan
        )


@dataclass
class Estimation:
    """A filter that has started."""

    ekf: Filter
    scene: Scene
    initialiser: Initialiser | None = None
    """While there is one, its batch solution may stand in for the filter's updates."""
    last_seen: int = 0
    """The stamp of the last frame whose landmarks or fix held the filter."""

    @property
    def batch(self) -> Initialiser | None:
        """The initialiser, if a measurement of the present stamp must go to it and not to the filter."""
        return self.initialiser if self.initialiser and self.initialiser.is_solving(self.ekf.stamp) else None


class Fusion:
    """One sensor's part in the filter. The stage orders its readings, and moves the filter to each."""

    rank: ClassVar[int] = 1
    """Of readings with one stamp, the lowest rank goes first. An IMU's is 0."""

    def __init__(self, sensor: str, stage: MountedStage, name: str) -> None:
        """`name` is what reasons call the sensor."""
        self.sensor, self.name, self._stage = sensor, name, stage
        self.health = SensorHealth(f"{name} has stopped")

    @property
    def inner_priors(self) -> ErrorPriors:
        """The states that it needs, besides those that `nav/sensor_errors` shows."""
        return {}

    def admit(self, reading: Any) -> Any:
        """When a reading arrives: what to give `add` in its turn, or None."""
        return reading

    def skips(self, reading: Any) -> bool:
        """Whether a reading would add too little to be worth moving the filter to."""
        return False

    def add(self, estimation: Estimation, reading: Any, platform_from_sensor: Pose) -> None:
        """The filter is at the reading's stamp. It may raise LinAlgError."""
        raise NotImplementedError

    def after_frame(self) -> None:
        """Called when any camera's frame has been fused."""
