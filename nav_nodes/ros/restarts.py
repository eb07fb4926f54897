"""An estimator node's reset service, its checkpoint file, and its word on when it started."""

import logging
import os
from pathlib import Path

from rclpy.node import Node
from std_msgs.msg import Header
from std_srvs.srv import Trigger

from nav_nodes.errors import InputError
from nav_nodes.files.writing import replacing
from nav_nodes.formats.checkpoint import checkpoint_text, read_checkpoint
from nav_nodes.navigation.estimate import Estimate
from nav_nodes.ros import qos
from nav_nodes.ros.channels import steady_timer
from nav_nodes.ros.fields import header
from nav_nodes.runtime.supervision import RunningEstimator

START_TOPIC = "nav/start"
_PERIOD = 0.25  # s
_log = logging.getLogger(__name__)


class Restarts:
    def __init__(self, node: Node, mission: str, running: RunningEstimator) -> None:
        self._mission, self._running = mission, running
        self._saved: Estimate | None = None
        node.create_service(Trigger, "nav/reset", self._reset)
        self._start, self._announced = node.create_publisher(Header, START_TOPIC, qos.LATCHED), False
        steady_timer(node, _PERIOD, self._announce_start)
        if name := running.parameters.recovery.checkpoint:
            self._path = Path(name).expanduser()
            self._load()
            steady_timer(node, _PERIOD, self._save)

    def _reset(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        try:
            self._running.reset()
            response.success, response.message = True, "the estimator starts again from the site's initial state"
        except InputError as error:
            response.message = str(error)
        return response

    def _announce_start(self) -> None:
        if (stamp := self._running.start_stamp) is not None and self._running.last and not self._announced:
            self._start.publish(header(stamp, self._running.parameters.frames.map))
            self._announced = True

    def _load(self) -> None:
        try:
            self._saved = read_checkpoint(self._mission, self._path.read_bytes())
        except FileNotFoundError:
            return
        except (OSError, InputError) as error:
            # Starting from the site's pose in mid-flight would be wrong with confidence, so say it for good.
            self._running.stage.warn("checkpoint", f"{self._path} was not used, so the site's start holds: {error}")
            return
        _log.info("resuming from %s", self._path)
        self._running.resume(self._saved)

    def _save(self) -> None:
        if (estimate := self._running.last) is self._saved:
            return
        try:
            if estimate is None:
                self._path.unlink(missing_ok=True)
            else:
                with replacing(self._path) as partial, partial.open("w", encoding="utf-8") as file:
                    file.write(checkpoint_text(self._mission, self._running.parameters.frames.map, estimate))
                    file.flush()
                    os.fsync(file.fileno())
        except OSError as error:
            self._running.stage.warn("checkpoint", f"cannot write {self._path}: {error.strerror}")
        self._saved = estimate
