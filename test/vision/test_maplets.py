import cv2
import numpy as np

from nav_nodes.vision import maplets

PIXELS = np.stack(np.meshgrid(*[np.arange(40.0, 220, 20)] * 2), axis=-1).reshape(-1, 2)
SHIFT = np.array([2.3, -1.6])


def lit(seed, azimuth_deg, shift=(0, 0)):
    """Even grey ground, 35 degrees below the Sun."""
    rng = np.random.default_rng(seed)
    heights = 2.5 * cv2.GaussianBlur(rng.normal(size=(256, 256)), (0, 0), 2)
    heights = cv2.warpAffine(heights, np.column_stack([np.eye(2), shift]), (256, 256), flags=cv2.INTER_LANCZOS4)
    (down, right), azimuth = np.gradient(heights), np.radians(azimuth_deg)
    shade = (0.57 - 0.82 * (right * np.cos(azimuth) + down * np.sin(azimuth))) / np.sqrt(1 + right**2 + down**2)
    noise = np.random.default_rng(azimuth_deg).normal(size=shade.shape)
    return maplets.relief_image((220 * shade + noise).clip(1, 255).astype(np.uint8))


def find(image, *azimuths):
    warps = np.tile(np.eye(2), (len(PIXELS), 1, 1))
    return maplets.find(image, PIXELS, np.stack([maplets.sample(lit(0, each), PIXELS, warps) for each in azimuths], 1))


def test_relief_is_found_under_a_sun_that_it_was_never_seen_in():
    image = lit(0, 270, SHIFT)
    found, by_one_view = find(image, 0, 30, 60), find(image, 0)
    errors = np.linalg.norm(found.pixels - PIXELS - SHIFT, axis=1)
    assert np.mean(errors < 0.3) > 0.95
    assert np.mean(errors < 3 * found.sigmas) > 0.95
    assert np.mean(np.linalg.norm(by_one_view.pixels - PIXELS - SHIFT, axis=1) < 0.3) < 0.2


def test_other_ground_is_seldom_taken_for_it():
    assert np.mean(find(lit(1, 30), 0, 30, 60).sigmas < 0.4) < 0.1
