"""A stage's statistics as messages."""

from collections.abc import Iterable, Mapping

from diagnostic_msgs.msg import DiagnosticStatus, KeyValue
from planetary_nav.msg import StageReport, Tally

from nav_nodes.missions.table import StageStatistics

REPORT_TOPIC = "nav/stage_reports"


def tallies(counts: Mapping[str, int]) -> list[Tally]:
    return [Tally(name=name, count=count) for name, count in counts.items()]


def counts_of(items: Iterable[Tally]) -> dict[str, int]:
    return {item.name: item.count for item in items}


def write_report(stage: str, statistics: StageStatistics, **by_topic: Mapping[str, int]) -> StageReport:
    lists = {
        name: tallies(counts)
        for name, counts in {"used": statistics.used, "refused": statistics.refused, **by_topic}.items()
    }
    return StageReport(stage=stage, seconds=statistics.seconds, last_refusal=statistics.last_refusal, **lists)


def read_statistics(report: StageReport) -> StageStatistics:
    return StageStatistics(report.seconds, counts_of(report.used), counts_of(report.refused), report.last_refusal)


def diagnose(name: str, now: StageStatistics, before: StageStatistics) -> DiagnosticStatus:
    """A warning if something has been refused since `before`."""
    refusing = bool(now.last_refusal) and now.refused != before.refused
    values = {"seconds": f"{now.seconds:.3f}"}
    values |= {
        f"{group} {key}": str(count) for group in ("used", "refused") for key, count in getattr(now, group).items()
    }
    return DiagnosticStatus(
        level=DiagnosticStatus.WARN if refusing else DiagnosticStatus.OK,
        name=name,
        message=now.last_refusal if refusing else "running",
        hardware_id="planetary_nav",
        values=[KeyValue(key=key, value=value) for key, value in values.items()],
    )
