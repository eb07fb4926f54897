"""Frames, and what is found in them."""

from dataclasses import asdict, replace
from typing import Any

import numpy as np
from planetary_nav import msg
from sensor_msgs.msg import CameraInfo, Image, PointCloud2
from stereo_msgs.msg import DisparityImage

from nav_nodes.errors import InputError
from nav_nodes.formats.bags.camera_info import read_camera_info
from nav_nodes.formats.bags.images import check_size
from nav_nodes.formats.bags.messages import frame_of, read_pose, stamp_of
from nav_nodes.geometry.camera import Lens, Pinhole
from nav_nodes.geometry.pose import Pose
from nav_nodes.ros import images
from nav_nodes.ros.codecs.base import Codec, World, mirrored, mirroring
from nav_nodes.ros.fields import (
    cloud_message,
    finite_array,
    header,
    info_message,
    pose_message,
    read_rows,
    read_uncertain_pose,
    sequence,
    uncertain_pose_message,
)
from nav_nodes.sensors.measurements import Frame, Picture
from nav_nodes.stage import NANOSECONDS
from nav_nodes.vision.odometry.stage import VisualStep
from nav_nodes.vision.stereo.disparity import Cloud, Disparity, RectifiedPair, RectifiedRig
from nav_nodes.vision.stereo.rims import RimPoints
from nav_nodes.vision.terrain.fixes import FixRequest, TerrainFix, Ties
from nav_nodes.vision.tracking import StereoMatches, StereoTracks, Tracks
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
    camera = read_camera_info(info)
    return Frame(stamp_of(image), frame_of(image), images.unpack(image), camera.lens.pinhole, camera.rig_from_camera)


def _write_picture(picture: Picture, _: World) -> Image:
    message = images.pack(picture.image)
    message.header = header(picture.stamp, picture.frame_id)
    return message


def _read_picture(image: Image) -> Picture:
    return Picture(stamp_of(image), frame_of(image), images.unpack(image))


def _write_tracks(tracks: Tracks, world: World) -> Any:
    camera = msg.PinholeCamera(**asdict(tracks.camera)) if tracks.camera else msg.PinholeCamera()
    return mirrored(msg.FeatureTracks, tracks, world, camera=camera)


def _write_stereo_tracks(tracks: StereoTracks, world: World) -> Any:
    own = _write_tracks(tracks, world)
    if not (matches := tracks.stereo):
        return msg.StereoTracks(header=own.header, tracks=own)
    second, pose = msg.PinholeCamera(**asdict(matches.camera)), pose_message(matches.first_from_second)
    return mirrored(msg.StereoTracks, matches, world, header=own.header, tracks=own, camera=second, pose=pose)


def _read_pinhole(lens: Any) -> Pinhole | None:
    return Lens(Pinhole(lens.width, lens.height, lens.fx, lens.fy, lens.cx, lens.cy)).pinhole if lens.width else None


def _read_matches(message: Any) -> StereoMatches | None:
    if not (camera := _read_pinhole(message.camera)):
        return None
    return StereoMatches(camera, read_pose(message.pose), *read_rows(message, ids=(), pixels=(2,), sigmas=()))


def _read_tracks(message: Any) -> Tracks:
    camera, descriptor = _read_pinhole(message.camera), (DESCRIPTOR_SIZE * bool(message.descriptors),)
    rows = read_rows(message, ids=(), pixels=(2,), sigmas=(), contrasts=(), descriptors=descriptor)
    return Tracks(stamp_of(message), frame_of(message), camera, *rows)


def _read_stereo_tracks(message: Any) -> StereoTracks:
    return replace(StereoTracks(**vars(_read_tracks(message.tracks))), stereo=_read_matches(message))


def _write_disparity(disparity: Disparity, _: World) -> tuple[DisparityImage, CameraInfo]:
    values, rig, when = disparity.values, disparity.rig, header(disparity.stamp, disparity.frame_id)
    if values is None or rig is None:
        return DisparityImage(header=when), CameraInfo(header=when)
    message = DisparityImage(header=when, image=images.pack(values), f=rig.camera.fx, t=rig.baseline, delta_d=1 / 16)
    message.image.header, message.max_disparity = when, float(values.max())
    message.valid_window.height, message.valid_window.width = values.shape
    return message, info_message(when, rig.camera, Pose(rig.rectified_from_left, np.zeros(3)))


