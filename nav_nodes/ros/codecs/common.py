"""The messages that missions share."""

from dataclasses import asdict
from typing import Any

import numpy as np
from geometry_msgs.msg import Quaternion, Twist, TwistWithCovariance, Vector3
from nav_msgs.msg import Odometry
from planetary_nav import msg
from sensor_msgs.msg import CameraInfo, Image
from std_msgs.msg import Empty

from nav_nodes.errors import InputError
from nav_nodes.formats.bags.images import check_size
from nav_nodes.formats.bags.messages import frame_of, read_lens, read_rig_mount, stamp_of, xyz, xyzw
from nav_nodes.geometry.camera import Lens, Pinhole
from nav_nodes.geometry.pose import Pose
from nav_nodes.navigation.estimate import Estimate
from nav_nodes.navigation.outputs import Landmarks
from nav_nodes.navigation.status import Status
from nav_nodes.ros import images
from nav_nodes.ros.codecs.base import Codec, World, mirrored, mirroring
from nav_nodes.ros.fields import (
    finite_array,
    header,
    info_message,
    named,
    read_rows,
    read_uncertain_pose,
    uncertain_pose_message,
)
from nav_nodes.sensors.measurements import Attitude, Frame, GroundRange, Picture
from nav_nodes.stage import EndOfInput
from nav_nodes.vision.tracking import Tracks
from nav_nodes.world.atlas import DESCRIPTOR_SIZE


def _write_frame(frame: Frame, _: World) -> tuple[Image, CameraInfo]:
    image = images.pack(frame.image)
    image.header = header(frame.stamp, frame.frame_id)
    if frame.camera is None:
        return image, CameraInfo(header=image.header)
    return image, info_message(image.header, frame.camera, frame.rig_from_camera)


def _read_frame(image: Image, info: CameraInfo) -> Frame:
    if not image.width:
        return Frame(stamp_of(image), frame_of(image))
    check_size(image)
    if image.encoding != "mono8" or (image.width, image.height) != (info.width, info.height):
        raise InputError("an enhanced image must be mono8, and of its camera_info's size")
    return Frame(stamp_of(image), frame_of(image), images.unpack(image), read_lens(info).pinhole, read_rig_mount(info))


def _write_picture(picture: Picture, _: World) -> Image:
    message = images.pack(picture.image)
    message.header = header(picture.stamp, picture.frame_id)
    return message


def _read_picture(image: Image) -> Picture:
    return Picture(stamp_of(image), frame_of(image), images.unpack(image))


def _write_tracks(tracks: Tracks, world: World) -> Any:
    camera = msg.PinholeCamera(**asdict(tracks.camera)) if tracks.camera else msg.PinholeCamera()
    return mirrored(msg.FeatureTracks, tracks, world, camera=camera)


def _read_tracks(message: Any) -> Tracks:
    lens, descriptor = message.camera, (DESCRIPTOR_SIZE * bool(message.descriptors),)
    camera = Lens(Pinhole(lens.width, lens.height, lens.fx, lens.fy, lens.cx, lens.cy)).pinhole if lens.width else None
    rows = read_rows(message, ids=(), pixels=(2,), sigmas=(), contrasts=(), descriptors=descriptor)
    return Tracks(stamp_of(message), frame_of(message), camera, *rows)


def _read_range(message: Any) -> GroundRange:
    return GroundRange(stamp_of(message), frame_of(message), *finite_array([message.range, message.sigma], 2).tolist())


def _write_attitude(attitude: Attitude, world: World) -> Any:
    orientation = named(Quaternion, Pose(attitude.map_from_sensor, np.zeros(3)).xyzw)
    return mirrored(msg.Attitude, attitude, world, orientation=orientation)


def _read_attitude(message: Any) -> Attitude:
    rotation = Pose.from_xyzw(np.zeros(3), xyzw(message.orientation)).rotation
    return Attitude(stamp_of(message), frame_of(message), rotation, finite_array([message.sigma], 1).item())


def write_estimate(estimate: Estimate, world: World) -> Any:
    when = header(estimate.stamp, world.frames.map)
    twist = Twist(linear=named(Vector3, estimate.twist[:3]), angular=named(Vector3, estimate.twist[3:]))
    odometry = Odometry(
        header=when,
        child_frame_id=world.frames.base_frame,
        pose=uncertain_pose_message(estimate.map_from_base, estimate.covariance),
        twist=TwistWithCovariance(twist=twist, covariance=estimate.twist_covariance.ravel()),
    )
    status = msg.NavStatus(header=when, status=estimate.status.value, reason=estimate.reason)
    return msg.NavEstimate(odometry=odometry, status=status)


def _read_estimate(message: Any) -> Estimate:
    odometry, status = message.odometry, message.status
    twist = np.array(xyz(odometry.twist.twist.linear) + xyz(odometry.twist.twist.angular))
    pose, twist_covariance = read_uncertain_pose(odometry.pose), finite_array(odometry.twist.covariance, 6, 6)
    return Estimate(stamp_of(odometry), Status(status.status), status.reason, *pose, twist, twist_covariance)


def _read_landmarks(message: Any) -> Landmarks:
    return Landmarks(stamp_of(message), *read_rows(message, ids=(), points=(3,)))


CODECS: dict[type, Codec] = {
    Picture: Codec(Image, _write_picture, _read_picture),
    Tracks: Codec(msg.FeatureTracks, _write_tracks, _read_tracks),
    GroundRange: mirroring(msg.GroundRange, _read_range),
    Frame: Codec(Image, _write_frame, _read_frame, with_info=True),
    Attitude: Codec(msg.Attitude, _write_attitude, _read_attitude),
    EndOfInput: Codec(Empty, lambda *_: Empty(), lambda _: EndOfInput()),
    Estimate: Codec(msg.NavEstimate, write_estimate, _read_estimate),
    Landmarks: mirroring(msg.LandmarkMap, _read_landmarks),
}
