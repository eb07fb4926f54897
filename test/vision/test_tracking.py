import itertools

import cv2
import numpy as np
import pytest

from nav_nodes.geometry.camera import Lens, Pinhole
from nav_nodes.sensors.measurements import Calibration, Frame, RawImage
from nav_nodes.vision.enhancement import EnhancementConfig, ImageEnhancement
from nav_nodes.vision.tracking import FeatureTracker, TrackingConfig
from support import texture

CAMERA = Pinhole(320, 320, 320.0, 320.0, 159.5, 159.5)
GROUND = texture(5, 900)


def view(shift=(0, 0), degrees=0.0, zoom=1.0):
    """An image of the ground, and the affine map from its pixels to the ground's."""
    warp = cv2.getRotationMatrix2D((160, 160), degrees, 1 / zoom)
    warp[:, 2] += np.add(shift, 290)
    return cv2.warpAffine(GROUND, warp, (320, 320), flags=cv2.INTER_CUBIC | cv2.WARP_INVERSE_MAP), warp


def follow(views, **config):
    """For each view, the ground position of every track, by id."""
    tracker, seen = FeatureTracker(TrackingConfig(**config)), []
    for stamp, (image, warp) in enumerate(views):
        tracks = tracker.on_frame(Frame(stamp, "camera", image, CAMERA))[0]
        seen.append(dict(zip(tracks.ids.tolist(), tracks.pixels @ warp[:, :2].T + warp[:, 2], strict=True)))
    return seen


def slips(first, last):
    return np.array([np.linalg.norm(last[key] - first[key]) for key in first.keys() & last.keys()])


@pytest.mark.parametrize("detector", ["corners", "orb", "sift"])
def test_tracks_do_not_drift_through_turns_and_zoom(detector):
    seen = follow([view((2.3 * k, -1.1 * k), 2.5 * k, 1.01**k) for k in range(16)], detector=detector)
    drift = slips(seen[0], seen[-1])
    assert len(drift) > 40
    assert np.percentile(drift, 90) < 0.2


def test_tracks_cover_the_whole_image_even_where_contrast_is_low():
    image, warp = view()
    image[:, :160] = 96 + image[:, :160] // 4
    pixels = np.array(list(follow([(image, warp)])[0].values())) - 290
    assert np.histogram2d(*pixels.T, bins=3, range=[[0, 320]] * 2)[0].min() >= 4


def test_a_sudden_step_of_a_quarter_of_the_image_is_followed():
    seen = follow([view(), view((80, -30), 12)])
    drift = slips(*seen)
    assert len(drift) > 50
    assert drift.max() < 0.5


def test_tracks_survive_the_last_frames_of_a_descent_as_the_zoom_rises_to_three():
    ground, camera = texture(6, 2400).astype(np.float32), Pinhole(400, 400, 400.0, 400.0, 199.5, 199.5)
    ground += 3 * (cv2.resize(texture(7, 400), (2400, 2400), interpolation=cv2.INTER_CUBIC) - 128.0)
    tracker, seen = FeatureTracker(TrackingConfig()), []
    for stamp, width in enumerate([2400, 1200, 400]):
        first = 1200 - width // 2
        image = cv2.resize(
            ground[first : first + width, first : first + width], (400, 400), interpolation=cv2.INTER_AREA
        )
        tracks = tracker.on_frame(Frame(stamp, "camera", (96 + image / 4).astype(np.uint8), camera))[0]
        seen.append(dict(zip(tracks.ids.tolist(), first + (tracks.pixels + 0.5) * width / 400, strict=True)))
    for before, after, old_pixel in ((seen[0], seen[1], 6), (seen[1], seen[2], 3)):
        assert len(slips(before, after)) > 25
        assert np.median(slips(before, after)) < 0.3 * old_pixel


def test_what_moves_by_itself_is_dropped():
    (first, warp), (second, moved) = view(), view((4, 0))
    second[:90], second[240:] = view((7, 0))[0][:90], view((10, 0))[0][240:]  # higher ground, with more parallax
    second[130:190, 130:190] = view((4, 5))[0][130:190, 130:190]
    before, after = follow([(first, warp), (second, moved)])
    steps = np.array([after[key] - before[key] for key in before.keys() & after.keys()])
    assert np.sum(np.abs(steps[:, 0]) > 2) > 30
    assert np.abs(steps[:, 1]).max() < 1.5


