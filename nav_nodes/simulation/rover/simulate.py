"""Drives a scenario and records it."""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from nav_nodes.errors import InputError
from nav_nodes.geometry.pose import Pose, rotation_matrix
from nav_nodes.simulation.added_sensors import Flight, SensorRig
from nav_nodes.simulation.flights import SmoothPath
from nav_nodes.simulation.prior import initial_values, section_values, sun_values
from nav_nodes.simulation.recorder import Recorder, record_streams
from nav_nodes.simulation.relief import fractal
from nav_nodes.simulation.rover.ground import Bowl, LunarGround, landmark_bowl
from nav_nodes.simulation.rover.mast import Mast, heading_of, resting_pose
from nav_nodes.simulation.rover.render import REACH
from nav_nodes.simulation.rover.route import Route, plan_route
from nav_nodes.simulation.rover.scenario import Scenario, SlipScenario
from nav_nodes.simulation.sensors import drifting_odometry, turned
from nav_nodes.world.dem import Dem
from nav_nodes.world.grid import HeightGrid

_SITE = np.array([-12_400.0, 8_300.0])
_GRAVITY = 1.62  # m/s^2
_STOP_PERIOD = 60.0  # s
_BASE_CELL = 4.0  # m


def simulate(scenario: Scenario, seed: int, recorder: Recorder, progress: Callable[[int, int], None]) -> None:
    route_rng, ground_rng, image_rng, odometry_rng, attitude_rng, prior_rng = np.random.default_rng(seed).spawn(6)
    route, landmarks, ground = _world(scenario, route_rng, ground_rng)
    poses = [resting_pose(ground, stop, heading) for stop, heading in zip(route.stops, route.headings, strict=True)]
    mast = Mast(ground_rng, scenario.camera, scenario.lamp, scenario.sun)
    periods = np.full(len(poses) - 1, _STOP_PERIOD)
    if step := scenario.route.step:
        periods = np.maximum(np.linalg.norm(np.diff(route.stops, axis=0), axis=1), step) / scenario.route.speed
    times = np.append(0, np.cumsum(periods)).tolist()

    with recorder.opened("craters.csv", "outlines.csv") as folder:
        site = initial_values(prior_rng, poses[0], scenario.prior.position_sigma, scenario.prior.orientation_sigma_deg)
        site |= _write_catalogue(folder, scenario, landmarks, prior_rng)
        site |= section_values(scenario, "odometry", "star_tracker")
        path = SmoothPath(np.array(times), poses)
        flight = Flight(times[-1], path.pose_at, {"body.gravity": _GRAVITY, **sun_values(scenario.sun)}, path.inertial)
        rig = SensorRig(scenario.site, "rover", site, flight, seed)
        streams = rig.streams(recorder)
        recorder.site("rover", site | rig.site_values, mast.mounts)
        driven, measured = itertools.tee(_driven(recorder, ground, poses, times))
        reckoned = drifting_odometry(odometry_rng, _slipping(measured, scenario.slip), scenario.odometry)
        stops = enumerate(zip(driven, reckoned, strict=True), 1)

        def stop(_: float, stamp: int) -> None:
            number, (pose, odometry) = next(stops)
            recorder.truth(stamp, pose)
            recorder.odometry(stamp, odometry)
            star_tracker = pose @ mast.mounts["star_tracker"]
            recorder.attitude(stamp, turned(attitude_rng, star_tracker, scenario.star_tracker.sigma_deg))
            left, right = mast.capture(image_rng, ground, pose)
            recorder.camera(stamp, "stereo/left", mast.lens, left)
            recorder.camera(stamp, "stereo/right", mast.lens, right, scenario.camera.baseline)
            progress(number, len(poses))

        record_streams([*streams, (np.array(times), stop)])


