"""The table that describes a mission. It drives the ROS graph and direct replay alike."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import filterfalse
from typing import Any

import numpy as np

from nav_nodes.aids.aid import Aid
from nav_nodes.errors import InputError
from nav_nodes.geometry.moving_frames import Frames
from nav_nodes.integrity.examiner import Check
from nav_nodes.integrity.innovations import Watch
from nav_nodes.motion.unknown_forces import UnknownForces
from nav_nodes.navigation.calibration import ErrorPriors, with_priors
from nav_nodes.navigation.state import NavigationState
from nav_nodes.parameters import build, declarations, only_sections, plain_values
from nav_nodes.sensors.measurements import RawReading
from nav_nodes.stage import EndOfInput, Stage
from nav_nodes.world.body import LEVEL_GROUND, Body

SENSED = tuple(RawReading.__subclasses__())


@dataclass(frozen=True)
class Topic:
    name: str
    kind: type
    """The type of the values on it. Each kind but `AidReading` has one form as a ROS message."""
    help: str
    optional: bool = False
    aid: type[Aid] | None = None
    """For an `AidReading`, what gives its message type and reads it."""
    is_partner: bool = False
    """Whether it is a stereo rig's second camera, which triggers no estimates and needs no mount of its own."""
    camera: str = ""
    """The camera that it serves, where a stage has several outputs of its kind."""

    def __hash__(self) -> int:
        return hash(self.name)  # every message looks its topic up several times

    @cached_property
    def sensor(self) -> str:
        """For an input, the name of its section under `sensors`."""
        return self.name.removeprefix("stereo/").partition("/")[0]


END_OF_INPUT = Topic("nav/end_of_input", EndOfInput, "sent by a replay after its last message", optional=True)


@dataclass(frozen=True)
class Navigation:
    """What restarts and the integrity monitor need to know about an estimator.

    Each function takes the mission's parameters.
    """

    body: Callable[[Any], Body] = lambda _: LEVEL_GROUND
    forces: Callable[[Any], UnknownForces] | None = None
    """The force model, for a vehicle that coasts along an orbit."""
    keeps_upright: bool = True
    """Whether the vehicle stays near upright, as it does over the ground but not round a small body."""
    widest_look_deg: float = 70.0
    """A camera that points further than this from straight down sees too little ground."""
    error_priors: Callable[[Any], ErrorPriors] = lambda _: {}
    """The priors of the sensor-error blocks that the estimator keeps in its state."""
    adapted: Callable[[NavigationState, Any], NavigationState] = lambda state, _: state
    """A stored state, less the errors of sensors that are now left out."""
    random_walks: Callable[[Any], Mapping[str, np.ndarray]] = lambda _: {}
    """The random-walk densities of those blocks, per root second."""
    watches: tuple[Watch, ...] = ()
    """The sensors whose innovations the estimator reports to the integrity monitor."""
    checks: tuple[Check, ...] = ()
    """The cross-checks of its sensors at the start. Only the first finding is reported, so root causes come first."""


@dataclass(frozen=True)
class StageEntry:
    name: str
    build: Callable[..., Stage]
    """Makes the stage from the mission's parameters, the frame tree and, for an estimator, its prior state."""
    inputs: Mapping[Topic, str | tuple[str, str]]
    """The name of the stage's handler for each topic, and its first argument if it serves several sensors."""
    outputs: tuple[Topic, ...]
    """A value's type picks its topic, together with its camera if it is a `ForCamera`."""
    sections: tuple[str, ...]
    """The top-level parameter keys that the stage reads."""
    is_chosen: Callable[[Any], bool] = lambda _: True
    """Whether the mission's parameters select this stage, where it is optional or has alternatives."""
    navigation: Navigation | None = None
    """Set only for the estimator."""
    keeps_up: tuple[Topic, ...] = ()
    """Image inputs that the stage only buffers, so that they are never dropped under load."""
    beside_estimator: bool = False
    """Whether a replay's pipeline leaves it in the estimator's process. It must if it reads the estimator's output."""
    is_threaded: bool = False
    """Whether it is the slowest stage by its long OpenCV calls, so that a replay's pipeline gives them every core."""

    def start(self, parameters: Any, frames: Frames, prior: NavigationState | None = None) -> Stage:
        """With no `prior`, an estimator starts from the site's."""
        if not self.navigation:
            return self.build(parameters, frames)
        return self.build(parameters, frames, self.prior(parameters, prior))

    def prior(self, parameters: Any, state: NavigationState | None = None) -> NavigationState:
        """The estimator's starting state: `state` or the site's, plus priors for the sensor errors that it lacks."""
        assert self.navigation
        state = state or parameters.initial.state_in(parameters.frames.map)
        return with_priors(self.navigation.adapted(state, parameters), self.navigation.error_priors(parameters))

    def handler(self, stage: Stage, topic: Topic) -> Any:
        """The stage's method for that topic, or None if the stage leaves the topic to the runtime."""
        name = self.inputs[topic]
        return getattr(stage, name, None) if isinstance(name, str) else partial(getattr(stage, name[0]), name[1])


