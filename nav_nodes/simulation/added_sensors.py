"""Simulates the sensors that a site file adds to a scenario's own, with their errors drawn from its sigmas."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from nav_nodes import parameters
from nav_nodes.aids.doppler import Doppler
from nav_nodes.aids.star_tracker import StarTracker
from nav_nodes.aids.sun_sensor import SunSensor
from nav_nodes.errors import InputError
from nav_nodes.formats.bags import composing
from nav_nodes.formats.site import site_values
from nav_nodes.geometry.camera import Lens
from nav_nodes.geometry.pose import Pose, rotation_matrix
from nav_nodes.missions.vehicle import ALTIMETER, CAMERA, IMU, PAIR, AddedSensors
from nav_nodes.simulation.recorder import Recorder, Stream, reading_times
from nav_nodes.simulation.sensors import imu_samples, noisy_range, turned
from nav_nodes.world.shading import Sun

_STEP = 1e-3  # s, for a velocity
_FARTHEST_RANGE = 30_000.0  # m
Record = Callable[[float, int], None]


@dataclass(frozen=True)
class Flight:
    """What a scenario can tell of its vehicle and its world. It leaves out what it cannot."""

    duration: float
    pose_at: Callable[[float], Pose]
    defaults: Mapping[str, Any]
    """Site keys for its world, such as the Sun, which some sensors need."""
    inertial: Callable[[np.ndarray, Pose, float], np.ndarray] | None = None
    """The exact rates and forces at those times, for an IMU with that mount under that gravity."""
    distance: Callable[[Pose], float] | None = None
    """To the ground along a beam's +x."""
    camera: tuple[Lens, Callable[[np.random.Generator, Pose, Pose], np.ndarray]] | None = None
    """A lens, and what it sees from a vehicle's pose and a mount."""


class SensorRig:
    def __init__(self, path: str, mission: str, own: Mapping[str, Any], flight: Flight, seed: int) -> None:
        """`own` are the keys that the scenario writes for the site. With no `path`, it adds nothing."""
        self._flight, self._rng = flight, np.random.default_rng([seed, 4])
        self.site_values: dict[str, Any] = {}
        self._added = AddedSensors({})
        if not path:
            return
        described, given = site_values(Path(path), {"mission": mission})
        self._added = AddedSensors(described.added)
        given = {key: value for key, value in given.items() if key not in ("mission", "format_version")}
        for key in given:
            if key in own or (key.startswith("sensors.") and key.split(".")[1] not in self._added.kinds):
                raise InputError(f"{path}: the scenario gives {key} itself; leave it out, or set it in the scenario")
        sections = {"sensors", *self._added.sections}
        needed = {key: value for key, value in flight.defaults.items() if key.split(".")[0] in sections}
        self.site_values = {
            key: str(value) if isinstance(value, Path) else value for key, value in (needed | given).items()
        }
        values = {key: value for key, value in {**self.site_values, **own}.items() if key.split(".")[0] in sections}
        try:
            self._site: Any = parameters.build(parameters.only_sections(described.parameters, sections), values)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None

    def streams(self, recorder: Recorder) -> list[Stream]:
        """Raises InputError for a sensor that this flight cannot carry."""
        if self._added.kinds and recorder.pilot(self._flight.pose_at(0.0), np.zeros(3)):
            raise InputError("a vehicle with added sensors follows its script, and cannot be commanded")
        streams = []
        for name, kind in self._added.kinds.items():
            source = getattr(self._site.sensors, name)
            if not (source.rate and source.base_from_sensor):
                raise InputError(f"to be simulated, sensors.{name} needs its rate and its orientation_xyzw")
            times, rng = reading_times(self._flight.duration, source.rate), self._rng.spawn(1)[0]
            mount = source.base_from_sensor @ turned(rng, Pose.identity(), getattr(source, "mount_sigma_deg", 0.0))
            simulator = _SIMULATORS.get(kind)
            record = simulator and simulator(_Sensor(name, mount, times, self._site, self._flight, rng, recorder))
            if not record:
                raise InputError(f"this scenario cannot simulate sensors.{name}, of kind {source.kind}")
            streams.append((times, record))
        return streams


