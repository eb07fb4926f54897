"""The aerial mission's own messages."""

from typing import Any

import numpy as np
from planetary_nav import msg
from sensor_msgs.msg import PointCloud2

from nav_nodes.errors import InputError
from nav_nodes.formats.bags.messages import stamp_of
from nav_nodes.ros.codecs.base import Codec, World, mirrored
from nav_nodes.ros.fields import cloud_message, read_rows, read_uncertain_pose, sequence, uncertain_pose_message
from nav_nodes.vision.terrain.fixes import FixRequest, TerrainFix, Ties
from nav_nodes.world.reference_map import TerrainView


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


def _write_terrain(view: TerrainView, world: World) -> PointCloud2:
    return cloud_message(view.stamp, world.frames.display_frame, world.shown(view.points), intensity=view.brightness)


CODECS: dict[type, Codec] = {
    FixRequest: Codec(msg.TerrainFixRequest, _write_request, _read_request),
    TerrainFix: Codec(msg.TerrainFix, _write_fix, _read_fix),
    TerrainView: Codec(PointCloud2, _write_terrain),
}