@dataclass(frozen=True)
class Mission:
    name: str
    parameters: type
    stages: tuple[StageEntry, ...]
    scored_axes: int = 3
    """How many of x, y and z the mission sets out to estimate."""
    georeference: Callable[[Any], Any] = lambda _: None
    """Gives the map's georeference from the parameters, or None if the map has no coordinate system."""
    implied: Callable[[Mapping[str, Any]], dict[str, Any]] = lambda _: {}
    """Takes the keys that a site file sets, and gives the defaults that follow from them."""
    needs_one_of: tuple[tuple[str, ...], ...] = ()
    """Groups of keys. A site file must set one from each group, and a starter file asks for the first."""
    optional_stages: tuple[str, ...] = ()
    """The names of stages that run only if the site file enables their sensor."""
    left_out: tuple[StageEntry, ...] = ()
    """The table's stages that do not run. Nothing publishes their outputs, though other stages may listen for them."""
    added: Mapping[str, str] = field(default_factory=dict)
    """The kinds, by name, of the sensors that the site has added to the mission's own."""

    @property
    def basic(self) -> "Mission":
        """The mission without its optional stages, for when there is no site file."""
        return self._keeping(lambda entry: entry.name not in self.optional_stages)

    def chosen_by(self, parameters: Any) -> "Mission":
        return self._keeping(lambda entry: entry.is_chosen(parameters))

    def _keeping(self, is_kept: Callable[[StageEntry], bool]) -> "Mission":
        left_out = (*self.left_out, *filterfalse(is_kept, self.stages))
        return replace(self, stages=tuple(filter(is_kept, self.stages)), left_out=left_out)

    def stage_named(self, name: str) -> StageEntry:
        for entry in self.stages:
            if entry.name == name:
                return entry
        raise InputError(f"{self.name} has no node {name!r}; it has {', '.join(entry.name for entry in self.stages)}")

    def schema_for(self, entry: StageEntry) -> type:
        """The parameters that one node takes. Every node needs to know the frames, the start and the mounts."""
        return only_sections(self.parameters, {"frames", "initial", "live", "sensors", *entry.sections})

    def sources(self, topic: Topic) -> list[Topic]:
        """The sensor topics that this one is computed from, not counting calibrations and transforms."""
        makers = [entry for entry in self.stages if topic in entry.outputs]
        if not makers:
            return [topic]
        feeds = [each for each in makers[0].inputs if each.kind in SENSED or each in self.outputs]
        return [] if makers[0].navigation else [source for feed in feeds for source in self.sources(feed)]

    @property
    def outputs(self) -> list[Topic]:
        return list(dict.fromkeys(topic for entry in self.stages for topic in entry.outputs))

    @property
    def inputs(self) -> list[Topic]:
        """The topics that must come from the vehicle."""
        heard = dict.fromkeys(topic for entry in self.stages for topic in entry.inputs)
        internal = {topic for entry in (*self.stages, *self.left_out) for topic in entry.outputs}
        return [topic for topic in heard if topic not in (*internal, END_OF_INPUT)]


@dataclass(frozen=True)
class Site:
    mission: Mission
    parameters: Any

    @property
    def values(self) -> dict[str, Any]:
        """Every effective parameter, under dotted keys and with absolute paths."""
        return plain_values(self.parameters)

    def changed(self, values: Mapping[str, Any]) -> "Site":
        return Site(self.mission, build(self.mission.parameters, self.values | dict(values)))

    def values_for(self, entry: StageEntry) -> dict[str, Any]:
        values = self.values
        return {item.key: values[item.key] for item in declarations(self.mission.schema_for(entry))}
