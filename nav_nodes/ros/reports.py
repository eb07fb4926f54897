"""A stage's statistics as messages."""

from collections.abc import Iterable, Mapping

from planetary_nav.msg import StageReport, Tally

from nav_nodes.runtime.running import StageStatistics

REPORT_TOPIC = "nav/stage_reports"
BEGUN = " begun"
"""After a topic's name in `heard`, this counts the message that the node is about to handle too."""


def counts_of(items: Iterable[Tally]) -> dict[str, int]:
    return {item.name: item.count for item in items}


def write_report(stage: str, statistics: StageStatistics, **by_topic: Mapping[str, int]) -> StageReport:
    report = StageReport(stage=stage, seconds=statistics.seconds)
    report.last_refusal, report.warnings = statistics.last_refusal, statistics.warnings
    for field, counts in {"used": statistics.used, "refused": statistics.refused, **by_topic}.items():
        setattr(report, field, [Tally(name=name, count=count) for name, count in counts.items()])
    return report


def read_statistics(report: StageReport) -> StageStatistics:
    used, refused = counts_of(report.used), counts_of(report.refused)
    return StageStatistics(report.seconds, used, refused, report.last_refusal, list(report.warnings))
