"""Overexposure, a part of the vehicle or its shadow in view, and masks."""

from dataclasses import replace

import cv2
import numpy as np
import pytest

from nav_nodes import api
from nav_nodes.aids.camera.still_tracks import StillTracks
from nav_nodes.errors import InputError
from nav_nodes.matrices import beyond_noise
from nav_nodes.sensors.measurements import RawImage
from nav_nodes.simulation import painting
from nav_nodes.stage import Stage
from nav_nodes.vision.tracking import FeatureTracker, Tracks
from support import Bench, replay_with

# The fixture, its settings, and how many frames are flown.
SCENES = {
    "aerial": ("flight", {}, 30),
    "lander": ("descent", {"sensors.thermal.topic": "none"}, 50),
    "orbiter": ("revolution", {}, 30),
    "small_body": ("visit", {}, 25),
}


def painted(paint):
    rng = np.random.default_rng(0)
    return lambda value: replace(value, pixels=paint(value.pixels, rng)) if isinstance(value, RawImage) else value


def bench(request, mission, settings=None):
    name, usual, frames = SCENES[mission]
    return Bench(request.getfixturevalue(name), frames, usual | (settings or {}))


def assert_hardly_worse(flown, usual):
    assert flown.rmse < 2 * usual.rmse
    assert np.mean(flown.statuses == "tracking") >= np.mean(usual.statuses == "tracking") - 0.05
    assert flown.inside_3sigma >= 0.9
    assert flown.misleading == 0


@pytest.mark.parametrize("mission", SCENES)
@pytest.mark.slow
def test_a_part_of_the_vehicle_is_found_and_left_out(request, mission):
    flown = bench(request, mission).play(tamper=painted(painting.with_vehicle_part))
    assert_hardly_worse(flown, bench(request, mission).play())
    assert flown.statistics["feature_tracking"].used["frames_partly_hidden"] >= len(flown.estimates) - 2


@pytest.mark.parametrize("mission", ["aerial", "lander"])
def test_two_fifths_of_the_picture_may_be_saturated(request, mission):
    flown = bench(request, mission).play(tamper=painted(lambda pixels, _: painting.overexposed(pixels, 0.4)))
    assert_hardly_worse(flown, bench(request, mission).play())


@pytest.mark.parametrize("mission", ["lander", "orbiter", "small_body"])
def test_a_lit_part_over_dark_ground_is_not_taken_for_standing_still(request, mission):
    flown = bench(request, mission).play(
        stop=12, tamper=painted(lambda pixels, rng: painting.with_vehicle_part(np.zeros_like(pixels), rng))
    )
    assert "tracking" not in flown.statuses
    assert "the picture stands still" in flown.estimates[-1].reason
    assert flown.inside_3sigma == 1


def test_a_long_rest_with_vibration_is_not_taken_for_motion():
    rng, still = np.random.default_rng(0), StillTracks(Stage(), slack=2.0)
    tracks = Tracks(0, "camera", None, np.arange(50), rng.uniform(0, 600, (50, 2)), *np.ones((2, 50)))
    for _ in range(5000):
        turn = beyond_noise(rng.normal(0, 3e-4, 3), 5e-5**2 * np.eye(3))
        assert len(still.without_fixed(tracks, turn, np.zeros(3)).ids) == 50
    assert not len(still.without_fixed(tracks, np.array([0.03, 0, 0]), np.zeros(3)).ids)


def test_terrain_fixes_go_on_when_the_tracker_has_nothing(flight, monkeypatch):
    monkeypatch.setattr(FeatureTracker, "_refill", lambda *_: None)
    flown = Bench(flight, 30).play()
    assert flown.errors[5:].max() < 3  # of 120 m flown from a start 9 m off
    assert set(flown.statuses[1:]) == {"degraded"}
    assert "terrain fix" in flown.estimates[-1].reason
    assert flown.inside_3sigma == 1


@pytest.mark.parametrize(
    ("mission", "settings"),
    [
        ("aerial", {"frames": 25, "camera.size": 320, "flight.altitude": 110, "shadow.span": 40}),
        (
            "lander",
            {"flight.duration": 25, "flight.start_height": 70, "sensors.cameras": "visible", "shadow.span": 25}
            | {"sun.specular": 0, "preset": "consumer_imu"},
        ),
    ],
    ids=["aerial", "lander-with-a-consumer-imu"],
)
@pytest.mark.slow
def test_the_vehicles_shadow_does_not_hold_the_tracker(tmp_path, mission, settings):
    api.simulate(mission, tmp_path / "flight", seed=3, settings=settings | {"sun.elevation_deg": 72})
    flown = replay_with(tmp_path / "flight")
    assert set(flown.statuses[6:]) == {"tracking"}
    assert flown.errors[-1] < 0.6
    assert (flown.inside_3sigma, flown.misleading) == (1, 0)


def test_what_a_mask_covers_changes_nothing(flight, tmp_path):
    covered = painting.vehicle_part_mask((320, 320), 0.2)
    cv2.imwrite(str(tmp_path / "mask.png"), cv2.resize(255 * (~covered).view(np.uint8), None, fx=2, fy=2))
    settings, inner = {"sensors.camera.mask": str(tmp_path / "mask.png")}, painting.vehicle_part_mask((320, 320), 0.18)
    plain = Bench(flight, 15, settings).play()
    noise = painted(lambda pixels, rng: np.where(inner, rng.integers(0, 256, inner.shape, np.uint8), pixels))
    assert Bench(flight, 15, settings).play(tamper=noise).errors.tolist() == plain.errors.tolist()
    assert plain.statuses[-1] == "tracking"
    assert plain.errors[-1] < 0.6


def test_a_mask_of_another_shape_is_named(flight, tmp_path):
    cv2.imwrite(str(tmp_path / "mask.png"), np.full((100, 200), 255, np.uint8))
    flown = Bench(flight, 3, {"sensors.camera.mask": str(tmp_path / "mask.png")}).play()
    assert "tracking" not in flown.statuses
    assert "its mask is 200 x 100" in flown.statistics["image_enhancement"].last_refusal


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (None, "cannot read"),
        (b"", "not an image"),
        (cv2.imencode(".png", np.zeros((9, 9), np.uint8))[1].tobytes(), "all black"),
    ],
    ids=["absent", "empty", "black"],
)
def test_an_unusable_mask_is_refused(flight, tmp_path, content, message):
    if content is not None:
        (tmp_path / "mask.png").write_bytes(content)
    with pytest.raises(InputError, match=f"sensors.camera.mask.*{message}"):
        api.run(flight, tmp_path / "run", settings={"sensors.camera.mask": str(tmp_path / "mask.png")})


def test_a_landers_camera_may_look_forward(descent):
    level = Bench(descent, 2, {"sensors.camera.orientation_xyzw": [-0.5, 0.5, -0.5, 0.5]})
    level.play()
    assert not level.estimator.statistics.warnings
