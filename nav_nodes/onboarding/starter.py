"""A commented site file, with what is known filled in and what is not marked."""

import json
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from nav_nodes.files.text import printable
from nav_nodes.missions.common import SITE_FORMAT_VERSION
from nav_nodes.missions.table import Mission
from nav_nodes.onboarding.start import Start
from nav_nodes.parameters import Declaration, declarations, plain

_SHOWN_WITH_DEFAULTS = (
    "initial.velocity",
    "body.",
    "imu.",
    "altimeter.sigma",
    "star_tracker.sigma",
    "odometry.",
    "map.craters",
    "map.origin_deg",
    "map.sigma",
)
_RARELY_SET = ("time_offset", "qos", "qos_depth", "_scale", "max_rate", "max_force", "bias_length", "_wander")
_ESTIMATED = {"lander": ("initial.velocity", "imu.gyroscope_bias_sigma", "imu.accelerometer_bias_sigma")}
"""Values that a mission estimates. A line for one of these would invite a guess, which is worse than no value."""
_PREFACE = """\
# A site file for planetary_nav. Paths are relative to it, and units are SI unless a key says otherwise.
# Fill in each line marked NEEDED, and take away its first #. Other lines with a # show defaults to check.
"""
_MOUNTS = """\
    # base_link has x forward and z up. A camera's frame has z along its view and x to the image's right:
    # [0.7071, -0.7071, 0, 0] looks down with the top of the image forward, and [-0.5, 0.5, -0.5, 0.5] looks ahead.
    # An altimeter measures along its x: [0, 0.7071, 0, 0.7071] points down."""


def starter_site(
    mission: Mission,
    known: Mapping[str, Any],
    needed: Iterable[str],
    remarks: Iterable[str] = (),
    calibrated: Mapping[str, Any] | None = None,
    start: Start | None = None,
) -> str:
    """`needed` are keys that have a default, but that this vehicle must set. Calibration files give `calibrated`."""
    known, remarks = {"mission": mission.name, "format_version": SITE_FORMAT_VERSION, **known}, list(remarks)
    if start and "replay.initial_time" not in known:
        remarks += start_remarks(start, known)
        known |= {} if _has_pose(known) else {"replay.initial_time": start.seconds}
    lines = [*(f"# {printable(remark)}" for remark in remarks), "/**:", "  ros__parameters:"]
    return _PREFACE + "\n".join([*lines, *_lines(mission, known, set(needed), calibrated or {})]) + "\n"


def start_remarks(start: Start, known: Mapping[str, Any]) -> list[str]:
    """Says when the initial pose holds. A pose that the user has already given still holds at the first stamp."""
    if "replay.initial_time" in known:
        return []
    if _has_pose(known):
        return [
            f"The initial pose is taken as that when the {start.first_sensor} begins.",
            f"If it is that at {start}, set replay.initial_time: {start.seconds!r}",
        ]
    return [f"The initial pose must be that at {start}.", "The site's replay.initial_time starts the navigation there."]


def _has_pose(known: Mapping[str, Any]) -> bool:
    return "initial.position" in known


def _lines(
    mission: Mission, known: Mapping[str, Any], needed: set[str], calibrated: Mapping[str, Any]
) -> Iterator[str]:
    """Keys are dotted, not nested, so that any one line can be commented in or out."""
    section, needed = "", needed | {keys[0] for keys in mission.needs_one_of if not known.keys() & keys}
    unused = {name for name in ("body", "imu") if not any(name in entry.sections for entry in mission.stages)}
    for item in declarations(mission.parameters):
        is_needed = item.required or item.key in needed
        unasked = item.key.endswith(_RARELY_SET) or item.key.startswith(_ESTIMATED.get(mission.name, ()))
        unasked |= item.key.partition(".")[0] in unused
        is_shown = item.key.startswith(_SHOWN_WITH_DEFAULTS) and (item.key in calibrated or not unasked)
        if not (item.key in known or is_needed or is_shown):
            continue
        if "." in item.key and section != (section := item.key.partition(".")[0]):
            yield ""
            if section == "sensors" and any(key.endswith("xyzw") for key in needed - known.keys()):
                yield _MOUNTS
        unit = f" ({item.unit})" if item.unit else ""
        if item.key in known:
            yield f"    {item.key}: {_text(known[item.key])}"
        elif item.key in calibrated:
            yield f"    # {item.key}: {_text(calibrated[item.key])}  # from the calibration file{unit}"
        elif is_needed:
            yield f"    # {item.key}: {_example(item)}  # NEEDED: {item.help}{unit}"
        else:
            yield f"    # {item.key}: {_text(item.default)}  # {item.help}{unit}"


def _text(value: Any) -> str:
    return printable(json.dumps(plain(value), ensure_ascii=False))


def _example(item: Declaration) -> str:
    """Never a valid value, so that one that was not filled in is refused."""
    if item.key.endswith("xyzw"):
        return "[X, Y, Z, W]"
    if item.kind is str:
        return "NAME"
    return "[X, Y, Z]" if "list" in item.allowed else "FILE" if "path" in item.allowed else "NUMBER"
