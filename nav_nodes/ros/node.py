"""One stage as a ROS 2 node. The algorithm is all in the stage."""

import traceback
from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
from planetary_nav.msg import StageReport
from rclpy.clock import Clock, ClockType
from rclpy.node import Node

from nav_nodes.errors import InputError
from nav_nodes.missions.common import ESTIMATE, TF_STATIC
from nav_nodes.missions.table import Mission, RunningStage, StageEntry, Topic
from nav_nodes.ros import qos, tf
from nav_nodes.ros.channels import Output, subscribe
from nav_nodes.ros.codecs.base import World
from nav_nodes.ros.navigation_outputs import NavigationOutputs
from nav_nodes.ros.node_parameters import declare_parameters
from nav_nodes.ros.reports import REPORT_TOPIC, diagnose, write_report

_REPORT_PERIOD = 0.2  # s
_DIAGNOSTICS_PERIOD = 1.0


class StageNode(Node):
    def __init__(self, mission: Mission, entry: StageEntry, **options: Any) -> None:
        super().__init__(entry.name, **options)
        parameters = declare_parameters(self, mission.schema_for(entry))
        self._running = RunningStage(entry, parameters, tf.new_frames())
        self._heard: Counter[str] = Counter()
        self._said: Counter[str] = Counter()
        world = World.of(parameters)
        self._outputs = {topic: Output(self, topic, world) for topic in entry.outputs}
        self._navigation = None
        if ESTIMATE in entry.outputs:
            self._navigation = NavigationOutputs(
                self, world, parameters.publish_tf, {topic.kind for topic in (*entry.inputs, *entry.outputs)}
            )
            self._said[TF_STATIC.name] += 1  # the display frame
        for topic in entry.inputs:
            subscribe(self, topic, partial(self._receive, topic))
        self._reports = self.create_publisher(StageReport, REPORT_TOPIC, qos.RELIABLE)
        self._diagnostics = self.create_publisher(DiagnosticArray, "/diagnostics", qos.RELIABLE)
        self._diagnosed = self._running.statistics
        steady = Clock(clock_type=ClockType.STEADY_TIME)  # simulated time may stand still
        self.create_timer(_REPORT_PERIOD, self._report, clock=steady)
        self.create_timer(_DIAGNOSTICS_PERIOD, self._diagnose, clock=steady)

    def _receive(self, topic: Topic, read: Callable[[], list[object]]) -> None:
        try:
            for value in read():
                for output, result in self._running.handle(topic, value, self._is_heard):
                    if self._navigation:
                        self._navigation.show(result)
                    self._outputs[output].publish(result)
                    self._said[output.name] += 1
        except InputError as error:
            self._running.refuse_message(topic, str(error))
        except Exception as error:  # a running node never dies of a message
            if self.context.ok():
                self._running.stage.refuse("internal_error", f"{topic.name}: {error!r}")
                self.get_logger().error(traceback.format_exc(), throttle_duration_sec=10)
        self._heard[topic.name] += 1
        self._report()

    def _is_heard(self, topic: Topic) -> bool:
        return self._outputs[topic].listeners > 0 or bool(self._navigation and self._navigation.wants(topic.kind))

    def _report(self) -> None:
        if self._reports.get_subscription_count():
            listeners = {topic.name: output.listeners for topic, output in self._outputs.items()}
            statistics = self._running.statistics
            self._reports.publish(
                write_report(
                    self._running.entry.name, statistics, heard=self._heard, said=self._said, listeners=listeners
                )
            )

    def _diagnose(self) -> None:
        before, self._diagnosed = self._diagnosed, self._running.statistics
        status = diagnose(self.get_fully_qualified_name(), self._diagnosed, before)
        if status.level != status.OK:
            self.get_logger().warning(status.message, throttle_duration_sec=10)
        message = DiagnosticArray(status=[status])
        message.header.stamp = self.get_clock().now().to_msg()
        self._diagnostics.publish(message)
