"""Vehicles that a site file alone describes, simulated and flown."""

import json
from dataclasses import replace

import numpy as np
import pytest
import yaml

from bags import rewritten
from nav_nodes import api
from nav_nodes.errors import InputError
from nav_nodes.evaluation.results import read_run
from nav_nodes.formats.bags import composing
from nav_nodes.formats.bags.messages import stamp_of
from nav_nodes.formats.site import load_site
from nav_nodes.geometry.pose import Pose, rotation_matrix
from nav_nodes.sensors.measurements import RawImage
from nav_nodes.simulation.calibration import CalibrationScenario, Miscalibration
from nav_nodes.simulation.orbiter.simulate import MOUNTS as ORBITER_MOUNTS
from support import ROOT, command, replay_with, true_poses

VEHICLES = ROOT / "campaigns" / "vehicles"
UNKNOWN_VELOCITY = {"initial.velocity": [0, 0, 0], "initial.velocity_sigma": 1000}
BY_DEAD_RECKONING = {"map.craters": "", "sensors.star_tracker.topic": "none"}


@pytest.fixture(scope="module")
def lander(tmp_path_factory):
    folder = tmp_path_factory.mktemp("lander") / "recording"
    settings = ["--set", "flight.duration=16", "--set", "flight.end_height=120"]
    result = command("simulate", "lander", "--site", VEHICLES / "lander.yaml", "--out", folder, *settings)
    assert result.returncode == 0, result.stderr
    return folder


@pytest.fixture(scope="module")
def rover(tmp_path_factory):
    """The wheels slip by 30 % from 6 m to 10 m."""
    folder = tmp_path_factory.mktemp("rover") / "recording"
    settings = {"site": str(VEHICLES / "rover.yaml"), "preset": "day_drive", "prior.position_sigma": 0.01}
    settings |= {"route.spacing": 20, "route.landmarks": 1, "slip.start": 6, "slip.length": 4}
    api.simulate("rover", folder, seed=1, settings=settings | {"camera.width": 400, "camera.height": 240})
    return folder


def without(*sensors):
    return {f"sensors.{sensor}.topic": "none" for sensor in sensors}


@pytest.mark.slow
def test_the_added_camera_and_either_added_beam_can_fly_the_lander_alone(lander):
    for other in ("port_beam", "aft_beam"):
        flown = replay_with(lander, without("camera", "thermal", "altimeter", other) | UNKNOWN_VELOCITY)
        travel = np.linalg.norm(flown.truth[-1].position - flown.truth[0].position)
        assert np.linalg.norm(flown.offsets[-1] - flown.offsets[0]) < 0.03 * travel
        assert (flown.statuses[-1], flown.inside_3sigma) == ("tracking", 1)


@pytest.mark.slow
def test_a_camera_that_is_left_out_has_no_nodes_and_no_plots(lander, tmp_path):
    api.run(lander, tmp_path, settings=without("thermal"))
    stages = json.loads((tmp_path / "summary.json").read_text())["stages"]
    assert {"aft_camera_tracking", "port_beam_interface", "aft_beam_interface"} <= stages.keys()
    assert not [name for name in stages if "thermal" in name]
    errors = (tmp_path / "sensor_errors.csv").read_text()
    assert "port_beam_scale_error" in errors
    assert "thermal" not in errors
    assert not [path for path in tmp_path.rglob("*") if "thermal" in path.name]


@pytest.mark.slow
@pytest.mark.parametrize("vehicle", ["lander", "rover"])
def test_the_graph_gives_the_direct_result(vehicle, request, tmp_path):
    recording = request.getfixturevalue(vehicle)
    result = command("run", recording, "--graph", "--out", tmp_path)
    assert result.returncode == 0, result.stderr
    direct = replay_with(recording)
    positions = [estimate.map_from_base.position for estimate in direct.estimates]
    np.testing.assert_allclose(read_run(tmp_path).trajectory.positions, positions, atol=0.02)
    assert (direct.statuses[-1], direct.inside_3sigma) == ("tracking", 1)


@pytest.mark.slow
def test_a_rover_fuses_its_imu_sun_sensor_wheels_and_stereo(rover):
    flown = replay_with(rover, BY_DEAD_RECKONING)
    stage = flown.statistics["particle_filter"]
    assert min(stage.used[name] for name in ("visual_steps", "sun_sensor_readings", "odometry")) > 20
    assert stage.refused["wheels_slipped"] >= 4
    assert np.any(flown.estimates[-1].joint.mean["imu_biases"])
    assert flown.errors.max() < 0.3
    assert (flown.statuses[-1], flown.inside_3sigma) == ("tracking", 1)


@pytest.mark.slow
def test_a_rover_names_a_wrong_gravity(rover):
    flown = replay_with(rover, {"body.gravity": 3.7, "replay.end": 30})
    assert "check body.gravity" in flown.estimates[-1].reason
    assert flown.misleading == 0


