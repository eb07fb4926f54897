"""Landmark maps, occupancy, and views of the reference maps."""

from typing import Any

import numpy as np
from geometry_msgs.msg import Point, Vector3
from planetary_nav import msg
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker, MarkerArray

from nav_nodes.estimators.small_body.outputs import BodyConstants, SurfacePoints
from nav_nodes.estimators.small_body.rbpf.outputs import Occupancy
from nav_nodes.formats.bags.messages import read_pose, stamp_of
from nav_nodes.navigation.outputs import Landmarks, WholeMap
from nav_nodes.ros.codecs.base import Codec, World, mirrored, mirroring
from nav_nodes.ros.fields import cloud_message, finite_array, header, named, read_rows, stamped_pose
from nav_nodes.stage import NANOSECONDS
from nav_nodes.world.atlas import DESCRIPTOR_SIZE, SHARED_ERRORS, Atlas
from nav_nodes.world.craters import CraterView
from nav_nodes.world.reference_map import TerrainView

_OBSTACLE_COLOUR = ColorRGBA(r=0.8, g=0.25, b=0.2, a=0.35)


def _read_landmarks(message: Any) -> Landmarks:
    return Landmarks(stamp_of(message), *read_rows(message, ids=(), points=(3,)))


def _write_map(whole: WholeMap, world: World) -> Any:
    keyframes = [stamped_pose(stamp, world.frames.map, pose) for stamp, pose in whole.keyframes.items()]
    return mirrored(msg.WholeMap, whole, world, keyframes=keyframes)


def _read_map(message: Any) -> WholeMap:
    keyframes = {stamp_of(each): read_pose(each.pose) for each in message.keyframes}
    return WholeMap(stamp_of(message), read_rows(message, points=(3,))[0], keyframes)


def _write_atlas(atlas: Atlas, world: World) -> Any:
    return mirrored(msg.LandmarkAtlas, atlas, world, epoch=header(atlas.epoch, "").stamp)


def _read_atlas(message: Any) -> Atlas:
    rows = read_rows(
        message, points=(3,), covariances=(3, 3), loadings=(3, SHARED_ERRORS), descriptors=(DESCRIPTOR_SIZE,)
    )
    return Atlas(message.epoch.sec * NANOSECONDS + message.epoch.nanosec, *rows)


def _read_cells(message: Any) -> Occupancy:
    return Occupancy(stamp_of(message), *read_rows(message, centres=(3,), sides=()))


def _read_surface(message: Any) -> SurfacePoints:
    return SurfacePoints(stamp_of(message), *read_rows(message, points=(3,), views=(3,)))


def _read_body(message: Any) -> BodyConstants:
    names = "spin", "spin_sigma", "centre_of_mass", "centre_of_mass_sigma"
    spin, spin_sigma, centre, centre_sigma = (finite_array(getattr(message, name), 3) for name in names)
    mu, mu_sigma = finite_array([message.mu, message.mu_sigma], 2).tolist()
    return BodyConstants(stamp_of(message), spin, spin_sigma, centre, centre_sigma, mu, mu_sigma)


def _write_terrain(view: TerrainView, world: World) -> PointCloud2:
    return cloud_message(view.stamp, world.frames.display_frame, world.shown(view.points), intensity=view.brightness)


def _write_craters(view: CraterView, world: World) -> PointCloud2:
    return cloud_message(view.stamp, world.frames.display_frame, world.shown(view.points))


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
    Landmarks: mirroring(msg.LandmarkMap, _read_landmarks),
    WholeMap: Codec(msg.WholeMap, _write_map, _read_map),
    SurfacePoints: mirroring(msg.SurfacePoints, _read_surface),
    BodyConstants: mirroring(msg.BodyConstants, _read_body),
    Atlas: Codec(msg.LandmarkAtlas, _write_atlas, _read_atlas),
    Occupancy: mirroring(msg.OccupancyCells, _read_cells),
    TerrainView: Codec(PointCloud2, _write_terrain),
    CraterView: Codec(PointCloud2, _write_craters),
}
