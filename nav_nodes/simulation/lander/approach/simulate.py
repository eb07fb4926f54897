"""Flies a powered descent and records it, with its maps."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from nav_nodes.errors import InputError
from nav_nodes.geometry.camera import Lens, Pinhole
from nav_nodes.geometry.pose import Pose
from nav_nodes.missions.sources import OFF
from nav_nodes.simulation.added_sensors import Flight, SensorRig
from nav_nodes.simulation.lander.approach.ground import NestedGround
from nav_nodes.simulation.lander.approach.trajectory import SITES, Approach
from nav_nodes.simulation.lander.scenario import Scenario
from nav_nodes.simulation.lander.vehicle import MOUNTS, start_values
from nav_nodes.simulation.rasters import write_raster
from nav_nodes.simulation.recorder import Recorder, reading_times, record_streams
from nav_nodes.simulation.render import pixel_rays
from nav_nodes.simulation.sensors import distance_to, exposed, imu_samples, noisy_range
from nav_nodes.world.shading import Sun

LENSES = {
    "narrow": Lens(Pinhole(512, 384, 420.0, 420.0, 257.1, 190.4), "plumb_bob", (-0.07, 0.02, 0, 0, 0)),
    "fisheye": Lens(Pinhole(480, 480, 300.0, 300.0, 240.6, 244.1), "equidistant", (0.1, 0.03, 0, 0)),
}
_FARTHEST_RANGE = 30_000.0
_SUN_ERROR_DEG = 0.5  # the sigma of each angle in the site file


def simulate(scenario: Scenario, seed: int, recorder: Recorder, progress: Callable[[int, int], None]) -> None:
    ground_rng, flight_rng, imu_rng, range_rng, prior_rng, image_rng, map_rng = np.random.default_rng(seed).spawn(7)
    plan, sensors, site = scenario.approach, scenario.sensors, SITES[scenario.approach.body]
    if sensors.cameras == "thermal":
        raise InputError("a descent with approach.body has only the visible camera; leave sensors.cameras out")
    ground = NestedGround(ground_rng, site, plan.body, plan.dem)
    approach = Approach(plan, site, ground.target, flight_rng)
    sun = Sun(scenario.sun.azimuth_deg, scenario.sun.elevation_deg)
    lens = LENSES[plan.lens]
    start, rays = approach.poses(np.zeros(1))[0], pixel_rays(lens)
    if recorder.pilot(start, approach.velocity(0)):
        raise InputError("a descent with approach.body follows its script, and cannot be commanded")
    imu_times, range_times, frame_times = (
        reading_times(plan.duration, rate) for rate in (sensors.imu_rate, sensors.altimeter_rate, sensors.frame_rate)
    )
    samples = iter(
        imu_samples(imu_rng, approach.inertial(imu_times, MOUNTS["imu"]), 1 / sensors.imu_rate, scenario.imu)
    )
    beams = (pose @ MOUNTS["altimeter"] for pose in approach.poses(range_times))

    def sample(_: float, stamp: int) -> None:
        recorder.imu(stamp, *next(samples).reshape(2, 3))

    def distance(beam: Pose) -> float:
        return distance_to(ground.under(beam, np.eye(1, 3)), beam)

    def ranging(_: float, stamp: int) -> None:
        recorder.range(stamp, noisy_range(range_rng, distance(next(beams)), scenario.altimeter), _FARTHEST_RANGE)

    def capture(rng: np.random.Generator, pose: Pose, mount: Pose) -> np.ndarray:
        return exposed(rng, ground.render(pose @ mount, rays, sun, plan.haze), sensors.visible_noise)

    def frame(second: float, stamp: int) -> None:
        now, taken = approach.poses(second + np.array([0, sensors.visible_time_offset]))
        recorder.truth(stamp, now)
        recorder.camera(stamp, "camera", lens, capture(image_rng, taken, MOUNTS["camera_optical"]))
        progress(round(second * sensors.frame_rate) + 1, len(frame_times))

    flight = Flight(
        plan.duration,
        lambda second: approach.poses(np.array([second]))[0],
        {},
        distance=distance,
        camera=(lens, capture),
    )
    with recorder.opened("dem.tif", "ortho.tif") as folder:
        values = start_values(prior_rng, scenario, start, approach.velocity(0))
        mounts = {name: mount for name, mount in MOUNTS.items() if name != "thermal_optical"}
        values |= _write_maps(map_rng, scenario, ground, folder) | {"sensors.thermal.topic": OFF}
        rig = SensorRig(scenario.site, "lander", values, flight, seed)
        streams = [(imu_times, sample), (range_times, ranging), (frame_times, frame), *rig.streams(recorder)]
        recorder.site("lander", values | rig.site_values, mounts)
        record_streams(streams)


def _write_maps(rng: np.random.Generator, scenario: Scenario, ground: NestedGround, folder: Path) -> dict[str, Any]:
    """Returns what the site file says of them, and of the body and the Sun."""
    plan, site, sun = scenario.approach, SITES[scenario.approach.body], scenario.sun
    crs = f"+proj=stere +lat_0={site.latitude_deg} +lon_0={site.longitude_deg} +R={site.radius} +units=m"
    shift, errors = plan.map_sigma * rng.normal(size=3), _SUN_ERROR_DEG * rng.normal(size=2)
    values: dict[str, Any] = {f"body.{name}": getattr(site, name) for name in ("mu", "radius", "spin_rate")}
    values |= {"map.origin_deg": [site.latitude_deg, site.longitude_deg], "map.sigma": plan.map_sigma}
    if plan.maps != "image":
        write_raster(folder / "dem.tif", ground.dem(rng, shift, plan.dem_noise_cells), crs)
        values["map.dem"] = "dem.tif"
    if plan.maps != "dem":
        azimuth = (sun.azimuth_deg + plan.image_sun_offset_deg) % 360
        write_raster(folder / "ortho.tif", ground.orthoimage(rng, shift, azimuth, plan.image_cell), crs, np.uint8)
        values |= {"map.image": "ortho.tif"} | ({"map.image_sun_azimuth_deg": azimuth} if plan.maps == "image" else {})
    if plan.ground_height_sigma is not None:
        values["map.ground_height"] = ground.target + plan.ground_height_sigma * rng.normal()
        values["map.ground_height_sigma"] = plan.ground_height_sigma
    values["sun.azimuth_deg"] = float(sun.azimuth_deg + errors[0]) % 360
    return values | {"sun.elevation_deg": float(np.clip(sun.elevation_deg + errors[1], 0.1, 90))}
