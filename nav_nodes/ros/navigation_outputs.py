"""The standard topics that an estimator's node publishes for controllers and for RViz."""

from collections.abc import Callable
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped
from nav_msgs.msg import Odometry, Path
from planetary_nav.msg import NavStatus
from rclpy.node import Node
from sensor_msgs.msg import Image, PointCloud2
from visualization_msgs.msg import MarkerArray

from nav_nodes.estimators.small_body.rbpf.outputs import Occupancy
from nav_nodes.geometry.frames import StaticTransform
from nav_nodes.geometry.pose import Pose
from nav_nodes.navigation.estimate import Estimate, Prediction
from nav_nodes.navigation.outputs import Landmarks, ParticleCloud, WholeMap
from nav_nodes.ros import images, qos, tf
from nav_nodes.ros.codecs.base import World
from nav_nodes.ros.codecs.common import write_estimate
from nav_nodes.ros.codecs.maps import occupancy_markers
from nav_nodes.ros.fields import cloud_message, header, stamped_pose, transform_message, uncertain_pose_message
from nav_nodes.ros.pose_links import PoseLinks
from nav_nodes.ros.status_picture import draw_status
from nav_nodes.sensors.measurements import OdometryPose

_PATH_POSES = 1000


def _cloud(value: Landmarks | WholeMap | ParticleCloud, world: World) -> PointCloud2:
    return cloud_message(value.stamp, world.frames.display_frame, world.shown(value.points))


_DISPLAYS: dict[type, tuple[str, type, Callable[[Any, World], Any]]] = {
    Landmarks: ("nav/landmarks", PointCloud2, _cloud),
    WholeMap: ("nav/landmarks", PointCloud2, _cloud),
    ParticleCloud: ("nav/particles", PointCloud2, _cloud),
    Occupancy: ("nav/occupancy", MarkerArray, occupancy_markers),
}


class _Trail:
    """The whole path in bounded memory: when it is full, every other pose is dropped."""

    def __init__(self, node: Node, topic: str, frame_id: str) -> None:
        self._publisher, self._frame_id = node.create_publisher(Path, topic, qos.IMAGES), frame_id
        self._poses: list[PoseStamped] = []
        self._stride, self._count = 1, 0

    def add(self, stamp: int, pose: Pose) -> None:
        newest = stamped_pose(stamp, self._frame_id, pose)
        if self._publisher.get_subscription_count():
            self._publisher.publish(Path(header=newest.header, poses=[*self._poses, newest]))
        if self._count % self._stride == 0:
            self._poses.append(newest)
        if len(self._poses) >= _PATH_POSES:
            self._poses, self._stride = self._poses[::2], 2 * self._stride
        self._count += 1


class NavigationOutputs:
    """RViz draws in float32, so what is meant for it is given in a display frame near the start."""

    def __init__(self, node: Node, world: World, publish_tf: bool, kinds: set[type]) -> None:
        self._world, frames = world, world.frames
        # A mission that predicts between frames publishes those predictions as its odometry.
        self._moving: type = Prediction if Prediction in kinds else Estimate
        self._odometry = None if Prediction in kinds else node.create_publisher(Odometry, "nav/odometry", qos.RELIABLE)
        self._status = node.create_publisher(NavStatus, "nav/status", qos.RELIABLE)
        self._status_picture = node.create_publisher(Image, "nav/display/status", qos.IMAGES)
        self._displays = {
            kind: node.create_publisher(message, topic, qos.IMAGES)
            for kind, (topic, message, _) in _DISPLAYS.items()
            if kind in kinds
        }
        self._shown_pose = node.create_publisher(PoseWithCovarianceStamped, "nav/display/pose", qos.RELIABLE)
        self._path = _Trail(node, "nav/path", frames.map)
        self._shown_path = _Trail(node, "nav/display/path", frames.display_frame)
        self._links = PoseLinks(node, frames, OdometryPose in kinds) if publish_tf else None
        self._count_subscribers = node.count_subscribers
        self._send_static = tf.broadcaster(node, static=True)

    def announce_frames(self, mounts: list[StaticTransform]) -> None:
        """The display frame, and the mounts that only the site file knows."""
        frames = self._world.frames
        display = StaticTransform(frames.map, frames.display_frame, Pose(np.eye(3), self._world.origin))
        links = display, *mounts
        self._send_static(*(transform_message(0, link.parent, link.child, link.parent_from_child) for link in links))

    @property
    def has_tf_listener(self) -> bool:
        return bool(self._links and self._count_subscribers("/tf"))

    def wants(self, kind: type) -> bool:
        return kind is self._moving or (kind in self._displays and self._displays[kind].get_subscription_count() > 0)

    def say_stalled(self, now: int, has_begun: bool, reason: str) -> None:
        """While no frames come. An estimator that predicts between them is only degraded."""
        stalled = NavStatus.DEGRADED if self._moving is Prediction else NavStatus.LOST
        status = stalled if has_begun else NavStatus.INITIALIZING
        self._say(NavStatus(header=header(now, self._world.frames.map), status=status, reason=reason))

    def hear(self, reading: object) -> None:
        if isinstance(reading, OdometryPose) and self._links:
            self._links.on_odometry(reading.stamp)

    def show(self, value: object) -> None:
        frames = self._world.frames
        if type(value) in self._displays and self.wants(type(value)):
            self._displays[type(value)].publish(_DISPLAYS[type(value)][2](value, self._world))
        if not isinstance(value, Estimate):
            return
        pose = value.map_from_base
        if type(value) is self._moving and self._links:
            self._links.on_estimate(value)
        if not isinstance(value, Prediction):
            message = write_estimate(value, self._world)
            if self._odometry:
                self._odometry.publish(message.odometry)
            self._say(message.status)
            scales = np.repeat([frames.display_scale, 1], 3)
            shown = Pose(pose.rotation, self._world.shown(pose.position))
            uncertain = uncertain_pose_message(shown, value.covariance * np.outer(scales, scales))
            when = header(value.stamp, frames.display_frame)
            self._shown_pose.publish(PoseWithCovarianceStamped(header=when, pose=uncertain))
            self._path.add(value.stamp, pose)
            self._shown_path.add(value.stamp, shown)

    def _say(self, status: NavStatus) -> None:
        self._status.publish(status)
        if self._status_picture.get_subscription_count():
            picture = images.pack(draw_status(status.status, status.reason))
            picture.header = status.header
            self._status_picture.publish(picture)
