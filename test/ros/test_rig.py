"""Whole graphs at the pace of a clock. Nothing here limits a time: a slow machine only sheds more frames."""

import csv
import os
import signal
import sys
from pathlib import Path

import numpy as np
import pytest
from junitparser import JUnitXml
from mcap.reader import make_reader
from mcap_ros2.decoder import DecoderFactory
from planetary_nav.msg import NavEstimate
from tf2_msgs.msg import TFMessage

from nav_nodes import api
from nav_nodes.formats.bags.messages import stamp_of, xyz
from nav_nodes.ros import qos
from support import COMMAND, ROOT, command, running, true_poses
from two_hosts import two_hosts

SMALL = ["--set", "camera.size=240", "--set", "flight.altitude=80", "--set", "camera.rate=4"]


def kill(launcher, stage):
    children = Path(f"/proc/{launcher.pid}/task/{launcher.pid}/children").read_text().split()
    (pid,) = (pid for pid in children if f"\0{stage}\0" in Path(f"/proc/{pid}/cmdline").read_text())
    os.kill(int(pid), signal.SIGKILL)


def check_rows(heard, flight):
    """The estimates must be honest, and end well. Returns their frames' numbers."""
    rows, truth = [round(stamp_of(message.odometry) / 1e9) % 1000 for message in heard], true_poses(flight)
    errors = [xyz(m.odometry.pose.pose.position) - truth[row].position for m, row in zip(heard, rows, strict=True)]
    covariances = [np.reshape(message.odometry.pose.covariance, (6, 6))[:3, :3] for message in heard]
    assert np.mean([e @ np.linalg.solve(c, e) < 14.16 for e, c in zip(errors, covariances, strict=True)]) >= 0.9
    assert heard[-1].status.status == "tracking"
    assert np.linalg.norm(errors[-1]) < 1
    return rows


@pytest.mark.slow
def test_a_graph_outlives_killed_nodes(probe, tmp_path):
    # The bag plays on while a node starts again, which takes a busy computer many seconds. So it has frames to spare.
    settings = {"frames": 300, "camera.size": 320, "flight.altitude": 110, "flight.speed": 4}
    api.simulate("aerial", flight := tmp_path / "flight", seed=3, settings=settings)
    heard = []
    probe.create_subscription(NavEstimate, "/nav/estimate", heard.append, qos.RELIABLE)
    launch = [*COMMAND, "launch", flight / "site.yaml", "--bag", flight, "--rate", "2"]
    with running(launch, tmp_path / "log") as launcher:
        probe.until(lambda: len(heard) >= 6)
        kill(launcher, "feature_tracking")
        probe.until(lambda: len(heard) >= 14)
        kill(launcher, "terrain_slam")
        probe.until(lambda: len(heard) >= 34 and heard[-1].status.status == "tracking", patience=90)
    log = (tmp_path / "log").read_text()
    assert (launcher.returncode, "Traceback" in log, "resuming from" in log) == (0, False, True)
    check_rows(heard, flight)


@pytest.mark.slow
def test_a_bag_on_its_own_clock_is_played_to_its_end_and_recorded(flight, probe, tmp_path):
    heard = []
    probe.create_subscription(NavEstimate, "/heli/nav/estimate", heard.append, qos.RELIABLE)
    options = ["--bag", flight, "--rate", "2", "--record", tmp_path / "kept", "--namespace", "heli"]
    with running([*COMMAND, "launch", flight / "site.yaml", *options], tmp_path / "log") as launcher:
        probe.until(lambda: launcher.poll() is not None, patience=180)
    assert (launcher.returncode, "Traceback" in (tmp_path / "log").read_text()) == (0, False)
    assert check_rows(heard, flight)[-1] == 59

    with next((tmp_path / "kept/bag").glob("*.mcap")).open("rb") as file:  # by its own schemas, as Foxglove reads it
        decoded = list(make_reader(file, decoder_factories=[DecoderFactory()]).iter_decoded_messages())
    statuses = [message.status for _, channel, _, message in decoded if channel.topic == "/nav/status"]
    assert "tracking" in statuses
    api.run(tmp_path / "kept", tmp_path / "again", report=False)
    figures = api.evaluate(tmp_path / "again", flight / "truth.tum", report=False)
    assert (figures["final_m"] < 0.5, figures["inside_3sigma"]) == (True, 1)


