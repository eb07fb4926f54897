import cv2
import numpy as np
import pytest
from scipy import ndimage

from nav_nodes.simulation.relief import fractal
from nav_nodes.vision.correlation import Search, correlate_patches, normalise


def ground(rng, side):
    return cv2.GaussianBlur(fractal(rng, (side, side), 1.0, 30), (0, 0), 0.7)


def shifted(image, shift):
    return np.fft.ifft2(ndimage.fourier_shift(np.fft.fft2(image), shift[::-1])).real


@pytest.mark.parametrize(("noise", "accuracy"), [(0.3, 0.05), (1.2, 0.2)])
def test_patch_shifts_are_sub_pixel_and_their_covariance_is_honest(noise, accuracy):
    rng = np.random.default_rng(0)
    shifts, photos, references = rng.uniform(-0.7, 0.7, (300, 2)), [], []
    for shift in shifts:
        reference = ground(rng, 64)
        photos.append(normalise(shifted(reference, -shift) + noise * ground(rng, 64))[16:48, 16:48])
        references.append(normalise(reference)[16:48, 16:48])
    found = correlate_patches(np.array(photos), np.array(references), 2)
    good = found.qualities > 2.5
    errors = (found.shifts - shifts)[good]
    nees = np.einsum("ni,ni->n", errors, np.linalg.solve(found.covariances[good], errors[..., None])[..., 0])
    assert good.mean() > 0.95
    assert errors.std() < accuracy
    assert 1.4 < nees.mean() < 3


def test_a_part_of_an_image_is_found_far_away_and_unrelated_ground_scores_as_chance():
    rng = np.random.default_rng(1)
    reference = ground(rng, 200)
    search, photo = Search(normalise(reference)), np.full((200, 200), np.nan)
    photo[60:140, 60:140] = 3 * reference[25:105, 83:163] + 40
    peak = search.find(normalise(photo), 50)
    assert peak.shift.tolist() == [23, -35]
    assert peak.quality > 4 * peak.second_peak
    chance = []
    for _ in range(100):
        photo[60:140, 60:140] = ground(rng, 80)
        chance.append(search.find(normalise(photo), 0).quality)
    assert abs(np.mean(chance)) < 0.3
    assert 0.8 < np.std(chance) < 1.25


def test_a_blank_has_no_peak():
    blank = normalise(np.full((64, 64), 117.0))
    assert Search(normalise(ground(np.random.default_rng(2), 64))).find(blank, 10).quality == 0


def test_the_kaguya_image_registers_with_its_rendering(shared):
    photo, rendering = (
        normalise(
            cv2.imread(str(shared / f"data/moon/demo_image_comparison_{name}.png"), cv2.IMREAD_GRAYSCALE).astype(float)
        )
        for name in ("kaguya", "hillshade")
    )
    coarse = Search(rendering).find(photo, 100).shift
    moved = np.roll(photo, coarse[::-1].astype(int), (0, 1))
    fine = correlate_patches(moved[None, 100:-100, 100:-100], rendering[None, 100:-100, 100:-100], 2).shifts[0]
    print(error := np.linalg.norm(-(coarse + fine) - [-2.3, -50.7]), "px from the stated offset")
    assert error < 1
