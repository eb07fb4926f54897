"""The aerial mission's own messages."""

from typing import Any

import numpy as np
from planetary_nav import msg
from sensor_msgs.msg import PointCloud2

from nav_nodes.errors import InputError
from nav_nodes.formats.bags.messages import stamp_of
from nav_nodes.ros.codecs.base import Codec, World
from nav_nodes.ros.fields import (
    cloud_message,
    finite_array,
    header,
    read_uncertain_pose,
    sequence,
    uncertain_pose_message,
)
from nav_nodes.vision.terrain.fixes import FixRequest, TerrainFix, Ties
from nav_nodes.world.reference_map import TerrainView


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


def _write_terrain(view: TerrainView, world: World) -> PointCloud2:
    return cloud_message(view.stamp, world.frames.display_frame, world.shown(view.points), intensity=view.brightness)


CODECS: dict[type, Codec] = {
    FixRequest: Codec(msg.TerrainFixRequest, _write_request, _read_request),
    TerrainFix: Codec(msg.TerrainFix, _write_fix, _read_fix),
    TerrainView: Codec(PointCloud2, _write_terrain),
}