@pytest.mark.slow
def test_the_example_controller_closes_the_loop_beside_another_vehicle(probe, tmp_path):
    transforms = []
    probe.create_subscription(TFMessage, "/tf", transforms.append, qos.RELIABLE)
    (tmp_path / "faults.yaml").write_text("faults: [{sensor: camera, kind: dropout, start: 3}]")
    (tmp_path / "limits.yaml").write_text("max_m: 0.001")

    def rig(name, *options):
        return [
            *COMMAND,
            "hil",
            "--out",
            tmp_path / name,
            "--namespace",
            name,
            "--frame-prefix",
            f"{name}/",
            *SMALL,
            *options,
        ]

    controller = [sys.executable, ROOT / "examples/fly_a_square.py", "--ros-args", "-r", "__ns:=/a"]
    failing = [
        "--set",
        "frames=40",
        "--sensors",
        "camera",
        "--faults",
        tmp_path / "faults.yaml",
        "--limits",
        tmp_path / "limits.yaml",
    ]
    with (
        running(controller, tmp_path / "controller"),
        running(rig("a", "--commanded", "--set", "frames=80"), tmp_path / "a.log") as steered,
        running(rig("b", *failing), tmp_path / "b.log") as faulty,
    ):
        probe.until(lambda: None not in (steered.poll(), faulty.poll()), patience=180)
    assert (steered.returncode, faulty.returncode) == (0, 1)
    assert "reached corner 2" in (tmp_path / "controller").read_text()
    assert {message.transforms[0].child_frame_id for message in transforms} == {"a/base_link", "b/base_link"}
    assert "nothing on /b/camera/image_raw" in (tmp_path / "b.log").read_text()
    seconds, megabytes = np.loadtxt(tmp_path / "a/memory.csv", delimiter=",", skiprows=1).T
    assert np.median(np.diff(seconds)) == 5
    assert 100 < np.median(megabytes) < 10_000  # several interpreters, and not in another unit
    (suite,) = JUnitXml.fromfile(str(tmp_path / "b/junit.xml"))
    assert {case.name for case in suite if not case.is_passed} == {"max_m", "answered"}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["orbiter", "--commanded"], "cannot follow"),
        (["mars"], "must be one of"),
        (["--sensors", "imu", *SMALL], "no sensor 'imu'"),
    ],
)
def test_a_wrong_rig_is_refused_before_it_starts(domain, tmp_path, arguments, message):
    result = command("hil", *arguments, "--out", tmp_path)
    assert (result.returncode, message in result.stderr) == (2, True)


@pytest.mark.slow
def test_two_hosts_with_packet_loss_and_a_cut(probe, tmp_path):
    with two_hosts(loss=0.05) as (simulator, computer, link):
        rig = [*simulator, *COMMAND, "hil", "--no-navigation", "--out", tmp_path, *SMALL, "--set", "frames=100"]
        with running(rig, tmp_path / "rig.log") as monitor:
            probe.until((tmp_path / "site.yaml").exists)
            with running([*computer, *COMMAND, "launch", tmp_path / "site.yaml"], tmp_path / "nav.log"):
                probe.until(lambda: "looks along" in (tmp_path / "nav.log").read_text(), patience=120)
                link.cut(after=4, seconds=5)
                monitor.wait(180)
    assert monitor.returncode == 0, (tmp_path / "rig.log").read_text()
    assert 0.03 < link.lost / link.packets < 0.07
    with (tmp_path / "frames.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert (rows[-1]["status"], float(rows[-1]["error_m"]) < 1) == ("tracking", True)
    assert link.cut_packets > 20
