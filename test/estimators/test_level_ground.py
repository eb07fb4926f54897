"""A descent as Perseverance's was: an orthoimage and no DEM, no altimeter, a wide lens and haze."""

import shutil

import numpy as np
import pytest
import yaml
from mistakes import Rehearsal
from rasterio.transform import Affine

from nav_nodes import api
from nav_nodes.starting.batch import Batch
from nav_nodes.world.relief import Relief
from support import true_poses, write_raster

FRAMES = 45


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    """The ground slopes by 5 %. The map's place and its height at the target are exact, so they hide nothing."""
    folder, metres = tmp_path_factory.mktemp("level"), 64.0 * np.arange(-256, 256)
    hillside = write_raster(folder / "hillside.tif", 0.04 * metres - 0.03 * metres[:, None], Affine.scale(64, -64))
    settings = {"preset": "mars_orthoimage", "approach.dem": str(hillside), "approach.duration": 90}
    settings |= {"approach.map_sigma": 0, "approach.ground_height_sigma": 0}
    settings |= {"sensors.frame_rate": FRAMES / 90, "sensors.imu_rate": 25}
    return api.simulate("lander", folder / "lander", seed=1, settings=settings)


@pytest.fixture(scope="module")
def lander(recording):
    return Rehearsal(recording)


@pytest.fixture(scope="module")
def camera_alone(recording):
    folder = shutil.copytree(recording, recording.with_name("aerial"))
    site = yaml.safe_load((folder / "site.yaml").read_text())
    values = site["/**"]["ros__parameters"]
    values["mission"] = "aerial"
    del values["imu"], values["body"], values["sensors"]["thermal"]
    (folder / "site.yaml").write_text(yaml.safe_dump(site))
    return Rehearsal(folder)


@pytest.fixture(params=["lander", "camera_alone"])
def vehicle(request):
    return request.getfixturevalue(request.param)


def assert_lands(flown, settled=2):
    assert np.linalg.norm(flown.offsets[-1, :2]) < 8  # half a cell
    assert np.mean(flown.statuses[settled:] == "tracking") >= 0.9
    assert flown.inside_3sigma >= 0.9
    assert flown.misleading == 0


@pytest.mark.slow
def test_it_lands_with_default_settings_and_the_covariance_covers_the_relief(vehicle):
    assert_lands(flown := vehicle.fly())
    assert flown.nees.mean() / 3 > 0.15
    assert "below the map's resolution" in flown.estimates[-1].reason
    assert vehicle.fly(settings={"map.relief": 0.001}).inside_3sigma < 0.9


@pytest.mark.slow
def test_it_finds_itself_on_a_reprojected_map_from_anywhere(recording, vehicle):
    position = true_poses(recording)[0].position + np.array([2400, -1800, 0])
    lost = {"initial.position": position.tolist(), "initial.horizontal_sigma": 20_000}
    flown = vehicle.fly(settings=lost | {"map.origin_deg": [18.44, 77.45001]})  # which moves the map by 0.6 m
    assert flown.statistics["phase_correlation"].refused["unconfirmed"] >= 1
    assert_lands(flown, settled=12)


@pytest.mark.slow
def test_the_velocity_gives_the_depth_where_the_grounds_height_is_unknown(vehicle):
    assert_lands(vehicle.fly(settings={"map.ground_height": 2000, "map.ground_height_sigma": 5000}), settled=12)


@pytest.mark.slow
def test_with_no_map_the_velocity_overrules_any_guess_at_the_depth(recording):
    unmapped = Rehearsal(recording, {"map.image": ""}, seconds=20)
    for guess in (1, 100, 1e6):
        flown = unmapped.fly(settings={"ekf.scene_depth": guess})
        assert np.linalg.norm(flown.offsets[-1] - flown.offsets[0]) < 80  # 2 % of the way
        assert (flown.statuses[2:] == "tracking").all()


@pytest.mark.slow
def test_fixes_hold_the_lander_when_every_batch_fails(lander, monkeypatch):
    def fail(_):
        raise np.linalg.LinAlgError

    monkeypatch.setattr(Batch, "solve", fail)
    flown = lander.fly()
    assert np.linalg.norm(flown.offsets[15:30, :2], axis=1).max() < 16  # a cell, from a start 220 m off
    assert flown.inside_3sigma >= 0.9


def test_relief_lasts_through_a_hover_and_is_renewed_by_new_ground():
    relief, start = Relief(0.03), np.array([0.0, 0, 100])
    relief.recognised_at(start, 100)
    np.testing.assert_allclose(relief.persistence(start, start, 100), 1)
    np.testing.assert_allclose(relief.persistence(start, start / 2, 50), np.exp(-1))
    far = np.array([5000.0, 0, 100])
    assert relief.rise_length(far, 100) == pytest.approx(5000, rel=0.01)
    rise, *slopes = relief.persistence(far - [300, 0, 0], far, 100)
    assert rise > 0.99 > 0.1 > max(slopes)
