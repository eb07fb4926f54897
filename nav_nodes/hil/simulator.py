"""The rig's simulator node: a simulation or a recording, published as it falls due."""

import copy
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseStamped, Twist
from rclpy.node import Node
from std_msgs.msg import Empty

from nav_nodes.evaluation.truth import read_truth
from nav_nodes.formats.bags.definitions import standard_types
from nav_nodes.formats.bags.messages import COMPRESSED_IMAGE, message_of, stamp_of, xyz
from nav_nodes.formats.site import load_site
from nav_nodes.geometry.pose import Pose
from nav_nodes.hil.config import COMMAND_TOPIC, FINISHED_TOPIC, TRUTH_TOPIC, Rig
from nav_nodes.missions.table import Site, Topic
from nav_nodes.replay.recording import open_recording
from nav_nodes.ros import qos
from nav_nodes.ros.fields import stamped_pose
from nav_nodes.ros.odometry_link import OdometryLink
from nav_nodes.ros.pacing import Pacer, due_at, form_of
from nav_nodes.ros.spinning import Spinner
from nav_nodes.sensors.measurements import PoseSeed, RawImage
from nav_nodes.simulation.faults import FaultInjector, read_faults, sensor_of
from nav_nodes.simulation.pilot import Pilot
from nav_nodes.simulation.recorder import Recorder, stamp_at
from nav_nodes.simulation.scenarios import sensors_of, simulator
from nav_nodes.stage import NANOSECONDS

_COMMAND_PERIODS = 3  # times live.expected_period; the vehicle stops if no command comes for that long
_FASTEST_COMMAND = 1e4


class LiveOutlet:
    def __init__(self, spinner: Spinner, rig: Rig, site: Site, types: Mapping[Topic, str]) -> None:
        self._rig, self._site, self._node = rig, site, spinner.add(Node("simulator"))
        self._sensors = {*(rig.sensors or sensors_of(site.mission)), "tf_static", "tf"}
        types = {topic: name for topic, name in types.items() if sensor_of(topic.name) in self._sensors}
        self._pacer = Pacer(spinner, self._node, types, rig.rate or None)
        self._link = OdometryLink(self._node, rig.frame_prefix + site.parameters.frames.base)
        self._truth = self._node.create_publisher(PoseStamped, TRUTH_TOPIC, qos.RELIABLE)
        self._finished = self._node.create_publisher(Empty, FINISHED_TOPIC, qos.LATCHED)
        self._command, self._command_age, self._commanded_at = np.zeros(6), 0.0, 0.0
        self._node.create_subscription(Twist, COMMAND_TOPIC, self._on_command, qos.best_effort(qos.RELIABLE))
        self.folder = Path()

    @contextmanager
    def opened(self, map_files: tuple[str, ...]) -> Iterator[None]:
        with tempfile.TemporaryDirectory() as scratch:  # the graph has its own copy of the map files
            self.folder = Path(scratch)
            yield
        self._pacer.finish()
        self._finished.publish(Empty())
        self._pacer.pause()

    def site(self, values: Mapping[str, Any]) -> None:
        self._pacer.wait_for(self._site.mission, self._truth)

    def send(self, topic: str, due: int, message: Any) -> None:
        if topic not in self._pacer.publishers:
            return
        if due:
            self._pacer.wait_until(due)
        message = self._adapted(message)
        self._pacer.publishers[topic].publish(bytes(standard_types().serialize_cdr(message, message.__msgtype__)))
        self._link.follow(message)

    def truth(self, stamp: int, map_from_base: Pose) -> None:
        self._pacer.wait_until(stamp)
        self._truth.publish(stamped_pose(stamp + self._pacer.shift, self._site.parameters.frames.map, map_from_base))

    def pilot(self, start: Pose, velocity: np.ndarray) -> Pilot | None:
        self._command = np.append(velocity @ start.rotation, np.zeros(3))
        return Pilot(self._command_at, start, velocity) if self._rig.commanded else None

    def _on_command(self, twist: Twist) -> None:
        if (np.abs(command := np.array(xyz(twist.linear) + xyz(twist.angular))) < _FASTEST_COMMAND).all():
            self._command, self._command_age = command, 0.0

    def _command_at(self, seconds: float) -> np.ndarray:
        self._pacer.wait_until(stamp_at(seconds))
        fresh = self._command_age <= _COMMAND_PERIODS * self._site.parameters.live.expected_period
        self._command_age, self._commanded_at = self._command_age + seconds - self._commanded_at, seconds
        return self._command * fresh

    def _adapted(self, message: Any) -> Any:
        """A copy of the message, stamped on the rig's clock and with the vehicle's frame prefix."""
        message = copy.copy(message)
        if hasattr(message, "transforms"):  # a real device's mount is for its own driver to give
            links = [link for link in message.transforms if not self._is_external_sensor(link.child_frame_id)]
            message.transforms = list(map(self._adapted, links))
            return message
        stamp = type(message.header.stamp)(*divmod(stamp_of(message) + self._pacer.shift, NANOSECONDS))
        message.header = type(message.header)(stamp, self._rig.frame_prefix + message.header.frame_id)
        if hasattr(message, "child_frame_id"):
            message.child_frame_id = self._rig.frame_prefix + message.child_frame_id
        return message

    def _is_external_sensor(self, frame: str) -> bool:
        others = set(sensors_of(self._site.mission)) - self._sensors
        return frame.removesuffix("_optical") in {sensor.replace("/", "_") for sensor in others}


def simulate_live(spinner: Spinner, rig: Rig) -> None:
    site = load_site(rig.site_file)
    faults = read_faults(rig.faults, sensors_of(site.mission))
    if rig.is_simulated:
        inputs = (topic for topic in site.mission.inputs if topic.kind is not PoseSeed)
        types = {t: COMPRESSED_IMAGE if t.kind is RawImage else message_of(t).type_name for t in inputs}
        outlet = LiveOutlet(spinner, rig, site, types)
        simulator(rig.source, rig.scenario, rig.seed)(Recorder(outlet, faults, rig.seed), lambda *_: None)
        return
    with open_recording(Path(rig.source)) as opened:
        outlet = LiveOutlet(spinner, rig, site, opened.bag.types)
        truth = read_truth(Path(rig.source, "truth.tum"))
        injector, last = FaultInjector(faults, rig.seed, outlet.send), 0
        with outlet.opened(()):
            outlet.site({})
            for item in opened.bag.messages():
                due = due_at(item.message) or 0
                if item.topic.kind is RawImage and not item.topic.is_partner and due != last:
                    if pose := truth.pose_at(due / NANOSECONDS):
                        outlet.truth(due, pose)
                    last = due
                injector.send(form_of(item.topic, item.type_name), due, item.message)
            injector.flush()
