"""The link from `odom` to the vehicle, which a player or a simulator sends in place of the odometry's driver."""

from contextlib import suppress
from typing import Any

from rclpy.node import Node

from nav_nodes.errors import InputError
from nav_nodes.formats.bags.messages import SENSOR_MESSAGES, TRANSFORMS, read_odometry, read_transforms
from nav_nodes.geometry.frames import FrameTree, StaticTransform
from nav_nodes.ros import tf
from nav_nodes.ros.fields import transform_message
from nav_nodes.sensors.measurements import OdometryPose


class OdometryLink:
    def __init__(self, node: Node, base: str) -> None:
        self._send, self._base, self._tree = tf.broadcaster(node, static=False), base, FrameTree()

    def follow(self, message: Any) -> None:
        """Call with every message that is played. An invalid one is ignored here, and reported by the graph."""
        with suppress(InputError):
            if message.__msgtype__ == TRANSFORMS:
                # A gimbal's joints are added too. They only lead down to sensors, so they never lie between the
                # odometry's frame and the root.
                for link in read_transforms(message):
                    assert isinstance(link, StaticTransform)
                    self._tree.add(link)
            elif message.__msgtype__ == SENSOR_MESSAGES[OdometryPose].type_name:
                for reading in read_odometry(message):
                    assert isinstance(reading, OdometryPose)
                    self._send_link(reading)

    def _send_link(self, reading: OdometryPose) -> None:
        """A frame may have one parent, so the link ends at the root of the vehicle's tree."""
        tree, frame = self._tree, reading.frame_id or self._base
        root = next((root for root in tree.roots if tree.lookup(frame, root)), frame)
        if reading.odom_frame not in ("", root) and (frame_from_root := tree.lookup(frame, root)):
            pose = reading.odom_from_frame @ frame_from_root
            self._send(transform_message(reading.stamp, reading.odom_frame, root, pose))
