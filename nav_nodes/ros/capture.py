"""Records a live graph's inputs and outputs as a recording that `run` replays."""

from contextlib import closing, suppress
from functools import partial
from pathlib import Path

from rclpy.node import Node
from rclpy.serialization import deserialize_message
from std_msgs.msg import Header

from nav_nodes.files.writing import make_room, naming_when_full, write_whole
from nav_nodes.formats.bags.clocked import ClockedWriter
from nav_nodes.formats.bags.messages import COMPRESSED_IMAGE, make_readable, message_of, stamp_of
from nav_nodes.formats.bags.writer import BagWriter
from nav_nodes.formats.site import load_site, site_text
from nav_nodes.missions.common import ESTIMATE
from nav_nodes.missions.table import SENSED
from nav_nodes.ros import qos
from nav_nodes.ros.channels import DriverSubscription, message_class, profile_for
from nav_nodes.ros.restarts import START_TOPIC
from nav_nodes.ros.spinning import Spinner
from nav_nodes.runtime.remapping import sources_of, under_standard_names
from nav_nodes.sensors.measurements import RawImage
from nav_nodes.stage import NANOSECONDS

_WHOLE_BAG = {"replay.initial_time": 0.0, "replay.start": 0.0, "replay.end": ""}
_OUTPUTS = {
    ESTIMATE.name: "planetary_nav/msg/NavEstimate",
    "nav/odometry": "nav_msgs/msg/Odometry",
    "nav/status": "planetary_nav/msg/NavStatus",
    "nav/landmarks": "sensor_msgs/msg/PointCloud2",
    "/diagnostics": "diagnostic_msgs/msg/DiagnosticArray",
}


def capture(spinner: Spinner, site_file: Path, folder: Path) -> None:
    """Topics are stored under their plain names, whatever the namespace and the remappings."""
    site, node = load_site(site_file, {"recovery.checkpoint": ""}), spinner.add(Node("recorder"))
    make_room(folder, ("site.yaml", "bag", "truth.tum"))
    values = site.values | under_standard_names(sources_of(site.parameters.sensors)) | _WHOLE_BAG
    write_whole(folder / "site.yaml", site_text(values))

    make_readable(site.mission.inputs)
    first_stamps: dict[str, int] = {}

    def keep_start(start: Header) -> None:
        """If the recorder has missed the first readings that the graph heard, a replay must allow for that."""
        stamp = start.stamp.sec * NANOSECONDS + start.stamp.nanosec
        if all(stamp < first for first in first_stamps.values()):
            write_whole(folder / "site.yaml", site_text(values | {"initial.stamp": stamp / NANOSECONDS}))
        node.destroy_subscription(starts)

    starts = node.create_subscription(Header, START_TOPIC, keep_start, qos.LATCHED)
    with naming_when_full(folder / "bag"), closing(ClockedWriter(BagWriter(folder / "bag"))) as bag:

        def keep(name: str, type_name: str, data: bytes, _: object) -> None:
            bag.write("/" + name.lstrip("/"), type_name, node.get_clock().now().nanoseconds, data)

        def keep_reading(name: str, type_name: str, data: bytes, info: object) -> None:
            if name not in first_stamps:
                with suppress(Exception):  # whatever is wrong with it is for the graph to refuse
                    first_stamps[name] = stamp_of(deserialize_message(data, message_class(type_name)))
            keep(name, type_name, data, info)

        for topic in site.mission.inputs:
            sensor, profile = message_of(topic), profile_for(topic)
            types = (sensor.type_name, *sensor.other_types)
            DriverSubscription(
                node,
                types,
                topic.name,
                partial(keep_reading if topic.kind in SENSED else keep, topic.name),
                profile,
                raw=True,
            )
            if topic.kind is RawImage:
                source, stored = node.resolve_topic_name(topic.name) + "/compressed", topic.name + "/compressed"
                DriverSubscription(node, (COMPRESSED_IMAGE,), source, partial(keep_reading, stored), profile, raw=True)
        for name, type_name in _OUTPUTS.items():
            DriverSubscription(node, (type_name,), name, partial(keep, name), qos.RELIABLE, raw=True)
        while True:
            spinner.spin()
