"""Flies a scenario and records it."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
from scipy.ndimage import gaussian_filter1d

from nav_nodes.errors import InputError
from nav_nodes.geometry.camera import Lens, Pinhole
from nav_nodes.geometry.pose import Pose, rotation_matrix
from nav_nodes.simulation.aerial.scenario import Scenario
from nav_nodes.simulation.aerial.world import SITE, World, procedural_world, world_from_dem
from nav_nodes.simulation.flights import SmoothPath, fly, ground_track, sway
from nav_nodes.simulation.prior import initial_values, section_values
from nav_nodes.simulation.recorder import Recorder, reading_times, record_streams
from nav_nodes.simulation.render import GroundRenderer, pixel_rays
from nav_nodes.simulation.sensors import LOOKING_DOWN, exposed, imu_samples, measured_range
from nav_nodes.simulation.shadow import helicopter_shape, hidden_sunlight
from nav_nodes.world.dem import Dem
from nav_nodes.world.shading import Sun

MOUNTS = {
    "camera_optical": Pose(rotation_matrix([0.01, -0.02, 0]) @ LOOKING_DOWN, np.array([0.12, 0, -0.08])),
    "altimeter": Pose(rotation_matrix([0, np.pi / 2, 0]), np.array([-0.05, 0.04, -0.08])),
}
_IMU_MOUNT = Pose(rotation_matrix([0.1, 0, 1.2]), np.array([0.03, -0.02, 0.01]))
_GRAVITY = 3.711  # m/s^2
_EXPOSURE = 115  # the mean grey level
_ROTOR_RATE = 265.7  # rad/s
_MARGIN = 1.1  # altitudes of ground round the track


def simulate(scenario: Scenario, seed: int, recorder: Recorder, progress: Callable[[int, int], None]) -> None:
    # Separate streams, so that changing one part of a scenario leaves the others as they were.
    terrain_rng, flight_rng, image_rng, range_rng, prior_rng, imu_rng = np.random.default_rng(seed).spawn(6)
    seconds = np.arange(scenario.frames) / scenario.camera.rate
    world, poses, altitude = _world_and_flight(scenario, seconds, terrain_rng, flight_rng)
    size, sun, prior = scenario.camera.size, scenario.sun, scenario.prior
    lens = Lens(Pinhole(size, size, size, size, 0.503 * size, 0.496 * size), "plumb_bob", (-0.06, 0.015, 0, 0, 0))
    render = _renderer(scenario, world, lens, terrain_rng)
    pilot, script = recorder.pilot(poses[0], np.zeros(3)), enumerate(poses, 1)
    imu_times, samples = reading_times(seconds[-1], scenario.imu_rate), iter(np.zeros((0, 6)))
    if len(imu_times):
        exact = SmoothPath(seconds, poses).inertial(imu_times, _IMU_MOUNT, _GRAVITY) * (pilot is None)
        samples = iter(imu_samples(imu_rng, exact, 1 / scenario.imu_rate, scenario.imu))

    def sample(second: float, stamp: int) -> None:
        row = next(samples) + (pilot.inertial(second, _IMU_MOUNT, _GRAVITY) if pilot else 0)
        recorder.imu(stamp, row[:3], row[3:])

    def frame(second: float, stamp: int) -> None:
        number, pose = next(script)
        recorder.truth(stamp, pose := pilot.pose(second) if pilot else pose)
        if scenario.with_altimeter:
            distance = measured_range(range_rng, world.ground, pose @ MOUNTS["altimeter"], scenario.altimeter)
            recorder.range(stamp, distance, 10 * altitude)
        recorder.camera(stamp, "camera", lens, exposed(image_rng, render(pose, second), scenario.camera.noise))
        progress(number, len(poses))

    with recorder.opened("dem.tif") as folder:
        world.write_dem(folder / "dem.tif")
        position_sigma = prior.position_sigma_cells * world.dem.cell
        site = initial_values(prior_rng, poses[0], position_sigma, prior.orientation_sigma_deg)
        site["map.dem"] = "dem.tif"
        site["sun.azimuth_deg"] = (sun.azimuth_deg + sun.azimuth_error_deg) % 360
        site["sun.elevation_deg"] = min(max(sun.elevation_deg + sun.elevation_error_deg, 0.1), 90.0)
        if scenario.imu_rate:
            site |= {"body.gravity": _GRAVITY, **section_values(scenario, "imu")}
        mounts = MOUNTS | ({"imu": _IMU_MOUNT} if scenario.imu_rate else {})
        recorder.site("aerial", site | section_values(scenario, "altimeter"), mounts)
        record_streams([(imu_times, sample), (seconds, frame)])


def _renderer(
    scenario: Scenario, world: World, lens: Lens, rng: np.random.Generator
) -> Callable[[Pose, float], np.ndarray]:
    """A function of the vehicle's pose and the time, which gives the image without its noise."""
    sun, shadow = Sun(scenario.sun.azimuth_deg, scenario.sun.elevation_deg), scenario.shadow
    brightness = _EXPOSURE * scenario.sun.intensity * world.brightness(rng, sun, scenario.terrain.albedo_contrast)
    layers = np.dstack([brightness, world.direct_share(sun)]) if shadow.span else brightness
    renderer = GroundRenderer(world.ground, layers, pixel_rays(lens))

    def render(pose: Pose, second: float) -> np.ndarray:
        camera = pose @ MOUNTS["camera_optical"]
        if not shadow.span:
            return renderer.render(camera)
        seen, points = renderer.render_with_points(camera)
        shape = helicopter_shape(shadow.span, _ROTOR_RATE * second)
        hidden = hidden_sunlight(points + (camera.position - pose.position), shape, pose, sun, shadow.sun_diameter_deg)
        return seen[..., 0] * (1 - hidden * seen[..., 1].clip(0, 1))

    return render


