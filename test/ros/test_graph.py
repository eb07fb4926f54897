import json
import os
import shutil
import subprocess
import sys
import time
from collections import Counter, defaultdict
from importlib.util import find_spec

import numpy as np
import psutil
import pytest
import yaml
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry, Path
from planetary_nav.msg import NavStatus
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy, qos_profile_sensor_data
from sensor_msgs.msg import Image, PointCloud2
from tf2_msgs.msg import TFMessage

from nav_nodes.evaluation.results import read_run
from nav_nodes.formats.bags.messages import stamp_of, xyz
from nav_nodes.geometry.pose import Pose
from nav_nodes.replay.recording import open_recording
from nav_nodes.ros import images, qos
from nav_nodes.ros.channels import message_class, profile_for
from nav_nodes.ros.fields import header, uncertain_pose_message
from nav_nodes.ros.reports import REPORT_TOPIC, counts_of
from nav_nodes.sensors.measurements import Calibration, Frame, RawImage
from support import COMMAND, ROOT, command, running, true_poses

NOTE_THREADS_AT_FORKS = """
import os

def note():
    with open("threads", "a") as file:
        print(len(os.listdir("/proc/self/task")), file=file)

os.register_at_fork(before=note)
"""
DISPLAY_TYPES = {
    "PointCloud2": "sensor_msgs/msg/PointCloud2",
    "Image": "sensor_msgs/msg/Image",
    "MarkerArray": "visualization_msgs/msg/MarkerArray",
    "Path": "nav_msgs/msg/Path",
    "PoseWithCovariance": "geometry_msgs/msg/PoseWithCovarianceStamped",
}


@pytest.mark.slow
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


@pytest.mark.slow
def test_the_graph_leaves_no_segment_of_shared_memory_behind(flight, tmp_path):
    script = 'mount -t tmpfs tmpfs /dev/shm && "$@" >&2 && find /dev/shm -size +1M'
    in_its_own = ["unshare", "--mount", "sh", "-c", script, "sh"]
    if not shutil.which("unshare") or subprocess.run([*in_its_own, "true"], check=False).returncode:
        pytest.skip("no mount namespace can be made here")
    run = [*COMMAND, "run", flight, "--graph", "--no-report", "--end", "3", "--out", tmp_path]
    assert not subprocess.run([*in_its_own, *run], stdout=subprocess.PIPE, text=True, check=True).stdout


@pytest.mark.slow
def test_a_replay_listens_on_loopback_alone_and_forks_from_one_thread(flight, tmp_path):
    (tmp_path / "sitecustomize.py").write_text(NOTE_THREADS_AT_FORKS)
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(tmp_path), str(ROOT)])}
    arguments = [*COMMAND, "run", flight, "--graph", "--no-report", "--out", tmp_path / "run"]
    with subprocess.Popen(arguments, stderr=subprocess.PIPE, text=True, env=environment, cwd=tmp_path) as process:
        next(line for line in process.stderr if "navigating" in line)
        caller = psutil.Process(process.pid)
        caller.suspend()  # the graph now waits for it
        try:
            sockets = [each.net_connections("inet") for each in (caller, *caller.children(recursive=True))]
        finally:
            caller.resume()
        process.communicate(timeout=120)
    assert process.returncode == 0
    assert sum(map(bool, sockets)) == 6  # five nodes and the player
    assert {socket.laddr.ip for each in sockets for socket in each} == {"127.0.0.1"}
    assert (tmp_path / "threads").read_text().split() == 5 * ["1"]


def in_namespace(topic):
    return topic if topic.startswith("/") else f"/heli/{topic}"


def display_profile(topic):
    reliability, durability = (
        topic[f"{name} Policy"].upper().replace(" ", "_") for name in ("Reliability", "Durability")
    )
    return QoSProfile(depth=50, reliability=ReliabilityPolicy[reliability], durability=DurabilityPolicy[durability])


def listen(probe, mission):
    """Subscribe as RViz and a controller would, to a graph in the namespace /heli, and wait until it is up."""
    layout, heard = (
        yaml.safe_load((ROOT / f"rviz/{mission.name}.rviz").read_text())["Visualization Manager"],
        defaultdict(list),
    )
    topics = {d["Topic"]["Value"]: message_class(DISPLAY_TYPES[d["Class"].split("/")[1]]) for d in layout["Displays"]}
    if not any(entry.name == "phase_correlation" for entry in mission.stages):
        topics = {name: kind for name, kind in topics.items() if not name.startswith("terrain/")}
    topics |= {"nav/odometry": Odometry, "nav/status": NavStatus, "nav/path": Path, "nav/landmarks": PointCloud2}
    topics |= {"/tf": TFMessage, "/tf_static": TFMessage, "/diagnostics": DiagnosticArray}
    profiles = {d["Topic"]["Value"]: display_profile(d["Topic"]) for d in layout["Displays"]} | {
        "/tf_static": qos.LATCHED
    }
    for name, kind in topics.items():
        probe.create_subscription(kind, in_namespace(name), heard[name].append, profiles.get(name, qos.RELIABLE))
    probe.until(lambda: len({message.status[0].name for message in heard["/diagnostics"]}) == len(mission.stages))
    probe.until(lambda: heard["/tf_static"])
    link = heard["/tf_static"][0].transforms[0]
    assert (link.header.frame_id, link.child_frame_id) == ("map", layout["Global Options"]["Fixed Frame"])
    return heard


