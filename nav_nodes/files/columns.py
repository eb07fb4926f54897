"""What a table's column is, and in which unit, from its heading."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field

Units = Mapping[str, float]
"""From a unit's spelling, in lower case and without punctuation, to its factor to our unit."""


def _units(sizes: Mapping[str, float]) -> Units:
    return {spelling: size for spellings, size in sizes.items() for spelling in spellings.split()}


LENGTH = _units(
    {
        "m metre metres meter meters": 1,
        "km kilometre kilometres kilometer kilometers": 1e3,
        "cm": 1e-2,
        "mm": 1e-3,
        "ft feet foot": 0.3048,
    }
)
DEGREES = _units({"deg degree degrees dd": 1, "rad radians": 180 / math.pi})
LATITUDE = {**DEGREES, **_units({"n degn north degreesnorth": 1, "s degs south": -1})}
LONGITUDE = {**DEGREES, **_units({"e dege east degreeseast": 1, "w degw west degreeswest": -1})}
RATE = _units({"rads rads1 radsec rps": 1, "degs degs1 degsec dps": math.pi / 180})
ACCELERATION = _units({"ms2 mss mps2": 1, "g": 9.80665, "mg": 9.80665e-3})
TIME = _units(
    {
        "s sec secs seconds utc": 10**9,
        "ms msec millis milliseconds": 10**6,
        "us usec micros microseconds": 10**3,
        "ns nsec nanos nanoseconds": 1,
    }
)


@dataclass(frozen=True)
class Column:
    name: str
    headings: str
    """A regular expression for its heading, in lower case and without punctuation or spaces."""
    units: Units = field(default_factory=dict, compare=False)


@dataclass(frozen=True)
class Heading:
    index: int
    text: str
    scale: float | None
    """The factor to our unit, or None if the heading states no known unit."""
    unknown_unit: str = ""


def words(text: str) -> list[str]:
    text = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", text).lower()
    return re.findall(r"[^\W_]+", text.translate({0xB0: " deg ", 0xBA: " deg ", 0xB2: "2", 0xB5: "u", 0x3BC: "u"}))


def recognise(column: Column, index: int, text: str) -> Heading | None:
    """`X (m)`, `Diam_km`, `x in km` and `a_RS_S_x [m s^-2]` each give a name and a unit."""
    before, bracket, inside = re.split(r"([(\[])|$", text, maxsplit=1)
    name, stated = words(before), "".join(words(inside)) if bracket else ""
    for cut in range(len(name), 0, -1):
        if not re.fullmatch(column.headings, "".join(name[:cut])):
            continue
        suffix = "".join(word for word in name[cut:] if word not in ("in", "per"))
        if not suffix or (suffix in column.units and not stated):
            unit = suffix or stated
            return Heading(
                index, text, column.units.get(unit), unit if column.units and unit not in column.units else ""
            )
    return None
