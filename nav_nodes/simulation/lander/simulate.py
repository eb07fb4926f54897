"""Flies a descent and records it."""

import heapq
import itertools
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from nav_nodes.geometry.pose import Pose, rotation_matrix
from nav_nodes.simulation.lander import europa
from nav_nodes.simulation.lander.cameras import ThermalCamera, VisibleCamera
from nav_nodes.simulation.lander.scenario import Scenario
from nav_nodes.simulation.lander.trajectory import Descent
from nav_nodes.simulation.prior import initial_values, section_values
from nav_nodes.simulation.recorder import Recorder, stamp_at
from nav_nodes.simulation.sensors import imu_samples, measured_range
from nav_nodes.world.grid import HeightGrid

_DOWN = np.array([[0, -1, 0], [-1, 0, 0], [0, 0, -1.0]])
MOUNTS = {
    "camera_optical": Pose(rotation_matrix([0.02, -0.04, 0.01]) @ _DOWN, np.array([0.45, 0.25, -0.35])),
    "thermal_optical": Pose(rotation_matrix([-0.03, 0.02, 1.55]) @ _DOWN, np.array([0.45, -0.25, -0.35])),
    "imu": Pose(rotation_matrix([0.4, 2.9, 0]), np.array([-0.1, 0.05, 0.15])),
    "altimeter": Pose(rotation_matrix([0, np.pi / 2, 0]), np.array([0.2, 0, -0.35])),
}
_THERMAL_LAG = 0.37  # of a frame period
_FARTHEST_RANGE = 2000.0

Camera = VisibleCamera | ThermalCamera
Stream = tuple[np.ndarray, Callable[[float, int], None]]
"""The seconds at which a sensor reads, and what records one reading, given its second and its stamp."""


def simulate(scenario: Scenario, seed: int, recorder: Recorder, progress: Callable[[int, int], None]) -> None:
    ground_rng, flight_rng, imu_rng, range_rng, prior_rng, *image_rngs = np.random.default_rng(seed).spawn(7)
    descent, sensors = Descent(scenario.flight, int(flight_rng.integers(2**32))), scenario.sensors
    ground = ground_under(ground_rng, descent, scenario.flight.duration)
    albedo = europa.albedo(ground_rng, ground.heights.shape)

    def times(rate: float, lag: float = 0.0) -> np.ndarray:
        return np.round((np.arange(int(scenario.flight.duration * rate)) + lag) / max(rate, 1e-9), 6)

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
    if sensors.cameras != "thermal":
        visible = VisibleCamera(ground, albedo, scenario.sun, sensors.visible_noise, scenario.shadow)
        take = partial(frame, "camera", visible, sensors.visible_time_offset, image_rngs[0])
        streams.append((times(sensors.frame_rate), take))
    if sensors.cameras != "visible":
        thermal = ThermalCamera(ground, albedo, scenario.sun, sensors.thermal_noise)
        take = partial(frame, "thermal", thermal, sensors.thermal_time_offset, image_rngs[1])
        streams.append((times(sensors.frame_rate, _THERMAL_LAG), take))
    total, done = sum(len(seconds) for seconds, _ in streams[2:]), itertools.count(1)
    with recorder.opened():
        recorder.site("lander", site_values(prior_rng, scenario, descent), MOUNTS)
        events = (zip(seconds.tolist(), itertools.repeat(record)) for seconds, record in streams)
        for second, record in heapq.merge(*events, key=lambda event: event[0]):
            record(second, stamp_at(second))


def ground_under(rng: np.random.Generator, descent: Descent, duration: float) -> HeightGrid:
    positions = np.array([pose.position for pose in descent.poses(np.linspace(0, duration, 400))])
    margins = positions[:, 2:] + 15
    return europa.terrain(rng, (positions[:, :2] - margins).min(axis=0), (positions[:, :2] + margins).max(axis=0))


def site_values(rng: np.random.Generator, scenario: Scenario, descent: Descent) -> dict[str, Any]:
    prior = scenario.prior
    values = initial_values(rng, descent.poses(np.zeros(1))[0], prior.position_sigma, prior.orientation_sigma_deg)
    if prior.with_velocity:
        values["initial.velocity"] = (descent.velocity(0) + prior.velocity_sigma * rng.normal(size=3)).tolist()
        values["initial.velocity_sigma"] = prior.velocity_sigma
    values["body.gravity"] = scenario.flight.gravity
    values |= section_values(scenario, "imu", "altimeter")
    return {key: value for key, value in values.items() if prior.with_bias_sigmas or not key.endswith("_bias_sigma")}