def _world_and_flight(
    scenario: Scenario, seconds: np.ndarray, terrain_rng: np.random.Generator, flight_rng: np.random.Generator
) -> tuple[World, list[Pose], float]:
    source = Dem(Path(scenario.terrain.dem), "terrain.dem") if scenario.terrain.dem else None
    room = np.ptp(source.bounds, axis=0) if source else np.full(2, np.inf)
    cell, flight = source.cell if source else scenario.terrain.cell, scenario.flight
    altitude = flight.altitude or min(150 * cell, room.min() / 4)
    room = room - 2 * _MARGIN * altitude
    size, speed = min(2.6 * altitude, 0.98 * room.min() - 0.6 * altitude), flight.speed or altitude / 30
    for _ in range(1 if flight.speed else 50):
        track, headings = ground_track(flight.pattern, speed * seconds, max(size, cell), 0.6 * altitude)
        if size > 0 and (np.ptp(track, axis=0) < room).all():
            break
        speed *= 0.9
    else:
        raise InputError("the flight does not fit on terrain.dem; lower flight.altitude, flight.speed or frames")
    track += (np.mean(source.bounds, axis=0) if source else SITE) - (track.min(axis=0) + track.max(axis=0)) / 2
    low, high = track.min(axis=0) - _MARGIN * altitude, track.max(axis=0) + _MARGIN * altitude
    if source:
        world = world_from_dem(terrain_rng, low, high, source)
    else:
        world = procedural_world(terrain_rng, low, high, scenario.terrain)
    frames_per_altitude = min(altitude / speed * scenario.camera.rate, len(track))
    ground = gaussian_filter1d(world.ground.height_at(track), 0.5 * frames_per_altitude, mode="nearest")
    points = np.column_stack([track, ground + altitude * (1 + 0.03 * sway(flight_rng, seconds, 60, 150))])
    return world, fly(flight_rng, seconds, points, headings, np.radians(flight.tilt_deg)), altitude
