"""A running stage's subscriptions and publishers: all that a node has between configure and cleanup."""

import time
from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import Any

from planetary_nav.msg import StageReport
from rclpy.node import Node

from nav_nodes.errors import InputError
from nav_nodes.formats.bags.messages import HANDLING_ORDER
from nav_nodes.geometry.frames import StaticTransform
from nav_nodes.missions.common import TF, TF_STATIC
from nav_nodes.missions.table import Mission, StageEntry, Topic
from nav_nodes.navigation.estimate import Prediction
from nav_nodes.ros import qos, tf
from nav_nodes.ros.channels import Output, steady_timer, subscribe
from nav_nodes.ros.codecs.base import World
from nav_nodes.ros.composition import Composition, Member
from nav_nodes.ros.diagnostics import Diagnostics
from nav_nodes.ros.intake import Intake, Read
from nav_nodes.ros.mount_listener import MountListener
from nav_nodes.ros.navigation_outputs import NavigationOutputs
from nav_nodes.ros.reports import BEGUN, REPORT_TOPIC, write_report
from nav_nodes.ros.restarts import Restarts
from nav_nodes.runtime.supervision import ROW_KINDS, RunningEstimator, start_stage
from nav_nodes.sensors.driver import DriverConfig
from nav_nodes.sensors.measurements import Calibration, GroundRange, ImuSample, RawImu

_REPORT_PERIOD = 0.2  # s
_BURST_PAUSE, _LONGEST_BURST = 0.001, 100  # s, and pauses


