"""Publishes sensor messages when they are due: by the wall clock, or on a /clock of its own."""

import logging
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from planetary_nav.msg import StageReport
from rclpy.node import Node
from rclpy.qos import QoSProfile
from rosgraph_msgs.msg import Clock
from std_msgs.msg import Empty

from nav_nodes.formats.bags.messages import COMPRESSED_IMAGE, stamp_of
from nav_nodes.missions.table import END_OF_INPUT, Mission, Topic
from nav_nodes.replay.recording import open_recording
from nav_nodes.ros import qos
from nav_nodes.ros.channels import sensor_publisher
from nav_nodes.ros.fields import header
from nav_nodes.ros.odometry_link import OdometryLink
from nav_nodes.ros.reports import REPORT_TOPIC
from nav_nodes.ros.spinning import Spinner
from nav_nodes.stage import NANOSECONDS

_TICK = 0.04  # s between two messages on /clock
_GRAPH_PATIENCE, _DISCOVERY, _DRAIN = 60.0, 1.5, 2.0  # s
_log = logging.getLogger(__name__)


def form_of(topic: Topic, type_name: str) -> str:
    """The topic's absolute name, which for compressed images ends in /compressed."""
    return "/" + topic.name.lstrip("/") + "/compressed" * (type_name == COMPRESSED_IMAGE)


class Pacer:
    def __init__(self, spinner: Spinner, node: Node, types: Mapping[Topic, str], rate: float | None) -> None:
        """With a `rate` it publishes /clock, that many times faster than the wall clock."""
        self._spinner, self._node, self._rate = spinner, node, rate
        self.publishers = {form_of(topic, name): sensor_publisher(node, topic, name) for topic, name in types.items()}
        self._clock = node.create_publisher(Clock, "/clock", QoSProfile(depth=1)) if rate else None
        self._end = node.create_publisher(Empty, END_OF_INPUT.name, qos.RELIABLE)
        self._first: int | None = None
        self._started = self._ticked = 0.0
        self.shift = 0
        """Added to a stamp, this puts it on the clock that the graph follows."""

    def wait_for(self, mission: Mission, *also_heard: Any) -> None:
        """Until every node is active and those publishers are heard. Another program may stand in for some nodes."""
        missing, deadline = {entry.name for entry in mission.stages}, time.monotonic() + _GRAPH_PATIENCE
        reports = self._node.create_subscription(
            StageReport, REPORT_TOPIC, lambda report: missing.discard(report.stage), qos.RELIABLE
        )
        while time.monotonic() < deadline and (missing or not all(p.get_subscription_count() for p in also_heard)):
            self._spinner.spin()
        self._node.destroy_subscription(reports)
        if missing:
            _log.warning("starting without %s, which did not answer", ", ".join(sorted(missing)))
        self.pause(_DISCOVERY)

    def wait_until(self, stamp: int) -> None:
        """Spins until that stamp is due. The first call ties its stamp to the present time."""
        if self._first is None:
            self._first, self._started = stamp, time.monotonic()
            self.shift = 0 if self._rate else time.time_ns() - stamp
        due = self._started + (stamp - self._first) / NANOSECONDS / (self._rate or 1)
        while True:
            if self._clock and self._rate and (now := time.monotonic()) > self._ticked + _TICK:
                self._ticked, elapsed = now, (min(now, due) - self._started) * self._rate
                self._clock.publish(Clock(clock=header(self._first + max(round(elapsed * NANOSECONDS), 0), "").stamp))
            left = due - time.monotonic()
            self._spinner.spin(min(max(left, 0), _TICK))
            if left <= 0 or time.monotonic() >= due:
                return

    def finish(self) -> None:
        """Lets the graph catch up, and then has the stages flush their queues."""
        self.pause(_DRAIN / 2)
        self._end.publish(Empty())
        self.pause(_DRAIN / 2)

    def pause(self, seconds: float = _DRAIN) -> None:
        end = time.monotonic() + seconds
        while (left := end - time.monotonic()) > 0:
            self._spinner.spin(min(left, 0.2))


def due_at(message: Any) -> int | None:
    """Transforms are due at once, and so is a calibration, which may have no stamp."""
    return stamp_of(message) if hasattr(message, "header") and not hasattr(message, "distortion_model") else None


def play_paced(spinner: Spinner, site_file: Path, recording: Path, rate: float) -> None:
    with open_recording(recording, site_file) as opened:
        pacer = Pacer(spinner, node := spinner.add(Node("player")), opened.bag.types, rate)
        link = OdometryLink(node, opened.site.parameters.frames.base_frame)
        pacer.wait_for(opened.site.mission)
        for item in opened.bag.messages():
            if stamp := due_at(item.message):
                pacer.wait_until(stamp)
            pacer.publishers[form_of(item.topic, item.type_name)].publish(bytes(item.data))
            link.follow(item.message)
        pacer.finish()
