"""A lander with sensors of its user's choosing, through each way of running it."""

import csv
import json
from dataclasses import replace

import numpy as np
import pytest
from aid_readings import AIDS
from rosbags.highlevel import AnyReader
from scipy.spatial.transform import Rotation
from test_navigator import add, readings_of

from bags import JAZZY, renamed, rewritten
from nav_nodes import api
from nav_nodes.evaluation.results import read_run
from nav_nodes.formats.bags.messages import stamp_of, xyz
from nav_nodes.formats.site import load_site, site_text
from nav_nodes.simulation.lander.trajectory import Descent
from nav_nodes.simulation.scenarios import build_scenario
from support import NO_SHEDDING, ROOT, command, replay_with
from unrendered import AID_MOUNT, true_sensor

SENSORS = {
    "sensors.aft.kind": "camera",
    "sensors.baro.topic": "/air/pressure",
    **AIDS["baro"][1],
    **AIDS["star_tracker"][1],
    **AIDS["sun_sensor"][1],
    "sensors.lidar.kind": "doppler",
    **{
        f"sensors.{name}.position": AID_MOUNT.position.tolist()
        for name in ("baro", "lidar", "star_tracker", "sun_sensor")
    },
    **{
        f"sensors.{name}.orientation_xyzw": AID_MOUNT.xyzw.tolist()
        for name in ("baro", "lidar", "star_tracker", "sun_sensor")
    },
}
USED = ["attitudes", *(f"{name}_readings" for name in ("baro", "lidar", "sun_sensor"))]


def message(name, *fields):
    return JAZZY.types[name.replace("/", "/msg/")](*fields)


def aid_messages(rng, sensor, stamp):
    def header(frame):
        return message("std_msgs/Header", stamp, frame)

    def vector(values):
        return message("geometry_msgs/Vector3", *values[:3])

    read = {name: reader(rng, sensor) for name, (reader, _) in AIDS.items()}
    twist = message("geometry_msgs/Twist", vector(read["doppler"]), vector(np.zeros(3)))
    twist = message("geometry_msgs/TwistWithCovariance", twist, 0.01 * np.eye(6).ravel())
    turn = message("geometry_msgs/Quaternion", *Rotation.from_matrix(read["star_tracker"].reshape(3, 3)).as_quat())
    yield "/air/pressure", message("sensor_msgs/FluidPressure", header("air"), read["baro"][0], 0.0)
    yield "/lidar/twist", message("geometry_msgs/TwistWithCovarianceStamped", header("lidar"), twist)
    yield "/star_tracker/attitude", message("geometry_msgs/QuaternionStamped", header("stars"), turn)
    yield "/sun_sensor/direction", message("geometry_msgs/Vector3Stamped", header("sun"), vector(read["sun_sensor"]))


@pytest.fixture(scope="module")
def equipped(descent, tmp_path_factory):
    """Its visible camera goes by a name of its own, and its thermal one is gone."""
    scenario = build_scenario("lander", {"flight.duration": 40, "flight.end_height": 90})
    sway_seed = int(np.random.default_rng(2).spawn(2)[1].integers(2**32))  # as the simulator draws it
    motion, rng = Descent(scenario.flight, sway_seed), np.random.default_rng(0)

    def equip(messages):
        stamps = [stamp_of(each) for topic, each in messages if topic == "/imu/data_raw"]
        for topic, each in renamed(messages, {"/camera": "/aft", "/thermal": None}):
            yield topic, each
            if topic == "/imu/data_raw" and stamp_of(each) in stamps[3::10]:
                yield from aid_messages(
                    rng, true_sensor(motion, AID_MOUNT, stamp_of(each) - stamps[0]), each.header.stamp
                )

    folder = rewritten(descent, tmp_path_factory.mktemp("equipped") / "recording", lambda m: list(equip(m)), seconds=10)
    values = load_site(folder / "site.yaml", SENSORS).values
    (folder / "site.yaml").write_text(site_text(values))
    return folder


@pytest.fixture(autouse=True)
def examples_on_the_path(monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(ROOT / "examples"))


def used_by_filter(run):
    return json.loads((run / "summary.json").read_text())["stages"]["ekf_slam"]["used"]