@pytest.mark.slow
def test_an_orbiter_takes_an_altimeter_and_a_second_camera(revolution, tmp_path):
    """The spare camera takes over half-way. The ranges are to the sphere, which the hills leave by about 2 km."""
    radius, poses = load_site(revolution / "site.yaml").parameters.body.radius, iter(true_poses(revolution))
    beam = ORBITER_MOUNTS["camera_optical"] @ Pose(rotation_matrix([0, -np.pi / 2, 0]), np.zeros(3))

    def equip(messages):
        half_way = stamp_of(messages[-1][1]) - 2000 * 10**9
        for topic, message in messages:
            is_spare = topic.startswith("/camera/") and stamp_of(message) > half_way
            yield topic.replace("/camera/", "/spare/") if is_spare else topic, message
            if topic.startswith("/camera/image"):
                pose = next(poses) @ beam
                along = -pose.position @ pose.rotation[:, 0]
                distance = along - np.sqrt(along**2 - pose.position @ pose.position + radius**2)
                yield "/altimeter/range", composing.ranging(stamp_of(message), "beam", distance, 0.0, 1e7)

    folder = rewritten(revolution, tmp_path / "equipped", lambda each: list(equip(each)), seconds=4000)
    settings = {"sensors.spare.kind": "camera", "altimeter.sigma": 2000}
    settings["sensors.altimeter.position"] = beam.position.tolist()
    settings["sensors.altimeter.orientation_xyzw"] = beam.xyzw.tolist()
    ranged, unranged = (replay_with(folder, settings | change) for change in ({}, without("altimeter")))
    assert ranged.sigmas[-1] < 0.9 * unranged.sigmas[-1] < 0.9 * unranged.sigmas[len(unranged.sigmas) // 2]
    assert ranged.inside_3sigma == unranged.inside_3sigma == 1
    assert "the camera has stopped" in ranged.estimates[-1].reason


@pytest.mark.slow
def test_a_blind_rover_that_slips_is_not_misleading(rover):
    def blind(value, seconds):
        return replace(value, pixels=np.zeros_like(value.pixels)) if type(value) is RawImage and seconds > 8 else value

    flown = replay_with(rover, BY_DEAD_RECKONING, blind)
    assert flown.statuses[-1] == "degraded"
    assert flown.misleading == 0
    assert flown.errors[-1] < 2


@pytest.mark.parametrize(
    ("mission", "sensors", "message"),
    [
        ("lander", {"beam": {"kind": "altimeter"}}, "sensors.beam needs its rate"),
        ("lander", {"camera": {"mount_sigma_deg": 1}}, "the scenario gives sensors.camera.mount_sigma_deg itself"),
        ("lander", {"odom": {"rate": 1, "orientation_xyzw": [0, 0, 0, 1]}}, "cannot simulate sensors.odom"),
        ("rover", {"beam": {"kind": "altimeter"}}, "takes no further altimeter"),
    ],
)
def test_a_sensor_that_cannot_be_simulated_is_named(mission, sensors, message, tmp_path):
    (tmp_path / "site.yaml").write_text(yaml.safe_dump({"/**": {"ros__parameters": {"sensors": sensors}}}))
    settings = {"lander": {"flight.duration": 2}, "rover": {"route.spacing": 20, "route.landmarks": 1}}[mission]
    with pytest.raises(InputError, match=message):
        api.simulate(mission, tmp_path / "out", settings=settings | {"site": str(tmp_path / "site.yaml")})


def test_a_standard_sensor_keeps_its_kind(descent):
    with pytest.raises(InputError, match="give a sensor of another kind another name"):
        load_site(descent / "site.yaml", {"sensors.thermal.kind": "doppler"})


@pytest.mark.parametrize(
    ("settings", "added"),
    [
        ({"body.gravity": 1.62}, {"imu"}),
        ({"sun.azimuth_deg": 10, "sun.elevation_deg": 20}, {"sun_sensor"}),
        ({"sun.azimuth_deg": 10, "sun.elevation_deg": 20, "sensors.eye.kind": "sun_sensor"}, {"eye"}),
    ],
)
def test_the_key_that_a_rover_is_told_to_set_adds_the_sensor_that_needs_it(settings, added, tmp_path):
    (tmp_path / "site.yaml").write_text("/**: {ros__parameters: {mission: rover}}")
    start = {"initial.position": [0, 0, 0], "initial.orientation_xyzw": [0, 0, 0, 1]}
    start |= {"initial.position_sigma": 1, "initial.orientation_sigma_deg": 1}
    assert load_site(tmp_path / "site.yaml", start | settings).mission.added.keys() == added


@pytest.mark.slow
def test_a_rover_that_lists_an_imu_refuses_a_bag_without_one(traverse):
    with pytest.raises(InputError, match="no messages on /imu/data_raw"):
        replay_with(traverse, {"body.gravity": 1.62})


@pytest.mark.slow
def test_a_baseline_that_is_drawn_wrong_scales_the_visual_path(tmp_path):
    settings = {"preset": "day_drive", "route.spacing": 20, "route.landmarks": 1, "camera.width": 400}
    settings |= {"camera.height": 240, "calibration.baseline_sigma_fraction": 0.02}
    api.simulate("rover", tmp_path / "drive", seed=1, settings=settings)
    flown = replay_with(tmp_path / "drive", {"map.craters": ""} | without("odom"))
    travel = flown.truth[-1].position - flown.truth[0].position
    scale = 1 + (flown.offsets[-1] - flown.offsets[0]) @ travel / (travel @ travel)
    drawn = Miscalibration(CalibrationScenario(baseline_sigma_fraction=0.02), 1).baseline_scale
    assert abs(scale - drawn) < abs(drawn - 1) / 3
    assert load_site(tmp_path / "drive/site.yaml").parameters.visual_odometry.bias_fraction == 0.02
