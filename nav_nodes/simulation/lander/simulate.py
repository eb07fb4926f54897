"""Flies a descent and records it."""

import heapq
from collections.abc import Callable, Iterator
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from nav_nodes.geometry.pose import Pose, rotation_matrix
from nav_nodes.maps.grid import HeightGrid
from nav_nodes.parameters import flatten
from nav_nodes.simulation.lander import europa
from nav_nodes.simulation.lander.cameras import ThermalCamera, VisibleCamera
from nav_nodes.simulation.lander.scenario import Scenario
from nav_nodes.simulation.lander.trajectory import Descent
from nav_nodes.simulation.prior import initial_values
from nav_nodes.simulation.recorder import FIRST_STAMP, Recorder
from nav_nodes.simulation.sensors import imu_samples, measured_range
from nav_nodes.stage import NANOSECONDS

_DOWN = np.array([[0, -1, 0], [-1, 0, 0], [0, 0, -1.0]])
MOUNTS = {
    "camera_optical": Pose(rotation_matrix([0.02, -0.04, 0.01]) @ _DOWN, np.array([0.45, 0.25, -0.35])),
    "thermal_optical": Pose(rotation_matrix([-0.03, 0.02, 1.55]) @ _DOWN, np.array([0.45, -0.25, -0.35])),
    "imu": Pose(rotation_matrix([0.4, 2.9, 0]), np.array([-0.1, 0.05, 0.15])),
    "altimeter": Pose(rotation_matrix([0, np.pi / 2, 0]), np.array([0.2, 0, -0.35])),
}
_THERMAL_LAG = 0.37  # of a frame period
_FARTHEST_RANGE = 2000.0

Event = tuple[float, Callable[[int], None]]
"""When something is recorded, and what records it, given its stamp."""


def simulate(scenario: Scenario, folder: Path, seed: int, progress: Callable[[int, int], None]) -> None:
    ground_rng, flight_rng, imu_rng, range_rng, prior_rng, *image_rngs = np.random.default_rng(seed).spawn(7)
    descent, sensors = Descent(scenario.flight, int(flight_rng.integers(2**32))), scenario.sensors
    ground = ground_under(ground_rng, descent, scenario.flight.duration)
    albedo = europa.albedo(ground_rng, ground.heights.shape)

    def times(rate: float, lag: float = 0.0) -> np.ndarray:
        return np.round((np.arange(int(scenario.flight.duration * rate)) + lag) / max(rate, 1e-9), 6)

    def samples() -> Iterator[Event]:
        seconds = times(sensors.imu_rate)
        for second, row in zip(
            seconds,
            imu_samples(imu_rng, descent.inertial(seconds, MOUNTS["imu"]), 1 / sensors.imu_rate, scenario.imu),
            strict=True,
        ):
            yield second, partial(recorder.imu, frame="imu", rate=row[:3], force=row[3:])

    def ranges() -> Iterator[Event]:
        for second in times(sensors.altimeter_rate):
            distance = measured_range(
                range_rng, ground, descent.poses(np.array([second]), MOUNTS["altimeter"])[0], scenario.altimeter
            )
            yield second, partial(recorder.range, frame="altimeter", distance=distance, farthest=_FARTHEST_RANGE)

    def frames(
        name: str, camera: VisibleCamera | ThermalCamera, lag: float, offset: float, rng: np.random.Generator
    ) -> Iterator[Event]:
        for second in times(sensors.frame_rate, lag):
            base, exposed = descent.poses(np.array([second, second + offset]))
            image = camera.shoot(rng, exposed @ MOUNTS[f"{name}_optical"])
            yield second, partial(recorder.camera, name=name, frame=f"{name}_optical", lens=camera.lens, image=image)
            yield second, partial(recorder.truth, map_from_base=base)
            progress(next(done), total)

    streams = [samples(), ranges()]
    if sensors.cameras != "thermal":
        streams.append(
            frames(
                "camera",
                VisibleCamera(ground, albedo, scenario.sun, sensors.visible_noise),
                0,
                sensors.visible_time_offset,
                image_rngs[0],
            )
        )
    if sensors.cameras != "visible":
        streams.append(
            frames(
                "thermal",
                ThermalCamera(ground, albedo, scenario.sun, sensors.thermal_noise),
                _THERMAL_LAG,
                sensors.thermal_time_offset,
                image_rngs[1],
            )
        )
    total = (len(streams) - 2) * len(times(sensors.frame_rate))
    done = iter(range(1, total + 1))
    with Recorder(folder) as recorder:
        recorder.mounts(FIRST_STAMP, MOUNTS)
        for second, record in heapq.merge(*streams, key=lambda event: event[0]):
            record(FIRST_STAMP + round(second * NANOSECONDS))
        recorder.site("lander", site_values(prior_rng, scenario, descent))


def ground_under(rng: np.random.Generator, descent: Descent, duration: float) -> HeightGrid:
    positions = np.array([pose.position for pose in descent.poses(np.linspace(0, duration, 400))])
    margins = positions[:, 2:] + 15
    return europa.terrain(rng, (positions[:, :2] - margins).min(axis=0), (positions[:, :2] + margins).max(axis=0))


def site_values(rng: np.random.Generator, scenario: Scenario, descent: Descent) -> dict[str, Any]:
    prior = scenario.prior
    values = initial_values(rng, descent.poses(np.zeros(1))[0], prior.position_sigma, prior.orientation_sigma_deg)
    values["initial.velocity"] = (descent.velocity(0) + prior.velocity_sigma * rng.normal(size=3)).tolist()
    values |= {"initial.velocity_sigma": prior.velocity_sigma, "body.gravity": scenario.flight.gravity}
    return values | flatten({"imu": asdict(scenario.imu), "altimeter": asdict(scenario.altimeter)})