def wait_for_discovery(probe, mission, heard):
    """A frame that is sent before the nodes have found each other is lost."""
    needed, matched = Counter(topic.name for entry in mission.stages for topic in entry.inputs), {}
    # A frame's listeners are counted with its camera_info, which RViz does not take.
    needed.update(topic.name for topic in mission.outputs if topic.name in heard and topic.kind is not Frame)
    reports = probe.create_subscription(
        message_class("planetary_nav/msg/StageReport"),
        in_namespace(REPORT_TOPIC),
        lambda report: matched.update(counts_of(report.listeners)),
        qos.RELIABLE,
    )
    probe.until(lambda: all(matched.get(topic.name, -1) >= needed[topic.name] for topic in mission.outputs))
    probe.destroy_subscription(reports)


def drive(probe, recording, frames, renamed=None, accuracy=0.8, settings=None):
    """Act as best-effort drivers. Returns what was heard."""
    with open_recording(recording, None, settings) as opened:
        scale = opened.site.parameters.frames.display_scale
        mission, bag, heard = opened.site.mission, opened.bag, listen(probe, opened.site.mission)
        publishers = {}
        for topic, type_name in bag.types.items():
            kind = Image if topic.kind is RawImage else message_class(type_name)
            profile = qos.LATCHED if topic.name == "/tf_static" else qos_profile_sensor_data
            publishers[topic] = probe.create_publisher(
                kind, in_namespace((renamed or {}).get(topic.name, topic.name)), profile
            )
        probe.until(lambda: all(publisher.get_subscription_count() for publisher in publishers.values()))
        wait_for_discovery(probe, mission, heard)
        cameras, sent, calibrations = sum(topic.kind is RawImage for topic in publishers), [], {}

        def answered():
            return any(stamp_of(message) == stamp_of(sent[0][1]) for message in heard["nav/odometry"])

        for item in bag.messages():
            if item.topic.kind is not RawImage:
                publishers[item.topic].publish(bytes(item.data))
                if item.topic.kind is Calibration:
                    calibrations[publishers[item.topic]] = bytes(item.data)
                continue
            raw = item.values()[0]
            sent.append((publishers[item.topic], images.pack(raw.pixels)))
            sent[-1][1].header = header(raw.stamp, raw.frame_id)
            if len(sent) < cameras:
                continue
            if mission.name == "orbiter" or (
                settings and not heard["nav/odometry"]
            ):  # the frame's one reading must reach the filter before the frame does
                settled = len(heard["/diagnostics"]) + 2 * len(mission.stages)
                probe.until(lambda settled=settled: len(heard["/diagnostics"]) >= settled)
            for _ in range(10):  # best effort may lose an image, or the first camera_info
                for publisher, message in (*calibrations.items(), *sent):
                    publisher.publish(message)
                later = len(heard["/diagnostics"]) + 3 * len(mission.stages)
                probe.until(lambda later=later: answered() or len(heard["/diagnostics"]) > later)
                if answered():
                    break
            sent.clear()
            if len(heard["nav/odometry"]) == frames:
                break
    probe.until(lambda: all(heard.values()) and len({stamp_of(each.transforms[0]) for each in heard["/tf"]}) >= frames)
    last = heard["nav/odometry"][-1].header
    probe.until(lambda: any(m.header == last and m.status == NavStatus.TRACKING for m in heard["nav/status"]))
    position = xyz(heard["nav/odometry"][-1].pose.pose.position)
    np.testing.assert_allclose(position[:2], true_poses(recording)[frames - 1].position[:2], atol=accuracy, rtol=0)
    static = {link.child_frame_id: link for message in heard["/tf_static"] for link in message.transforms}
    origin, shown = static["map_local"].transform.translation, heard["nav/display/path"][-1].poses[-1].pose.position
    assert np.abs(xyz(shown)).max() < 2000
    probe.until(lambda: len(heard["nav/display/pose"]) == frames)
    np.testing.assert_allclose(
        xyz(origin) + np.array(xyz(heard["nav/display/pose"][-1].pose.pose.position)) / scale, position
    )
    return heard


@pytest.mark.slow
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
        heard = drive(probe, flight, 25, {"camera/image_raw": "/down/image"})
    odometry, transform = heard["nav/odometry"][-1], heard["/tf"][-1].transforms[0]
    np.testing.assert_allclose(xyz(odometry.twist.twist.linear), [4, 0, 0], atol=1.2)
    assert (transform.header.frame_id, transform.child_frame_id) == ("map", "base_link")
    assert xyz(transform.transform.translation) == xyz(odometry.pose.pose.position)
    assert process.returncode == 0
    assert "Traceback" not in (tmp_path / "log").read_text()


