"""Large frames are binned, and their camera model and mask follow."""

from dataclasses import replace

import cv2
import numpy as np
import pytest

from nav_nodes.geometry.camera import Lens, Pinhole
from nav_nodes.sensors.measurements import Calibration, RawImage
from nav_nodes.vision.enhancement import EnhancementConfig, ImageEnhancement
from nav_nodes.vision.masks import MASKED

LARGE = Pinhole(2591, 1945, 2000, 2010, 1320.3, 950.8)  # no factor divides its sides


def enhanced(lens, pixels, mask=None):
    stage = ImageEnhancement(EnhancementConfig(clip_limit=0), mask)
    stage.on_calibration(Calibration(0, "camera", lens))
    return stage.on_image(RawImage(0, "camera", pixels))[0]


@pytest.mark.parametrize(
    ("lens", "kind"),
    [
        (Lens(LARGE), np.uint8),
        (Lens(LARGE, "plumb_bob", (-0.2, 0.05, 0.001, 0, 0), skew=30), np.uint16),
        (Lens(LARGE, "equidistant", (0.02, 0, 0, 0)), np.int32),
        (Lens(LARGE, "cahvor", (0, 0, 1, 0, -0.1, 0)), np.float32),
    ],
)
def test_a_point_is_where_the_binned_frames_camera_puts_it(lens, kind):
    point = np.array([[0.4, -0.3, 1.0]])
    x, y = lens.distort(point)[0]
    spot = np.outer(*(np.exp(-(((np.arange(side) - at) / 9) ** 2)) for side, at in ((1945, y), (2591, x))))
    spot[-100:] = 1  # enough bright pixels to set a deep image's range
    frame = enhanced(lens, np.rint(10 + 200 * spot).astype(kind))
    assert frame.image.shape == (frame.camera.height, frame.camera.width) == (648, 863)
    moments = cv2.moments(np.maximum(frame.image[:300].astype(float) - 20, 0))
    centre = np.array([moments["m10"], moments["m01"]]) / moments["m00"]
    np.testing.assert_allclose(centre, frame.camera.project(point)[0], atol=0.05)


def test_a_mask_covers_the_same_part_of_the_view():
    mask = np.zeros((1945, 2591), bool)
    mask[:, :1000] = True
    frame = enhanced(Lens(LARGE), np.where(mask, np.uint8(250), np.uint8(100)), mask)
    assert (frame.image[:, :333] == MASKED).all()
    assert (frame.image[:, 334:] == 100).all()


def test_an_ordinary_frame_keeps_every_pixel():
    pixels = np.random.default_rng(0).integers(1, 250, (1200, 1920), np.uint8)
    camera = replace(LARGE, width=1920, height=1200)
    frame = enhanced(Lens(camera), pixels)
    assert frame.camera == camera
    np.testing.assert_array_equal(frame.image, pixels)


def test_a_frame_must_have_the_calibrations_size_and_not_the_binned_one():
    assert enhanced(Lens(LARGE), np.ones((648, 863), np.uint8)).image is None
