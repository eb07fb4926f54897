"""Each kind of value that stages exchange, as a ROS message and back."""

from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from geometry_msgs.msg import Twist, TwistWithCovariance, Vector3
from nav_msgs.msg import Odometry
from planetary_nav import msg
from sensor_msgs.msg import CameraInfo, Image, PointCloud2

from nav_nodes.errors import InputError
from nav_nodes.estimators.state import Estimate, Landmarks, Status
from nav_nodes.geometry.camera import Lens, Pinhole
from nav_nodes.maps.shaded import TerrainView
from nav_nodes.missions.common import FramesConfig
from nav_nodes.recordings.images import check_size
from nav_nodes.recordings.messages import frame_of, read_lens, stamp_of, xyz
from nav_nodes.ros import images
from nav_nodes.ros.fields import (
    cloud_message,
    finite_array,
    header,
    named,
    read_uncertain_pose,
    sequence,
    uncertain_pose_message,
)
from nav_nodes.sensors.measurements import Frame, GroundRange, Picture
from nav_nodes.vision.terrain.fixes import FixRequest, TerrainFix, Ties
from nav_nodes.vision.tracking import Tracks


@dataclass(frozen=True)
class World:
    """What a message needs to say where it is."""

    frames: FramesConfig
    origin: np.ndarray
    """Of the display frame, in the map."""

    @staticmethod
    def of(parameters: Any) -> "World":
        return World(parameters.frames, np.round(parameters.initial.position))


@dataclass(frozen=True)
class Codec:
    message: type
    write: Callable[[Any, World], Any]
    read: Callable[[Any], object] | None = None
    """None for what is only shown."""


def write_frame(frame: Frame) -> tuple[Image, CameraInfo]:
    image, info = images.pack(frame.image), CameraInfo()
    image.header = info.header = header(frame.stamp, frame.frame_id)
    if camera := frame.camera:
        info.width, info.height, info.distortion_model, info.d = camera.width, camera.height, "plumb_bob", [0.0] * 5
        info.k, info.r, info.p = camera.matrix.ravel(), np.eye(3).ravel(), (camera.matrix @ np.eye(3, 4)).ravel()
    return image, info


def read_frame(image: Image, info: CameraInfo) -> Frame:
    if not image.width:
        return Frame(stamp_of(image), frame_of(image))
    check_size(image)
    if image.encoding != "mono8" or (image.width, image.height) != (info.width, info.height):
        raise InputError("an enhanced image must be mono8, and of its camera_info's size")
    return Frame(stamp_of(image), frame_of(image), images.unpack(image), read_lens(info).pinhole)


def _write_picture(picture: Picture, _: World) -> Image:
    message = images.pack(picture.image)
    message.header = header(picture.stamp, picture.frame_id)
    return message


def _write_tracks(tracks: Tracks, _: World) -> Any:
    camera = msg.PinholeCamera(**asdict(tracks.camera)) if tracks.camera else msg.PinholeCamera()
    return msg.FeatureTracks(
        header=header(tracks.stamp, tracks.frame_id),
        camera=camera,
        ids=sequence(tracks.ids, "q"),
        pixels=sequence(tracks.pixels),
    )


def _read_tracks(message: Any) -> Tracks:
    lens, ids = message.camera, np.array(message.ids, np.int64)
    camera = Lens(Pinhole(lens.width, lens.height, lens.fx, lens.fy, lens.cx, lens.cy)).pinhole if lens.width else None
    return Tracks(stamp_of(message), frame_of(message), camera, ids, finite_array(message.pixels, len(ids), 2))


def _write_range(reading: GroundRange, _: World) -> Any:
    return msg.GroundRange(header=header(reading.stamp, reading.frame_id), range=reading.range, sigma=reading.sigma)


def _read_range(message: Any) -> GroundRange:
    return GroundRange(stamp_of(message), frame_of(message), *finite_array([message.range, message.sigma], 2).tolist())


