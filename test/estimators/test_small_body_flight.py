"""A spacecraft with no odometry, which has yet to measure the body's spin."""

import json
from dataclasses import replace

import numpy as np
import pytest
import trimesh
import yaml
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from nav_nodes import api
from nav_nodes.errors import InputError
from nav_nodes.estimators.small_body.smoother.light_slip import LightSlip
from nav_nodes.formats.runs.landmark_file import read_landmarks
from nav_nodes.geometry.camera import Pinhole
from nav_nodes.geometry.pose import Pose, rotation_matrix
from nav_nodes.sensors.measurements import RawAttitude, RawImage
from nav_nodes.solvers.graph.bundle import Bundle
from nav_nodes.solvers.graph.views import View
from support import replay_with, score

PERIOD = 540


@pytest.fixture(scope="module")
def orbit(tmp_path_factory):
    settings = {"preset": "orbit", "survey.turns": 0.8, "camera.period": PERIOD, "camera.size": 400}
    return api.simulate("small_body", tmp_path_factory.mktemp("orbit"), seed=2, settings=settings)


def body_errors(recording, run):
    """The pole's in degrees, and the spin rate's and mu's as shares. Every constant must be inside 3 sigma."""
    truth, body = (
        yaml.safe_load((recording / "truth_body.yaml").read_text()),
        json.loads((run / "body.json").read_text()),
    )
    for name in ("spin", "centre_of_mass", "mu"):
        assert (np.abs(np.subtract(body[name], truth[name])) < 3 * np.array(body[f"{name}_sigma"])).all(), name
    rates = np.linalg.norm([body["spin"], truth["spin"]], axis=1)
    pole = np.degrees(np.arccos(np.dot(body["spin"], truth["spin"]) / rates.prod()))
    return pole, abs(rates[0] / rates[1] - 1), abs(body["mu"] / truth["mu"] - 1)


def shape_error(run, truth):
    """The median distance to the true surface, as a share of its length, over the ground that was seen."""
    shape, length = trimesh.load_mesh(run / "shape.obj"), truth.bounding_box_oriented.primitive.extents.max()
    assert shape.is_watertight
    assert shape.volume > 0
    seen = KDTree(read_landmarks(run / "landmarks.ply")).query(shape.vertices)[0] < 0.04 * length
    assert seen.mean() > 0.5
    surface = KDTree(trimesh.sample.sample_surface(truth, 500_000, seed=0)[0])
    return np.median(surface.query(shape.vertices[seen])[0]) / length


@pytest.mark.slow
def test_it_finds_the_spin_and_the_shape(orbit, tmp_path):
    summary = api.run(orbit, tmp_path)
    assert summary["errors"]["final_m"] < 12
    assert summary["errors"]["inside_3sigma"] >= 0.9
    pole, rate, _ = body_errors(orbit, tmp_path)
    assert pole < 0.3
    assert rate < 5e-3  # no loop is closed, and the boulders' shadows creep
    assert shape_error(tmp_path, trimesh.load_mesh(orbit / "truth.ply")) < 0.01
    assert "The shape" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize("turn", [0.5, 3, 6.3, 20])
def test_the_creep_of_shadows_goes_on_growing_through_any_number_of_turns_blind(turn):
    def pose_at(angle):
        return Pose(rotation_matrix([0, angle, 0]), np.zeros(3)) @ Pose(np.eye(3), np.array([0, 0, -100.0]))

    bundle, pixels = Bundle(), np.array([[40.0, 50], [60, 50]])
    for stamp in (0, 100):
        bundle.add_view(View(stamp, Pinhole(100, 100, 100, 100, 50, 50), pose_at(stamp / 1000)))
    bundle.guess_points(1, [10, 11], np.zeros((2, 3)))
    bundle.observe(1, [10, 11], pixels, 1.0)
    slip = LightSlip(0.3, bundle)
    share = np.sqrt(slip.covariance(has_links=False)[4, 4]) / 0.1
    assert share > 0
    assert np.sqrt(slip.coasted_covariance(round(1000 * turn), pose_at(turn))[4, 4]) == pytest.approx(share * turn)


@pytest.mark.slow
def test_it_coasts_along_its_orbit_while_blind(orbit):
    def blind(value, seconds):
        is_blind = isinstance(value, RawImage) and 35 <= seconds / PERIOD < 45
        return replace(value, pixels=0 * value.pixels) if is_blind else value if seconds < 55 * PERIOD else None

    flown = replay_with(orbit, tamper=blind)
    assert (flown.statuses[35:45] == "degraded").all()
    assert (flown.statuses[49:] == "tracking").all()
    assert flown.errors[44] < flown.errors[34] + 10  # of the 1 km that it flies
    assert flown.sigmas[35:].max() < 40
    assert flown.nees[44] < 2 * max(flown.nees[34], 3)  # the shadows' creep has biased the spin that it coasts on
    assert flown.inside_3sigma >= 0.9


@pytest.mark.slow
def test_a_body_that_tumbles_is_not_tracked_wrongly(orbit):
    def tumble(value, seconds):
        if isinstance(value, RawAttitude):
            wobble = rotation_matrix([0.1 * np.sin(seconds / 5000), 0, 0])
            value = replace(value, xyzw=(Pose(wobble, np.zeros(3)) @ Pose.from_xyzw(np.zeros(3), value.xyzw)).xyzw)
        return value if seconds < 45 * PERIOD else None

    flown = replay_with(orbit, tamper=tumble)
    assert flown.misleading == 0
    assert "tumbling" in flown.estimates[-1].reason
    assert flown.errors[-1] < 40


def test_an_inertial_star_tracker_that_is_not_declared_is_named(orbit):
    flown = replay_with(
        orbit, {"star_tracker.reference": "map"}, lambda v, seconds: v if seconds < 8 * PERIOD else None
    )
    assert "tracking" not in flown.statuses
    assert "set star_tracker.reference" in flown.estimates[-1].reason


def test_other_missions_refuse_an_inertial_star_tracker(revolution, tmp_path):
    with pytest.raises(InputError, match="only the small_body mission"):
        api.run(revolution, tmp_path, settings={"star_tracker.reference": "inertial"})


@pytest.mark.long
def test_the_reference_orbit_through_the_graph(shared, tmp_path):
    recording = shared / "recordings/small-body-orbit"
    api.run(recording, tmp_path, graph=True, report=False)
    figures = score(shared, recording, tmp_path, 45000)
    assert figures["rmse_m"] <= 5
    assert figures["inside_3sigma"] >= 0.9
    assert figures["misleading"] == 0
    assert figures["tracking"] >= 0.9
    truth = trimesh.load_mesh(shared / "data/shapes/itokawa_49k_km.obj").apply_scale(1000)
    body = yaml.safe_load((recording / "truth_body.yaml").read_text())
    truth.vertices = Rotation.from_quat(body["map_from_shape_xyzw"]).apply(truth.vertices - truth.center_mass)
    errors = *body_errors(recording, tmp_path), shape_error(tmp_path, truth.apply_translation(body["centre_of_mass"]))
    print(errors)
    assert (np.array(errors) <= [0.2, 5e-4, 0.1, 0.01]).all()
