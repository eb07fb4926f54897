"""The inertial filter with a map: a lander's descent, and a helicopter with an IMU."""

from dataclasses import replace

import numpy as np
import pytest
import rasterio
import rasterio.vrt
from mistakes import Mistake, Rehearsal, turned_start

from bags import renamed, rewritten
from nav_nodes import api
from nav_nodes.errors import InputError
from nav_nodes.evaluation.results import read_run
from nav_nodes.formats.site import load_site, site_text
from nav_nodes.sensors.measurements import Frame, RawImage, RawRange
from nav_nodes.vision.terrain.stage import PhaseCorrelation
from nav_nodes.vision.tracking import Tracks
from support import command, replay_with, true_poses, write_raster


@pytest.fixture(scope="module")
def descent(approach):
    return Rehearsal(approach)


def assert_lands(flown, within, axes=3):
    assert np.linalg.norm(flown.offsets[-1, :axes]) < within
    assert np.mean(flown.statuses[10:] == "tracking") >= 0.9
    assert flown.inside_3sigma >= 0.9
    assert flown.misleading == 0
    assert not any("internal_error" in stage.refused for stage in flown.statistics.values())


@pytest.mark.slow
def test_it_lands_within_half_a_cell_and_never_averages_the_maps_error_away(descent):
    assert_lands(flown := descent.fly(), 2)
    assert flown.errors[0] > 200
    assert "below the map's resolution" in flown.estimates[-1].reason
    assert (np.diag(descent.fly(settings={"map.sigma": 5}).covariances[-1]) >= 24.9).all()


@pytest.mark.slow
def test_either_map_serves_alone(descent):
    assert_lands(descent.fly(settings={"map.image": ""}), 8)
    assert_lands(flown := descent.fly(settings={"map.dem": "", "map.image_sun_azimuth_deg": 130}), 3, axes=2)
    assert flown.covariances[-1][2, 2] > 400**2  # an image does not say how high its ground is


def test_with_no_map_it_lands_as_far_off_as_it_started(approach):
    flown = replay_with(approach, {"map.dem": "", "map.image": ""})
    assert "phase_correlation" not in flown.statistics
    assert flown.errors[-1] == pytest.approx(flown.errors[0], rel=0.2)
    assert (flown.statuses[-1], flown.inside_3sigma) == ("tracking", 1)


@pytest.mark.slow
def test_a_fix_that_comes_seconds_late_is_applied_at_its_own_stamp(descent, monkeypatch):
    usual, on_frame, on_request, held = descent.fly(), PhaseCorrelation.on_frame, PhaseCorrelation.on_request, []

    def with_overdue(stage, frame):
        due = [fix for fix in held if frame.stamp - fix.stamp > 3.5e9]
        del held[: len(due)]
        return on_frame(stage, frame) + due

    monkeypatch.setattr(PhaseCorrelation, "on_frame", with_overdue)
    monkeypatch.setattr(PhaseCorrelation, "on_request", lambda *both: held.append(on_request(*both)[0]) or [])
    assert_lands(late := descent.fly(), 2)
    assert late.errors[3] > 200 > usual.errors[3]
    assert late.errors[15:].max() < 10  # it travels 100 m while a fix is on its way


@pytest.mark.slow
def test_it_finds_itself_from_kilometres_off_at_any_heading(approach, descent):
    position = true_poses(approach)[0].position + np.array([2400, -1800, 300])
    lost = {"initial.position": position.tolist(), "initial.horizontal_sigma": 3000, "initial.heading_sigma_deg": 180}
    flown = descent.fly(turned_start(130, (0, 0, 1)), lost)
    assert flown.statistics["phase_correlation"].refused["unconfirmed"] >= 2
    assert flown.errors[10:].max() < 40
    assert_lands(flown, 2)


@pytest.mark.slow
def test_fixes_go_on_with_no_altimeter_and_with_no_tracks(descent):
    assert_lands(descent.fly(Mistake(RawRange, lambda _: None)), 4)
    columns = "ids", "pixels", "sigmas", "contrasts"
    blind = descent.fly(Mistake(Tracks, lambda v: replace(v, **{name: getattr(v, name)[:0] for name in columns})))
    assert blind.errors[10:40].max() < 10
    assert "tracking" not in blind.statuses
    assert blind.inside_3sigma >= 0.9


@pytest.mark.slow
def test_the_wrong_map_gives_no_fix_and_says_so(descent):
    flown = descent.fly(Mistake(Frame, lambda frame: replace(frame, image=frame.image[::-1].copy())))
    assert "fixes" not in flown.statistics["ekf_slam"].used
    assert "does not match the map" in flown.estimates[15].reason
    assert flown.inside_3sigma == 1


@pytest.mark.slow
def test_an_image_in_colour_and_in_another_projection_serves(approach, descent, tmp_path):
    with (
        rasterio.open(approach / "ortho.tif") as source,
        rasterio.vrt.WarpedVRT(
            source, crs="+proj=eqc +lat_ts=18 +R=3396190", resampling=rasterio.enums.Resampling.cubic, nodata=0
        ) as warped,
    ):
        profile, grey = warped.profile | {"driver": "GTiff", "count": 3}, warped.read(1)
    with rasterio.open(tmp_path / "colour.tif", "w", **profile) as file:
        file.write(np.array([grey, grey // 2, grey // 3]))
    flown = descent.fly(settings={"map.image": str(tmp_path / "colour.tif")})
    assert_lands(flown, 2)
    assert flown.sigmas[-1] < 0.8 * descent.fly(settings={"map.image": ""}).sigmas[-1]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"map.image": "", "sun.azimuth_deg": ""}, "set sun.azimuth_deg"),
        ({"map.origin_deg": ""}, "needs map.origin_deg"),
        ({"map.image": "absent.tif"}, "map.image: there is no file"),
    ],
)
def test_a_site_that_lacks_something_is_refused(approach, tmp_path, settings, message):
    with pytest.raises(InputError, match=message):
        api.run(approach, tmp_path, settings=settings)


