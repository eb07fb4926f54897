"""A node's /diagnostics: each input's rate, latency and drops, what it refuses, and which topics are silent."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.node import Node

from nav_nodes.missions.common import ESTIMATE
from nav_nodes.missions.table import SENSED, Mission, Topic
from nav_nodes.ros import qos
from nav_nodes.ros.channels import steady_timer
from nav_nodes.ros.intake import Intake
from nav_nodes.ros.navigation_outputs import NavigationOutputs
from nav_nodes.runtime.running import RunningStage
from nav_nodes.runtime.supervision import ROW_KINDS
from nav_nodes.sensors.measurements import CheckedReading
from nav_nodes.stage import NANOSECONDS
from nav_nodes.timing.cadence import Cadence
from nav_nodes.timing.timeline import OTHER_CLOCK
from nav_nodes.vision.stereo.disparity import Disparity

_PERIOD = 1.0  # s
_PERIODIC = (*SENSED, *ROW_KINDS, *CheckedReading.__subclasses__(), Disparity)
_SILENT_PERIODS = 3
_CLOCK_PATIENCE = 5  # reports


@dataclass
class _Input:
    watch: Cadence = field(default_factory=Cadence)
    last: int | None = None
    """By the node's clock."""
    stamp: int | None = None
    latencies: list[int] = field(default_factory=list)
    dropped: int = 0


class Diagnostics:
    def __init__(
        self,
        node: Node,
        mission: Mission,
        running: RunningStage,
        intakes: Mapping[Topic, Intake],
        navigation: NavigationOutputs | None,
        is_active: Callable[[], bool],
    ) -> None:
        self._node, self._mission, self._running = node, mission, running
        self._intakes, self._navigation, self._is_active = intakes, navigation, is_active
        self._publisher = node.create_publisher(DiagnosticArray, "/diagnostics", qos.RELIABLE)
        self._before = running.statistics
        self.restart()
        steady_timer(node, _PERIOD, self._publish)

    def restart(self) -> None:
        self._inputs = {topic: _Input() for topic in self._intakes if topic.kind in _PERIODIC}
        self._since, self._reported, self._clockless = self._now(), time.monotonic(), 0

    def handled(self, topic: Topic, stamp: int | None) -> None:
        if (each := self._inputs.get(topic)) and stamp is not None:
            each.last, each.stamp = self._now(), stamp
            each.watch.heard(each.last)
            each.latencies.append(each.last - stamp)

    @property
    def _patience(self) -> float:
        """Seconds of silence allowed to a topic whose own period is not known yet."""
        return _SILENT_PERIODS * self._running.parameters.live.expected_period

    def _now(self) -> int:
        return self._node.get_clock().now().nanoseconds

    def _publish(self) -> None:
        now, before, self._before = self._now(), self._before, self._running.statistics
        statistics, active = self._before, self._is_active()
        self._since = min(self._since, now) or now  # simulated time starts at 0, and may go back
        watching = active and self._running.parameters.live.real_time
        silences = self._silences(now) if watching else {}
        problems = [*(self._clock_problems(now) if watching else []), *silences.values(), *statistics.warnings]
        problems += self._duplicates() if watching else []
        if statistics.last_refusal and statistics.refused != before.refused:
            problems.append(statistics.last_refusal)
        values = {"seconds": f"{statistics.seconds:.3f}"} | self._traffic(problems)
        for group in ("used", "refused"):
            values |= {f"{group} {key}": str(count) for key, count in getattr(statistics, group).items()}
        status = DiagnosticStatus(
            level=DiagnosticStatus.WARN if problems else DiagnosticStatus.OK,
            name=self._node.get_fully_qualified_name(),
            message="; ".join(problems) or ("running" if active else "inactive"),
            hardware_id="planetary_nav",
            values=[KeyValue(key=key, value=value) for key, value in values.items()],
        )
        message = DiagnosticArray(status=[status])
        message.header.stamp = self._node.get_clock().now().to_msg()
        self._publisher.publish(message)
        if problems:
            self._node.get_logger().warning(status.message, throttle_duration_sec=10)
        if self._navigation and watching:
            self._say_if_no_frames(now, silences)

    def _traffic(self, problems: list[str]) -> dict[str, str]:
        values, seconds, self._reported = {}, time.monotonic() - self._reported, time.monotonic()
        for topic, each in self._inputs.items():
            intake, latencies, each.latencies = self._intakes[topic], each.latencies, []
            values[f"{topic.name} rate (Hz)"] = f"{len(latencies) / max(seconds, 1e-3):.1f}"
            if latencies and abs(max(latencies)) < OTHER_CLOCK:
                values[f"{topic.name} latency (s)"] = f"{max(latencies) / NANOSECONDS:.3f}"
            values |= {f"{topic.name} shed": str(intake.shed), f"{topic.name} lost": str(intake.lost)}
            if dropped := intake.shed + intake.lost - each.dropped:
                problems.append(f"{dropped} messages on {topic.name} were dropped")
                each.dropped += dropped
        return values

    def _silences(self, now: int) -> dict[Topic, str]:
        """An optional sensor that has never published is not reported."""
        silences = {}
        for topic, each in self._inputs.items():
            seconds, sources = (now - (each.last or self._since)) / NANOSECONDS, self._mission.sources(topic)
            overdue = seconds > self._patience and (bool(each.last) or not any(s.optional for s in sources))
            if each.watch.silent(now) if each.watch.period else overdue:
                silences[topic] = f"nothing on {self._name(topic)} for {seconds:.0f} s"
        return silences

    def _name(self, topic: Topic) -> str:
        name, sources = self._node.resolve_topic_name(topic.name), self._mission.sources(topic)
        return name if sources == [topic] else f"{name} (made from {' and '.join(source.name for source in sources)})"

    def _duplicates(self) -> list[str]:
        if (
            not self._navigation
            or self._node.count_publishers(name := self._node.resolve_topic_name(ESTIMATE.name)) < 2
        ):
            return []
        return [f"another node publishes {name} too; play only a recording's inputs, or give each graph a namespace"]

    def _clock_problems(self, now: int) -> list[str]:
        self._clockless = 0 if now else self._clockless + 1
        if not now:
            return ["use_sim_time is set, but nothing publishes /clock"] * (self._clockless > _CLOCK_PATIENCE)
        return [
            f"{topic.name} has the stamp {each.stamp / NANOSECONDS:.0f} but this node's clock says "
            f"{now / NANOSECONDS:.0f}; for a bag or a simulator, set use_sim_time and publish /clock"
            for topic, each in self._inputs.items()
            if each.stamp is not None and each.last and abs(each.stamp - each.last) > OTHER_CLOCK
        ][:1]

    def _say_if_no_frames(self, now: int, silences: Mapping[Topic, str]) -> None:
        """With no frame there is no row, so nothing else would update nav/status."""
        assert self._navigation
        cameras = {topic: each for topic, each in self._inputs.items() if topic.kind in ROW_KINDS}
        heard = [topic for topic, each in cameras.items() if each.last]
        if heard and all(topic in silences for topic in heard):
            self._navigation.say_stalled(now, True, "; ".join(silences.values()))
        elif not heard and now - self._since > self._patience * NANOSECONDS:
            names = " or ".join(self._name(topic) for topic in cameras)
            self._navigation.say_stalled(now, False, f"waiting for the first frame on {names}")
