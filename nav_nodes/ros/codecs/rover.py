"""The rover mission's own messages."""

from typing import Any

import numpy as np
from planetary_nav import msg
from sensor_msgs.msg import CameraInfo, PointCloud2
from stereo_msgs.msg import DisparityImage

from nav_nodes.errors import InputError
from nav_nodes.formats.bags.images import check_size
from nav_nodes.formats.bags.messages import frame_of, read_lens, stamp_of
from nav_nodes.geometry.pose import Pose
from nav_nodes.navigation.outputs import ParticleCloud
from nav_nodes.ros import images
from nav_nodes.ros.codecs.base import Codec, World, mirroring
from nav_nodes.ros.fields import cloud_message, finite_array, header, info_message, read_rows
from nav_nodes.vision.stereo.disparity import Cloud, Disparity, RectifiedRig
from nav_nodes.vision.stereo.rims import RimPoints
from nav_nodes.world.craters import CraterView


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
    rig = RectifiedRig(read_lens(info).pinhole, message.t, finite_array(info.r, 3, 3))
    values = images.unpack(message.image)
    return Disparity(stamp_of(message), frame_of(message), np.where(np.abs(values) < 1e6, values, np.float32(-1)), rig)


def _read_rims(message: Any) -> RimPoints:
    reach, left, right = finite_array([message.reach, *message.view], 3).tolist()
    rows = read_rows(message, points=(3,), sigmas=(), lengths=(), jumps=(), contours=())
    return RimPoints(stamp_of(message), frame_of(message), reach, (left, right), *rows)


def _write_cloud(cloud: Cloud, _: World) -> PointCloud2:
    return cloud_message(cloud.stamp, cloud.frame_id, cloud.points, intensity=cloud.brightness)


def _read_particles(message: Any) -> ParticleCloud:
    return ParticleCloud(stamp_of(message), *read_rows(message, points=(3,)), *read_rows(message, rims=(3,)))


def _write_craters(view: CraterView, world: World) -> PointCloud2:
    return cloud_message(view.stamp, world.frames.display_frame, world.shown(view.points))


CODECS: dict[type, Codec] = {
    Disparity: Codec(DisparityImage, _write_disparity, _read_disparity, with_info=True),
    RimPoints: mirroring(msg.RimPoints, _read_rims),
    Cloud: Codec(PointCloud2, _write_cloud),
    ParticleCloud: mirroring(msg.ParticleCloud, _read_particles),
    CraterView: Codec(PointCloud2, _write_craters),
}
