from dataclasses import replace
from types import SimpleNamespace

import cv2
import numpy as np
import pytest

from nav_nodes.calibration.reading import read_cameras
from nav_nodes.campaigns.experiments import rover_view
from nav_nodes.geometry.camera import Lens, Pinhole
from nav_nodes.geometry.frames import FrameTree, StaticTransform
from nav_nodes.geometry.pose import Pose, rotation_matrix
from nav_nodes.sensors.measurements import Calibration, Frame, RawImage
from nav_nodes.stage import EndOfInput
from nav_nodes.vision.enhancement import EnhancementConfig, ImageEnhancement
from nav_nodes.vision.stereo.disparity import Disparity, RectifiedRig
from nav_nodes.vision.stereo.matching import StereoConfig, match, remove_far_noise
from nav_nodes.vision.stereo.rims import CraterDetection, RimConfig
from nav_nodes.vision.stereo.size import RigSize
from nav_nodes.vision.stereo.stage import Stereo
from support import texture

CAMERA, WALL = Pinhole(400, 300, 400.0, 400.0, 199.5, 149.5), texture(3, 600)
PARALLEL = Pose(np.eye(3), np.array([0.25, 0, 0]))
SECOND = 10**9


def wall_frame(name, left_from_camera, stamp=0):
    """A textured wall 8 m in front of the left camera."""
    rays = CAMERA.rays(np.dstack(np.meshgrid(np.arange(400), np.arange(300)))) @ left_from_camera.rotation.T
    on_wall = (left_from_camera.position + rays * (8 - left_from_camera.position[2]) / rays[..., 2:]).astype(np.float32)
    return Frame(
        stamp, name, cv2.remap(WALL, 50 * on_wall[..., 0] + 300, 50 * on_wall[..., 1] + 300, cv2.INTER_CUBIC), CAMERA
    )


def stereo(left_from_right, **config):
    stage = Stereo(StereoConfig(**config), FrameTree())
    stage.on_transform(StaticTransform("left", "right", left_from_right))
    return stage


def depths(stage, left, right):
    stage.on_left(left)
    disparity, cloud, *_ = stage.on_right(right)
    assert np.mean(disparity.values[30:-30, 60:-30] > 0) > 0.95
    return cloud.make().points[:, 2]


@pytest.mark.parametrize("source", ["tf", "camera_info"])
def test_an_unrectified_rig_measures_a_wall(source):
    askew = Pose(rotation_matrix([0.02, -0.03, 0.025]), np.array([0.25, 0.01, -0.01]))
    left, right = wall_frame("left", Pose.identity()), wall_frame("right", askew)
    if source == "camera_info":
        left, right = replace(left, rig_from_camera=Pose.identity()), replace(right, rig_from_camera=askew)
    found = depths(stereo(askew if source == "tf" else PARALLEL), left, right)
    np.testing.assert_allclose(np.percentile(found, [10, 50, 90]), 8, atol=0.2)


def test_a_vertical_offset_that_the_calibration_lacks_is_taken_out():
    stage, flexed = stereo(PARALLEL), Pose(rotation_matrix([2 / 400, 0, 0.002]), PARALLEL.position)
    left = wall_frame("left", Pose.identity())
    true = depths(stereo(PARALLEL), left, wall_frame("right", PARALLEL))
    assert np.std(depths(stage, left, wall_frame("right", flexed))) < 1.3 * np.std(true)
    assert stage.used["realignments"] >= 1


@pytest.mark.parametrize(("baseline", "advice"), [(-0.25, "swap"), (0, "baseline is zero")])
def test_a_wrong_baseline_is_refused_with_advice(baseline, advice):
    stage = stereo(Pose(np.eye(3), np.array([baseline, 0, 0])))
    stage.on_left(wall_frame("left", PARALLEL))
    assert stage.on_right(wall_frame("right", PARALLEL))[0].values is None
    assert advice in stage.last_refusal