@pytest.fixture(scope="module")
def helicopter(tmp_path_factory):
    settings = {"frames": 75, "camera.size": 320, "flight.altitude": 110, "flight.pattern": "scanning", "imu_rate": 50}
    return api.simulate("aerial", tmp_path_factory.mktemp("helicopter"), seed=1, settings=settings)


@pytest.mark.slow
def test_a_helicopter_with_an_imu_crosses_featureless_ground_five_times_better(helicopter):
    def featureless(value, seconds):
        is_blank = isinstance(value, RawImage) and 30 <= seconds < 60
        return replace(value, pixels=np.full_like(value.pixels, 120)) if is_blank else value

    with_imu, without = (replay_with(helicopter, each, featureless) for each in ({}, {"slam.use_imu": False}))
    assert ("ekf_slam" in with_imu.statistics, "terrain_slam" in without.statistics) == (True, True)
    assert with_imu.errors[30:60].max() < without.errors[30:60].max() / 5
    assert with_imu.errors[10:30].mean() < 0.4
    assert with_imu.errors[-1] < 0.5
    assert (with_imu.statuses[45], with_imu.statuses[-1], with_imu.misleading) == ("lost", "tracking", 0)
    assert with_imu.inside_3sigma >= 0.9


@pytest.mark.parametrize("use_imu", [True, False])
@pytest.mark.slow
def test_a_helicopter_names_a_start_at_the_wrong_height(helicopter, use_imu):
    flight, start = Rehearsal(helicopter, {"slam.use_imu": use_imu}, 5), true_poses(helicopter)[0].position
    too_high = {"initial.position": (start + np.array([0, 0, 150])).tolist()}
    assert "above the DEM" in flight.fly(settings=too_high).estimates[1].reason
    assert "above the DEM" not in flight.fly().estimates[1].reason


@pytest.mark.parametrize("use_imu", [True, False])
@pytest.mark.slow
def test_a_helicopter_with_no_prior_finds_itself_on_its_own_map_only(helicopter, tmp_path, use_imu):
    flight, start = Rehearsal(helicopter, {"slam.use_imu": use_imu}, 40), true_poses(helicopter)[0].position
    lost = {"initial.position": (start + np.array([150, 60, 0])).tolist(), "initial.horizontal_sigma": 500}
    lost |= {"initial.heading_sigma_deg": 180}
    flown = flight.fly(turned_start(-100, (0, 0, 1)), lost)
    assert flown.errors[25:].mean() < 0.5
    assert (flown.statuses[-1], flown.misleading) == ("tracking", 0)
    with rasterio.open(helicopter / "dem.tif") as dem:
        wrong = write_raster(tmp_path / "wrong.tif", dem.read(1)[::-1].copy(), dem.transform)
    assert "tracking" not in flight.fly(turned_start(-100, (0, 0, 1)), lost | {"map.dem": str(wrong)}).statuses


@pytest.mark.slow
def test_ranges_over_the_dem_hold_the_height_when_the_camera_has_gone_blind(approach):
    def blind(value, seconds):
        return replace(value, pixels=np.zeros_like(value.pixels)) if type(value) is RawImage and seconds > 25 else value

    def blind_with_no_ranges(value, seconds):
        return None if type(value) is RawRange and seconds > 25 else blind(value, seconds)

    ranged, unranged = (replay_with(approach, tamper=tamper) for tamper in (blind, blind_with_no_ranges))
    assert abs(ranged.offsets[-1, 2]) < 1.5
    assert ranged.covariances[-1][2, 2] < unranged.covariances[-1][2, 2] / 4
    assert ranged.inside_3sigma >= 0.95
    assert ranged.statuses[-1] != "tracking"


@pytest.mark.slow
def test_a_camera_of_any_name_gives_fixes_directly_and_in_the_graph(approach, tmp_path):
    folder = rewritten(
        approach, tmp_path / "renamed", lambda all_: list(renamed(all_, {"/camera": "/aft"})), seconds=12
    )
    settings = {"sensors.aft.kind": "camera", "fixes.cameras": "aft"}
    (folder / "site.yaml").write_text(site_text(load_site(folder / "site.yaml", settings).values))
    flown = replay_with(folder)
    assert {"aft_phase_correlation", "aft_tracking"} <= flown.statistics.keys()
    assert not {"phase_correlation", "feature_tracking", "thermal_tracking"} & flown.statistics.keys()
    assert flown.errors[-1] < 10 < 200 < flown.errors[0]
    result = command("run", folder, "--graph", "--out", tmp_path / "run")
    assert result.returncode == 0, result.stderr
    np.testing.assert_allclose(
        read_run(tmp_path / "run").trajectory.positions[-1], flown.estimates[-1].map_from_base.position, atol=0.5
    )
