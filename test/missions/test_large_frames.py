"""Frames of many megapixels navigate as well as small ones."""

from dataclasses import replace

import cv2
import numpy as np
import pytest

from nav_nodes.sensors.measurements import Calibration, RawImage
from support import Bench


def enlarged(value, factor):
    if isinstance(value, RawImage):
        return replace(value, pixels=cv2.resize(value.pixels, None, fx=factor, fy=factor))
    if isinstance(value, Calibration):
        camera = value.lens.pinhole
        return replace(value, lens=value.lens.resized(factor * camera.width, factor * camera.height))
    return value


@pytest.mark.slow
def test_large_frames_are_at_most_twice_as_far_off(visit):
    small = Bench(visit, 25).play()
    large = Bench(visit, 25).play(tamper=lambda value: enlarged(value, 7))
    assert large.rmse < 2 * small.rmse
    assert np.mean(large.statuses == "tracking") >= np.mean(small.statuses == "tracking") - 0.05
    assert large.inside_3sigma >= 0.9
