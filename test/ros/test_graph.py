import json
import os
import shutil
import signal
import subprocess
import sys
from collections import defaultdict
from contextlib import contextmanager
from importlib.util import find_spec

import numpy as np
import pytest
import yaml
from diagnostic_msgs.msg import DiagnosticArray
from nav_msgs.msg import Odometry, Path
from planetary_nav.msg import NavStatus
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import Image, PointCloud2
from tf2_msgs.msg import TFMessage

from nav_nodes.evaluation.results import read_run
from nav_nodes.recordings.messages import stamp_of, xyz
from nav_nodes.recordings.recording import open_recording
from nav_nodes.ros import images, qos
from nav_nodes.ros.channels import message_class
from nav_nodes.ros.fields import header
from support import COMMAND, ROOT, command, true_poses

DISPLAY_TYPES = {
    "PointCloud2": "sensor_msgs/msg/PointCloud2",
    "Image": "sensor_msgs/msg/Image",
    "Path": "nav_msgs/msg/Path",
    "PoseWithCovariance": "geometry_msgs/msg/PoseWithCovarianceStamped",
}


def test_the_graph_agrees_with_direct_replay(flight, flown, tmp_path):
    result = command("run", flight, "--graph", "--out", tmp_path)
    assert result.returncode == 0, result.stderr
    graph, direct = read_run(tmp_path), read_run(flown)
    assert graph.summary["mode"] == "graph"
    assert {path.name for path in tmp_path.iterdir()} == {path.name for path in flown.iterdir()}
    np.testing.assert_array_equal(graph.trajectory.stamps, direct.trajectory.stamps)
    np.testing.assert_array_equal(graph.statuses, direct.statuses)
    np.testing.assert_allclose(graph.trajectory.positions, direct.trajectory.positions, atol=0.05, rtol=0)
    for name, stage in direct.summary["stages"].items():
        assert graph.summary["stages"][name]["used"] == stage["used"]


@contextmanager
def running(arguments, log, **options):
    """A launcher, stopped at the end as Ctrl-C would."""
    with log.open("w") as file:
        process = subprocess.Popen(arguments, stdout=file, stderr=file, start_new_session=True, **options)
        try:
            yield process
        finally:
            os.killpg(process.pid, signal.SIGINT)
            process.wait(60)


def in_namespace(topic):
    return topic if topic.startswith("/") else f"/heli/{topic}"


def drive(probe, flight, camera="/heli/camera/image_raw"):
    """Act as best-effort drivers and as RViz, for a graph in the namespace /heli."""
    layout, heard = yaml.safe_load((ROOT / "rviz/aerial.rviz").read_text())["Visualization Manager"], defaultdict(list)
    topics = {d["Topic"]["Value"]: message_class(DISPLAY_TYPES[d["Class"].split("/")[1]]) for d in layout["Displays"]}
    topics |= {"nav/odometry": Odometry, "nav/status": NavStatus, "nav/path": Path, "nav/landmarks": PointCloud2}
    topics |= {"/tf": TFMessage, "/tf_static": TFMessage, "/diagnostics": DiagnosticArray}
    for name, kind in topics.items():
        profile = qos.LATCHED if name == "/tf_static" else qos.RELIABLE
        probe.create_subscription(kind, in_namespace(name), heard[name].append, profile)
    probe.until(lambda: len({status.name for message in heard["/diagnostics"] for status in message.status}) == 5)

    with open_recording(flight) as recording:
        publishers = {"camera/image_raw": probe.create_publisher(Image, camera, qos_profile_sensor_data)}
        for topic, (connection, *_) in recording.bag.connections.items():
            profile = qos.LATCHED if topic.name == "/tf_static" else qos_profile_sensor_data
            if topic.name not in publishers:
                publishers[topic.name] = probe.create_publisher(
                    message_class(connection.msgtype), in_namespace(topic.name), profile
                )
        probe.until(lambda: all(publisher.get_subscription_count() for publisher in publishers.values()))
        for item in recording.bag.messages():
            if item.topic.name != "camera/image_raw":
                publishers[item.topic.name].publish(recording.bag.serialise(item))
                continue
            raw = item.values()[0]
            image = images.pack(raw.pixels)
            image.header = header(raw.stamp, raw.frame_id)
            rounds = len(heard["/diagnostics"])

            def answered(image=image, rounds=rounds):
                if len(heard["/diagnostics"]) > rounds + 5:  # best effort may lose it
                    publishers["camera/image_raw"].publish(image)
                return any(stamp_of(message) == stamp_of(image) for message in heard["nav/odometry"])

            publishers["camera/image_raw"].publish(image)
            probe.until(answered)
            if len(heard["nav/odometry"]) == 25:
                break
    probe.until(lambda: all(heard.values()) and len(heard["/tf"]) == len(heard["nav/status"]) == 25)
    odometry, transform = heard["nav/odometry"][-1], heard["/tf"][-1].transforms[0]
    assert heard["nav/status"][-1].status == NavStatus.TRACKING
    np.testing.assert_allclose(xyz(odometry.pose.pose.position), true_poses(flight)[24].position, atol=0.5, rtol=0)
    np.testing.assert_allclose(xyz(odometry.twist.twist.linear), [4, 0, 0], atol=1.2)
    assert (transform.header.frame_id, transform.child_frame_id) == ("map", "base_link")
    assert xyz(transform.transform.translation) == xyz(odometry.pose.pose.position)
    static = {link.child_frame_id: link for message in heard["/tf_static"] for link in message.transforms}
    origin, shown = static[layout["Global Options"]["Fixed Frame"]], heard["nav/display/path"][-1].poses[0]
    assert origin.header.frame_id == "map"
    assert np.abs(xyz(shown.pose.position)).max() < 1


