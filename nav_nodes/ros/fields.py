"""Our values as the fields that many messages share, and back."""

import array
import math
from typing import Any

import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs import msg as geometry
from sensor_msgs.msg import CameraInfo, PointCloud2, PointField
from std_msgs.msg import Header

from nav_nodes.errors import InputError
from nav_nodes.formats.bags.messages import read_pose
from nav_nodes.geometry.camera import Pinhole
from nav_nodes.geometry.pose import Pose
from nav_nodes.stage import NANOSECONDS


def header(stamp: int, frame_id: str) -> Header:
    seconds, nanoseconds = divmod(stamp, NANOSECONDS)
    return Header(stamp=Time(sec=seconds, nanosec=nanoseconds), frame_id=frame_id)


def sequence(values: np.ndarray, code: str = "d") -> array.array:
    """rclpy takes an array as it is, but checks every element of a list."""
    return array.array(code, np.ascontiguousarray(values, code).tobytes())


def finite_array(values: Any, *shape: int) -> np.ndarray:
    try:
        result = np.array(values).reshape(shape)
    except ValueError:
        raise InputError(f"an array of {len(values)} numbers should have the shape {shape}") from None
    if not (np.abs(result) < 1e30).all():
        raise InputError("an array holds numbers that are not finite")
    return result


def read_rows(message: Any, **shapes: tuple[int, ...]) -> list[np.ndarray]:
    """Flat fields that hold a row for each of the same items, given each row's shape. The first sets the count."""
    first, shape = next(iter(shapes.items()))
    count = len(getattr(message, first)) // math.prod(shape)
    return [finite_array(getattr(message, name), count, *shape) for name, shape in shapes.items()]


def named(kind: Any, values: np.ndarray) -> Any:
    """A Point, Vector3 or Quaternion."""
    return kind(**dict(zip("xyzw", values.tolist(), strict=False)))


def stamped_pose(stamp: int, frame_id: str, pose: Pose) -> geometry.PoseStamped:
    return geometry.PoseStamped(header=header(stamp, frame_id), pose=pose_message(pose))


def pose_message(pose: Pose) -> geometry.Pose:
    position, orientation = named(geometry.Point, pose.position), named(geometry.Quaternion, pose.xyzw)
    return geometry.Pose(position=position, orientation=orientation)


def uncertain_pose_message(pose: Pose, covariance: np.ndarray) -> geometry.PoseWithCovariance:
    return geometry.PoseWithCovariance(pose=pose_message(pose), covariance=covariance.ravel())


def read_uncertain_pose(message: geometry.PoseWithCovariance) -> tuple[Pose, np.ndarray]:
    return read_pose(message.pose), finite_array(message.covariance, 6, 6)


def transform_message(stamp: int, parent: str, child: str, pose: Pose) -> geometry.TransformStamped:
    transform = geometry.Transform(
        translation=named(geometry.Vector3, pose.position), rotation=named(geometry.Quaternion, pose.xyzw)
    )
    return geometry.TransformStamped(header=header(stamp, parent), child_frame_id=child, transform=transform)


def info_message(when: Header, camera: Pinhole, rig_from_camera: Pose | None) -> CameraInfo:
    """For an image with no distortion."""
    mount = rig_from_camera or Pose.identity()
    projection = camera.matrix @ np.eye(3, 4)
    projection[:2, 3] = -camera.fx * mount.position[:2]
    matrices = {"k": camera.matrix.ravel(), "r": mount.rotation.ravel(), "p": projection.ravel()}
    return CameraInfo(
        header=when, width=camera.width, height=camera.height, distortion_model="plumb_bob", d=[0.0] * 5, **matrices
    )


def cloud_message(stamp: int, frame_id: str, points: np.ndarray, **channels: np.ndarray) -> PointCloud2:
    names, table = [*"xyz", *channels], np.column_stack([points, *channels.values()]).astype("<f4")
    fields = [PointField(name=name, offset=4 * i, datatype=PointField.FLOAT32, count=1) for i, name in enumerate(names)]
    return PointCloud2(
        header=header(stamp, frame_id),
        height=1,
        width=len(table),
        fields=fields,
        point_step=4 * len(names),
        row_step=table.nbytes,
        data=array.array("B", table.tobytes()),
        is_dense=True,
    )