def _world(
    scenario: Scenario, route_rng: np.random.Generator, rng: np.random.Generator
) -> tuple[Route, list[Bowl], LunarGround]:
    terrain, catalogue, count = scenario.terrain, scenario.catalogue, scenario.route.landmarks
    if max(catalogue.absent, catalogue.decoy) > count or terrain.least_diameter > terrain.greatest_diameter:
        raise InputError(
            "catalogue.absent and .decoy must not exceed route.landmarks, nor terrain.least_diameter the greatest"
        )
    radii = route_rng.uniform(terrain.least_diameter, terrain.greatest_diameter, count) / 2
    route = plan_route(route_rng, scenario.route, radii)
    source = Dem(Path(terrain.dem), "terrain.dem") if terrain.dem else None
    middle = (route.stops.min(axis=0) + route.stops.max(axis=0)) / 2
    shift = (np.mean(source.bounds, axis=0) if source else _SITE) - middle
    route = replace(route, stops=route.stops + shift, centres=route.centres + shift)
    landmarks = [
        landmark_bowl(rng, centre, radius, terrain.irregularity)
        for centre, radius in zip(route.centres, radii, strict=True)
    ]
    bowls = [bowl for number, bowl in enumerate(landmarks, 1) if number != catalogue.absent]
    if catalogue.decoy:
        real, radius = landmarks[catalogue.decoy - 1], catalogue.decoy_scale * radii[catalogue.decoy - 1]
        centre = real.centre + (real.radius + radius + 1) * route.sides[catalogue.decoy - 1]
        bowls.append(landmark_bowl(rng, centre, radius, terrain.irregularity))
    base = rolling_ground(rng, source, route.stops.min(axis=0) - REACH - 10, route.stops.max(axis=0) + REACH + 10)
    return route, landmarks, LunarGround(rng, base, bowls, terrain.crater_density, terrain.rock_density)


def rolling_ground(rng: np.random.Generator, source: Dem | None, low: np.ndarray, high: np.ndarray) -> HeightGrid:
    if (high - low).max() > 4000 * (source.cell if source else _BASE_CELL):
        raise InputError("the route spans more ground than the simulator holds; lower route.landmarks or route.spacing")
    if source:
        base = source.window(low, high)
        if np.isnan(base.heights).any():
            raise InputError(
                "the route leaves terrain.dem or crosses a hole in it; lower route.landmarks or route.spacing"
            )
        return base
    columns, rows = np.ceil((high - low) / _BASE_CELL).astype(int).tolist()
    heights = fractal(rng, (rows, columns), 2.5, 60)
    return HeightGrid(heights * 0.025 * _BASE_CELL / np.std(np.gradient(heights, axis=0)), low, _BASE_CELL * np.eye(2))


def _driven(recorder: Recorder, ground: LunarGround, script: list[Pose], times: list[float]) -> Iterator[Pose]:
    """The scripted poses, or those of a pilot. A pilot sets x, y and heading, and the ground sets the rest."""
    level = Pose(rotation_matrix([0, 0, heading_of(script[0])]), script[0].position)
    if (pilot := recorder.pilot(level, np.zeros(3))) is None:
        return iter(script)
    steered = map(pilot.pose, times)
    return (resting_pose(ground, pose.position[:2], heading_of(pose)) for pose in steered)


def _slipping(truth: Iterator[Pose], slip: SlipScenario) -> Iterator[Pose]:
    """The poses that the wheels report: where the rover would be if they had not slipped."""
    before = gripped = next(truth)
    driven = 0.0
    yield gripped
    for after in truth:
        step, before = before.inverse() @ after, after
        length = float(np.linalg.norm(step.position))
        loose = max(min(driven + length, slip.start + slip.length) - max(driven, slip.start), 0) / (length or 1)
        gripped = gripped @ Pose(step.rotation, step.position * (1 + loose * slip.ratio / (1 - slip.ratio)))
        driven += length
        yield gripped


def _write_catalogue(
    folder: Path, scenario: Scenario, landmarks: list[Bowl], rng: np.random.Generator
) -> dict[str, Any]:
    circles, outlines, bearings = ["id,x,y,diameter"], ["id,x,y"], np.linspace(-np.pi, np.pi, 36, endpoint=False)
    for number, bowl in enumerate(landmarks, 1):
        x, y = bowl.centre + scenario.catalogue.sigma * rng.normal(size=2)
        circles.append(f"L{number},{x:.2f},{y:.2f},{2 * bowl.radius:.2f}")
        for bearing, radius in zip(bearings, bowl.rim_radius(bearings), strict=True):
            outlines.append(f"L{number},{x + radius * np.cos(bearing):.2f},{y + radius * np.sin(bearing):.2f}")
    files = {"craters": circles} | ({"outlines": outlines} if scenario.catalogue.outlines else {})
    for name, lines in files.items():
        (folder / f"{name}.csv").write_text("\n".join(lines) + "\n")
    return {f"map.{name}": f"{name}.csv" for name in files} | {"map.sigma": scenario.catalogue.sigma}