def _write_request(request: FixRequest, world: World) -> Any:
    pose = uncertain_pose_message(request.map_from_camera, request.covariance)
    return msg.TerrainFixRequest(
        header=header(request.stamp, world.frames.map), pose=pose, clearance=float(np.nan_to_num(request.clearance))
    )


def _read_request(message: Any) -> FixRequest:
    return FixRequest(stamp_of(message), *read_uncertain_pose(message.pose), message.clearance or np.nan)


def _write_fix(fix: TerrainFix, world: World) -> Any:
    return msg.TerrainFix(
        header=header(fix.stamp, world.frames.map),
        refusal=fix.refusal,
        quality=fix.quality,
        pose=uncertain_pose_message(fix.map_from_camera, fix.covariance),
        tie_ids=sequence(fix.ties.ids, "q"),
        tie_pixels=sequence(fix.ties.pixels),
        tie_points=sequence(fix.ties.points),
        tie_covariances=sequence(fix.ties.covariances),
    )


def _read_fix(message: Any) -> TerrainFix:
    count = len(message.tie_ids)
    pixels, points = finite_array(message.tie_pixels, count, 2), finite_array(message.tie_points, count, 3)
    ties = Ties(np.array(message.tie_ids, np.int64), pixels, points, finite_array(message.tie_covariances, count, 3, 3))
    if not count and not message.refusal:
        raise InputError("a fix has neither ties nor a refusal")
    return TerrainFix(stamp_of(message), message.refusal, message.quality, *read_uncertain_pose(message.pose), ties)


def write_estimate(estimate: Estimate, world: World) -> Any:
    when = header(estimate.stamp, world.frames.map)
    twist = Twist(linear=named(Vector3, estimate.twist[:3]), angular=named(Vector3, estimate.twist[3:]))
    odometry = Odometry(
        header=when,
        child_frame_id=world.frames.base,
        pose=uncertain_pose_message(estimate.map_from_base, estimate.covariance),
        twist=TwistWithCovariance(twist=twist, covariance=estimate.twist_covariance.ravel()),
    )
    return msg.NavEstimate(
        odometry=odometry, status=msg.NavStatus(header=when, status=estimate.status.value, reason=estimate.reason)
    )


def _read_estimate(message: Any) -> Estimate:
    odometry, status = message.odometry, message.status
    twist = np.array(xyz(odometry.twist.twist.linear) + xyz(odometry.twist.twist.angular))
    pose = read_uncertain_pose(odometry.pose)
    return Estimate(
        stamp_of(odometry),
        Status(status.status),
        status.reason,
        *pose,
        twist,
        finite_array(odometry.twist.covariance, 6, 6),
    )


def _write_landmarks(landmarks: Landmarks, world: World) -> Any:
    return msg.LandmarkMap(
        header=header(landmarks.stamp, world.frames.map),
        ids=sequence(landmarks.ids, "q"),
        points=sequence(landmarks.points),
    )


def _read_landmarks(message: Any) -> Landmarks:
    return Landmarks(
        stamp_of(message), np.array(message.ids, np.int64), finite_array(message.points, len(message.ids), 3)
    )


def _write_terrain(view: TerrainView, world: World) -> PointCloud2:
    return cloud_message(view.stamp, world.frames.display, view.points - world.origin, intensity=view.brightness)


CODECS: dict[type, Codec] = {
    Picture: Codec(
        Image, _write_picture, lambda image: Picture(stamp_of(image), frame_of(image), images.unpack(image))
    ),
    Tracks: Codec(msg.FeatureTracks, _write_tracks, _read_tracks),
    GroundRange: Codec(msg.GroundRange, _write_range, _read_range),
    FixRequest: Codec(msg.TerrainFixRequest, _write_request, _read_request),
    TerrainFix: Codec(msg.TerrainFix, _write_fix, _read_fix),
    Estimate: Codec(msg.NavEstimate, write_estimate, _read_estimate),
    Landmarks: Codec(msg.LandmarkMap, _write_landmarks, _read_landmarks),
    TerrainView: Codec(PointCloud2, _write_terrain),
}
"""A `Frame` is not here because it travels as two messages."""
