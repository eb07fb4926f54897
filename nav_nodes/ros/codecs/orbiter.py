"""The orbiter mission's own messages."""

from dataclasses import asdict, fields
from typing import Any

from planetary_nav import msg

from nav_nodes.estimators.orbiter.slam import OrbitReport
from nav_nodes.formats.bags.messages import stamp_of
from nav_nodes.geometry.orbits import Elements
from nav_nodes.ros.codecs.base import Codec, World, mirrored
from nav_nodes.ros.fields import header, read_rows
from nav_nodes.stage import NANOSECONDS
from nav_nodes.world.atlas import DESCRIPTOR_SIZE, SHARED_ERRORS, Atlas


def _write_elements(report: OrbitReport, world: World) -> Any:
    return msg.OrbitalElements(header=header(report.stamp, world.frames.map), **asdict(report.elements))


def _read_elements(message: Any) -> OrbitReport:
    return OrbitReport(stamp_of(message), Elements(*(getattr(message, field.name) for field in fields(Elements))))


def _write_atlas(atlas: Atlas, world: World) -> Any:
    return mirrored(msg.LandmarkAtlas, atlas, world, epoch=header(atlas.epoch, "").stamp)


def _read_atlas(message: Any) -> Atlas:
    rows = read_rows(
        message, points=(3,), covariances=(3, 3), loadings=(3, SHARED_ERRORS), descriptors=(DESCRIPTOR_SIZE,)
    )
    return Atlas(message.epoch.sec * NANOSECONDS + message.epoch.nanosec, *rows)


CODECS: dict[type, Codec] = {
    OrbitReport: Codec(msg.OrbitalElements, _write_elements, _read_elements),
    Atlas: Codec(msg.LandmarkAtlas, _write_atlas, _read_atlas),
}
