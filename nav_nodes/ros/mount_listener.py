"""An estimator's subscription to /tf. That topic may be busy, so it is kept only while a mount needs it."""

from functools import partial
from typing import Any

from rclpy.node import Node
from tf2_msgs.msg import TFMessage

from nav_nodes.formats.bags.messages import read_moving_transforms
from nav_nodes.geometry.moving_frames import Frames
from nav_nodes.missions.common import TF
from nav_nodes.ros import qos
from nav_nodes.ros.channels import Delivery, steady_timer, waiting_messages
from nav_nodes.runtime.supervision import RunningEstimator

_REVIEW_PERIOD = 0.25  # s


class MountListener:
    def __init__(self, node: Node, running: RunningEstimator, frames: Frames, deliver: Delivery) -> None:
        self._node, self._running, self._frames = node, running, frames
        self._deliver = deliver
        self._subscription: Any = None
        self._review()
        steady_timer(node, _REVIEW_PERIOD, self._review)

    def take_waiting(self) -> None:
        """Call before a reading is handled, or the joints would lag behind it."""
        for message, _ in waiting_messages(self._subscription) if self._subscription else ():
            self._hear(message)

    def _review(self) -> None:
        choice = self._running.parameters.live.listen_to_tf
        may_move = self._running.last is None or self._frames.needs_moving_links
        is_wanted = choice == "always" or (choice == "auto" and may_move)
        if is_wanted and not self._subscription:
            self._subscription = self._node.create_subscription(TFMessage, TF.name, self._hear, qos.RELIABLE)
        elif self._subscription and not is_wanted:
            self._node.destroy_subscription(self._subscription)
            self._subscription = None

    def _hear(self, message: TFMessage) -> None:
        """A vehicle's pose in the world, such as this node's own output, is no mount."""
        frames = self._running.parameters.frames
        if any(
            link.header.frame_id != frames.map and link.child_frame_id != frames.base_frame
            for link in message.transforms
        ):
            self._deliver(partial(read_moving_transforms, message))
