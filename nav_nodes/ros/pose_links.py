"""An estimate as links on /tf."""

from rclpy.node import Node

from nav_nodes.geometry.pose import Pose
from nav_nodes.missions.common import ODOMETRY, FramesConfig
from nav_nodes.navigation.estimate import Estimate
from nav_nodes.ros import tf
from nav_nodes.ros.fields import transform_message


class PoseLinks:
    def __init__(self, node: Node, frames: FramesConfig, has_odom: bool) -> None:
        """With `has_odom`, the mission takes odometry, whose driver gives the base frame a parent."""
        self._node = node
        self._send, self._frames, self._has_odom = tf.broadcaster(node, static=False), frames, has_odom
        self._correction: tuple[str, Pose] | None = None
        self._odometry_stamp = -1

    def on_estimate(self, estimate: Estimate) -> None:
        frames, pose = self._frames, estimate.map_from_base
        if estimate.odom:
            self._correction = estimate.odom
            # Of two links with one stamp, tf2 keeps to the later.
            self._send(transform_message(max(estimate.stamp, self._odometry_stamp), frames.map, *estimate.odom))
        elif not self._has_odom:
            self._send(transform_message(estimate.stamp, frames.map, frames.base_frame, pose))
        elif own := estimate.odom_from_base:
            links = (frames.map, frames.odom_frame, pose @ own.inverse()), (frames.odom_frame, frames.base_frame, own)
            self._send(*(transform_message(estimate.stamp, *link) for link in links))
        elif self._odometry_stamp < 0 and not self._node.count_publishers(self._node.resolve_topic_name(ODOMETRY.name)):
            self._send(transform_message(estimate.stamp, frames.map, frames.base_frame, pose))

    def on_odometry(self, stamp: int) -> None:
        """Frames may be minutes apart, and tf2 keeps ten seconds, so the correction is repeated with the odometry."""
        self._odometry_stamp = stamp
        if self._correction:
            self._send(transform_message(stamp, self._frames.map, *self._correction))
