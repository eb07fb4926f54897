"""The recorder and the viewer that a launcher starts beside the graph."""

import subprocess
import sys
from pathlib import Path

import pytest
from planetary_nav.msg import NavEstimate
from sensor_msgs.msg import Range
from std_msgs.msg import Header

from bags import rewritten
from nav_nodes.formats.bags.messages import stamp_of
from nav_nodes.formats.site import load_site
from nav_nodes.ros import qos
from nav_nodes.ros.fields import header
from support import COMMAND, NO_SHEDDING, running

STAGE_NODE = [sys.executable, "-m", "nav_nodes.ros.main"]


@pytest.mark.parametrize(("first_heard", "written"), [(100, None), (102, 100.0)])
def test_a_recorder_that_missed_the_first_readings_says_when_the_start_held(
    flight, probe, tmp_path, first_heard, written
):
    ranges = probe.create_publisher(Range, "altimeter/range", qos.RELIABLE)
    start = probe.create_publisher(Header, "nav/start", qos.LATCHED)
    with running([*STAGE_NODE, "record", flight / "site.yaml", tmp_path / "kept"], tmp_path / "log"):
        probe.until(lambda: ranges.get_subscription_count() and start.get_subscription_count())
        ranges.publish(Range(header=header(first_heard * 10**9, "altimeter")))
        for _ in range(50):  # two topics have no order, so the range is given a second
            probe.executor.spin_once(timeout_sec=0.02)
        start.publish(header(100 * 10**9, "map"))
        probe.until(lambda: not start.get_subscription_count())
    assert load_site(tmp_path / "kept/site.yaml").parameters.initial.stamp == written


@pytest.mark.slow
def test_a_live_graph_says_when_it_started_and_is_shown(flight, probe, tmp_path):
    recording, starts, estimates = rewritten(flight, tmp_path / "start", seconds=8), [], []
    probe.create_subscription(Header, "nav/start", starts.append, qos.LATCHED)
    probe.create_subscription(NavEstimate, "nav/estimate", estimates.append, qos.RELIABLE)
    with running([*STAGE_NODE, "view", flight / "site.yaml", tmp_path / "live.rrd"], tmp_path / "viewer"):
        probe.until(lambda: probe.count_subscribers("terrain/cloud"))
        arguments = ["launch", flight / "site.yaml", "--use-sim-time", "--composed", *NO_SHEDDING]
        with running([*COMMAND, *arguments], tmp_path / "log"):
            probe.until(lambda: probe.count_publishers("nav/estimate"))  # or it might miss the first
            with running([*STAGE_NODE, "play", flight / "site.yaml", recording, "2"], tmp_path / "player") as player:
                probe.until(lambda: player.poll() is not None)
    assert [each.stamp.sec * 10**9 for each in starts] == [stamp_of(estimates[0].odometry)]
    arguments = [Path(sys.executable).with_name("rerun"), "rrd", "print", tmp_path / "live.rrd"]
    printed = subprocess.run(arguments, capture_output=True, text=True, check=True).stdout
    for entity in ("/world/terrain", "/world/landmarks", "/world/covariance", "/pictures/terrain_image", "/status"):
        assert entity in printed
