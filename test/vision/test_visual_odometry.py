from dataclasses import replace

import numpy as np
import pytest

from nav_nodes.geometry.camera import Pinhole
from nav_nodes.geometry.frames import FrameTree, StaticTransform
from nav_nodes.geometry.pose import Pose, rotation_matrix
from nav_nodes.sensors.measurements import Calibration, RawImage
from nav_nodes.simulation.rover.ground import LunarGround
from nav_nodes.simulation.rover.mast import SIDES, Mast, resting_pose
from nav_nodes.simulation.rover.scenario import CameraScenario, LampScenario, SunScenario
from nav_nodes.simulation.rover.simulate import rolling_ground
from nav_nodes.vision.enhancement import EnhancementConfig, ImageEnhancement
from nav_nodes.vision.odometry.motion import fitted_motion, transfer_jacobians, transferred
from nav_nodes.vision.odometry.stage import VisualOdometry, VisualOdometryConfig
from nav_nodes.vision.stereo.disparity import Disparity, RectifiedPair, RectifiedRig
from nav_nodes.vision.stereo.matching import StereoConfig
from nav_nodes.vision.stereo.stage import Stereo
from support import finite_differences

RIG = RectifiedRig(Pinhole(640, 400, 500.0, 520.0, 319.5, 199.5), 0.26, np.eye(3))
MOTION = Pose(rotation_matrix([0.02, -0.1, 0.01]), np.array([0.1, -0.15, 0.7]))


def observations(points):
    return np.column_stack([RIG.camera.project(points), RIG.camera.project(points - [RIG.baseline, 0, 0])[:, 0]])


def scattered(rng, count):
    return RIG.camera.rays(rng.uniform(0, [640, 400], (count, 2))) / rng.uniform(0.02, 0.3, (count, 1))


def test_the_transfer_and_its_jacobians():
    points = scattered(np.random.default_rng(0), 1)
    before = observations(points)
    np.testing.assert_allclose(transferred(RIG, MOTION, before), observations(MOTION.apply_inverse(points)))
    by_motion, by_observation = transfer_jacobians(RIG, MOTION, before)
    numeric = finite_differences(lambda step: transferred(RIG, MOTION.moved(step[:6]), before + step[6:])[0], 9)
    np.testing.assert_allclose(np.hstack([by_motion[0], by_observation[0]]), numeric, atol=1e-4)


def test_the_fit_is_unbiased_and_its_covariance_holds_among_outliers():
    rng, whitened = np.random.default_rng(0), []
    for _ in range(150):
        points, sigmas = scattered(rng, 100), rng.uniform(0.1, 0.4, 100)
        before, after = (
            observations(each) + sigmas[:, None] * rng.normal(size=(100, 3))
            for each in (points, MOTION.apply_inverse(points))
        )
        after[:15] += rng.uniform(-8, 8, (15, 3))
        fit = fitted_motion(RIG, before, after, 3 * sigmas, MOTION.moved(np.array([0.02, 0, 0.03, 0, 0.002, 0])))
        whitened.append(np.linalg.solve(np.linalg.cholesky(fit.covariance), MOTION.step_to(fit.before_from_after)))
    assert np.mean(np.square(whitened)) == pytest.approx(1, abs=0.25)
    assert np.abs(np.mean(whitened, axis=0)).max() < 0.3


class Rig:
    def __init__(self, sun_deg=0, misalignment_deg=1, camera=None, seed=1):
        self._rng = rng = np.random.default_rng(seed)
        self._ground = LunarGround(rng, rolling_ground(rng, None, np.full(2, -90), np.full(2, 90)), [], 0.012, 0.01)
        camera = camera or CameraScenario(448, 256, exposure="automatic", misalignment_deg=misalignment_deg)
        self._mast = Mast(rng, camera, LampScenario(), SunScenario(sun_deg))
        self._stereo, self.odometry = Stereo(StereoConfig(), FrameTree()), VisualOdometry(VisualOdometryConfig())
        for name, mount in self._mast.mounts.items():
            self._stereo.on_transform(StaticTransform("base_link", name, mount))
        self.truth = []

    def pair_at(self, x, heading_deg=0, y=0.0):
        pose = resting_pose(self._ground, np.array([x, y]), np.radians(heading_deg))
        images, stamp = self._mast.capture(self._rng, self._ground, pose), len(self.truth)
        self.truth.append(pose @ self._mast.mounts["stereo_left_optical"])
        for side, image, handle in zip(SIDES, images, (self._stereo.on_left, self._stereo.on_right), strict=True):
            enhancement, name = ImageEnhancement(EnhancementConfig()), f"stereo_{side}_optical"
            enhancement.on_calibration(Calibration(0, name, self._mast.lens))
            outputs = handle(enhancement.on_image(RawImage(stamp, name, image))[0])
        return outputs[-1]

    def step_to(self, x, heading_deg=0):
        return self.odometry.on_pair(self.pair_at(x, heading_deg))[0]

    def error(self, step):
        return (self.truth[step.since].inverse() @ self.truth[step.stamp]).step_to(step.before_from_after)


