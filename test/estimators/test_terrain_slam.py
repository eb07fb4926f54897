from dataclasses import replace

import numpy as np
import pytest
import rasterio

from nav_nodes import api
from nav_nodes.sensors.measurements import RawImage, RawRange
from support import replay_with, true_poses, write_raster


def without_altimeter(value, _):
    return None if isinstance(value, RawRange) else value


def started(recording, step, sigma, sigma_deg):
    pose = true_poses(recording)[0].moved(np.array(step, float))
    values = {"position": pose.position.tolist(), "orientation_xyzw": pose.xyzw.tolist()}
    values |= {"position_sigma": sigma, "orientation_sigma_deg": sigma_deg}
    return {f"initial.{key}": value for key, value in values.items()}


@pytest.mark.parametrize("tamper", [None, without_altimeter])
def test_it_starts_ten_cells_and_five_degrees_off_on_every_axis(flight, tamper):
    flown = replay_with(flight, started(flight, [10, -10, 10, *np.radians([5, 5, -5])], 10, 5), tamper)
    assert flown.statuses[0] == "initializing"
    assert set(flown.statuses[5:]) == {"tracking"}
    assert flown.errors[10:].mean() < 0.2
    assert flown.sigmas[10:].max() < 0.8
    assert flown.inside_3sigma >= 0.95


def test_velocity_is_the_derivative_of_the_true_path(flight):
    flown = replay_with(flight)
    true = np.gradient([pose.position for pose in flown.truth], axis=0)
    assert np.abs([estimate.velocity for estimate in flown.estimates] - true)[5:-1].max() < 0.4


@pytest.mark.slow
def test_each_row_is_causal(flight):
    whole, cut = replay_with(flight), replay_with(flight, tamper=lambda value, seconds: value if seconds < 20 else None)
    assert len(cut.estimates) == 20
    for a, b in zip(whole.estimates, cut.estimates, strict=False):
        assert (a.map_from_base.position == b.map_from_base.position).all()


@pytest.mark.parametrize("tamper", [None, without_altimeter])
@pytest.mark.slow
def test_the_wrong_dem_gives_visual_odometry_and_says_so(flight, tmp_path, tamper):
    with rasterio.open(flight / "dem.tif") as dem:
        wrong = write_raster(tmp_path / "wrong.tif", dem.read(1)[:, ::-1].copy(), dem.transform)
    flown = replay_with(flight, {"map.dem": wrong}, tamper)
    # With no altimeter, even visual odometry has only this DEM's height to take its scale from.
    alone = replay_with(flight, {"slam.use_terrain": False} | ({"map.dem": wrong} if tamper else {}), tamper)
    assert "tracking" not in flown.statuses
    assert flown.statuses[-1] == "degraded"
    assert "does not match" in flown.estimates[-1].reason
    assert flown.sigmas[-1] > 1.2 * flown.sigmas[0]
    assert flown.errors.mean() < 2 * alone.errors.mean()
    assert flown.inside_3sigma >= 0.9


@pytest.mark.parametrize("noise", [0, 2])
def test_featureless_ground_is_reported_at_once_and_recovered_from(flight, noise):
    rng = np.random.default_rng(0)

    def blind(value, seconds):
        if isinstance(value, RawImage) and 15 <= seconds < 27:
            return replace(value, pixels=rng.normal(120, noise, value.pixels.shape).astype(np.uint8))
        return value

    flown = replay_with(flight, tamper=blind)
    assert (flown.statuses[14], flown.statuses[15], flown.statuses[26]) == ("tracking", "degraded", "lost")
    assert (np.diff(flown.sigmas[14:27]) > 0).all()
    assert set(flown.statuses[40:]) == {"tracking"}
    assert flown.errors[40:].mean() < 0.2
    assert flown.inside_3sigma >= 0.95


def test_an_altimeter_that_stops_degrades_the_status_but_not_the_pose(flight):
    flown = replay_with(flight, tamper=lambda value, seconds: value if seconds < 20 else without_altimeter(value, 0))
    assert set(flown.statuses[25:]) == {"degraded"}
    assert "altimeter" in flown.estimates[-1].reason
    assert flown.errors[10:].mean() < 0.2


@pytest.mark.parametrize("bad", [range(1), range(20, 30)])
def test_false_ranges_do_not_move_the_estimate(flight, bad):
    def halve(value, seconds):
        return replace(value, range=value.range / 2) if isinstance(value, RawRange) and seconds in bad else value

    flown = replay_with(flight, tamper=halve)
    assert flown.errors[15:].max() < 0.5
    assert flown.inside_3sigma >= 0.95


def test_an_overconfident_prior_is_overruled_by_fixes_that_keep_disagreeing(flight):
    flown = replay_with(flight, started(flight, [4, -3, 0, 0, 0, 0], 0.05, 0.02))
    assert "tracking" not in flown.statuses[flown.errors > 1]
    assert flown.errors[30:].max() < 0.5


def test_a_hover_is_held(tmp_path):
    settings = {"frames": 50, "camera.size": 240, "flight.altitude": 80, "flight.speed": 1e-3, "with_altimeter": False}
    flown = replay_with(api.simulate("aerial", tmp_path, seed=5, settings=settings), {"slam.keyframe_interval": 3})
    assert set(flown.statuses[5:]) == {"tracking"}
    assert flown.errors[5:].max() < 1.5
    assert flown.sigmas[-10:].mean() <= flown.sigmas[5:15].mean()
    assert flown.inside_3sigma >= 0.95
