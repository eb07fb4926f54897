"""The sensors that a site file adds to a mission's own, and the stages and parameters that follow from them."""

import copy
import dataclasses
import keyword
import pkgutil
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from nav_nodes.aids.aid import Aid
from nav_nodes.aids.doppler import Doppler
from nav_nodes.aids.star_tracker import StarTracker
from nav_nodes.aids.sun_sensor import SunSensor
from nav_nodes.errors import InputError
from nav_nodes.missions import common
from nav_nodes.missions.sources import (
    OFF,
    CalibratedSource,
    CameraSource,
    DirectionalSource,
    PartnerSource,
    RightPartnerSource,
    Source,
)
from nav_nodes.missions.table import StageEntry, Topic
from nav_nodes.motion.odometry_track import OdometryConfig
from nav_nodes.parameters import with_defaults
from nav_nodes.sensors.altimeter import AltimeterDriver
from nav_nodes.sensors.imu import ImuDriver
from nav_nodes.world.body import SurfaceConfig
from nav_nodes.world.maps import OptionalSun

CAMERA, ALTIMETER, ODOMETRY, IMU = "camera", "altimeter", "odometry", "imu"
AIDS: dict[str, type[Aid]] = {aid.kind: aid for aid in (StarTracker, SunSensor, Doppler)}
STANDARD_KINDS = {**{kind: kind for kind in (*AIDS, ALTIMETER, IMU)}, "odom": ODOMETRY}
"""By the standard name of each sensor that a mission may lack."""
PAIR = "left", "right"
"""The standard names of a stereo pair."""
_SECTIONS: dict[str, dict[str, type]] = {
    ALTIMETER: {"altimeter": AltimeterDriver},
    ODOMETRY: {"odometry": OdometryConfig},
    IMU: {"imu": ImuDriver, "body": SurfaceConfig},
    SunSensor.kind: {"sun": OptionalSun},
}
"""The sections of the site file that each kind needs, besides an aid's own."""
_BUILT_IN = CAMERA, ALTIMETER, ODOMETRY, IMU
_BESIDE = f"{CAMERA}+"  # the kind of a stereo partner is this, and then the name of the first camera
_NAME = re.compile(r"[a-z][a-z0-9]*(_[a-z0-9]+)*", re.ASCII)
_TAKEN = ("nav", "terrain", "stereo", "image", "feature", "initialpose", "unused")  # by topics and nodes


def added_sensors(schema: type, values: Mapping[str, Any]) -> dict[str, str]:
    """The kinds, by name, of the sensors that those site keys describe and that the mission's schema lacks.

    A standard name needs no kind, and a key of a section that only one kind needs adds the standard sensor.
    """
    sections = {field.name: field.type for field in dataclasses.fields(schema)}
    own = {field.name for field in dataclasses.fields(sections["sensors"])}  # type: ignore[arg-type]
    keys = [key.split(".") for key in values]
    names = {words[1] for words in keys if words[0] == "sensors" and len(words) > 2} - own
    for name in own:
        if values.get(f"sensors.{name}.kind", "") not in ("", kind := STANDARD_KINDS.get(name, CAMERA)):
            raise InputError(f"sensors.{name}.kind must be {kind}; give a sensor of another kind another name")
    if names & set(PAIR) and not values.get("sensors.right.partner"):
        names |= set(PAIR)
    kinds = {name: _kind_of(name, values) for name in names}
    described = {words[0] for words in keys} - sections.keys() - set(map(str, kinds.values()))
    listed = {section for kind in kinds.values() for section in _SECTIONS.get(str(kind), ())}
    implied = {kind for kind, needed in _SECTIONS.items() if needed.keys() & (described - listed)}
    kinds = {name: kind for name, kind in STANDARD_KINDS.items() if kind in described | implied} | kinds
    return {name: str(kind) for name, kind in sorted(kinds.items()) if kind is not None}


def has_imu(p: Any) -> bool:
    return hasattr(p.sensors, IMU) and p.sensors.imu.topic != OFF


def _kind_of(name: str, values: Mapping[str, Any]) -> object:
    kind = values.get(f"sensors.{name}.kind") or (CAMERA if name in PAIR else STANDARD_KINDS.get(name))
    partner = values.get(f"sensors.{name}.partner") or (PAIR[0] if name == PAIR[1] else "")
    return f"{_BESIDE}{partner}" if partner and kind in (CAMERA, None) else kind


