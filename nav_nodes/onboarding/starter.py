"""A commented site file, with what is known filled in and what is not marked."""

import json
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from nav_nodes.files.text import printable
from nav_nodes.missions.common import SITE_FORMAT_VERSION
from nav_nodes.missions.table import Mission
from nav_nodes.parameters import Declaration, declarations, plain

_WORTH_A_LOOK = (
    "initial.velocity",
    "body.",
    "imu.",
    "altimeter.sigma",
    "star_tracker.sigma",
    "odometry.",
    "map.origin_deg",
    "map.sigma",
)
_RARELY_SET = ("time_offset", "qos", "qos_depth", "_scale", "max_rate", "max_force", "bias_length")
_PREFACE = """\
# A site file for planetary_nav. Paths are relative to it, and units are SI unless a key says otherwise.
# Fill in each line marked NEEDED, and take away its first #. Other lines with a # show defaults to check.
"""
_MOUNTS = """\
    # base_link has x forward and z up. A camera's frame has z along its view and x to the image's right:
    # [0.7071, -0.7071, 0, 0] looks down with the top of the image forward, and [-0.5, 0.5, -0.5, 0.5] looks ahead.
    # An altimeter measures along its x: [0, 0.7071, 0, 0.7071] points down."""


def starter_site(mission: Mission, known: Mapping[str, Any], needed: Iterable[str], remarks: Iterable[str] = ()) -> str:
    """`needed` are keys that have a default, but that this vehicle must set."""
    known = {"mission": mission.name, "format_version": SITE_FORMAT_VERSION, **known}
    lines = [*(f"# {printable(remark)}" for remark in remarks), "/**:", "  ros__parameters:"]
    return _PREFACE + "\n".join([*lines, *_lines(mission, known, set(needed))]) + "\n"


def _lines(mission: Mission, known: Mapping[str, Any], needed: set[str]) -> Iterator[str]:
    """Keys are dotted, so that any line can be let in or left out alone."""
    section = ""
    for item in declarations(mission.parameters):
        is_needed = item.required or item.key in needed
        if not (
            item.key in known
            or is_needed
            or (item.key.startswith(_WORTH_A_LOOK) and not item.key.endswith(_RARELY_SET))
        ):
            continue
        if "." in item.key and section != (section := item.key.partition(".")[0]):
            yield ""
            if section == "sensors" and any(key.endswith("xyzw") for key in needed):
                yield _MOUNTS
        about = item.help + f" ({item.unit})" * bool(item.unit)
        if item.key in known:
            yield f"    {item.key}: {_text(known[item.key])}"
        else:
            yield (
                f"    # {item.key}: "
                f"{_example(item) if is_needed else _text(item.default)}  # {'NEEDED: ' * is_needed}{about}"
            )


def _text(value: Any) -> str:
    return printable(json.dumps(plain(value), ensure_ascii=False))


def _example(item: Declaration) -> str:
    """Never a valid value, so that one that was not filled in is refused."""
    if item.key.endswith("xyzw"):
        return "[X, Y, Z, W]"
    if item.kind is str:
        return "NAME"
    return "[X, Y, Z]" if "list" in item.allowed else "FILE" if "path" in item.allowed else "NUMBER"
