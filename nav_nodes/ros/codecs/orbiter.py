"""The orbiter mission's own messages."""

from dataclasses import asdict, fields
from typing import Any

import numpy as np
from planetary_nav import msg

from nav_nodes.estimators.orbiter.slam import OrbitReport
from nav_nodes.formats.bags.messages import stamp_of
from nav_nodes.geometry.orbits import Elements
from nav_nodes.ros.codecs.base import Codec, World
from nav_nodes.ros.fields import finite_array, header, sequence
from nav_nodes.stage import NANOSECONDS
from nav_nodes.world.atlas import DESCRIPTOR_SIZE, SHARED_ERRORS, Atlas


def _write_elements(report: OrbitReport, world: World) -> Any:
    return msg.OrbitalElements(header=header(report.stamp, world.frames.map), **asdict(report.elements))


def _read_elements(message: Any) -> OrbitReport:
    return OrbitReport(stamp_of(message), Elements(*(getattr(message, field.name) for field in fields(Elements))))


def _write_atlas(atlas: Atlas, _: World) -> Any:
    arrays = {name: sequence(getattr(atlas, name)) for name in ("points", "covariances", "loadings")}
    return msg.LandmarkAtlas(
        epoch=header(atlas.epoch, "").stamp, descriptors=sequence(atlas.descriptors, "B"), **arrays
    )


def _read_atlas(message: Any) -> Atlas:
    count = len(message.points) // 3
    return Atlas(
        message.epoch.sec * NANOSECONDS + message.epoch.nanosec,
        finite_array(message.points, count, 3),
        finite_array(message.covariances, count, 3, 3),
        finite_array(message.loadings, count, 3, SHARED_ERRORS),
        finite_array(message.descriptors, count, DESCRIPTOR_SIZE).astype(np.uint8),
    )


CODECS: dict[type, Codec] = {
    OrbitReport: Codec(msg.OrbitalElements, _write_elements, _read_elements),
    Atlas: Codec(msg.LandmarkAtlas, _write_atlas, _read_atlas),
}
