"""Dates and times as ISO 8601 has them, and as file names do, where a colon is not allowed."""

import re
from datetime import UTC, datetime, timedelta, timezone

from nav_nodes.stage import NANOSECONDS

DATE_TIME = re.compile(
    r"(?<!\d)(?P<year>[12]\d{3})(?P<dash>[-_./]?)(?P<month>0[1-9]|1[0-2])(?P=dash)(?P<day>[0-3]\d)"
    r"(?:[-_T ]|_T|--|__| at )?"
    r"(?P<hour>[0-2]\d)(?P<colon>[-_.:]?)(?P<minute>[0-5]\d)(?P=colon)(?P<second>[0-6]\d)"
    # Rosetta's names run the milliseconds on, and OSIRIS-REx's put an S before them.
    r"(?:(?:[.,S]|(?=(?:\d{3}){1,3}(?!\d)))(?P<fraction>\d+))?(?!\d)"
    # After a time with no colons, -0130 is more often a frame's number than a zone.
    r"(?: ?(?P<zone>Z|\+\d\d:?\d\d|-\d\d:\d\d|(?<=:\d\d)-\d{4})(?!\d))?",
    re.ASCII,
)
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def whole_date(text: str) -> re.Match[str] | None:
    """Matches a table's cell as a date and time. Digits alone are a number, not a date."""
    return None if text.replace(".", "", 1).isdecimal() else DATE_TIME.fullmatch(text)


def stamp_of_date(found: re.Match[str]) -> int:
    """The stamp for a match of `DATE_TIME`, taken as UTC unless it gives a zone. Raises ValueError."""
    year, month, day, hour, minute, second = map(int, found.group("year", "month", "day", "hour", "minute", "second"))
    zone = (found["zone"] or "Z").replace("Z", "+0000").replace(":", "")
    ahead = timedelta(hours=int(zone[:3]), minutes=int(zone[0] + zone[3:]))
    whole = datetime(year, month, day, hour, minute, second, tzinfo=timezone(ahead)) - _EPOCH
    return whole // timedelta(seconds=1) * NANOSECONDS + nanoseconds_of(found["fraction"] or "")


def nanoseconds_of(decimals: str) -> int:
    """The nanoseconds in the digits after a second's decimal point."""
    return int(decimals[:9].ljust(9, "0"))


def date_text(stamp: int) -> str:
    return f"{_EPOCH + timedelta(microseconds=stamp // 1000):%Y-%m-%d %H:%M:%S.%f}".rstrip("0").rstrip(".") + " UTC"