def _read_disparity(message: DisparityImage, info: CameraInfo) -> Disparity:
    if not message.image.width:
        return Disparity(stamp_of(message), frame_of(message))
    check_size(message.image)
    if message.image.encoding != "32FC1" or not 0 < message.t < 1e6:
        raise InputError("a disparity image must be 32FC1, and have a positive baseline")
    rig = RectifiedRig(read_camera_info(info).lens.pinhole, message.t, finite_array(info.r, 3, 3))
    values = images.unpack(message.image)
    return Disparity(stamp_of(message), frame_of(message), np.where(np.abs(values) < 1e6, values, np.float32(-1)), rig)


def _write_pair(pair: RectifiedPair, world: World) -> Any:
    disparity, info = _write_disparity(pair.disparity, world)
    return msg.StereoPair(disparity=disparity, info=info, left=images.pack(pair.left), right=images.pack(pair.right))


def _read_pair(message: Any) -> RectifiedPair:
    disparity = _read_disparity(message.disparity, message.info)
    if disparity.values is None:
        return RectifiedPair(disparity)
    for image in (message.left, message.right):
        if image.encoding != "mono8" or (image.height, image.width) != disparity.values.shape:
            raise InputError("a pair's images must be mono8, and of its disparity's size")
    return RectifiedPair(disparity, images.unpack(message.left), images.unpack(message.right))


def _write_step(step: VisualStep, world: World) -> Any:
    pose = uncertain_pose_message(step.before_from_after, step.covariance)
    return mirrored(msg.VisualStep, step, world, pose=pose, since=header(step.since, "").stamp)


def _read_step(message: Any) -> VisualStep:
    since, pose = message.since.sec * NANOSECONDS + message.since.nanosec, read_uncertain_pose(message.pose)
    return VisualStep(stamp_of(message), frame_of(message), message.refusal, since, *pose, message.features)


def _write_cloud(cloud: Cloud, _: World) -> PointCloud2:
    return cloud_message(cloud.stamp, cloud.frame_id, cloud.points, intensity=cloud.brightness)


def _read_rims(message: Any) -> RimPoints:
    reach, left, right = finite_array([message.reach, *message.view], 3).tolist()
    rows = read_rows(message, points=(3,), sigmas=(), lengths=(), jumps=(), contours=())
    return RimPoints(stamp_of(message), frame_of(message), reach, (left, right), *rows)


def _write_request(request: FixRequest, world: World) -> Any:
    pose = uncertain_pose_message(request.map_from_camera, request.covariance)
    return mirrored(msg.TerrainFixRequest, request, world, pose=pose, clearance=float(np.nan_to_num(request.clearance)))


def _read_request(message: Any) -> FixRequest:
    return FixRequest(stamp_of(message), *read_uncertain_pose(message.pose), message.clearance or np.nan)


def _write_fix(fix: TerrainFix, world: World) -> Any:
    ties = {f"tie_{name}": sequence(getattr(fix.ties, name)) for name in ("pixels", "points", "covariances")}
    pose = uncertain_pose_message(fix.map_from_camera, fix.covariance)
    return mirrored(msg.TerrainFix, fix, world, pose=pose, tie_ids=sequence(fix.ties.ids, "q"), **ties)


def _read_fix(message: Any) -> TerrainFix:
    ties = Ties(*read_rows(message, tie_ids=(), tie_pixels=(2,), tie_points=(3,), tie_covariances=(3, 3)))
    if not len(ties.ids) and not message.refusal:
        raise InputError("a fix has neither ties nor a refusal")
    return TerrainFix(stamp_of(message), message.refusal, message.quality, *read_uncertain_pose(message.pose), ties)


CODECS: dict[type, Codec] = {
    Frame: Codec(Image, _write_frame, _read_frame, with_info=True),
    Picture: Codec(Image, _write_picture, _read_picture),
    Tracks: Codec(msg.FeatureTracks, _write_tracks, _read_tracks),
    StereoTracks: Codec(msg.StereoTracks, _write_stereo_tracks, _read_stereo_tracks),
    Disparity: Codec(DisparityImage, _write_disparity, _read_disparity, with_info=True),
    RectifiedPair: Codec(msg.StereoPair, _write_pair, _read_pair),
    VisualStep: Codec(msg.VisualStep, _write_step, _read_step),
    Cloud: Codec(PointCloud2, _write_cloud),
    RimPoints: mirroring(msg.RimPoints, _read_rims),
    FixRequest: Codec(msg.TerrainFixRequest, _write_request, _read_request),
    TerrainFix: Codec(msg.TerrainFix, _write_fix, _read_fix),
}