def test_ids_outlast_one_bad_frame_but_are_never_reused():
    blank, other = (np.full((320, 320), 90, np.uint8), view()[1]), (texture(9, 320), view()[1])
    seen = follow([view(), blank, view((6, 0)), other, other, other])
    assert not seen[1]
    assert len(slips(seen[0], seen[2])) > 100
    assert min(seen[-1]) > max(seen[2])


def test_a_repeating_pattern_is_not_followed_to_the_wrong_repeat():
    rows, columns = np.indices(GROUND.shape)
    tiles = (128 + 40 * (np.sin(columns * np.pi / 8) + np.sin(rows * np.pi / 8)) + 0.25 * (GROUND - 128.0)).astype(
        np.uint8
    )
    views = [(tiles[290:610, 290 + step : 610 + step].copy(), view((step, 0))[1]) for step in (0, 64, 128, 144)]
    seen = follow(views)
    for before, after in itertools.pairwise(seen):
        assert len(slips(before, after)) > 50
        assert slips(before, after).max() < 0.5


def test_nothing_in_or_beside_glare_is_tracked():
    image, warp = view()
    image = np.minimum(image, 254)
    image[100:200, 100:200][texture(1, 100) > 128] = 255
    pixels = np.array(list(follow([(image, warp)])[0].values())) - 290
    assert len(pixels) > 80
    assert np.abs(pixels - 150).max(axis=1).min() > 55


def test_real_thermal_frames_are_scaled_steadily_and_tracked(shared):
    camera, stage, tracker, frames = (
        Pinhole(640, 512, 600.0, 600.0, 320.0, 256.0),
        ImageEnhancement(EnhancementConfig()),
        FeatureTracker(TrackingConfig()),
        [],
    )
    stage.on_calibration(Calibration(0, "thermal", Lens(camera)))
    for stamp, path in enumerate(sorted(shared.glob("data/thermal-street/*.tiff"))):
        frames += stage.on_image(RawImage(stamp, "thermal", cv2.imread(str(path), cv2.IMREAD_UNCHANGED)))
    tracks = [tracker.on_frame(frame)[0] for frame in frames]
    assert np.ptp([frame.image.mean() for frame in frames]) < 5
    assert len(np.intersect1d(tracks[0].ids, tracks[3].ids)) > 40


def pixels_tracked(images):
    tracker = FeatureTracker(TrackingConfig())
    return [tracker.on_frame(Frame(stamp, "camera", image, CAMERA))[0].pixels for stamp, image in enumerate(images)]


@pytest.mark.parametrize("step", [0.7, 9])
def test_a_fixed_part_is_left_out_even_if_it_has_more_features_than_the_ground(step):
    images = [np.full((320, 320), 1, np.uint8) for _ in range(10)]
    for frame, image in enumerate(images):
        image[20:135, 185:300], image[180:, :150] = view((step * frame, 0))[0][:115, :115], texture(1, 150)[:140]
    first, *_, last = pixels_tracked(images)
    assert np.mean(first[:, 1] > 160) > 0.5
    assert len(last) > 20
    assert last[:, 1].max() < 160


def test_a_still_scene_is_not_left_out_because_something_crosses_it():
    images = [view()[0] for _ in range(8)]
    for frame, image in enumerate(images):
        image[:130, :170] = view((7 * frame, 0))[0][150:280, :170]
    assert np.sum(pixels_tracked(images)[-1][:, 1] > 160) > 40


def test_the_middle_of_a_vertical_descent_is_not_taken_for_a_part():
    tracker = FeatureTracker(TrackingConfig())
    for frame in range(20):
        tracks = tracker.on_frame(Frame(frame, "camera", view(zoom=1.008**frame)[0].clip(1), CAMERA))[0]
    assert not tracker.used["frames_partly_hidden"]
    assert np.sum(np.linalg.norm(tracks.pixels - 160, axis=1) < 50) > 5


def test_specks_of_saturation_all_over_are_tracked_as_texture():
    views = [view((3.3 * k, 0)) for k in range(5)]
    seen = follow([(np.minimum(image * (255 / 137), 255).astype(np.uint8), warp) for image, warp in views])
    assert len(slips(seen[0], seen[-1])) > 100
    assert np.percentile(slips(seen[0], seen[-1]), 90) < 0.2
