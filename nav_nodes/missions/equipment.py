"""All the sensors of a vehicle that runs the filter, and what follows from them for its estimating stage."""

import dataclasses
import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from nav_nodes.aids.aid import Aid
from nav_nodes.aids.range.model import scale_block
from nav_nodes.aids.readings import error_block
from nav_nodes.aids.star_tracker import StarTracker
from nav_nodes.errors import InputError
from nav_nodes.estimators.filter_stage import Vehicle
from nav_nodes.filter.motion_model import UnseenMotion
from nav_nodes.filter.state import TIME_OFFSETS
from nav_nodes.geometry.moving_frames import Frames
from nav_nodes.integrity.innovations import Watch
from nav_nodes.missions import common
from nav_nodes.missions.sources import OFF, mount_priors
from nav_nodes.missions.table import END_OF_INPUT, Topic
from nav_nodes.missions.vehicle import ALTIMETER, ODOMETRY, AddedSensors
from nav_nodes.motion.inertial import IMU_BIASES
from nav_nodes.motion.steps import Wheels, wheel_priors
from nav_nodes.navigation.calibration import CAMERA_SIZE, CAMERAS, ErrorPrior, ErrorPriors
from nav_nodes.navigation.state import NavigationState
from nav_nodes.sensors.measurements import AidReading, OdometryPose
from nav_nodes.world.body import Body

_UNSEEN_TURN_DEG = 2.0  # deg/s; used if recovery.turn_rate_sigma_deg is left empty


@dataclass(frozen=True)
class Equipment:
    """A mission's own sensors, with the added ones."""

    added: AddedSensors
    own_cameras: Mapping[str, tuple[common.CameraTopics, str]] = field(default_factory=dict)
    """Those with tracks, and what reasons call each."""
    own: Mapping[str, str] = field(default_factory=dict)
    """The kinds of the others, by name."""

    def __post_init__(self) -> None:
        for first, second in self.added.partners.items():
            if first not in self.cameras:
                raise InputError(f"sensors.{second}.partner is {first!r}, but must be one of {', '.join(self.cameras)}")

    @property
    def cameras(self) -> dict[str, tuple[common.CameraTopics, str]]:
        added = self.added.cameras.items()
        return {
            **self.own_cameras,
            **{name: (each, f"the {name.removesuffix('_camera')} camera") for name, each in added},
        }

    def fitted_cameras(self, p: Any) -> dict[str, str]:
        return {sensor: name for sensor, (topics, name) in self.cameras.items() if topics.is_fitted(p)}

    def without_absent_cameras(self, state: NavigationState, p: Any) -> NavigationState:
        """For a state that has the errors of every camera, including those whose topics are off."""
        is_fitted = np.isin(list(self.cameras), list(self.fitted_cameras(p)))
        for name, width in ((CAMERAS, CAMERA_SIZE), (TIME_OFFSETS, 1)):
            if name in state.mean and len(state.mean[name]) == width * len(is_fitted):
                state = state.thinned(name, is_fitted.repeat(width))
        return state

    @property
    def _others(self) -> AddedSensors:
        return AddedSensors({**self.own, **self.added.kinds})

    @property
    def inputs(self) -> dict[Topic, str | tuple[str, str]]:
        """The estimator's."""
        others = self._others
        readings = {name: common.ground_ranges(name) for name in others.of_kind(ALTIMETER)}
        readings |= {name: Topic(name, OdometryPose, common.ODOMETRY.help, True) for name in others.of_kind(ODOMETRY)}
        for name, aid in others.aids.items():
            about = (aid.__doc__ or f"the readings of {name}").partition("\n")[0]
            own = Topic(f"{name}/{aid.topic}", AidReading, about, optional=True, aid=aid)
            readings[name] = common.checked_attitudes(name) if aid is StarTracker else own
        return {
            **common.MOUNTS,
            common.INITIAL_POSE: "on_seed",
            **{topic: ("on_reading", name) for name, topic in readings.items()},
            **{self.added.tracks(topics): ("on_frame", name) for name, (topics, _) in self.cameras.items()},
            END_OF_INPUT: "on_end",
        }

    @property
    def sections(self) -> tuple[str, ...]:
        """Those that the estimator reads for these sensors."""
        borrowed = (name for aid in self._others.aids.values() for name in aid.sections)
        return tuple(dict.fromkeys([*common.ESTIMATOR_SECTIONS, *self._others.sections, *borrowed]))

    @property
    def watches(self) -> tuple[Watch, ...]:
        """Of all but the cameras' own tracks, and the mission's own aids."""
        beams = self._others.of_kind(ALTIMETER)
        return (
            *(Watch(name, f"the {name} disagrees with the other sensors", False, 5, 9.0) for name in beams),
            *(Watch(name, f"the {name} disagrees with the other sensors") for name in self.added.aids),
            *(
                Watch(name, f"stereo with the {name} camera disagrees with the other sensors")
                for name in self.added.partners.values()
            ),
        )

    def error_priors(self, p: Any, body: Body) -> ErrorPriors:
        priors: dict[str, Any] = {}
        if cameras := self.fitted_cameras(p):
            priors[CAMERAS] = [prior for name in cameras for prior in getattr(p.sensors, name).error_priors(name)]
        for name in self._others.of_kind(ALTIMETER):
            priors[scale_block(name)] = common.altimeter_priors(p.altimeter, name)
        for name in self._others.of_kind(ODOMETRY):
            priors |= wheel_priors(name, p.odometry)
        for name in self.added.partners.values():
            priors[error_block(name)] = getattr(p.sensors, name).error_priors(name)
        for name, aid in self._aids(p, body).items():
            if own := _aid_priors(name, aid, getattr(p.sensors, name)):
                priors[error_block(name)] = own
        return priors

    def vehicle(self, p: Any, frames: Frames, prior: NavigationState, body: Body, gravity: float) -> Vehicle:
        """`gravity` is the unseen acceleration, where the site states none."""
        acceleration, turn_deg = p.recovery.acceleration_sigma, p.recovery.turn_rate_sigma_deg
        unseen = UnseenMotion(
            gravity if acceleration is None else acceleration,
            math.radians(_UNSEEN_TURN_DEG if turn_deg is None else turn_deg),
        )
        if self.cameras and not self.fitted_cameras(p):
            raise InputError(f"every camera's topic is {OFF}, but the mission needs one")
        return Vehicle(
            prior,
            unseen,
            frames,
            p.frames.base_frame,
            self.fitted_cameras(p),
            self.added.partners,
            self._others.of_kind(ALTIMETER),
            tuple(Wheels(name, p.odometry) for name in self._others.of_kind(ODOMETRY)),
            self._aids(p, body),
        )

    def _aids(self, p: Any, body: Body) -> dict[str, Aid]:
        return {name: aid(p, body) for name, aid in self._others.aids.items()}


def imu_priors(p: Any) -> ErrorPriors:
    biases = zip(itertools.product(("gyroscope", "accelerometer"), "xyz"), p.imu.bias_sigmas, strict=True)
    return {
        IMU_BIASES: [
            ErrorPrior(f"{part}_bias_{axis}", sigma, f"imu.{part}_bias_sigma") for (part, axis), sigma in biases
        ]
    }


def _aid_priors(name: str, aid: Aid, source: Any) -> list[ErrorPrior]:
    """Its mount's, where its section has a sigma for that, and then the aid's own."""
    priors = [dataclasses.replace(prior, name=f"{name}_{prior.name}") for prior in aid.errors]
    return [*mount_priors(name, source.mount_sigma_deg), *priors] if hasattr(source, "mount_sigma_deg") else priors
