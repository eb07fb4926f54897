"""A stage's statistics as messages."""

from collections.abc import Iterable, Mapping

from planetary_nav.msg import StageReport, Tally

from nav_nodes.runtime.running import StageStatistics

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
    return StageReport(
        stage=stage,
        seconds=statistics.seconds,
        last_refusal=statistics.last_refusal,
        warnings=statistics.warnings,
        **lists,
    )


def read_statistics(report: StageReport) -> StageStatistics:
    return StageStatistics(
        report.seconds, counts_of(report.used), counts_of(report.refused), report.last_refusal, list(report.warnings)
    )
