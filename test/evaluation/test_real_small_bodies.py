"""Dawn's frames of Vesta and Hayabusa2's of Ryugu, with their site files as they stand."""

import numpy as np
import pytest
import trimesh

from nav_nodes import api
from nav_nodes.aids.range.facet import Beam, fit_beam
from nav_nodes.geometry.frames import FrameTree, StaticTransform
from nav_nodes.geometry.pose import Pose
from nav_nodes.replay.recording import open_recording
from nav_nodes.sensors.measurements import RawRange
from support import score

both = pytest.mark.parametrize("estimator", ["smoother", "rbpf"])


def navigate(shared, name, estimator, out, settings=None):
    recording = shared / "recordings" / name
    summary = api.run(recording, out, settings={"small_body.estimator": estimator, **(settings or {})}, report=False)
    figures = score(shared, recording, out)
    assert figures["coverage"] == 1
    assert figures["inside_3sigma"] >= 0.9
    assert figures["misleading"] == 0
    assert summary["status"] == {"initializing": 1, "tracking": summary["frames"] - 1}
    return figures, list(summary["stages"].values())[-1]


def map_scale(recording, run):
    """The map's distance along the last frame's beam, over the range that was measured."""
    tree, ranges = FrameTree(), []
    with open_recording(recording) as opened:
        for value in (value for item in opened.bag.messages() for value in item.values()):
            if isinstance(value, StaticTransform):
                tree.add(value)
            ranges += [value] * isinstance(value, RawRange)
    camera, altimeter = (tree.lookup("base_link", frame) for frame in ("camera_optical", "altimeter"))
    _, *last = np.loadtxt(run / "trajectory.tum")[-1]
    points = (Pose.from_xyzw(last[:3], last[3:]) @ camera).apply_inverse(trimesh.load(run / "landmarks.ply").vertices)
    return 1 / fit_beam(Beam.seen_from(camera, np.zeros(6), altimeter, ranges[-1].range, 0), points).scale


def test_the_smoother_follows_dawn_at_vesta(shared, tmp_path):
    figures, _ = navigate(shared, "small-body-vesta", "smoother", tmp_path)
    assert figures["final_m"] <= 10e3


@pytest.mark.parametrize("name", ["small-body-vesta", "small-body-ryugu"])
def test_real_frames_need_no_odometry(shared, tmp_path, name):
    navigate(shared, name, "smoother", tmp_path, {"sensors.odom.topic": "none"})
    estimated, true = (
        np.loadtxt(path)[:, 4:] for path in (tmp_path / "trajectory.tum", shared / "recordings" / name / "truth.tum")
    )
    assert np.degrees(2 * np.arccos(np.abs((estimated * true).sum(axis=1)).clip(max=1))).max() < 1


@pytest.mark.slow
def test_the_particle_filter_is_honest_at_vesta(shared, tmp_path):
    navigate(shared, "small-body-vesta", "rbpf", tmp_path)


@both
def test_ryugus_map_has_its_scale_and_no_range_is_refused(shared, tmp_path, estimator):
    _, counts = navigate(shared, "small-body-ryugu", estimator, tmp_path)
    assert counts["used"]["ranges"] >= 6
    assert not [reason for reason in counts["refused"] if reason.startswith(("range", "adjustment"))]
    scale = map_scale(shared / "recordings/small-body-ryugu", tmp_path)
    print(f"{estimator}: the map's scale is {scale:.5f}")
    assert scale == pytest.approx(1, abs=0.01)