def test_the_live_graph_hears_best_effort_drivers_and_feeds_every_display(flight, probe, tmp_path):
    arguments = [
        *COMMAND,
        "launch",
        flight / "site.yaml",
        "--namespace",
        "heli",
        "--remap",
        "camera/image_raw:=/down/image",
    ]
    with running(arguments, tmp_path / "log") as process:
        drive(probe, flight, camera="/down/image")
    assert process.returncode == 0
    assert "Traceback" not in (tmp_path / "log").read_text()


@pytest.fixture(scope="module")
def workspace(tmp_path_factory):
    """Runs a shell command in a colcon workspace that has this package built and sourced."""
    folder = tmp_path_factory.mktemp("workspace")
    shutil.copytree(
        ROOT, folder / "src/planetary_nav", ignore=shutil.ignore_patterns(".*", "out", "build", "install", "log")
    )
    environment = dict(os.environ)
    for name, first in (
        ("PATH", f"{sys.prefix}/bin"),
        ("AMENT_PREFIX_PATH", sys.prefix),
        ("CMAKE_PREFIX_PATH", sys.prefix),
    ):
        environment[name] = os.pathsep.join(filter(None, [first, environment.get(name)]))
    build = ["colcon", "build", "--cmake-args", "-DBUILD_TESTING=OFF", f"-DPython3_EXECUTABLE={sys.executable}"]
    result = subprocess.run(build, cwd=folder, env=environment, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    script = f'. "{folder}/install/setup.bash"; export PATH="{sys.prefix}/bin:$PATH"; cd "{folder}"; exec "$@"'
    return folder, ["bash", "-c", script, "bash"]


def test_colcon_installs_the_messages_the_code_and_its_data(workspace, flight, tmp_path):
    folder, shell = workspace
    code = "import planetary_nav.msg as m, nav_nodes.share as s; print(m.__file__, s.share_directory(), sep='\\n')"
    paths = subprocess.run(
        [*shell, "python", "-c", code], capture_output=True, text=True, check=True
    ).stdout.splitlines()
    assert all(path.startswith(str(folder / "install")) for path in paths)
    assert (folder / paths[1] / "launch/aerial.launch.py").is_file()
    installed = folder / "install/planetary_nav/bin/planetary-nav"
    subprocess.run([*shell, installed, "run", flight, "--graph", "--no-report", "--out", tmp_path], check=True)
    assert json.loads((tmp_path / "summary.json").read_text())["errors"]["final_m"] < 0.5


@pytest.mark.skipif(find_spec("launch_ros") is None, reason="launch_ros is not installed")
def test_ros2_launch_runs_the_graph(workspace, flight, probe, tmp_path):
    arguments = ["ros2", "launch", "planetary_nav", "aerial.launch.py", f"site:={flight}/site.yaml", "namespace:=heli"]
    with running([*workspace[1], *arguments], tmp_path / "log"):
        drive(probe, flight)
    assert (tmp_path / "log").read_text().count("finished cleanly") == 5
