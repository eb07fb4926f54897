"""Stamps in text, to the exact nanosecond."""

import re
from datetime import datetime, timedelta, timezone
from decimal import Decimal

from nav_nodes.files.columns import TIME, Column
from nav_nodes.files.tables import Row, Table
from nav_nodes.stage import NANOSECONDS

STAMP = Column("stamp", "t|ts|(unix|header|fieldheader)?(time|stamp|timestamp)|secs?|seconds|epoch|datetime|utc", TIME)
_ISO = re.compile(r"(\d{4}-\d\d-\d\d)[T ](\d\d:\d\d:\d\d)(?:[.,](\d+))? ?(Z|[-+]\d\d:\d\d)?")
_EPOCH = datetime(1970, 1, 1, tzinfo=timezone.utc)


def stamp_text(stamp: int) -> str:
    """In seconds."""
    seconds, nanoseconds = divmod(abs(stamp), NANOSECONDS)
    return f"{'-' * (stamp < 0)}{seconds}.{nanoseconds:09d}"


def stamp_from(digits: str, unit: float | None = None) -> int:
    """With no unit, Unix time shows its own by its size. Raises ValueError."""
    if not abs(float(digits)) < 1e19:
        raise ValueError(f"{digits} is not a time")
    number = Decimal(digits)
    if unit is None:
        unit = next((size for size in (10**6, 10**3, 1) if 10**17 <= number * size < 10**19), NANOSECONDS)
    return round(number * int(unit))


def read_stamp(table: Table, row: Row) -> int:
    """A number, or an ISO 8601 time, which is UTC unless it says otherwise."""
    try:
        if not (iso := _ISO.fullmatch(table.text(row, "stamp"))):
            return stamp_from(table.digits(row, "stamp"), table.headings["stamp"].scale)
        day, time, fraction, zone = iso.groups("")
        whole = datetime.fromisoformat(f"{day}T{time}{zone.strip('Z') or '+00:00'}") - _EPOCH
        return whole // timedelta(seconds=1) * NANOSECONDS + int(fraction[:9].ljust(9, "0"))
    except ValueError as error:
        raise table.error(row[0], str(error)) from None