@pytest.mark.slow
def test_the_live_rover_takes_a_pose_from_rviz_and_publishes_map_to_odom(traverse, probe, tmp_path):
    start = true_poses(traverse)[0].position
    setting = f"initial.position={(start + np.array([500, 0, 0])).tolist()}"
    with running(
        [*COMMAND, "launch", traverse / "site.yaml", "--namespace", "heli", "--set", setting], tmp_path / "log"
    ):
        tool = probe.create_publisher(PoseWithCovarianceStamped, "/heli/initialpose", qos.RELIABLE)
        probe.until(tool.get_subscription_count)
        clicked = uncertain_pose_message(Pose(np.eye(3), np.array([-500.0, 0, 0])), np.eye(6))
        tool.publish(PoseWithCovarianceStamped(header=header(0, "map_local"), pose=clicked))
        transform = drive(probe, traverse, 11)["/tf"][-1].transforms[0]
    assert (transform.header.frame_id, transform.child_frame_id) == ("map", "odom")


@pytest.mark.slow
def test_a_live_rover_with_no_wheels_publishes_its_own_odom_frame(slipping_drive, probe, tmp_path):
    recording, settings = slipping_drive, {"sensors.odom.topic": "none"}
    with running([*COMMAND, "launch", recording / "site.yaml", "--namespace", "heli"], tmp_path / "log"):
        heard = drive(probe, recording, 6, accuracy=3, settings=settings)
    upper, lower = heard["/tf"][-1].transforms
    assert [(link.header.frame_id, link.child_frame_id) for link in (upper, lower)] == [
        ("map", "odom"),
        ("odom", "base_link"),
    ]
    truth = true_poses(recording)
    np.testing.assert_allclose(xyz(lower.transform.translation), (truth[0].inverse() @ truth[5]).position, atol=0.05)


@pytest.mark.slow
def test_the_live_orbiter_feeds_displays_that_are_scaled_down(revolution, probe, tmp_path):
    with running([*COMMAND, "launch", revolution / "site.yaml", "--namespace", "heli"], tmp_path / "log"):
        cloud = drive(probe, revolution, 8, accuracy=40e3)["nav/landmarks"][-1]
    points = np.frombuffer(cloud.data, "<f4").reshape(-1, 3)
    assert np.median(np.linalg.norm(points, axis=1)) == pytest.approx(17.4, rel=0.1)


@pytest.mark.slow
def test_the_live_particle_filter_feeds_its_displays(visit, probe, tmp_path):
    arguments = ["launch", visit / "site.yaml", "--namespace", "heli", "--set", "small_body.estimator=rbpf"]
    with running([*COMMAND, *arguments], tmp_path / "log"):
        heard = drive(probe, visit, 16, accuracy=100, settings={"small_body.estimator": "rbpf"})
    assert heard["nav/occupancy"][-1].markers[-1].points


@pytest.mark.slow
def test_the_live_lander_answers_every_imu_sample(descent, probe, tmp_path):
    patient = ["--set", "live.longest_wait=60"]  # a busy machine would rightly skip the stale predictions
    with (
        running([*COMMAND, "launch", descent / "site.yaml", "--namespace", "heli", *patient], tmp_path / "log"),
        open_recording(descent) as opened,
    ):
        heard, publishers, stamps = listen(probe, opened.site.mission), {}, []
        for topic, type_name in opened.bag.types.items():
            name = in_namespace(topic.name) + "/compressed" * (topic.kind is RawImage)
            publishers[topic] = probe.create_publisher(message_class(type_name), name, profile_for(topic))
        probe.until(lambda: all(publisher.get_subscription_count() for publisher in publishers.values()))
        for item in opened.bag.messages():
            publishers[item.topic].publish(bytes(item.data))
            if item.topic.name == "imu/data_raw":
                stamps.append(stamp_of(item.message))
                due = time.monotonic() + 0.02
                probe.until(lambda due=due: time.monotonic() > due)
            if len(stamps) == 250:
                break
        probe.until(lambda: all(heard.values()) and stamp_of(heard["nav/odometry"][-1]) == stamps[-1])
        probe.until(
            lambda: len(heard["/tf"]) == len(heard["nav/odometry"]) and heard["nav/status"][-1].status == "tracking"
        )
    assert [stamp_of(message) for message in heard["nav/odometry"]][-150:] == stamps[-150:]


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


@pytest.mark.long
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


@pytest.mark.long
@pytest.mark.skipif(find_spec("launch_ros") is None, reason="launch_ros is not installed")
def test_ros2_launch_runs_the_graph(workspace, flight, probe, tmp_path):
    arguments = ["ros2", "launch", "planetary_nav", "aerial.launch.py", f"site:={flight}/site.yaml", "namespace:=heli"]
    with running([*workspace[1], *arguments], tmp_path / "log"):
        drive(probe, flight, 25)
    assert (tmp_path / "log").read_text().count("finished cleanly") == 5