def test_frames_pair_within_the_tolerance_and_the_unpaired_still_give_rows():
    stage, left, right = stereo(PARALLEL), wall_frame("left", Pose.identity()), wall_frame("right", PARALLEL)
    outputs = stage.on_right(replace(right, stamp=SECOND + 5_000_000)) + stage.on_left(replace(left, stamp=SECOND))
    outputs += stage.on_left(replace(left, stamp=5 * SECOND)) + stage.on_right(replace(right, stamp=9 * SECOND))
    outputs += stage.on_end(EndOfInput())
    rows = [(output.stamp / SECOND, output.values is not None) for output in outputs if isinstance(output, Disparity)]
    assert rows == [(1, True), (5, False), (9, False)]
    assert stage.refused == {"frame_unpaired": 2}


RIG = RectifiedRig(Pinhole(640, 400, 700.0, 700.0, 319.5, 50.0), 0.26, np.eye(3))


def level_ground():
    """As seen from 2 m up, with the horizon at row 50."""
    return np.tile(np.where(np.arange(400) > 55, 0.13 * (np.arange(400) - 50), -1)[:, None], 640).astype(np.float32)


def rims_in(values):
    return CraterDetection(RimConfig()).on_disparity(Disparity(0, "left", values, RIG))[0]


def test_a_rim_is_placed_and_measured_through_its_shadow():
    values = level_ground()
    values[120:190, 200:480] = 9.1  # the far wall at 20 m, behind a rim at 10 m
    values[182:190, 200:480] = -1
    rims = rims_in(values)
    np.testing.assert_allclose(rims.points[:, 2], 10, atol=0.25)
    np.testing.assert_allclose(rims.jumps, 10, atol=0.8)
    assert rims.lengths.sum() == pytest.approx(280 * 10 / 700, rel=0.05)
    assert len(rims.points) < 8


def test_neither_a_hole_nor_a_rock_is_a_rim():
    values = level_ground()
    values[130:200, 100:500] = -1
    values[140:190, 550:600] = 18.2
    assert len(rims_in(values).points) == 0


def test_noise_beyond_the_farthest_ground_is_cleared():
    values = level_ground()
    values[:56] = np.linspace(30, 5, 56)[:, None]
    remove_far_noise(values, start=9.1)
    np.testing.assert_array_equal(values, level_ground())


def test_middlebury(shared):
    folder = shared / "data/middlebury"
    left, right = (
        cv2.imread(str(folder / f"motorcycle_{side}.png"), cv2.IMREAD_GRAYSCALE) for side in ("left", "right")
    )
    (truth,) = np.load(folder / "motorcycle_disp.npz").values()
    for full_size_range in (0, 6):
        found = match(left, right, 64 * 3, StereoConfig(full_size_range=full_size_range))
        known = np.isfinite(truth) & (found > 0)
        density, bad = known.sum() / np.isfinite(truth).sum(), np.mean(np.abs(found - truth)[known] > 2)
        print(f"full_size_range {full_size_range}: {density:.1%} matched, of which {bad:.1%} are over 2 px off")
        assert density > 0.75
        assert bad < 0.1


