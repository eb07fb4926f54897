"""The small-body mission's own messages."""

from typing import Any

import numpy as np
from geometry_msgs.msg import Point, PoseStamped, Vector3
from planetary_nav import msg
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker, MarkerArray

from nav_nodes.estimators.small_body.rbpf.outputs import FilteredPose, Occupancy
from nav_nodes.formats.bags.messages import read_pose, stamp_of
from nav_nodes.geometry.pose import Pose
from nav_nodes.navigation.outputs import WholeMap
from nav_nodes.ros.codecs.base import Codec, World
from nav_nodes.ros.fields import finite_array, header, named, pose_message, sequence


def _stamped(stamp: int, pose: Pose, world: World) -> PoseStamped:
    return PoseStamped(header=header(stamp, world.frames.map), pose=pose_message(pose))


def _write_map(whole: WholeMap, world: World) -> Any:
    keyframes = [_stamped(stamp, pose, world) for stamp, pose in whole.keyframes.items()]
    return msg.WholeMap(
        header=header(whole.stamp, world.frames.map), points=sequence(whole.points), keyframes=keyframes
    )


def _read_map(message: Any) -> WholeMap:
    keyframes = {stamp_of(each): read_pose(each.pose) for each in message.keyframes}
    return WholeMap(stamp_of(message), finite_array(message.points, len(message.points) // 3, 3), keyframes)


def _write_cells(cells: Occupancy, world: World) -> Any:
    return msg.OccupancyCells(
        header=header(cells.stamp, world.frames.map), centres=sequence(cells.centres), sides=sequence(cells.sides)
    )


def _read_cells(message: Any) -> Occupancy:
    count = len(message.sides)
    return Occupancy(stamp_of(message), finite_array(message.centres, count, 3), finite_array(message.sides, count))


def occupancy_markers(cells: Occupancy, world: World) -> MarkerArray:
    """A list of cubes for each size of cell."""
    when = header(cells.stamp, world.frames.display_frame)
    markers = [Marker(header=when, action=Marker.DELETEALL)]
    for side in np.unique(cells.sides):
        markers.append(
            Marker(
                header=when,
                id=len(markers),
                type=Marker.CUBE_LIST,
                scale=named(Vector3, np.full(3, side * world.frames.display_scale)),
                color=ColorRGBA(r=0.8, g=0.25, b=0.2, a=0.35),
                points=[named(Point, centre) for centre in world.shown(cells.centres[cells.sides == side])],
            )
        )
    return MarkerArray(markers=markers)


CODECS: dict[type, Codec] = {
    WholeMap: Codec(msg.WholeMap, _write_map, _read_map),
    Occupancy: Codec(msg.OccupancyCells, _write_cells, _read_cells),
    FilteredPose: Codec(
        PoseStamped,
        lambda filtered, world: _stamped(filtered.stamp, filtered.map_from_base, world),
        lambda message: FilteredPose(stamp_of(message), read_pose(message.pose)),
    ),
}
