"""The rig's monitor node."""

import logging
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseStamped
from rclpy.node import Node
from std_msgs.msg import Empty

from nav_nodes.errors import InputError
from nav_nodes.formats.bags.messages import read_pose, stamp_of
from nav_nodes.formats.site import load_site
from nav_nodes.hil.config import FINISHED_TOPIC, TRUTH_TOPIC, Rig, read_limits
from nav_nodes.hil.verdict import Scoreboard
from nav_nodes.missions.common import ESTIMATE
from nav_nodes.navigation.estimate import Estimate
from nav_nodes.ros import qos
from nav_nodes.ros.codecs import CODECS
from nav_nodes.ros.spinning import Spinner, Stopped

_log = logging.getLogger(__name__)


def monitor(spinner: Spinner, rig: Rig) -> int:
    """Returns the exit status."""
    node, board = spinner.add(Node("monitor")), Scoreboard(load_site(rig.site_file).mission.scored_axes)
    limits, codec = read_limits(rig.limits), CODECS[Estimate]
    finished: list[Empty] = []

    def on_truth(message: PoseStamped, info: Any) -> None:
        with suppress(InputError, np.linalg.LinAlgError):
            board.add_truth(stamp_of(message), read_pose(message.pose), info["received_timestamp"] or time.time_ns())

    def on_estimate(message: Any, info: Any) -> None:
        with suppress(InputError, ValueError):  # an unreadable estimate leaves its frame unanswered
            if codec.read and isinstance(estimate := codec.read(message), Estimate):
                board.add_estimate(estimate, info["received_timestamp"] or time.time_ns())

    node.create_subscription(codec.message, ESTIMATE.name, on_estimate, qos.RELIABLE)
    node.create_subscription(Empty, FINISHED_TOPIC, lambda message: finished.append(message), qos.LATCHED)
    node.create_subscription(PoseStamped, TRUTH_TOPIC, on_truth, qos.RELIABLE)
    with suppress(Stopped):
        while not finished:
            spinner.spin()
    failures = board.conclude(limits, Path(rig.out), bool(finished))
    _log.info("%s", "; ".join(failures) or "every limit was met")
    return int(bool(failures))
