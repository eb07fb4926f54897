"""A mission's nodes in one process."""

import numpy as np
import psutil
import pytest
from planetary_nav.msg import NavEstimate
from sensor_msgs.msg import Image

from bags import rewritten
from nav_nodes.formats.bags.messages import stamp_of, xyz
from nav_nodes.formats.site import load_site
from nav_nodes.ros import qos
from support import COMMAND, NO_SHEDDING, replay_with, running


@pytest.mark.parametrize(
    ("name", "seconds", "rate", "picture"),
    [
        ("flight", 10, 2, "camera/enhanced/image"),
        pytest.param("descent", 6, 0.5, "thermal/tracks/image", marks=pytest.mark.slow),
        pytest.param("slipping_drive", 24, 3, "craters/image", marks=pytest.mark.slow),
        pytest.param("revolution", 700, 100, "camera/enhanced/image", marks=pytest.mark.slow),
        pytest.param("visit", 2400, 300, "camera/enhanced/image", marks=pytest.mark.slow),
    ],
)
def test_it_has_the_same_nodes_and_topics_and_navigates_as_a_replay(
    request, probe, tmp_path, name, seconds, rate, picture
):
    recording = rewritten(request.getfixturevalue(name), tmp_path / "start", seconds=seconds)
    estimates, pictures = [], []
    probe.create_subscription(NavEstimate, "/one/nav/estimate", estimates.append, qos.RELIABLE)
    probe.create_subscription(Image, f"/one/{picture}", pictures.append, qos.IMAGES)
    arguments = ["--bag", recording, "--rate", str(rate), "--namespace", "one", "--composed", *NO_SHEDDING]
    with running([*COMMAND, "launch", recording / "site.yaml", *arguments], tmp_path / "log") as launcher:
        probe.until(lambda: estimates and pictures)
        nodes = {(entry.name, "/one") for entry in load_site(recording / "site.yaml").mission.stages}
        probe.until(lambda: nodes <= set(probe.get_node_names_and_namespaces()))
        assert len(psutil.Process(launcher.pid).children()) == 2
        probe.until(lambda: launcher.poll() is not None)
    assert (launcher.returncode, "Traceback" in (tmp_path / "log").read_text()) == (0, False)
    direct, last = replay_with(recording), estimates[-1]
    assert (stamp_of(last.odometry), last.status.status) == (direct.estimates[-1].stamp, "tracking")
    gap = xyz(last.odometry.pose.pose.position) - direct.estimates[-1].map_from_base.position
    assert np.linalg.norm(gap) < direct.sigmas[-1]
