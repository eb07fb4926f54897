"""QoS profiles, named once."""

from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

RELIABLE = QoSProfile(depth=400)
"""Inside the graph. Best effort loses most large images between processes."""

IMAGES = QoSProfile(depth=32)
IMAGE_QUEUE_BYTES = 128 * 2**20
"""A live camera's queue is shortened to hold about this much, since 32 large raw frames take gigabytes."""

LATCHED = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)


def best_effort(profile: QoSProfile) -> QoSProfile:
    """For a driver that offers no more. A reliable subscriber would hear nothing from it."""
    return QoSProfile(depth=profile.depth, reliability=ReliabilityPolicy.BEST_EFFORT)