@dataclass(frozen=True)
class _Sensor:
    name: str
    mount: Pose
    """The true one."""
    times: np.ndarray
    site: Any
    flight: Flight
    rng: np.random.Generator
    recorder: Recorder

    def pose_at(self, second: float) -> Pose:
        return self.flight.pose_at(second) @ self.mount

    def send(self, topic: str, stamp: int, message: Any) -> None:
        self.recorder.send(f"/{self.name}/{topic}", stamp, message)


def _camera(sensor: _Sensor) -> Record | None:
    if not sensor.flight.camera or sensor.name in PAIR:
        return None
    lens, capture = sensor.flight.camera
    zoom = 1 + getattr(sensor.site.sensors, sensor.name).focal_sigma_fraction * sensor.rng.normal()
    stated = replace(lens, pinhole=lens.pinhole.zoomed(zoom))

    def record(second: float, stamp: int) -> None:
        pose = sensor.flight.pose_at(second)
        sensor.recorder.truth(stamp, pose)
        sensor.recorder.camera(stamp, sensor.name, stated, capture(sensor.rng, pose, sensor.mount))

    return record


def _altimeter(sensor: _Sensor) -> Record | None:
    if not (distance_along := sensor.flight.distance):
        return None
    errors = sensor.site.altimeter
    scale = 1 + errors.scale_sigma_fraction * sensor.rng.normal()

    def record(second: float, stamp: int) -> None:
        distance = scale * noisy_range(sensor.rng, distance_along(sensor.pose_at(second)), errors)
        sensor.send("range", stamp, composing.ranging(stamp, sensor.name, distance, 0.0, _FARTHEST_RANGE))

    return record


def _imu(sensor: _Sensor) -> Record | None:
    if not sensor.flight.inertial:
        return None
    site, sigmas = sensor.site, sensor.site.imu.bias_sigmas
    exact = sensor.flight.inertial(sensor.times, sensor.mount, site.body.surface_gravity)
    errors = replace(site.imu, gyroscope_bias_sigma=sigmas[0], accelerometer_bias_sigma=sigmas[3])
    samples = iter(imu_samples(sensor.rng, exact, 1 / site.sensors.imu.rate, errors))
    return lambda _, stamp: sensor.recorder.imu(stamp, *next(samples).reshape(2, 3))


def _sun_sensor(sensor: _Sensor) -> Record:
    stated, errors = sensor.site.sun, sensor.site.sun_sensor
    wrong = rotation_matrix(np.radians(errors.sun_sigma_deg) * sensor.rng.normal(size=3))
    sun = wrong @ Sun(stated.azimuth_deg, stated.elevation_deg).direction

    def record(second: float, stamp: int) -> None:
        direction = sun @ turned(sensor.rng, sensor.pose_at(second), errors.sigma_deg).rotation
        sensor.send(SunSensor.topic, stamp, composing.direction(stamp, sensor.name, direction))

    return record


def _doppler(sensor: _Sensor) -> Record:
    errors = sensor.site.doppler
    scale = 1 + errors.scale_sigma_fraction * sensor.rng.normal()

    def record(second: float, stamp: int) -> None:
        before, now, after = (sensor.pose_at(second + step) for step in (-_STEP, 0, _STEP))
        velocity = scale * (after.position - before.position) / (2 * _STEP) @ now.rotation
        velocity += errors.sigma * sensor.rng.normal(size=3)
        sensor.send(Doppler.topic, stamp, composing.velocity(stamp, sensor.name, velocity))

    return record


def _star_tracker(sensor: _Sensor) -> Record:
    def record(second: float, stamp: int) -> None:
        pose = turned(sensor.rng, sensor.pose_at(second), sensor.site.star_tracker.sigma_deg)
        sensor.send(StarTracker.topic, stamp, composing.attitude(stamp, sensor.name, pose.xyzw))

    return record


_SIMULATORS: dict[str, Callable[[_Sensor], Record | None]] = {
    CAMERA: _camera,
    ALTIMETER: _altimeter,
    IMU: _imu,
    SunSensor.kind: _sun_sensor,
    Doppler.kind: _doppler,
    StarTracker.kind: _star_tracker,
}
