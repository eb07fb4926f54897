"""Stamps in text, to the exact nanosecond."""

from decimal import Decimal

from nav_nodes.files.columns import TIME, Column
from nav_nodes.files.dates import stamp_of_date, whole_date
from nav_nodes.files.tables import Row, Table
from nav_nodes.stage import NANOSECONDS

STAMP = Column("stamp", "t|ts|(unix|header|fieldheader)?(time|stamp|timestamp)|secs?|seconds|epoch|datetime|utc", TIME)


def stamp_text(stamp: int) -> str:
    """In seconds."""
    seconds, nanoseconds = divmod(abs(stamp), NANOSECONDS)
    return f"{'-' * (stamp < 0)}{seconds}.{nanoseconds:09d}"


def stamp_from(digits: str, unit: float | None = None) -> int:
    """`unit` is in nanoseconds. Without it, Unix time's unit is inferred from its magnitude. Raises ValueError."""
    if not abs(float(digits)) < 1e19:
        raise ValueError(f"{digits} is not a time")
    number = Decimal(digits)
    if unit is None:
        unit = next((size for size in (10**6, 10**3, 1) if 10**17 <= number * size < 10**19), NANOSECONDS)
    return round(number * int(unit))


def read_stamp(table: Table, row: Row) -> int:
    """A number, or a date and time, which is UTC unless it says otherwise."""
    try:
        if date := whole_date(table.text(row, "stamp")):
            return stamp_of_date(date)
        return stamp_from(table.digits(row, "stamp"), table.headings["stamp"].scale)
    except ValueError as error:
        raise table.error(row[0], str(error)) from None
