"""Where an estimator's sensors sit on the vehicle."""

import numpy as np

from nav_nodes.geometry.frames import StaticTransform
from nav_nodes.geometry.moving_frames import Frames
from nav_nodes.geometry.pose import Pose
from nav_nodes.stage import Stage

_LONGEST_LEVER = 1e3  # m


class MountedStage(Stage):
    """A stage that listens to /tf_static and /tf, and never takes a missing transform for the identity."""

    def __init__(self, frames: Frames, base_frame: str) -> None:
        super().__init__()
        self._frames, self.base_frame = frames, base_frame

    def on_transform(self, transform: StaticTransform) -> list[object]:
        self._frames.add(transform)
        return []

    def mount(self, frame_id: str, stamp: int | None = None) -> Pose | None:
        """`base_from_sensor`, or None with a refusal that names both frames. Without a stamp, it must be fixed."""
        mount = self._frames.lookup(self.base_frame, frame_id, stamp)
        if mount is None:
            wanted = f"the transform from {self.base_frame!r} to {frame_id!r}"
            if not self._frames.joints(self.base_frame, frame_id):
                self.refuse("no_transform", f"waiting for {wanted} on /tf_static")
            elif stamp is None:
                self.refuse("no_transform", f"{wanted} is on /tf, but that sensor must be fixed, on /tf_static")
            else:
                self.refuse("transform_stale", f"/tf does not give {wanted} near the stamp of its reading")
        elif np.abs(mount.position).max() > _LONGEST_LEVER:
            self.refuse("transform_implausible", f"tf puts {frame_id!r} over a kilometre from {self.base_frame!r}")
            return None
        return mount
