from functools import partial

import numpy as np
import pytest

from nav_nodes.aids.camera.selection import SelectionConfig, choose
from nav_nodes.aids.range.facet import fit_facet
from nav_nodes.aids.range.model import Ranging
from nav_nodes.filter.projection import Observations, reprojection_model
from nav_nodes.filter.state import AnchoredLandmarks, FilterState, MountedCamera, PoseClones
from nav_nodes.geometry.camera import Pinhole
from nav_nodes.geometry.pose import Pose, rotation_matrix
from nav_nodes.motion.imu_state import SIZE, Inertial
from nav_nodes.motion.strapdown import Strapdown
from nav_nodes.sensors.imu import ImuDriver, ImuInterface
from nav_nodes.sensors.measurements import GroundRange, ImuSample, RawImu
from nav_nodes.simulation.lander.scenario import FlightScenario
from nav_nodes.simulation.lander.trajectory import Descent
from nav_nodes.world.body import FlatBody
from support import NADIR, finite_differences, random_pose

CAMERA = Pinhole(640, 480, 500.0, 510.0, 320.0, 240.0)


def integrated(start, samples, gravity=1.315):
    strapdown = Strapdown(start, ImuDriver(), FlatBody(gravity))
    for sample in samples:
        strapdown.add(sample)
    return strapdown


def test_exact_samples_integrate_to_the_true_path():
    descent, seconds, mount = (
        Descent(FlightScenario(), 0),
        np.arange(1001) / 50,
        random_pose(np.random.default_rng(0), 0.5),
    )
    samples = [
        ImuSample(round(t * 1e9), "imu", row) for t, row in zip(seconds, descent.inertial(seconds, mount), strict=True)
    ]
    before, first, after, last = descent.poses(np.array([-1e-3, 0, 1e-3, 20]), mount)
    start = Inertial(0, first, (after.position - before.position) / 2e-3, np.zeros(6), samples[0])
    assert np.abs(integrated(start, samples[1:]).state.pose.step_to(last)).max() < 0.005


def test_the_transition_matches_finite_differences():
    rng = np.random.default_rng(1)
    samples = [ImuSample(k * 10**7, "imu", rng.normal(size=6) * [0.3, 0.3, 0.3, 2, 2, 2]) for k in range(60)]
    start = Inertial(0, random_pose(rng), rng.normal(size=3), 0.01 * rng.normal(size=6), samples[0])
    nominal = integrated(start, samples[1:])

    def final_error(error):
        end, state = nominal.state, integrated(start.corrected(error), samples[1:]).state
        turn = end.pose.step_to(state.pose)[3:]
        rotation = rotation_matrix(turn)
        return np.r_[
            turn,
            state.pose.position - rotation @ end.pose.position,
            state.velocity - rotation @ end.velocity,
            error[9:],
        ]

    np.testing.assert_allclose(nominal.transition, finite_differences(final_error, SIZE, 1e-4), atol=2e-3)


def test_a_real_imu_is_propagated_for_a_second_to_within_three_centimetres(shared):
    imu, truth = (np.loadtxt(shared / f"data/euroc-imu/{name}.csv", delimiter=",") for name in ("imu", "truth"))
    samples, errors = [ImuSample(round(row[0] - imu[0, 0]), "imu", row[1:]) for row in imu], []
    for first, last in zip(truth[:-20:20], truth[20::20], strict=False):
        begin, end = (np.abs(imu[:, 0] - row[0]).argmin() for row in (first, last))
        start = Inertial(
            samples[begin].stamp,
            Pose.from_xyzw(first[1:4], first[[5, 6, 7, 4]]),
            first[8:11],
            first[11:],
            samples[begin],
        )
        errors.append(
            np.linalg.norm(integrated(start, samples[begin + 1 : end + 1], 9.81).state.pose.position - last[1:4])
        )
    print(f"median {100 * np.median(errors):.2f} cm over {len(errors)} starts")
    assert len(errors) > 100
    assert np.median(errors) < 0.03


