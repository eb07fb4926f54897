"""Publishes and subscribes to a mission's topics in terms of values, not messages."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from importlib import import_module
from typing import Any

from rclpy.clock import Clock, ClockType
from rclpy.event_handler import PublisherEventCallbacks
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import CameraInfo, Image, PointCloud2
from stereo_msgs.msg import DisparityImage

from nav_nodes.formats.bags.messages import COMPRESSED_IMAGE, HANDLING_ORDER, message_of, read_image
from nav_nodes.geometry.frames import StaticTransform
from nav_nodes.missions.table import Topic
from nav_nodes.ros import images, qos
from nav_nodes.ros.codecs import CODECS
from nav_nodes.ros.codecs.base import World
from nav_nodes.ros.pairing import pair_by_stamp
from nav_nodes.sensors.driver import DriverConfig
from nav_nodes.sensors.measurements import RawImage

Delivery = Callable[[Callable[[], Iterable[object]]], None]
"""Called for each message with a function that reads it, so that the receiver can guard the reading too."""

_LARGE = (Image, DisparityImage, PointCloud2)
_QOS_CHECK_PERIOD = 0.25  # s


class WithoutPublisherEvents(Node):
    """Leaves rclpy's warnings of mismatched QoS to the subscriber, since each publisher's would slow every spin."""

    def create_publisher(self, *arguments: Any, **options: Any) -> Any:
        options.setdefault("event_callbacks", PublisherEventCallbacks(use_default_callbacks=False))
        return super().create_publisher(*arguments, **options)


def message_class(type_name: str) -> Any:
    package, _, name = type_name.split("/")
    return getattr(import_module(f"{package}.msg"), name)


def message_name(topic: Topic) -> str:
    """As `package/Type`."""
    if topic.kind in HANDLING_ORDER:
        return message_of(topic).type_name.replace("/msg/", "/")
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

    @property
    def has_listener(self) -> bool:
        """Even one that takes only an image, and not its camera_info."""
        return any(publisher.get_subscription_count() for publisher in self._publishers)

    def publish(self, value: object) -> None:
        written = self._codec.write(value, self._world)
        for publisher, message in zip(self._publishers, written if self._codec.with_info else [written], strict=True):
            publisher.publish(message)


def sensor_publisher(node: Node, topic: Topic, type_name: str) -> Any:
    """As a driver would have, for a player or a simulator."""
    name = node.resolve_topic_name(topic.name) + "/compressed" * (type_name == COMPRESSED_IMAGE)
    return node.create_publisher(message_class(type_name), name, profile_for(topic))


def steady_timer(node: Node, period: float, callback: Callable[[], None]) -> Any:
    """Simulated time may stand still."""
    return node.create_timer(period, callback, clock=Clock(clock_type=ClockType.STEADY_TIME))


def waiting_messages(subscription: Any) -> Iterator[tuple[Any, Any]]:
    """Takes what has arrived, with each message's info. The executor would take only one in each round."""
    for _ in range(subscription.qos_profile.depth):
        with subscription.handle:
            taken = subscription.handle.take_message(subscription.msg_type, subscription.raw)
        if taken is None:
            return
        yield taken


def subscribe(
    node: Node,
    topic: Topic,
    deliver: Delivery,
    arrived: Callable[[Any], None] = lambda _: None,
    driver: DriverConfig | None = None,
    may_drop: Callable[[], bool] = lambda: False,
) -> Callable[[], None] | None:
    """`arrived` gets each message's info before the message is delivered. `may_drop` is true for a live camera.

    For all but images, it returns a function that delivers every message that is waiting.
    """
    profile = profile_for(topic)
    if topic.kind is RawImage:
        _subscribe_to_camera(node, topic, deliver, arrived, may_drop)
    elif topic.kind in HANDLING_ORDER:
        sensor = message_of(topic)

        def on_reading(_: str, message: Any, info: Any) -> None:
            arrived(info)
            deliver(partial(sensor.read, message))

        if driver:
            profile = QoSProfile(depth=driver.qos_depth)
            profile = qos.best_effort(profile) if driver.qos == "best_effort" else profile
        types, adapt = (sensor.type_name, *sensor.other_types), not driver or driver.qos == "auto"
        return DriverSubscription(node, types, topic.name, on_reading, profile, adapt=adapt).take_waiting
    else:
        codec = CODECS[topic.kind]

        def on_messages(*messages: Any) -> None:
            deliver(lambda: [codec.read(*messages)] if codec.read else [])

        def on_message(message: Any, info: Any) -> None:
            arrived(info)
            own(message)

        own, *beside = pair_by_stamp(on_messages, 2 * profile.depth) if codec.with_info else [on_messages]
        subscription = node.create_subscription(codec.message, topic.name, on_message, profile)
        if not beside:
            return partial(deliver_waiting, subscription)
        node.create_subscription(CameraInfo, _info_topic(topic), lambda message: beside[0](message), profile)
    return None