@pytest.mark.parametrize("sun_deg", [0, 20])
def test_drives_and_turns_on_the_spot_by_night_and_by_day(sun_deg):
    rig = Rig(sun_deg)
    first, *steps = (rig.step_to(*place) for place in [(0, 0), (0.8, 0), (1.6, 0), (1.6, 12), (1.6, 24), (1.0, 20)])
    assert (first.refusal, {step.refusal for step in steps}) == ("first_pair", {""})
    errors = np.array([rig.error(step) for step in steps])
    assert np.abs(errors[:, :3]).max() < 0.01
    assert np.abs(errors[:, 3:]).max() < 0.002
    assert 0.3 < np.mean([e @ np.linalg.solve(s.covariance, e) / 6 for e, s in zip(errors, steps, strict=True)]) < 3


def test_at_rest_neither_the_error_nor_the_covariance_grows():
    rig, pose = Rig(), Pose.identity()
    _, *steps = (rig.step_to(0) for _ in range(10))
    for step in steps:
        pose = pose @ step.before_from_after
    total = sum(step.covariance for step in steps)
    assert np.linalg.norm(pose.position) < 4 * np.sqrt(np.trace(total[:3, :3])) < 0.01
    assert np.trace(total) < 2 * np.trace(steps[0].covariance)


def test_frames_too_far_apart_are_refused_and_it_carries_on():
    rig = Rig()
    steps = [rig.step_to(x) for x in (0, 10, 10.5)]
    assert [(step.refusal, step.since) for step in steps[1:]] == [("no_overlap", 0), ("", 1)]


def test_a_spoilt_pair_is_bridged():
    rig = Rig()
    rig.step_to(0)
    elsewhere = rig.pair_at(30)
    assert rig.odometry.on_pair(RectifiedPair(Disparity(1, "left")))[0].refusal == "no_ranges"
    assert rig.odometry.on_pair(elsewhere)[0].refusal == "no_overlap"
    rig.step_to(0.3), rig.step_to(0.6), rig.step_to(40)
    step = rig.step_to(1.2)
    assert (step.refusal, step.since) == ("", 3)
    assert np.abs(rig.error(step)).max() < 0.01


@pytest.mark.parametrize(("x", "refusal"), [(0.8, ""), (10, "no_overlap")])
def test_a_part_of_the_picture_that_stands_still_is_not_taken_for_rest(x, refusal):
    rig = Rig(20)
    first, second = rig.pair_at(0), rig.pair_at(x)
    still = np.zeros(first.left.shape, bool)
    still[150:, 130:330] = True
    values = np.where(still, first.disparity.values, second.disparity.values)
    images = (np.where(still, getattr(first, side), getattr(second, side)) for side in SIDES)
    rig.odometry.on_pair(first)
    step = rig.odometry.on_pair(RectifiedPair(replace(second.disparity, values=values), *images))[0]
    assert step.refusal == refusal
    assert refusal or np.abs(rig.error(step)).max() < 0.02


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_car_that_swerves_with_its_frames_two_metres_apart_loses_none(seed):
    camera = CameraScenario(832, 256, field_of_view_deg=81, baseline=0.54, mast=1.65, exposure="automatic")
    rig, place, heading = Rig(30, camera=camera, seed=seed), -20 + 0j, 0
    pose = Pose.identity()
    rig.step_to(place.real)
    for turn in [0, 0, 4, 8, 8, 8, 0, -8, -8, 0]:
        place += 2 * np.exp(1j * np.radians(heading + turn / 2))
        heading += turn
        step = rig.odometry.on_pair(rig.pair_at(place.real, heading, place.imag))[0]
        assert not step.refusal
        pose = pose @ step.before_from_after
    assert np.linalg.norm((rig.truth[0] @ pose).position - rig.truth[-1].position) < 0.01 * 20