@pytest.mark.parametrize("exposure", [25, 5])
@pytest.mark.slow
def test_the_polar_pairs_give_ground_and_no_false_rims(shared, exposure):
    folder, frames = shared / "data/polar-stereo", []

    def matrices(name, *keys):
        file = cv2.FileStorage(str(folder / name), cv2.FILE_STORAGE_READ)
        return [file.getNode(key).mat() for key in keys]

    for number, side in enumerate(("left", "right")):
        k, d = matrices(f"{side}_intrinsics.yml", "camera_matrix", "distortion_coefficients")
        enhancement = ImageEnhancement(EnhancementConfig())
        enhancement.on_calibration(
            Calibration(
                0, side, Lens(Pinhole(2048, 2048, *k[[0, 1, 0, 1], [0, 1, 2, 2]]), "plumb_bob", tuple(d.ravel()))
            )
        )
        frames += enhancement.on_image(
            RawImage(0, side, cv2.imread(str(folder / f"img_9m_cam{number}_{exposure}ms.png"), cv2.IMREAD_GRAYSCALE))
        )
    rotation, translation = matrices("extrinsics.yml", "rotation_matrix", "translation_vector")
    stage = stereo(Pose(rotation, translation.ravel()).inverse(), min_range=1.2)
    stage.on_left(frames[0])
    disparity = stage.on_right(frames[1])[0]
    height, width = disparity.values.shape
    ground = np.s_[height * 850 // 2048 :, width * 500 // 2048 :]  # in view of both cameras
    lit = cv2.blur(frames[0].image, (5, 5))[ground] > np.median(frames[0].image[ground])
    print(f"{exposure} ms: {np.mean(disparity.values[ground][lit] > 0):.1%} of the brighter half of the ground matched")
    assert stage.used["realignments"] >= 1
    assert np.mean(disparity.values[ground][lit] > 0) > (0.8 if exposure == 25 else 0.5)
    assert len(CraterDetection(RimConfig()).on_disparity(disparity)[0].points) == 0


def test_the_k10_pair_gives_its_near_ground_and_no_rims(shared):
    folder, tree, frames = shared / "data/k10-stereo", FrameTree(), []
    for side in ("left", "right"):
        (camera,) = read_cameras(folder / f"black_{side}.tsai").values()
        tree.add(
            StaticTransform("base", side, Pose(np.diag([1.0, -1, -1]), np.zeros(3)) @ camera.reference_from_camera)
        )
        enhancement = ImageEnhancement(EnhancementConfig())
        enhancement.on_calibration(Calibration(0, side, camera.lens_for(1024, 768)))
        frames += enhancement.on_image(
            RawImage(0, side, cv2.imread(str(folder / f"{side}4.png"), cv2.IMREAD_GRAYSCALE))
        )
    size = RigSize(None, tree, "base")
    stage = Stereo(StereoConfig(), tree, size)
    stage.on_left(frames[0])
    disparity = stage.on_right(frames[1])[0]
    pixels = np.mgrid[250:420, 560:680].reshape(2, -1).T  # tarmac, from 0.7 to 1.2 m ahead
    values = disparity.values[pixels[:, 1], pixels[:, 0]]
    heights = tree.lookup("base", "left").apply(disparity.rig.points(pixels[values > 0], values[values > 0]))[:, 2]
    print(f"{np.mean(values > 0):.1%} of the tarmac")
    assert np.mean(values > 0) > 0.9
    assert np.ptp(np.percentile(heights, [1, 99])) < 0.1
    assert len(CraterDetection(RimConfig(), size).on_disparity(disparity)[0].points) == 0


def test_ground_nearer_than_the_usual_search_is_found():
    image = cv2.resize(WALL, (900, 300))
    found = match(image[:, :640], image[:, 110:750], 182, StereoConfig())
    assert np.mean(np.abs(found[20:-20, 140:-20] - 110) < 1.5) > 0.95


@pytest.mark.parametrize(
    ("diameter", "distance", "noise"), [(5, 5, 1.2), (15, 20, 1.2), (10, 10, 5)], ids=["near", "far", "noisy"]
)
def test_rims_are_found_where_the_paper_finds_them(diameter, distance, noise):
    scenario, options = {"camera.noise": noise, "terrain.crater_density": 0}, rover_view.Options(distance, diameter)
    settings = {"rims.max_range": min(distance + diameter + 5, 22)}  # dim ground near 20 m may pass for a rim
    trials = (SimpleNamespace(seed=seed, scenario=scenario, settings=settings) for seed in range(3))
    figures = [rover_view.run(trial, options, None, None).figures for trial in trials]
    assert np.mean([each["rim_found"] for each in figures]) > 0.25
    assert np.mean([each["q_score"] for each in figures]) > 0.4


def test_masks_make_holes_and_their_outlines_are_not_matched():
    left, right = wall_frame("left", Pose.identity()), wall_frame("right", PARALLEL)
    left.image[100:200, 150:250] = right.image[100:200, 125:225] = 0  # as if at half the wall's distance
    stage = stereo(PARALLEL)
    stage.on_left(left)
    values = stage.on_right(right)[0].values
    assert (values[100:200, 140:250] < 0).all()
    assert np.mean(values[30:80, 60:-30] > 0) > 0.95
    assert np.abs(values[20:-20, 60:-20][values[20:-20, 60:-20] > 0] - 12.5).max() < 1.5
