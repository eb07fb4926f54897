"""What the graph and its player send on /tf, and what they take from it."""

import json

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticArray
from planetary_nav.msg import FeatureTracks, NavEstimate
from rclpy.parameter import Parameter
from tf2_msgs.msg import TFMessage

from gimbals import on_a_joint
from nav_nodes import api
from nav_nodes.formats.bags.messages import read_link, stamp_of, xyz
from nav_nodes.formats.site import load_site
from nav_nodes.geometry.pose import Pose
from nav_nodes.missions.common import FramesConfig
from nav_nodes.navigation.estimate import Estimate
from nav_nodes.navigation.status import Status
from nav_nodes.ros import qos
from nav_nodes.ros.fields import header, transform_message
from nav_nodes.ros.node import StageNode
from nav_nodes.ros.pose_links import PoseLinks
from support import COMMAND, NO_SHEDDING, command, running, true_poses


def hear(probe, kind, topic):
    probe.create_subscription(kind, topic, (heard := []).append, qos.RELIABLE)
    return heard


def test_the_correction_is_sent_with_every_odometry_reading_and_never_back_in_time(probe):
    heard, links = hear(probe, TFMessage, "/tf"), PoseLinks(probe, FramesConfig(), has_odom=True)
    probe.until(lambda: probe.count_publishers("/tf"))

    def estimate(stamp, x):
        odom = "odom", Pose(np.eye(3), np.array([x, 0, 0]))
        links.on_estimate(
            Estimate(stamp, Status.TRACKING, "", Pose.identity(), np.eye(6), np.zeros(6), np.eye(6), odom)
        )

    links.on_odometry(10)
    estimate(10, 1.0)
    for stamp in (20, 30):
        links.on_odometry(stamp)
    estimate(20, 2.0)
    links.on_odometry(40)
    probe.until(lambda: len(heard) == 5)
    sent = [(stamp_of(link := message.transforms[0]), link.transform.translation.x) for message in heard]
    assert sent == [(10, 1), (20, 1), (30, 1), (30, 2), (40, 2)]


def test_a_mission_that_could_take_odometry_but_has_none_places_the_base_itself(probe):
    heard, links = hear(probe, TFMessage, "/tf"), PoseLinks(probe, FramesConfig(), has_odom=True)
    probe.until(lambda: probe.count_publishers("/tf"))
    for stamp in (10, 20):
        links.on_estimate(Estimate(stamp, Status.TRACKING, "", Pose.identity(), np.eye(6), np.zeros(6), np.eye(6)))
        links.on_odometry(stamp)  # after which the base has a parent
    links.on_estimate(
        Estimate(30, Status.TRACKING, "", Pose.identity(), np.eye(6), np.zeros(6), np.eye(6), ("odom", Pose.identity()))
    )
    probe.until(lambda: len(heard) == 2)
    assert [message.transforms[0].child_frame_id for message in heard] == ["base_link", "odom"]


@pytest.mark.slow
def test_a_played_rover_is_joined_to_the_map_and_a_second_source_of_estimates_is_named(slipping_drive, probe, tmp_path):
    transforms, estimates = hear(probe, TFMessage, "/tf"), hear(probe, NavEstimate, "nav/estimate")
    diagnostics = hear(probe, DiagnosticArray, "/diagnostics")
    arguments = ["launch", slipping_drive / "site.yaml", "--bag", slipping_drive, "--rate", "2"]
    with running([*COMMAND, *arguments], tmp_path / "log"):
        probe.until(lambda: len(estimates) >= 2)
        assert not any("another node" in each.status[0].message for each in diagnostics)
        probe.create_publisher(NavEstimate, "nav/estimate", qos.RELIABLE)
        probe.until(
            lambda: any("another node publishes /nav/estimate" in each.status[0].message for each in diagnostics)
        )
    estimate = estimates[0].odometry
    links = [link for message in transforms for link in message.transforms if stamp_of(link) == stamp_of(estimate)]
    poses = {(link.header.frame_id, link.child_frame_id): read_link(link).parent_from_child for link in links}
    joined = poses["map", "odom"] @ poses["odom", "base_link"]
    np.testing.assert_allclose(joined.position, xyz(estimate.pose.pose.position), atol=1e-6)


@pytest.mark.slow
def test_a_gimbal_is_followed_through_the_graph(flight, tmp_path):
    copy, _ = on_a_joint(flight, tmp_path / "gimbal", 12, degrees=20, frames=("camera_optical",))
    result = command("run", copy, "--graph", "--no-report", "--out", tmp_path / "run")
    assert result.returncode == 0, result.stderr
    summary = json.loads((tmp_path / "run/summary.json").read_text())
    assert summary["status"]["tracking"] >= 10
    assert summary["errors"]["final_m"] < 0.5


@pytest.mark.slow
def test_a_gimbal_is_followed_live_and_in_a_replay_of_what_was_recorded(flight, probe, tmp_path):
    copy, _ = on_a_joint(flight, tmp_path / "gimbal", 14, degrees=20, frames=("camera_optical",))
    estimates = hear(probe, NavEstimate, "nav/estimate")
    arguments = [
        "launch",
        copy / "site.yaml",
        "--bag",
        copy,
        "--rate",
        "2",
        "--record",
        tmp_path / "kept",
        *NO_SHEDDING,
    ]
    with running([*COMMAND, *arguments], tmp_path / "log") as launcher:
        probe.until(lambda: launcher.poll() is not None)
    first = np.loadtxt(flight / "truth.tum")[0, 0]
    last, truth = estimates[-1], true_poses(flight)[round(stamp_of(estimates[-1].odometry) / 1e9 - first)]
    assert last.status.status == "tracking"
    assert np.linalg.norm(xyz(last.odometry.pose.pose.position) - truth.position) < 0.5
    api.run(tmp_path / "kept", tmp_path / "again", report=False)
    assert api.evaluate(tmp_path / "again", flight / "truth.tum", report=False)["final_m"] < 0.5


def test_a_frame_finds_every_joint_sample_that_was_sent_before_it(flight, probe):
    site = load_site(flight / "site.yaml")
    entry = site.mission.stage_named("terrain_slam")
    overrides = [Parameter(key, value=value) for key, value in site.values_for(entry).items()]
    node = StageNode(site.mission, entry, context=probe.context, parameter_overrides=overrides)
    probe.executor.add_node(node)
    estimates, joints = hear(probe, NavEstimate, "nav/estimate"), probe.create_publisher(TFMessage, "/tf", qos.RELIABLE)
    tracks = probe.create_publisher(FeatureTracks, "camera/tracks", qos.RELIABLE)
    probe.until(lambda: joints.get_subscription_count() and tracks.get_subscription_count())
    for sample in range(300):
        link = transform_message(
            10**9 + sample * 10**7, "base_link", "eye", Pose(np.eye(3), np.array([0, 0, sample / 300]))
        )
        joints.publish(TFMessage(transforms=[link]))
    tracks.publish(FeatureTracks(header=header(stamp_of(link), "eye")))
    probe.until(lambda: estimates)
    assert "transform" not in estimates[0].status.reason
    node.destroy_node()
