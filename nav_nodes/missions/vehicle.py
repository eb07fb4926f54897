"""The sensors that a site file adds to a mission's own, and the table that follows from them."""

import copy
import dataclasses
import keyword
import pkgutil
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from nav_nodes.aids.aid import Aid
from nav_nodes.aids.doppler import Doppler
from nav_nodes.aids.star_tracker import StarTracker
from nav_nodes.aids.sun_sensor import SunSensor
from nav_nodes.errors import InputError
from nav_nodes.missions import common
from nav_nodes.missions.sources import (
    AddedCameraSource,
    AidSource,
    DirectionalAidSource,
    PartnerSource,
    RightPartnerSource,
    mount_priors,
)
from nav_nodes.missions.table import StageEntry, Topic
from nav_nodes.navigation.calibration import ErrorPrior
from nav_nodes.parameters import with_defaults
from nav_nodes.sensors.measurements import AidReading

CAMERA = "camera"
AIDS: dict[str, type[Aid]] = {aid.kind: aid for aid in (StarTracker, SunSensor, Doppler)}
"""By their kinds, each of which is also the standard name of such a sensor."""
PAIR = "left", "right"
"""The standard names of a stereo pair."""
_BESIDE = f"{CAMERA}+"  # the kind of a stereo partner is this, and then the name of the first camera
_NAME = re.compile(r"[a-z][a-z0-9]*(_[a-z0-9]+)*", re.ASCII)
_TAKEN = ("nav", "terrain", "stereo", "image", "feature", "initialpose", "unused")  # by topics and nodes


def added_sensors(schema: type, values: Mapping[str, Any]) -> dict[str, str]:
    """The kinds, by name, of the sensors that those site keys describe and that the mission's schema lacks.

    A standard name needs no kind, and a key of a kind's own section is enough to add the standard sensor.
    """
    sections = {field.name: field.type for field in dataclasses.fields(schema)}
    own = {field.name for field in dataclasses.fields(sections["sensors"])}  # type: ignore[arg-type]
    keys = [key.split(".") for key in values]
    names = {words[1] for words in keys if words[0] == "sensors" and len(words) > 2} - own
    if names & set(PAIR) and not values.get("sensors.right.partner"):
        names |= set(PAIR)
    kinds = {name: _kind_of(name, values) for name in names}
    described = {words[0] for words in keys} & AIDS.keys() - sections.keys() - set(map(str, kinds.values()))
    kinds = {kind: kind for kind in sorted(described)} | kinds
    return {name: str(kind) for name, kind in sorted(kinds.items()) if kind is not None}


def _kind_of(name: str, values: Mapping[str, Any]) -> object:
    kind = values.get(f"sensors.{name}.kind", name if name in AIDS else CAMERA if name in PAIR else None)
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
        return {
            name: _aid_named(name, kind)
            for name, kind in self.kinds.items()
            if kind != CAMERA and not kind.startswith(_BESIDE)
        }

    @property
    def stages(self) -> list[StageEntry]:
        """Those that come before the estimator."""
        stages = []
        for name, camera in self.cameras.items():
            stages += [camera.enhancement(f"{name}_enhancement"), self.tracking(camera, f"{name}_tracking")]
        trackers = (name for name, aid in self.aids.items() if aid is StarTracker)
        return [*stages, *(common.star_tracker_interface(True, name) for name in trackers)]

    @property
    def aid_inputs(self) -> dict[Topic, tuple[str, str]]:
        """The estimator's."""
        inputs = {}
        for name, aid in self.aids.items():
            if aid is StarTracker:
                inputs[common.checked_attitudes(name)] = "on_attitude", name
            else:
                about = (aid.__doc__ or f"the readings of {name}").partition("\n")[0]
                inputs[Topic(f"{name}/{aid.topic}", AidReading, about, optional=True, aid=aid)] = "on_reading", name
        return inputs

    @property
    def sections(self) -> list[str]:
        return [section for aid in self.aids.values() for section in (aid.kind, *aid.sections)]

    def schema(self, own: Any) -> type:
        """A mission's parameters, with these sensors and a section for each kind of aid."""
        if not self.kinds:
            return own
        fields: dict[str, Any] = {field.name: field for field in dataclasses.fields(own)}
        sources = [(name, *self._source(name)) for name in self.kinds]
        sensors = dataclasses.make_dataclass(
            "Sensors", sources, bases=(fields["sensors"].type,), frozen=True, kw_only=True
        )
        sections = {aid.kind: aid.Config for aid in self.aids.values()}
        if clashes := sections.keys() & fields.keys():
            raise InputError(f"an aid's kind cannot be {min(clashes)!r}, which is a section of the site file already")
        added: list[Any] = [("sensors", sensors, copy.copy(fields["sensors"])), *sections.items()]
        return dataclasses.make_dataclass(own.__name__, added, bases=(own,), frozen=True, kw_only=True)

    def _source(self, name: str) -> tuple[type, Any]:
        """The type of its section under `sensors`, and that section's field."""
        kind = self.kinds[name]
        if kind == CAMERA:
            return AddedCameraSource, with_defaults(kind=kind)
        if kind.startswith(_BESIDE):
            source = RightPartnerSource if name == PAIR[1] else PartnerSource
            return source, with_defaults(partner=kind.removeprefix(_BESIDE))
        return DirectionalAidSource if self.aids[name].is_directional else AidSource, with_defaults(kind=kind)


def _camera_topics(name: str, is_partner: bool = False) -> common.CameraTopics:
    return common.CameraTopics(f"stereo/{name}" if name in PAIR else name, optional=True, is_partner=is_partner)


def error_priors(name: str, aid: Aid, source: Any) -> list[ErrorPrior]:
    """Of one sensor: its mount's, if it is directional, and then the aid's own."""
    priors = [dataclasses.replace(prior, name=f"{name}_{prior.name}") for prior in aid.errors]
    if not aid.is_directional:
        return priors
    return [*mount_priors(name, source.mount_sigma_deg), *priors]


def _aid_named(name: str, kind: str) -> type[Aid]:
    if kind in AIDS:
        return AIDS[kind]
    if ":" not in kind:
        raise InputError(
            f"sensors.{name}.kind is {kind!r}, but a further sensor must be one of {CAMERA}, {', '.join(AIDS)}, "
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