def deliver_waiting(subscription: Any) -> None:
    for message, info in waiting_messages(subscription):
        subscription.callback(message, info)


def _subscribe_to_camera(
    node: Node, topic: Topic, deliver: Delivery, arrived: Callable[[Any], None], may_drop: Callable[[], bool]
) -> None:
    """Takes raw or compressed images. A driver that gives both is not made to go on compressing."""

    def on_image(type_name: str, message: Any, info: Any) -> None:
        if type_name != COMPRESSED_IMAGE:
            compressed.stop()
        if may_drop():
            subscription = compressed if type_name == COMPRESSED_IMAGE else raw
            subscription.limit_depth(max(qos.IMAGE_QUEUE_BYTES // (len(message.data) + 1), 1))
        arrived(info)
        deliver(partial(read_image, message, images.unpack))

    raw = DriverSubscription(node, (message_of(topic).type_name,), topic.name, on_image, qos.IMAGES)
    name = node.resolve_topic_name(topic.name) + "/compressed"  # so that one remapping moves both
    compressed = DriverSubscription(node, (COMPRESSED_IMAGE,), name, on_image, qos.IMAGES)


class DriverSubscription:
    """Reliable and of the first type, until a publisher turns out to offer less, or another of the types."""

    def __init__(
        self,
        node: Node,
        types: Sequence[str],
        name: str,
        callback: Callable[[str, Any, Any], None],
        profile: QoSProfile,
        *,
        adapt: bool = True,
        raw: bool = False,
    ) -> None:
        self._node, self._types, self._name, self._callback, self._raw = node, types, name, callback, raw
        self._adapt = adapt and profile is not qos.LATCHED  # a latched topic is reliable by convention
        self._type, self._profile = types[0], profile
        self._subscription = self._subscribe()
        self._timer = steady_timer(node, _QOS_CHECK_PERIOD, self._match_publishers)

    def stop(self) -> None:
        if not self._timer.is_canceled():
            self._timer.cancel()
            self._node.destroy_subscription(self._subscription)

    def limit_depth(self, depth: int) -> None:
        """Shortens the queue at the next check of the publishers. That loses what is waiting in it."""
        if 2 * depth <= self._profile.depth:  # so that messages of varying size do not each cause that
            self._profile = QoSProfile(depth=depth, reliability=self._profile.reliability)

    def take_waiting(self) -> None:
        deliver_waiting(self._subscription)

    def _subscribe(self) -> Any:
        def callback(message: Any, info: Any) -> None:
            self._callback(self._type, message, info)

        return self._node.create_subscription(
            message_class(self._type), self._name, callback, self._profile, raw=self._raw
        )

    def _match_publishers(self) -> None:
        offers = self._node.get_publishers_info_by_topic(self._subscription.topic_name)
        offered, before = {offer.topic_type for offer in offers}, (self._type, self._profile.reliability)
        if self._type not in offered:
            self._type = next((name for name in self._types if name in offered), self._type)
        if self._adapt and any(offer.qos_profile.reliability == ReliabilityPolicy.BEST_EFFORT for offer in offers):
            self._profile = qos.best_effort(self._profile)
        is_shorter = self._profile.depth < self._subscription.qos_profile.depth
        if is_shorter or (self._type, self._profile.reliability) != before:
            self._node.destroy_subscription(self._subscription)
            self._subscription = self._subscribe()