@dataclass(frozen=True)
class AddedSensors:
    kinds: Mapping[str, str]
    """By name."""

    def __post_init__(self) -> None:
        for name in self.kinds:
            if not _NAME.fullmatch(name) or keyword.iskeyword(name) or name in _TAKEN:
                raise InputError(f"sensors.{name} cannot have that name; choose another, in lower case")
            if self.kinds[name] == IMU and name != IMU:
                raise InputError(f"sensors.{name} is an imu, but a vehicle has only one, as sensors.imu")

    def of_kind(self, kind: str) -> tuple[str, ...]:
        return tuple(name for name, its in self.kinds.items() if its == kind)

    def refuse(self, mission: str, *kinds: str) -> None:
        """Raises InputError for a sensor of a kind that the mission cannot use."""
        for name, kind in self.kinds.items():
            if (kind := kind.partition("+")[0]) in kinds:
                raise InputError(f"the {mission} mission takes no further {kind}; leave out {name}")

    @cached_property
    def cameras(self) -> dict[str, common.CameraTopics]:
        """Those that have tracks of their own."""
        return {name: _camera_topics(name) for name, kind in self.kinds.items() if kind == CAMERA}

    @cached_property
    def partners(self) -> dict[str, str]:
        """The second camera of each stereo pair, by the first."""
        pairs = [(kind.removeprefix(_BESIDE), name) for name, kind in self.kinds.items() if kind.startswith(_BESIDE)]
        if len(dict(pairs)) < len(pairs):
            raise InputError("two cameras name the same partner; a camera can be in only one stereo pair")
        return dict(pairs)

    def tracking(self, camera: common.CameraTopics, name: str, section: str = "tracking") -> StageEntry:
        """The tracking stage of any of the vehicle's cameras, with its partner if it has one."""
        partner = self.partners.get(camera.raw.sensor)
        return camera.tracking(name, section, _camera_topics(partner, is_partner=True) if partner else None)

    def tracks(self, camera: common.CameraTopics) -> Topic:
        return camera.stereo_tracks if camera.raw.sensor in self.partners else camera.tracks

    @property
    def partner_stages(self) -> list[StageEntry]:
        """They come before every camera's tracking."""
        return [_camera_topics(name, True).enhancement(f"{name}_enhancement") for name in self.partners.values()]

    @cached_property
    def aids(self) -> dict[str, type[Aid]]:
        others = {name: kind for name, kind in self.kinds.items() if not kind.startswith(_BESIDE)}
        return {name: _aid_named(name, kind) for name, kind in others.items() if kind not in _BUILT_IN}

    @property
    def stages(self) -> list[StageEntry]:
        """Those that come before the estimator."""
        stages = []
        for name, camera in self.cameras.items():
            stages += [camera.enhancement(f"{name}_enhancement"), self.tracking(camera, f"{name}_tracking")]
        stages += [common.star_tracker_interface(True, name) for name in self.of_kind(StarTracker.kind)]
        stages += [common.altimeter_interface(True, name) for name in self.of_kind(ALTIMETER)]
        return stages + [replace(common.imu_interface(), is_chosen=has_imu) for _ in self.of_kind(IMU)]

    @property
    def sections(self) -> dict[str, type]:
        """Those that these sensors need."""
        sections = {name: section for kind in self.kinds.values() for name, section in _SECTIONS.get(kind, {}).items()}
        return sections | {aid.kind: aid.Config for aid in self.aids.values()}

    def schema(self, own: Any) -> type:
        """A mission's parameters, with these sensors and the sections that they need."""
        if not self.kinds:
            return own
        fields: dict[str, Any] = {field.name: field for field in dataclasses.fields(own)}
        sources = [(name, *self._source(name)) for name in self.kinds]
        sensors = dataclasses.make_dataclass(
            "Sensors", sources, bases=(fields["sensors"].type,), frozen=True, kw_only=True
        )
        if clashes := {aid.kind for aid in self.aids.values() if aid not in AIDS.values()} & {*fields, *_BUILT_IN}:
            raise InputError(f"an aid's kind cannot be {min(clashes)!r}, which is a section of the site file already")
        added: list[Any] = [("sensors", sensors, copy.copy(fields["sensors"]))]
        added += [(name, section) for name, section in self.sections.items() if name not in fields]
        return dataclasses.make_dataclass(own.__name__, added, bases=(own,), frozen=True, kw_only=True)

    def _source(self, name: str) -> tuple[type, Any]:
        """The type of its section under `sensors`, and that section's field."""
        kind = self.kinds[name]
        if kind == CAMERA:
            return CameraSource, with_defaults(kind=kind)
        if kind.startswith(_BESIDE):
            source = RightPartnerSource if name == PAIR[1] else PartnerSource
            return source, with_defaults(kind=CAMERA, partner=kind.removeprefix(_BESIDE))
        if kind == IMU:
            return CalibratedSource, with_defaults(kind=kind)
        is_directional = name in self.aids and self.aids[name].is_directional
        return DirectionalSource if is_directional else Source, with_defaults(kind=kind)


def _camera_topics(name: str, is_partner: bool = False) -> common.CameraTopics:
    return common.CameraTopics(f"stereo/{name}" if name in PAIR else name, optional=True, is_partner=is_partner)


def _aid_named(name: str, kind: str) -> type[Aid]:
    if kind in AIDS:
        return AIDS[kind]
    if ":" not in kind:
        raise InputError(
            f"sensors.{name}.kind is {kind!r}, but a further sensor must be one of {', '.join([*_BUILT_IN, *AIDS])}, "
            "or an aid of your own as MODULE:CLASS"
        )
    try:
        aid = pkgutil.resolve_name(kind)
    except (ImportError, AttributeError, ValueError) as error:
        raise InputError(
            f"sensors.{name}.kind: {error}; install that module, or add its folder to PYTHONPATH"
        ) from None
    if not (isinstance(aid, type) and issubclass(aid, Aid)):
        raise InputError(f"sensors.{name}.kind is {kind!r}, which is not a subclass of api.Aid")
    return aid