@pytest.fixture(scope="module")
def replayed(equipped):
    api.run(equipped, equipped.parent / "run")
    return equipped.parent / "run"


@pytest.mark.slow
def test_a_replay_fuses_each_and_reports_its_errors(replayed):
    run = read_run(replayed)
    assert {"aft_enhancement", "aft_tracking", "star_tracker_interface"} <= run.summary["stages"].keys()
    assert all(used_by_filter(replayed)[name] > 5 for name in USED)
    assert run.statuses[-1] == "tracking"
    with (replayed / "sensor_errors.csv").open() as file:
        errors = {row["name"]: float(row["value"]) for row in csv.DictReader(file)}
    assert errors["baro_bias"] == pytest.approx(7, abs=1)
    assert {"lidar_scale_error", "star_tracker_mount_x", "aft_focal_error"} <= errors.keys()


@pytest.mark.slow
def test_the_graph_has_their_nodes_and_the_stored_parameters_describe_them(equipped, replayed, tmp_path):
    result = command("run", equipped, "--site", replayed / "parameters.yaml", "--graph", "--out", tmp_path)
    assert result.returncode == 0, result.stderr
    assert used_by_filter(tmp_path) == used_by_filter(replayed)
    np.testing.assert_allclose(
        read_run(tmp_path).trajectory.positions, read_run(replayed).trajectory.positions, atol=0.01
    )


@pytest.mark.slow
def test_check_finds_them(equipped):
    result = command("check", equipped)
    assert result.returncode == 0, result.stdout + result.stderr
    assert "/air/pressure" in result.stdout


@pytest.mark.slow
def test_an_aid_that_keeps_disagreeing_is_named(equipped):
    def tamper(value, seconds):
        is_spoiled = getattr(value, "frame_id", "") == "lidar" and seconds > 3
        return replace(value, values=value.values + 3 * np.eye(12)[0]) if is_spoiled else value

    flown = replay_with(equipped, tamper=tamper)
    assert "the lidar disagrees with the other sensors" in flown.estimates[-1].reason
    assert flown.inside_3sigma == 1


@pytest.mark.slow
def test_a_navigator_takes_them_too(equipped, replayed, tmp_path):
    readings, settings, _ = readings_of(equipped, tmp_path)
    nav, buffers, rows = api.Navigator(equipped / "site.yaml", settings), {}, []
    for sensor, value in readings:
        if sensor == "lidar":
            rows += nav.add_velocity(value.stamp, value.values[:3], value.values[3:].reshape(3, 3), sensor)
        elif sensor == "sun_sensor":
            rows += nav.add_sun_direction(value.stamp, value.values)
        elif sensor == "baro":
            rows += nav.add_reading(value.stamp, value.values, sensor)
        else:
            rows += add(nav, sensor, value, buffers)
    assert len(rows) >= 4
    np.testing.assert_allclose(
        [row.position for row in rows], read_run(replayed).trajectory.positions[: len(rows)], atol=1e-5, rtol=0
    )


@pytest.mark.slow
def test_the_live_nodes_fuse_them_and_record_a_recording_that_replays(equipped, domain, tmp_path):
    arguments = ["--bag", equipped, "--rate", 2, "--record", tmp_path / "kept", *NO_SHEDDING]
    result = command("launch", equipped / "site.yaml", *arguments)
    assert (result.returncode, "Traceback" in result.stderr) == (0, False), result.stderr
    with AnyReader([tmp_path / "kept/bag"]) as reader:
        topics = [each for each in reader.connections if each.topic == "/nav/estimate"]
        *_, (topic, _, data) = reader.messages(topics)
        live = reader.deserialize(data, topic.msgtype).odometry.pose
    direct = replay_with(equipped).estimates[-1]
    np.testing.assert_allclose(xyz(live.pose.position), direct.map_from_base.position, atol=0.1, rtol=0)
    assert live.covariance[0] == pytest.approx(direct.covariance[0, 0], rel=0.2)
    api.run(tmp_path / "kept", tmp_path / "again", report=False)
    assert all(used_by_filter(tmp_path / "again")[name] > 5 for name in USED)