class Wiring:
    def __init__(
        self, node: Node, mission: Mission, entry: StageEntry, parameters: Any, composition: Composition | None = None
    ) -> None:
        frames = tf.new_frames()
        self.running, self.active = start_stage(entry, parameters, frames), False
        self._node, self._composition, world = node, composition, World.of(parameters)
        self._heard: Counter[str] = Counter()
        self._said: Counter[str] = Counter()
        self._outputs = {topic: Output(node, topic, world) for topic in entry.outputs}
        self._navigation, self._behind = None, False
        if isinstance(self.running, RunningEstimator):
            kinds = {topic.kind for topic in (*entry.inputs, *entry.outputs)}
            self._navigation = NavigationOutputs(node, world, parameters.publish_tf, kinds)
            self._navigation.announce_frames(self.running.installation.transforms)
            self._said[TF_STATIC.name] += 1
            Restarts(node, mission.name, self.running)
        sections = [] if entry.navigation else [getattr(parameters, name) for name in entry.sections]
        driver = next((section for section in sections if isinstance(section, DriverConfig)), None)
        self.intakes = {topic: Intake(topic, entry, lambda: self.running.parameters.live) for topic in entry.inputs}
        self._mounts: MountListener | None = None
        self._queues: dict[Topic, Callable[[], None] | None] = {}
        """For each input, a function that handles all its messages that are waiting."""
        self._has_news = False
        self._burst_end = 0
        """How many IMU samples had been heard when the last burst of them ended."""
        local = [topic for topic in entry.inputs if composition and topic in mission.outputs]
        if composition:
            composition.join(
                entry.name, local, Member(self._receive_local, lambda: self._has_backlog, self._take_readings)
            )
        for topic, intake in self.intakes.items():
            if topic in local:
                continue
            if topic == TF and isinstance(self.running, RunningEstimator):
                self._mounts = MountListener(node, self.running, frames, partial(self._handle, intake))
            elif topic.kind is not Calibration or topic.sensor not in self.running.installation.cameras:
                receive = partial(self._receive, intake)
                self._queues[topic] = subscribe(node, topic, receive, intake.arrived, driver, intake.is_live)
        self._diagnostics = Diagnostics(
            node, mission, self.running, self.intakes, self._navigation, lambda: self.active
        )
        self._reports = node.create_publisher(StageReport, REPORT_TOPIC, qos.RELIABLE)
        steady_timer(node, _REPORT_PERIOD, self._report)

    def activate(self) -> None:
        """An estimator that was paused has missed inputs, so it resumes as from a checkpoint."""
        if isinstance(self.running, RunningEstimator) and self.running.last:
            self.running.resume(self.running.last)
        self._diagnostics.restart()
        self.active = True

    def catch_up(self) -> bool:
        """Call after each spin. Handles the frames that were set aside, and says whether any still are."""
        if not self._is_real_time:
            self._take_burst()
        elif self._has_backlog:  # a round of the executor for each reading might never clear it
            self._take_readings(ImuSample, GroundRange)
        give_way = self._is_backlogged
        for intake in self.intakes.values():
            if (read := intake.take_newest(give_way)) and self.active:
                self._handle(intake, read)
        if self._has_news:
            self._report()
        return any(intake.is_shedding for intake in self.intakes.values())

    @property
    def _is_real_time(self) -> bool:
        return bool(self.running.parameters.live.real_time)

    @property
    def _is_backlogged(self) -> bool:
        return self._composition.is_backlogged if self._composition else self._has_backlog

    @property
    def _has_backlog(self) -> bool:
        return any(intake.is_backlogged for intake in self.intakes.values())

    def _take_burst(self) -> None:
        """Takes a player's IMU samples until they pause. A round of the executor for each would treble the work."""
        names, before = [topic.name for topic in self._queues if topic.kind in (RawImu, ImuSample)], self._burst_end
        self._take_readings(ImuSample, GroundRange)
        for _ in range(_LONGEST_BURST):
            if (heard := sum(self._heard[name] for name in names)) == before:
                break
            time.sleep(_BURST_PAUSE)
            self._take_readings(ImuSample, GroundRange)
            before = heard
        self._burst_end = before

    def _take_readings(self, *other_kinds: type) -> None:
        """Those from drivers, and any of the other kinds."""
        for topic, take_waiting in self._queues.items():
            if take_waiting and (topic.kind in HANDLING_ORDER or topic.kind in other_kinds):
                take_waiting()

    def _receive_local(self, topic: Topic, value: object) -> None:
        """It has just been made, so it has not waited, and is never shed."""
        if self.active:
            self.intakes[topic].arrived({"received_timestamp": None})
            self._handle(self.intakes[topic], lambda: [value])

    def _receive(self, intake: Intake, read: Read) -> None:
        is_wanted = self.active or intake.topic.kind in (StaticTransform, Calibration)
        if is_wanted and intake.admit(read, self._is_backlogged):
            self._handle(intake, read)

    def _handle(self, intake: Intake, read: Read) -> None:
        if self._mounts and intake.topic != TF:
            self._mounts.take_waiting()
        topic, self._behind = intake.topic, intake.has_waited() or self._is_backlogged
        if topic.kind in ROW_KINDS and not self._is_real_time:  # so that a player can send the next frame meanwhile
            self._heard[topic.name + BEGUN] += 1
            self._report()
        try:
            for value in read():
                if self._navigation:
                    self._navigation.hear(value)
                for output, result in self.running.handle(topic, value, self._is_heard):
                    if self._navigation:
                        self._navigation.show(result)
                    if self._composition:
                        self._composition.send(output, result)
                    if not self._composition or self._outputs[output].has_listener:
                        self._outputs[output].publish(result)
                    self._said[output.name] += 1
                self._diagnostics.handled(topic, getattr(value, "stamp", None))
        except InputError as error:
            self.running.refuse_message(topic, str(error))
        except Exception as error:  # a running node never dies of a message
            if self._node.context.ok():
                self.running.note_exception(topic, error)
        self._heard[topic.name] += 1
        self._has_news = True

    def _is_heard(self, topic: Topic) -> bool:
        if topic.kind is Prediction and self._behind:  # it would be stale, and put the node further behind
            return False
        if topic.kind is Prediction and not self._is_real_time and self._navigation:
            return self._outputs[topic].listeners > 0 or self._navigation.has_tf_listener
        return self._outputs[topic].listeners > 0 or bool(self._navigation and self._navigation.wants(topic.kind))

    def _report(self) -> None:
        self._has_news = False
        if self.active and self._reports.get_subscription_count():
            listeners = {topic.name: output.listeners for topic, output in self._outputs.items()}
            name, statistics = self.running.entry.name, self.running.statistics
            report = write_report(name, statistics, heard=self._heard, said=self._said, listeners=listeners)
            self._reports.publish(report)
