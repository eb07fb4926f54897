"""The lander's filter alone, on tracks that are true points with noise."""

from dataclasses import replace
from functools import partial

import numpy as np

from nav_nodes import parameters
from nav_nodes.aids.aid import SensorState
from nav_nodes.geometry.frames import StaticTransform
from nav_nodes.geometry.moving_frames import Frames
from nav_nodes.geometry.pose import Pose, rotation_matrix
from nav_nodes.missions import mission_for
from nav_nodes.navigation.estimate import Estimate, Prediction
from nav_nodes.sensors.measurements import AidReading, GroundRange, ImuSample, OdometryPose
from nav_nodes.simulation.calibration import Miscalibration
from nav_nodes.simulation.lander.cameras import VisibleCamera
from nav_nodes.simulation.lander.simulate import site_values
from nav_nodes.simulation.lander.trajectory import Descent
from nav_nodes.simulation.lander.vehicle import MOUNTS
from nav_nodes.simulation.relief import fractal
from nav_nodes.simulation.scenarios import build_scenario
from nav_nodes.simulation.sensors import imu_samples, measured_range
from nav_nodes.stage import EndOfInput, OnDemand
from nav_nodes.vision.tracking import StereoMatches, Tracks
from nav_nodes.world.grid import HeightGrid
from support import Flown

MISCALIBRATED = {
    "calibration.mount_sigma_deg": 0.1,
    "calibration.focal_sigma_fraction": 0.002,
    "calibration.scale_sigma_fraction": 0.001,
}
STEREO_RIG = Pose(rotation_matrix(np.array([0.02, -0.03, 0.1])), np.array([3.0, 4.0, 0.2]))
AID_MOUNT = Pose(rotation_matrix(np.array([0.3, -0.5, 1.0])), np.array([0.8, -0.4, 0.3]))


def true_sensor(descent, mount, stamp):
    before, now, after = (pose @ mount for pose in descent.poses(stamp / 1e9 + np.array([-1e-3, 0, 1e-3])))
    return SensorState(stamp, now.position, now.rotation, (after.position - before.position) / 2e-3)


def fly_without_rendering(
    seed,
    trajectory,
    seconds=24,
    altimeter=True,
    both=False,
    scenario=None,
    site=None,
    tamper=lambda value, _: value,
    prior=None,
    aids=None,
    rig=None,
    wheels=None,
):
    """Returns the rows and, for `both` cameras, the predictions. `tamper(value, seconds)` may return None.

    `aids` has, for each added sensor, its true mount and a function of its true state that gives a reading.
    `rig` has the true pose of a partner to the visible camera, whose stated pose is `STEREO_RIG`.
    `wheels` takes the seconds, and gives the share by which the odometry then overstates the motion.
    """
    rng = np.random.default_rng(seed)
    scenario = build_scenario("lander", {"flight.trajectory": trajectory, **(scenario or {})})
    descent, camera = Descent(scenario.flight, seed), VisibleCamera.lens.pinhole
    ground = HeightGrid(4 * fractal(rng, (200, 200), 2.5, 100).astype(float), np.full(2, -300.0), 3 * np.eye(2))
    xy = rng.uniform(-280, 280, (1800, 2))
    points = np.column_stack([xy, ground.height_at(xy)])
    values = site_values(rng, scenario, descent) | {"mission": "lander", "ekf.landmarks": 20, "ekf.track_slip": 0}
    calibration = Miscalibration(scenario.calibration, seed)
    values |= {f"sensors.{sensor}.readout_time_sigma": 0 for sensor in ("camera", "thermal")}  # its shutters are global
    values |= calibration.site_values(MOUNTS) | (site or {})
    mission = mission_for("lander", values)
    built = parameters.build(mission.parameters, values)
    stage, outputs = mission.stage_named("ekf_slam").start(built, Frames(), prior), []

    def feed(handler, value):
        if (value := tamper(value, value.stamp / 1e9)) is not None:
            made = [output for output in handler(value) if both or not isinstance(output, OnDemand)]
            outputs.extend(output.make() if isinstance(output, OnDemand) else output for output in made)

    for name, mount in calibration.stated_mounts(MOUNTS).items():
        stage.on_transform(StaticTransform("base_link", name, mount))
    for name in aids or {}:
        stage.on_transform(StaticTransform("base_link", name, AID_MOUNT))
    times = np.arange(20 * seconds) / 20
    samples = imu_samples(rng, descent.inertial(times, MOUNTS["imu"]), 1 / 20, scenario.imu)
    others = ["thermal", *(name for name, kind in mission.added.items() if kind == "camera")]
    frames = {"camera": "camera_optical"} | {sensor: "thermal_optical" for sensor in others if both}
    cameras = [(frame, partial(stage.on_frame, sensor)) for sensor, frame in frames.items()]
    poses, odom = descent.poses(times), Pose.identity()
    for tick, (pose, sample) in enumerate(zip(poses, samples, strict=True)):
        stamp = tick * 50_000_000
        feed(stage.on_imu, ImuSample(stamp, "imu", sample))
        if wheels:
            step = poses[max(tick - 1, 0)].inverse() @ pose
            odom = odom @ Pose(step.rotation, (1 + wheels(tick / 20)) * step.position)
            feed(partial(stage.on_reading, "odom"), OdometryPose(stamp, "base_link", "odom", odom))
        if altimeter and tick % 10 == 0:
            distance = measured_range(rng, ground, pose @ MOUNTS["altimeter"], scenario.altimeter)
            feed(
                partial(stage.on_reading, "altimeter"),
                GroundRange(stamp, "altimeter", calibration.range_scale * distance, 0.28),
            )
        for name, handler in cameras if tick % round(20 / scenario.sensors.frame_rate) == 0 else ():
            pixels = camera.observe(pose @ MOUNTS[name], points)[0] + 0.25 * rng.normal(size=xy.shape)
            seen = np.flatnonzero(camera.contains(pixels, 8))
            stated = calibration.stated_lens(name, VisibleCamera.lens).pinhole
            tracks = Tracks(stamp, name, stated, seen, pixels[seen], np.zeros(len(seen)), np.ones(len(seen)))
            if rig and name == "camera_optical":
                depths = (pose @ MOUNTS[name]).apply_inverse(points[seen])[:, 2:]
                matched = camera.project(rig.apply_inverse(camera.rays(tracks.pixels) * depths))
                matched += 0.25 * rng.normal(size=matched.shape)
                tracks = replace(tracks, stereo=StereoMatches(stated, STEREO_RIG, seen, matched, tracks.sigmas))
            feed(handler, tracks)
        for name, (mount, read) in (aids or {}).items() if tick % 4 == 2 else ():
            reading = read(rng, true_sensor(descent, mount, stamp + 13_000_000))
            feed(partial(stage.on_reading, name), AidReading(stamp + 13_000_000, name, reading))
    outputs += stage.on_end(EndOfInput())

    def flown(kind):
        estimates = [output for output in outputs if type(output) is kind]
        truth = descent.poses(np.array([estimate.stamp / 1e9 for estimate in estimates])) if estimates else []
        return Flown(estimates, truth, {"ekf_slam": stage})

    return flown(Estimate), flown(Prediction)
