"""Publishes and subscribes to a mission's topics in terms of values, not messages."""

from collections.abc import Callable
from functools import partial
from importlib import import_module
from typing import Any

from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import CameraInfo, CompressedImage, Image, PointCloud2
from stereo_msgs.msg import DisparityImage

from nav_nodes.geometry.frames import StaticTransform
from nav_nodes.missions.table import Topic
from nav_nodes.recordings.messages import SENSOR_MESSAGES, read_image
from nav_nodes.ros import images, qos
from nav_nodes.ros.codecs import CODECS
from nav_nodes.ros.codecs.base import World
from nav_nodes.ros.pairing import pair_by_stamp
from nav_nodes.sensors.measurements import RawImage

Delivery = Callable[[Callable[[], list[object]]], None]
"""Called for each message with a function that reads it, so that the receiver can guard the reading too."""

_LARGE = (Image, DisparityImage, PointCloud2)
_QOS_CHECK_PERIOD = 0.25  # s


def message_class(type_name: str) -> Any:
    package, _, name = type_name.split("/")
    return getattr(import_module(f"{package}.msg"), name)


def message_name(topic: Topic) -> str:
    """As `package/Type`."""
    if topic.kind in SENSOR_MESSAGES:
        return SENSOR_MESSAGES[topic.kind].type_name.replace("/msg/", "/")
    message = CODECS[topic.kind].message
    return f"{message.__module__.partition('.')[0]}/{message.__name__}"


def profile_for(topic: Topic) -> QoSProfile:
    if topic.kind is StaticTransform:
        return qos.LATCHED
    large = topic.kind is RawImage or (topic.kind in CODECS and CODECS[topic.kind].message in _LARGE)
    return qos.IMAGES if large else qos.RELIABLE


def _info_topic(topic: Topic) -> str:
    return topic.name.rpartition("/")[0] + "/camera_info"


class Output:
    def __init__(self, node: Node, topic: Topic, world: World) -> None:
        self._codec, self._world = CODECS[topic.kind], world
        types = {topic.name: self._codec.message} | ({_info_topic(topic): CameraInfo} if self._codec.with_info else {})
        self._publishers = [node.create_publisher(kind, name, profile_for(topic)) for name, kind in types.items()]

    @property
    def listeners(self) -> int:
        return min(publisher.get_subscription_count() for publisher in self._publishers)

    def publish(self, value: object) -> None:
        written = self._codec.write(value, self._world)
        for publisher, message in zip(self._publishers, written if self._codec.with_info else [written], strict=True):
            publisher.publish(message)


def subscribe(node: Node, topic: Topic, deliver: Delivery) -> None:
    profile = profile_for(topic)
    if topic.kind is RawImage:
        _subscribe_to_camera(node, topic, deliver)
    elif sensor := SENSOR_MESSAGES.get(topic.kind):
        _subscribe_to_driver(
            node,
            message_class(sensor.type_name),
            topic.name,
            lambda message: deliver(partial(sensor.read, message)),
            profile,
        )
    else:
        codec = CODECS[topic.kind]

        def on_messages(*messages: Any) -> None:
            deliver(lambda: [codec.read(*messages)] if codec.read else [])

        callbacks = pair_by_stamp(on_messages, 2 * profile.depth) if codec.with_info else [lambda one: on_messages(one)]
        for kind, name, callback in zip(
            (codec.message, CameraInfo), (topic.name, _info_topic(topic)), callbacks, strict=False
        ):
            node.create_subscription(kind, name, callback, profile)


def _subscribe_to_camera(node: Node, topic: Topic, deliver: Delivery) -> None:
    """Takes raw or compressed images. A driver that gives both is not made to go on compressing."""
    stop_compressed: list[Callable[[], None]] = []

    def on_image(message: Any) -> None:
        if stop_compressed and isinstance(message, Image):
            stop_compressed.pop()()
        deliver(partial(read_image, message, images.unpack))

    _subscribe_to_driver(node, Image, topic.name, on_image, qos.IMAGES)
    compressed = node.resolve_topic_name(topic.name) + "/compressed"  # so that one remapping moves both
    stop_compressed.append(_subscribe_to_driver(node, CompressedImage, compressed, on_image, qos.IMAGES))


def _subscribe_to_driver(
    node: Node, kind: type, name: str, callback: Callable[[Any], None], profile: QoSProfile
) -> Callable[[], None]:
    """Reliable, until a publisher turns out to offer less. Returns a function that unsubscribes."""
    subscription = node.create_subscription(kind, name, callback, profile)

    def check() -> None:
        nonlocal subscription
        offers = node.get_publishers_info_by_topic(subscription.topic_name)
        if any(offer.qos_profile.reliability == ReliabilityPolicy.BEST_EFFORT for offer in offers):
            stop()
            subscription = node.create_subscription(kind, name, callback, qos.best_effort(profile))

    def stop() -> None:
        timer.cancel()
        node.destroy_subscription(subscription)

    timer = node.create_timer(_QOS_CHECK_PERIOD, check, clock=Clock(clock_type=ClockType.STEADY_TIME))
    if profile is qos.LATCHED:  # a latched topic is reliable by convention
        timer.cancel()
    return stop
