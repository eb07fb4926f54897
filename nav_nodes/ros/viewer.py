"""Shows a live graph's outputs in Rerun."""

from collections.abc import Callable, Iterable
from contextlib import closing, suppress
from functools import partial
from pathlib import Path

import numpy as np
from rclpy.node import Node
from sensor_msgs.msg import PointCloud2

from nav_nodes.errors import InputError
from nav_nodes.formats.bags.messages import stamp_of
from nav_nodes.formats.scene import Scene
from nav_nodes.formats.site import load_site
from nav_nodes.missions.table import Topic
from nav_nodes.navigation.estimate import Estimate
from nav_nodes.navigation.outputs import Landmarks, WholeMap
from nav_nodes.ros import qos
from nav_nodes.ros.channels import subscribe
from nav_nodes.ros.codecs.base import World
from nav_nodes.ros.spinning import Spinner
from nav_nodes.sensors.measurements import Picture
from nav_nodes.stage import NANOSECONDS
from nav_nodes.world.craters import CraterView
from nav_nodes.world.reference_map import TerrainView


def watch(spinner: Spinner, site_file: Path, file: Path | None = None) -> None:
    site, node = load_site(site_file), spinner.add(Node("viewer"))
    world, topics = World.of(site.parameters), site.mission.outputs
    pictures = [_name_of(topic) for topic in topics if topic.kind is Picture]
    with closing(Scene(site.mission.name, world.origin, world.frames.display_scale, pictures, file)) as scene:
        if site.mission.name == "orbiter":
            scene.sphere(site.parameters.body.radius)
        for topic in topics:
            if topic.kind in (Estimate, Picture, Landmarks, WholeMap):
                subscribe(node, topic, partial(_show, scene, topic))
            elif topic.kind in (TerrainView, CraterView):
                node.create_subscription(PointCloud2, topic.name, _map_shower(scene, world, topic), qos.IMAGES)
        while True:
            spinner.spin()


def _name_of(topic: Topic) -> str:
    return topic.name.replace("/", "_")


def _show(scene: Scene, topic: Topic, read: Callable[[], Iterable[object]]) -> None:
    with suppress(InputError):
        for value in read():
            assert isinstance(value, (Estimate, Picture, Landmarks, WholeMap))
            scene.at(value.stamp / NANOSECONDS)
            if isinstance(value, Estimate):
                scene.estimate(value.map_from_base, value.covariance[:3, :3], value.status.value, value.reason)
            elif isinstance(value, Picture):
                scene.picture(_name_of(topic), value.image)
            else:
                scene.landmarks(value.points)


def _map_shower(scene: Scene, world: World, topic: Topic) -> Callable[[PointCloud2], None]:
    """These clouds are made for RViz: rows of float32, in the display frame."""
    columns = 4 if topic.kind is TerrainView else 3

    def show(cloud: PointCloud2) -> None:
        if len(cloud.data) % (4 * columns):
            return
        table = np.frombuffer(cloud.data, "<f4").reshape(-1, columns)
        points = table[:, :3].astype(float) / world.frames.display_scale + world.origin
        scene.at(stamp_of(cloud) / NANOSECONDS)
        if topic.kind is TerrainView:
            scene.terrain(points, table[:, 3])
        else:
            scene.rims(points)

    return show
