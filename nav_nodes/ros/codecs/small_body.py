"""The small-body mission's own messages."""

from typing import Any

import numpy as np
from geometry_msgs.msg import Point, PoseStamped, Vector3
from planetary_nav import msg
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker, MarkerArray

from nav_nodes.estimators.small_body.rbpf.outputs import FilteredPose, Occupancy
from nav_nodes.formats.bags.messages import read_pose, stamp_of
from nav_nodes.navigation.outputs import WholeMap
from nav_nodes.ros.codecs.base import Codec, World, mirrored, mirroring
from nav_nodes.ros.fields import header, named, read_rows, stamped_pose

_OBSTACLE_COLOUR = ColorRGBA(r=0.8, g=0.25, b=0.2, a=0.35)


def _write_filtered(filtered: FilteredPose, world: World) -> PoseStamped:
    return stamped_pose(filtered.stamp, world.frames.map, filtered.map_from_base)


def _write_map(whole: WholeMap, world: World) -> Any:
    keyframes = [stamped_pose(stamp, world.frames.map, pose) for stamp, pose in whole.keyframes.items()]
    return mirrored(msg.WholeMap, whole, world, keyframes=keyframes)


def _read_map(message: Any) -> WholeMap:
    keyframes = {stamp_of(each): read_pose(each.pose) for each in message.keyframes}
    return WholeMap(stamp_of(message), read_rows(message, points=(3,))[0], keyframes)


def _read_cells(message: Any) -> Occupancy:
    return Occupancy(stamp_of(message), *read_rows(message, centres=(3,), sides=()))


def occupancy_markers(cells: Occupancy, world: World) -> MarkerArray:
    """A list of cubes for each size of cell."""
    when = header(cells.stamp, world.frames.display_frame)
    markers = [Marker(header=when, action=Marker.DELETEALL)]
    for side in np.unique(cells.sides):
        cubes = Marker(header=when, id=len(markers), type=Marker.CUBE_LIST, color=_OBSTACLE_COLOUR)
        cubes.scale = named(Vector3, np.full(3, side * world.frames.display_scale))
        cubes.points = [named(Point, centre) for centre in world.shown(cells.centres[cells.sides == side])]
        markers.append(cubes)
    return MarkerArray(markers=markers)


CODECS: dict[type, Codec] = {
    WholeMap: Codec(msg.WholeMap, _write_map, _read_map),
    Occupancy: mirroring(msg.OccupancyCells, _read_cells),
    FilteredPose: Codec(PoseStamped, _write_filtered, lambda pose: FilteredPose(stamp_of(pose), read_pose(pose.pose))),
}
