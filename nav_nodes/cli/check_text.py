"""What `check` found, for a terminal."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from nav_nodes.files.text import printable

_DIRECTIONS = (("forward", "back"), ("left", "right"), ("up", "down"))
_YEAR = 365.25 * 86400


def check_text(report: Mapping[str, Any]) -> str:
    return "\n".join(map(printable, _lines(report)))


def _lines(report: Mapping[str, Any]) -> Iterator[str]:
    yield f"Topics of {report['bag']} (offset is the record time less the header stamp, which is the one used)"
    yield ""
    heads = ("topic", "type", "messages", "rate", "gaps", "offset", "frame", "content")
    yield from _columns([heads, *map(_topic_row, report["topics"])])
    yield from ("", "Static frames" if report["frames"] else "There are no static frames.")
    children = {link["child"] for link in report["frames"]}
    for root in sorted({link["parent"] for link in report["frames"]} - children):
        yield from (f"  {root}", *_branch(report["frames"], root, 2))
    yield from ("", "Cameras, on the vehicle") if report["cameras"] else ()
    for camera in report["cameras"]:
        looks, top = _direction(camera["looks"]), _direction(camera["image_top"])
        yield f"  {camera['topic']} looks {looks}, with the image's top {top}"
    yield from ("", "Missions")
    for name, verdict in report["missions"].items():
        inputs = ", ".join(topic for topic in verdict["inputs"].values() if not topic.endswith("camera_info"))
        yield f"  {name}: no" if verdict["missing"] else f"  {name}: yes, from {inputs}"
        yield from (f"    - {text}" for text in verdict["missing"])
    if stamp := report["first_stamp"]:
        yield from ("", f"The first sensor stamp is {stamp}. For `ros2 bag play`, state it as initial.stamp.")
    if frames := report["frames_examined"]:
        yield from ("", f"The sensors were compared with one another over the first {frames} frames.")
    stoppers = f"What would stop a run of {report['mission'] or 'this site'}"
    for title, key in (("Warnings", "warnings"), (stoppers, "problems")):
        if report[key]:
            yield from ("", title, *(f"  - {line.strip()}" for text in report[key] for line in text.split("\n  ")))
    if written := report.get("site_written"):
        yield from ("", f"Wrote {written['file']} for the {written['mission']} mission. Fill in its NEEDED lines.")
    elif report["mission"] and not report["problems"]:
        yield from ("", f"Nothing that was checked would stop a run of {report['mission']}.")


def _topic_row(facts: Mapping[str, Any]) -> list[str]:
    gaps = [f"{facts['gaps']}, up to {facts['longest_gap_s']:.3g} s"] if facts.get("gaps") else []
    gaps += [f"{facts['out_of_order']} out of order"] if facts.get("out_of_order") else []
    offset = facts.get("clock_offset_s")
    return [
        facts["topic"],
        facts["type"].replace("/msg/", "/"),
        str(facts["messages"]),
        f"{facts['rate_hz']:g} Hz" if "rate_hz" in facts else "",
        "; ".join(gaps) or ("none" if "gaps" in facts else ""),
        "" if offset is None else f"{offset / _YEAR:+.1f} years" if abs(offset) > _YEAR else f"{offset:+.3f} s",
        facts.get("frame", ""),
        facts.get("content", ""),
    ]


def _columns(rows: Sequence[Sequence[str]]) -> Iterator[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ("  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def _branch(links: Sequence[Mapping[str, Any]], parent: str, depth: int) -> Iterator[str]:
    for link in (link for link in links if link["parent"] == parent and depth < 50):
        yield f"{'  ' * depth}{link['child']}  at {link['position']}, xyzw {link['orientation_xyzw']}"
        yield from _branch(links, link["child"], depth + 1)


def _direction(vector: Sequence[float]) -> str:
    names = [_DIRECTIONS[axis][vector[axis] < 0] for axis in np.argsort(-np.abs(vector))]
    angle = np.degrees(np.arctan2(np.hypot(*sorted(np.abs(vector))[:2]), np.abs(vector).max()))
    return names[0] + f" ({angle:.0f} degrees {names[1]})" * bool(angle >= 2)
