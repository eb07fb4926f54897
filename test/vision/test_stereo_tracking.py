"""A camera's tracks in its partner's image, on a textured slope whose every pixel is known."""

from dataclasses import replace

import cv2
import numpy as np
import pytest

from nav_nodes.geometry.camera import Pinhole
from nav_nodes.geometry.frames import StaticTransform
from nav_nodes.geometry.moving_frames import Frames
from nav_nodes.geometry.pose import Pose, rotation_matrix
from nav_nodes.sensors.measurements import Frame
from nav_nodes.stage import EndOfInput
from nav_nodes.vision.detectors import transfer
from nav_nodes.vision.stereo.consensus import stray_tracks
from nav_nodes.vision.stereo.tracker import StereoTracker
from nav_nodes.vision.tracking import StereoMatches, TrackingConfig, Tracks
from support import texture

FIRST, OTHER = Pinhole(512, 512, 400.0, 400.0, 255.5, 255.5), Pinhole(560, 480, 440.0, 436.0, 270.0, 250.0)
PLANE = np.array([0.02, 0.06, 0.2])
"""The inverse depth along each of the first camera's rays is their product with this."""
BESIDE = Pose(np.eye(3), np.array([0.4, 0, 0]))
TURNED_ABOVE = Pose(rotation_matrix(np.array([0.04, -0.08, 0.6])), np.array([0.1, -0.4, 0.03]))


def homography(second, rig):
    return second.matrix @ rig.rotation.T @ (np.eye(3) - np.outer(rig.position, PLANE)) @ np.linalg.inv(FIRST.matrix)


def tracker_and_pair(second=FIRST, rig=BESIDE):
    tracker, image = StereoTracker(TrackingConfig(), Frames()), texture(0)
    tracker.on_transform(StaticTransform("first", "second", rig))
    seen = cv2.warpPerspective(image, homography(second, rig), (second.width, second.height), borderValue=128)
    return tracker, Frame(0, "first", image, FIRST), Frame(0, "second", (0.7 * seen + 20).astype(np.uint8), second)


@pytest.mark.parametrize(("second", "rig"), [(FIRST, BESIDE), (OTHER, TURNED_ABOVE)])
def test_tracks_are_found_to_a_fraction_of_a_pixel_in_a_darker_image(second, rig):
    tracker, first, partner = tracker_and_pair(second, rig)
    assert tracker.on_partner(partner) == []
    tracks = tracker.on_frame(first)[0]
    true = transfer(homography(second, rig), tracks.pixels[np.isin(tracks.ids, tracks.stereo.ids)])
    errors = np.linalg.norm(tracks.stereo.pixels - true, axis=1)
    assert len(errors) > 80
    assert np.median(errors) < 0.15
    assert errors.max() < 1


def test_another_scene_gives_no_matches():
    tracker, first, partner = tracker_and_pair()
    tracker.on_partner(replace(partner, image=texture(1)))
    assert not len(tracker.on_frame(first)[0].stereo.ids)


def test_a_picture_from_a_step_behind_is_refused():
    tracker, first, _ = tracker_and_pair()
    tracker.on_partner(tracker_and_pair(rig=Pose(np.eye(3), np.array([0.4, 0, -0.6])))[2])
    tracks = tracker.on_frame(first)[0]
    assert (len(tracks.ids) > 100, len(tracks.stereo.ids)) == (True, 0)
    assert "exposed at once" in tracker.last_refusal


def test_every_frame_gets_its_tracks_in_order_while_the_partner_comes_and_goes():
    (tracker, first, partner), outputs, answered_at_once = tracker_and_pair(), [], []
    heard = [0, 1, 3, *range(20, 23)]
    for number in range(24):
        outputs += tracker.on_frame(replace(first, stamp=number * 10**8))
        outputs += tracker.on_partner(replace(partner, stamp=number * 10**8)) if number in heard else []
        answered_at_once += [number] * any(each.stamp == number * 10**8 for each in outputs if isinstance(each, Tracks))
    tracks = [each for each in outputs + tracker.on_end(EndOfInput()) if isinstance(each, Tracks)]
    assert [each.stamp // 10**8 for each in tracks] == list(range(24))
    assert [each.stamp // 10**8 for each in tracks if each.stereo] == [0, 1, 3, 21, 22]
    assert set(range(14, 23)) <= set(answered_at_once)


def test_a_track_that_slips_along_its_epipolar_line_is_found_by_its_depth():
    rng, ids = np.random.default_rng(0), np.arange(60)
    points = FIRST.rays(rng.uniform(50, 460, (60, 2))) * rng.uniform(5, 60, (60, 1))
    points[7] *= 6 / points[7, 2]
    matches = StereoMatches(
        FIRST, BESIDE, ids, FIRST.project(BESIDE.apply_inverse(points)) + np.array([1.5, 0]), 0 * ids
    )
    before = Tracks(0, "first", FIRST, ids, FIRST.project(points), 0 * ids, 0 * ids, stereo=matches)
    pixels = FIRST.project(points - [0, 0, 1]) + 0.3 * rng.normal(size=(60, 2))
    assert not len(stray_tracks(before, replace(before, pixels=pixels)))
    pixels[7] = before.pixels[7]
    assert stray_tracks(before, replace(before, pixels=pixels)).tolist() == [7]
