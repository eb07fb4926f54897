"""Stamps in text, to the exact nanosecond."""

import itertools
import logging
import math
from collections.abc import Iterator, Sequence
from decimal import Decimal
from pathlib import Path
from statistics import median_low

from nav_nodes.errors import InputError
from nav_nodes.files.columns import TIME, Column
from nav_nodes.files.dates import stamp_of_date, whole_date
from nav_nodes.files.tables import Row, Table
from nav_nodes.stage import NANOSECONDS

STAMP = Column("stamp", "t|ts|(unix|header|fieldheader)?(time|stamp|timestamp)|secs?|seconds|epoch|datetime|utc", TIME)
UNITS = {"s": NANOSECONDS, "ms": 10**6, "us": 10**3, "ns": 1}
"""In nanoseconds."""
Written = int | Decimal
"""A time as a file has it: a date's stamp, or a number whose unit is not yet known."""

_UNIX_TIME = 10**17, 10**19  # ns: from 1973 to 2286
_RECENT_UNIX_TIME = 10**18, 2**31 * NANOSECONDS  # from 2001 to 2038
_SHORTEST_PERIOD = 0.005  # s, of a camera; a step is ambiguous if a finer unit would make it at least this long
_ROWS_SAMPLED = 1000
_REMEDY = "state the unit in a row of headings, as in 'time (ns)', or give import --time-unit"
_log = logging.getLogger(__name__)


def stamp_text(stamp: int) -> str:
    """In seconds."""
    seconds, nanoseconds = divmod(abs(stamp), NANOSECONDS)
    return f"{'-' * (stamp < 0)}{seconds}.{nanoseconds:09d}"


def time_number(digits: str) -> Decimal:
    """Raises ValueError."""
    if not abs(float(digits)) < 1e19:
        raise ValueError(f"{digits} is not a time")
    return Decimal(digits)


def stamps_of(times: Sequence[Written], source: Path, unit: int | None) -> list[int]:
    """`unit` is the user's, if one was given."""
    unit = unit or _inferred_unit(times, source)
    return [_stamp(time, unit) for time in times]


def stamped_rows(table: Table, unit: int | None = None, longest_period: float = math.inf) -> Iterator[tuple[int, Row]]:
    """Each row with its stamp: a number, or a date and time, which is UTC unless it says otherwise.

    The heading's unit comes before `unit`. `longest_period` is the seconds between readings that no such sensor has.
    """
    rows = ((_written(table, row), row) for row in table)
    first = list(itertools.islice(rows, _ROWS_SAMPLED))
    stated = table.headings["stamp"].scale or unit
    unit = int(stated or _inferred_unit([time for time, _ in first], table.path, longest_period))
    for time, row in itertools.chain(first, rows):
        yield _stamp(time, unit), row


def _written(table: Table, row: Row) -> Written:
    try:
        if date := whole_date(table.text(row, "stamp")):
            return stamp_of_date(date)
        return time_number(table.digits(row, "stamp"))
    except ValueError as error:
        raise table.error(row[0], str(error)) from None


def _stamp(time: Written, unit: int) -> int:
    return round(time * unit) if isinstance(time, Decimal) else time


def _inferred_unit(times: Sequence[Written], source: Path, longest_period: float = math.inf) -> int:
    """Unix time's unit by its magnitude, and otherwise seconds, provided that the steps bear it out.

    Magnitude alone is not enough: 150 s of uptime in nanoseconds is also a day of 1974 in milliseconds. But a counter
    that is read in too coarse a unit has steps that are a thousand or a million times too long.
    """
    numbers = sorted({time for time in times if isinstance(time, Decimal)})
    if not numbers:
        return NANOSECONDS
    middle = numbers[len(numbers) // 2]
    name = next((name for name, size in UNITS.items() if _UNIX_TIME[0] <= middle * size < _UNIX_TIME[1]), "s")
    unit = UNITS[name]
    steps = [later - earlier for earlier, later in itertools.pairwise(numbers)]
    period = float(median_low(steps)) * unit / NANOSECONDS if steps else 0.0
    reading = f"{source}: its stamps, such as {middle}, have no unit"
    if name == "ns":  # there is no finer unit
        return unit
    if period >= longest_period:
        raise InputError(f"{reading}, and as {name} they are {period:g} s apart, too far for this sensor; {_REMEDY}")
    if name == "s" and any(number.as_tuple().exponent != 0 for number in numbers):  # counters are whole numbers
        return unit
    if period < 1e3 * _SHORTEST_PERIOD:
        return unit
    is_usual = name == "s" or _RECENT_UNIX_TIME[0] <= middle * unit < _RECENT_UNIX_TIME[1]
    if not is_usual or period >= 1e6 * _SHORTEST_PERIOD:
        raise InputError(f"{reading}. As {name} they are {period:g} s apart, so they may count from boot; {_REMEDY}")
    _log.warning("warning: %s, and are read as %s, %g s apart; if that is wrong, %s", reading, name, period, _REMEDY)
    return unit
