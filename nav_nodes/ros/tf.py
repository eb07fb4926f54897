"""Transforms, through tf2_ros where it imports and through our own frame tree where it does not."""

from collections.abc import Callable

from rclpy.node import Node
from rclpy.time import Time
from tf2_msgs.msg import TFMessage

from nav_nodes.formats.bags.messages import xyz, xyzw
from nav_nodes.geometry.frames import FrameTree, StaticTransform
from nav_nodes.geometry.moving_frames import Frames
from nav_nodes.geometry.pose import Pose
from nav_nodes.ros import qos
from nav_nodes.ros.fields import transform_message

try:
    import tf2_ros
except ImportError:
    tf2_ros = None


class _Tf2Frames:
    def __init__(self) -> None:
        self._buffer = tf2_ros.Buffer()

    def add(self, transform: StaticTransform) -> None:
        message = transform_message(0, transform.parent, transform.child, transform.parent_from_child)
        self._buffer.set_transform_static(message, "tf_static")

    def lookup(self, target: str, source: str) -> Pose | None:
        if target == source:
            return Pose.identity()
        try:
            found = self._buffer.lookup_transform_core(target, source, Time()).transform
        except tf2_ros.TransformException:
            return None
        return Pose.from_xyzw(xyz(found.translation), xyzw(found.rotation))


def new_frames() -> Frames:
    return Frames(_Tf2Frames() if tf2_ros else FrameTree())


def broadcaster(node: Node, *, static: bool) -> Callable[..., None]:
    """A function that sends its arguments, each a TransformStamped, in one message."""
    if tf2_ros:
        sender = (tf2_ros.StaticTransformBroadcaster if static else tf2_ros.TransformBroadcaster)(node)
        return lambda *transforms: sender.sendTransform(list(transforms))
    publisher = node.create_publisher(TFMessage, *(("/tf_static", qos.LATCHED) if static else ("/tf", qos.RELIABLE)))
    return lambda *transforms: publisher.publish(TFMessage(transforms=list(transforms)))