@pytest.fixture
def state():
    """Eight landmarks on a slope, from two anchors."""
    rng = np.random.default_rng(2)
    imu = Inertial(
        0,
        Pose(NADIR, np.array([20, 5, 90.0])),
        np.array([4, 1, -1.0]),
        np.zeros(6),
        ImuSample(0, "imu", 0.1 * rng.normal(size=6)),
    )
    anchors = [imu.pose.moved(rng.normal(size=6) * [9, 9, 9, 0.1, 0.1, 0.1]) for _ in range(2)]
    xy = rng.uniform(-25, 25, (8, 2))
    points = np.column_stack([xy + imu.pose.position[:2], xy @ [0.2, -0.1]])
    local = np.array([anchors[row % 2].apply_inverse(point) for row, point in enumerate(points)])
    landmarks = np.column_stack([local[:, :2], np.ones(8)]) / local[:, 2:]
    table = AnchoredLandmarks(np.arange(8), landmarks, np.arange(8) % 2)
    errors = {"cameras": np.tile([0.003, -0.002, 0.004, 0.01, 0.03], 2), "altimeter_scale": np.array([0.01])}
    return FilterState(
        motion=imu, time_offsets=np.array([0.0, 0.02]), **errors, clones=PoseClones.of(anchors), landmarks=table
    )


MODELS = {
    "observations": partial(
        reprojection_model,
        MountedCamera(1, CAMERA, Pose(rotation_matrix([0.1, 0, 1]), np.ones(3))),
        Observations(np.arange(8), np.zeros((8, 2)), np.full(8, 100.0), np.ones(8, bool)),
    ),
    "range": partial(
        Ranging("altimeter", GroundRange(0, "", 90, 1), Pose(rotation_matrix([0, -1.5, 0]), np.ones(3))).model,
        np.arange(8),
        1.0,
    ),
}


@pytest.mark.parametrize("name", MODELS)
def test_jacobians_match_finite_differences_and_cannot_see_position_or_heading(state, name):
    jacobian = MODELS[name](state)[1].dense(state.size)
    numeric = -finite_differences(lambda error: MODELS[name](state.corrected(error))[0], state.size, 1e-7)
    kept = np.r_[:9, 15 : state.size]  # a bias acts only through the time offset, which is of second order
    np.testing.assert_allclose(jacobian[:, kept], numeric[:, kept], rtol=0.01, atol=0.02)
    together = np.zeros((state.size, 6))
    together[:6] = together[state.columns("clones")] = np.eye(6)
    np.testing.assert_allclose(jacobian @ together, 0, atol=1e-9)


def test_a_facets_variance_is_honest_on_rough_ground():
    rng, ratios = np.random.default_rng(3), []
    for _ in range(400):
        spots = np.vstack([[0, 0], rng.uniform(-20, 20, (8, 2))])
        gaps = np.linalg.norm(spots[:, None] - spots, axis=2) ** 1.5
        heights = np.linalg.cholesky(0.01 * (gaps[1:, :1] + gaps[:1, 1:] - gaps[1:, 1:])) @ rng.normal(size=8) + spots[
            1:
        ] @ [0.3, 0.1]
        facet = fit_facet(spots[1:], heights)
        ratios.append([(facet.weights @ heights) ** 2 / (0.01 * facet.spread), facet.roughness / 0.01])
    np.testing.assert_allclose(np.mean(ratios, axis=0), 1, atol=0.2)


def test_each_term_of_the_selection_pulls_its_own_way():
    candidates, landmarks = np.array([[100.0, 100], [110, 120], [120, 90], [550, 400]]), np.array([[105.0, 105]])

    def first(**weights):
        config = SelectionConfig(**{"diversity": 0, "time_in_view": 0, "contrast": 0} | weights)
        return choose(config, CAMERA, candidates, np.array([1, 9, 2, 3]), np.array([1, 2, 9, 3]), landmarks, 1, None)[0]

    assert (first(time_in_view=1), first(contrast=1), first(diversity=1)) == (1, 2, 3)


def test_the_imu_interface_refuses_corrupt_and_repeated_samples():
    stage = ImuInterface(ImuDriver(), 1.3)
    readings = [(1, 0.1), (1, 0.1), (2, np.nan), (3, 1e6), (4, 0.1)]
    passed = [
        sample.stamp for stamp, value in readings for sample in stage.on_imu(RawImu(stamp, "imu", np.full(6, value)))
    ]
    assert passed == [1, 4]
    assert stage.refused == {"imu_out_of_order": 1, "imu_invalid": 2}
