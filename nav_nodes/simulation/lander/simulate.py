"""Flies a descent and records it."""

import itertools
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from nav_nodes.geometry.pose import Pose
from nav_nodes.missions.sources import OFF
from nav_nodes.simulation.added_sensors import Flight, SensorRig
from nav_nodes.simulation.lander import europa
from nav_nodes.simulation.lander.approach import simulate as approach
from nav_nodes.simulation.lander.cameras import ThermalCamera, VisibleCamera
from nav_nodes.simulation.lander.scenario import Scenario
from nav_nodes.simulation.lander.trajectory import Descent
from nav_nodes.simulation.lander.vehicle import MOUNTS, start_values
from nav_nodes.simulation.prior import sun_values
from nav_nodes.simulation.recorder import Recorder, Stream, reading_times, record_streams
from nav_nodes.simulation.sensors import distance_to, imu_samples, measured_range
from nav_nodes.world.grid import HeightGrid

_THERMAL_LAG = 0.37  # of a frame period
_FARTHEST_RANGE = 2000.0

Camera = VisibleCamera | ThermalCamera


def simulate(scenario: Scenario, seed: int, recorder: Recorder, progress: Callable[[int, int], None]) -> None:
    if scenario.approach.body != "none":
        approach.simulate(scenario, seed, recorder, progress)
        return
    ground_rng, flight_rng, imu_rng, range_rng, prior_rng, *image_rngs = np.random.default_rng(seed).spawn(7)
    descent, sensors = Descent(scenario.flight, int(flight_rng.integers(2**32))), scenario.sensors
    ground = ground_under(ground_rng, descent, scenario.flight.duration)
    albedo = europa.albedo(ground_rng, ground.heights.shape)

    times = partial(reading_times, scenario.flight.duration)
    pilot = recorder.pilot(descent.poses(np.zeros(1))[0], descent.velocity(0))
    imu_times = times(sensors.imu_rate)
    scripted = descent.inertial(imu_times, MOUNTS["imu"]) * (pilot is None)
    samples = iter(imu_samples(imu_rng, scripted, 1 / sensors.imu_rate, scenario.imu))

    def pose_at(second: float, ahead: float = 0.0) -> Pose:
        return pilot.pose(second, ahead) if pilot else descent.poses(np.array([second + ahead]))[0]

    def sample(second: float, stamp: int) -> None:
        row = next(samples) + (pilot.inertial(second, MOUNTS["imu"], scenario.flight.gravity) if pilot else 0)
        recorder.imu(stamp, row[:3], row[3:])

    def ranging(second: float, stamp: int) -> None:
        distance = measured_range(range_rng, ground, pose_at(second) @ MOUNTS["altimeter"], scenario.altimeter)
        recorder.range(stamp, distance, _FARTHEST_RANGE)

    def frame(name: str, camera: Camera, offset: float, rng: np.random.Generator, second: float, stamp: int) -> None:
        recorder.truth(stamp, pose_at(second))
        image = camera.capture(rng, pose_at(second, offset), MOUNTS[f"{name}_optical"])
        recorder.camera(stamp, name, camera.lens, image)
        progress(next(done), total)

    streams: list[Stream] = [(imu_times, sample), (times(sensors.altimeter_rate), ranging)]
    visible = VisibleCamera(ground, albedo, scenario.sun, sensors.visible_noise, scenario.shadow)
    if sensors.cameras != "thermal":
        take = partial(frame, "camera", visible, sensors.visible_time_offset, image_rngs[0])
        streams.append((times(sensors.frame_rate), take))
    if sensors.cameras != "visible":
        thermal = ThermalCamera(ground, albedo, scenario.sun, sensors.thermal_noise)
        take = partial(frame, "thermal", thermal, sensors.thermal_time_offset, image_rngs[1])
        streams.append((times(sensors.frame_rate, _THERMAL_LAG), take))
    total, done = sum(len(seconds) for seconds, _ in streams[2:]), itertools.count(1)
    values = site_values(prior_rng, scenario, descent)
    flight = Flight(
        scenario.flight.duration,
        pose_at,
        sun_values(scenario.sun),
        distance=partial(distance_to, ground),
        camera=(visible.lens, visible.capture),
    )
    rig = SensorRig(scenario.site, "lander", values, flight, seed)
    streams += rig.streams(recorder)
    with recorder.opened():
        recorder.site("lander", values | rig.site_values, MOUNTS)
        record_streams(streams)


def ground_under(rng: np.random.Generator, descent: Descent, duration: float) -> HeightGrid:
    positions = np.array([pose.position for pose in descent.poses(np.linspace(0, duration, 400))])
    margins = positions[:, 2:] + 15
    return europa.terrain(rng, (positions[:, :2] - margins).min(axis=0), (positions[:, :2] + margins).max(axis=0))


def site_values(rng: np.random.Generator, scenario: Scenario, descent: Descent) -> dict[str, Any]:
    values = start_values(rng, scenario, descent.poses(np.zeros(1))[0], descent.velocity(0))
    values["body.gravity"] = scenario.flight.gravity
    if absent := {"visible": "thermal", "thermal": "camera"}.get(scenario.sensors.cameras):
        values[f"sensors.{absent}.topic"] = OFF
    return values
