import cv2
import numpy as np
import pytest

from nav_nodes.geometry.camera import Lens, Pinhole
from nav_nodes.sensors.measurements import Calibration, RawImage
from nav_nodes.vision.enhancement import EnhancementConfig, ImageEnhancement
from nav_nodes.vision.masks import read_mask
from support import texture

CAMERA = Pinhole(256, 256, 200.0, 200.0, 127.5, 127.5)


def calibrated(lens=None, **config):
    stage = ImageEnhancement(EnhancementConfig(**config))
    stage.on_calibration(Calibration(0, "camera", lens or Lens(CAMERA)))
    return stage


def test_lens_correction_puts_a_spot_where_the_ideal_camera_would():
    coefficients, ray = (-0.25, 0.06, 0.002, -0.001, 0), np.array([[0.5, -0.4, 1]])
    x, y = cv2.projectPoints(ray, np.zeros(3), np.zeros(3), CAMERA.matrix, np.array(coefficients))[0].ravel()
    rows, columns = np.indices((256, 256))
    spot = (250 * np.exp(-((columns - x) ** 2 + (rows - y) ** 2) / 8)).astype(np.uint8)
    (frame,) = calibrated(Lens(CAMERA, "plumb_bob", coefficients), clip_limit=0).on_image(RawImage(0, "camera", spot))
    weights = frame.image - frame.image.min()  # black is 1, since 0 is kept for a mask
    found = [np.average(columns, weights=weights), np.average(rows, weights=weights)]
    np.testing.assert_allclose(found, frame.camera.project(ray)[0], atol=0.1)


def test_sixteen_bit_frames_stay_steady_when_hot_pixels_appear():
    stage, deep = calibrated(), texture(0, 256).astype(np.uint16) * 2 + 21000
    (before,) = stage.on_image(RawImage(0, "camera", deep))
    deep[::40, ::40] = 65535
    (after,) = stage.on_image(RawImage(1, "camera", deep))
    assert before.image.dtype == np.uint8
    assert before.image.std() > 40
    assert np.median(cv2.absdiff(before.image, after.image)) <= 1


def test_clahe_lifts_a_dim_image():
    dim = texture(1, 256) // 6
    assert calibrated().on_image(RawImage(0, "camera", dim))[0].image.std() > 2 * dim.std()


def test_each_new_stamp_gives_one_frame_even_if_the_image_is_bad():
    stage = calibrated()
    raws = [RawImage(1, "c", None, "cut short"), RawImage(2, "c", texture(0, 64)), RawImage(2, "c", texture(0, 256))]
    frames = [frame for raw in raws for frame in stage.on_image(raw)]
    assert [(frame.stamp, frame.image) for frame in frames] == [(1, None), (2, None)]
    assert stage.refused == {"image_unreadable": 1, "image_size_mismatch": 1, "image_out_of_order": 1}


def test_an_image_waits_for_the_calibration_that_follows_it():
    stage = ImageEnhancement(EnhancementConfig())
    assert stage.on_image(RawImage(7, "camera", texture(0, 256))) == []
    (frame,) = stage.on_calibration(Calibration(7, "camera", Lens(CAMERA)))
    assert (frame.stamp, frame.camera) == (7, CAMERA)


@pytest.mark.parametrize(
    ("suffix", "saved"),
    [
        (".png", lambda keep: keep.astype(np.uint8)),
        (".png", lambda keep: 65535 * keep.astype(np.uint16)),
        (".jpg", lambda keep: np.dstack([255 * keep.astype(np.uint8)] * 3)),
        (".png", lambda keep: np.dstack([np.zeros((*keep.shape, 3)), 255 * ~keep]).astype(np.uint8)),
    ],
    ids=["zeros-and-ones", "16-bit", "colour-jpeg", "black-on-transparent"],
)
def test_a_mask_is_read_as_people_save_it(tmp_path, suffix, saved):
    keep = np.hypot(*np.indices((60, 80))) > 37
    (tmp_path / f"máscara{suffix}").write_bytes(cv2.imencode(suffix, saved(keep))[1].tobytes())
    assert (read_mask(tmp_path / f"máscara{suffix}", "mask") == ~keep).all()
