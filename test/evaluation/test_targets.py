"""Each mission's accuracy targets, on recordings made independently of our simulator."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
import yaml

from kernels import perturbed_moon
from nav_nodes import api
from nav_nodes.sensors.measurements import RawImage
from support import replay_with, score

# The recording: the settling time, the most that each figure may be, and the least share of rows tracking.
TARGETS = {
    "aerial-louth": (10, {"mean_m": 0.2, "sigma_m": 0.8}, 0.9),
    "aerial-gale": (20, {"rmse_m": 5, "sigma_m": 15}, 0.8),
    "rover": (0, {"final_m": 1, "max_m": 10, "sigma_m": 10}, 0.9),
    "rover-drive": (0, {"final_m": 0.5, "max_m": 1}, 0.9),
    "lander": (0, {"drift_percent": 0.3, "sigma_m": 4}, 0.9),
    "lander-village": (0, {"drift_percent": 1}, 0.8),
    "lander-village-long": (0, {"drift_percent": 1, "nees": 1.5}, 0.9),
    "lander-descent": (10, {"final_m": 1, "rmse_m": 2, "sigma_m": 6}, 0.9),
    "lander-euroc": (0, {"rmse_m": 0.1}, 0.9),
    "orbiter": (18000, {"rmse_m": 1000, "sigma_m": 4000}, 0.7),  # it coasts through the night
    "orbiter-perturbed": (18000, {"rmse_m": 1500}, 0.7),
    "small-body": (45000, {"rmse_m": 10, "attitude_deg": 1, "sigma_m": 40}, 0.9),
    "small-body rbpf": (45000, {"rmse_m": 60, "attitude_deg": 5}, 0.9),
}


@pytest.mark.parametrize(
    ("name", "graph"),
    [
        *(
            (name, False)
            for name in TARGETS
            if "small-body" not in name and name.split("-")[-1] not in ("long", "drive", "perturbed")
        ),
        *(
            pytest.param(name, False, marks=pytest.mark.long)
            for name in ("lander-village-long", "rover-drive", "orbiter-perturbed")
        ),
        *((name, True) for name in ("aerial-gale", "rover", "lander", "small-body")),
        *(
            pytest.param(name, True, marks=pytest.mark.long)
            for name in ("lander-euroc", "lander-descent", "rover-drive", "orbiter", "small-body rbpf")
        ),
    ],
)
@pytest.mark.slow
def test_targets(shared, tmp_path, graph, name):
    recording, (after, limits, tracking) = shared / "recordings" / name.split()[0], TARGETS[name]
    settings = {"small_body.estimator": "rbpf"} if name.endswith("rbpf") else {}
    api.run(recording, tmp_path, graph=graph, settings=settings, report=False)
    figures = score(shared, recording, tmp_path, after)
    assert figures["coverage"] == 1
    assert figures["tracking"] >= tracking
    assert figures["inside_3sigma"] >= 0.9
    assert figures["misleading"] == 0
    assert figures["nees"] <= 2
    assert figures["nees"] >= 0.16 or name in ("small-body", "orbiter")  # see test_the_covariance_is_not_too_wide
    for figure, most in limits.items():
        assert figures[figure] <= most
    assert api.evaluate(tmp_path, recording / "truth.tum", after=after)["rmse_m"] == pytest.approx(
        figures["rmse_m"], abs=1e-3
    )


@pytest.mark.parametrize(
    ("site", "graph", "final"),
    [
        ("site.yaml", False, 20),
        ("site_camera.yaml", False, 40),
        pytest.param("site.yaml", True, 20, marks=pytest.mark.long),
    ],
)
@pytest.mark.slow
def test_perseverance_lands_with_its_site_file_as_it_is(shared, tmp_path, site, graph, final):
    recording = shared / "recordings/lander-perseverance"
    api.run(recording, tmp_path, site=recording / site, graph=graph, report=False)
    figures = score(shared, recording, tmp_path, 20)
    assert figures["final_m"] <= final
    assert figures["mean_m"] <= 35
    assert figures["tracking"] >= 0.85
    assert (figures["coverage"], figures["inside_3sigma"], figures["misleading"]) == (1, 1, 0)


@pytest.mark.long
def test_the_orbiter_gains_from_being_told_the_forces(shared, tmp_path):
    recording = shared / "recordings/orbiter-perturbed"
    api.run(recording, tmp_path / "run", settings=perturbed_moon(tmp_path / "kernels"), report=False)
    figures = score(shared, recording, tmp_path / "run", 18000)
    assert figures["rmse_m"] <= 650  # it is 780 m without them
    assert (figures["inside_3sigma"], figures["misleading"]) == (1, 0)


@pytest.mark.long
@pytest.mark.parametrize("name", ["small-body", "orbiter"])
def test_the_covariance_is_not_too_wide(shared, tmp_path, name):
    """By default most of it is for errors of calibration, which these recordings lack and the flight cannot show."""
    recording, keys = shared / "recordings" / name, ("mount_sigma_deg", "focal_sigma_fraction")
    exact = {f"sensors.camera.{key}": 0 for key in keys}
    exact |= {"altimeter.scale_sigma_fraction": 0} if name == "small-body" else {}
    api.run(recording, tmp_path, settings=exact, report=False)
    assert 0.16 <= score(shared, recording, tmp_path, TARGETS[name][0])["nees"] <= 2


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "case"), [("aerial-gale", "overexposed"), ("aerial-gale", "landing_leg"), ("lander", "overexposed")]
)
def test_a_spoiled_picture_at_most_doubles_the_error(shared, tmp_path, name, case):
    recording, figures = shared / "recordings" / name, []
    subprocess.run([sys.executable, shared / "spoil.py", case, recording, tmp_path / case, "--frames", "0"], check=True)
    for each in (recording, tmp_path / case):
        api.run(each, tmp_path / f"run-{each.name}", report=False)
        figures.append(score(shared, each, tmp_path / f"run-{each.name}", TARGETS[name][0]))
    usual, spoiled = figures
    assert spoiled["rmse_m"] <= 2 * usual["rmse_m"]
    assert min(spoiled["tracking"], spoiled["inside_3sigma"]) >= 0.9
    assert spoiled["misleading"] == 0


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "case", "limits"),
    [
        ("lander", "mount_off", {"drift_percent": 0.4}),
        ("lander", "focal_off", {"drift_percent": 0.7}),
        ("lander", "rolling_shutter", {"drift_percent": 0.4}),
        ("aerial-gale", "rolling_shutter", {}),
        ("orbiter", "mount_off", {"rmse_m": 2000}),  # draws of features give 1,200 to 1,800 m
        ("rover", "odom_10hz_lost", {"final_m": 1}),
        ("rover", "odom_reset", {"final_m": 1}),
        ("rover", "odom_planar", {"final_m": 1}),
    ],
)
def test_a_set_up_that_is_a_little_wrong_is_navigated(shared, tmp_path, name, case, limits):
    spoil = [sys.executable, shared / "spoil.py", case, shared / "recordings" / name, tmp_path / case, "--frames", "0"]
    subprocess.run(spoil, check=True)
    api.run(tmp_path / case, tmp_path / "run", report=False)
    is_orbit = name == "orbiter"  # which is scored after one orbit, and coasts through the night
    figures = score(shared, tmp_path / case, tmp_path / "run", TARGETS[name][0] * is_orbit)
    assert figures["inside_3sigma"] >= 0.9
    assert figures["tracking"] >= (0.7 if is_orbit else 0.8)
    assert figures["misleading"] == 0
    for figure, most in limits.items():
        assert figures[figure] <= most


@pytest.mark.long
def test_a_dem_that_resembles_a_real_photograph_only_faintly_still_gives_fixes(shared, tmp_path):
    figures = api.run(shared / "recordings/aerial-lroc", tmp_path, report=False)["errors"]
    assert figures["final_m"] < 2
    assert (figures["inside_3sigma"], figures["misleading"]) == (1, 0)


@pytest.mark.parametrize("seconds", [pytest.param(2, marks=pytest.mark.long), 20])
@pytest.mark.slow
def test_euroc_may_be_started_later_in_motion_or_at_rest(shared, tmp_path, seconds):
    recording = shared / "recordings/lander-euroc"
    _, *pose = np.loadtxt(recording / "truth.tum")[10 * seconds].tolist()
    start = {"initial.position": pose[:3], "initial.orientation_xyzw": pose[3:], "replay.initial_time": seconds - 0.002}
    api.run(recording, tmp_path, settings=start, report=False)
    figures = score(shared, recording, tmp_path)
    assert figures["coverage"] == pytest.approx(1 - seconds / 30, abs=0.001)
    assert figures["rmse_m"] <= 0.1
    assert min(figures["tracking"], figures["inside_3sigma"]) >= 0.9
    assert figures["misleading"] == 0


@pytest.mark.slow
def test_a_street_gives_a_trajectory_from_stereo_alone_and_no_crater_fix(shared, tmp_path):
    recording = shared / "recordings/rover-kitti"
    api.run(recording, tmp_path, settings={"sensors.odom.topic": "none"}, report=False)
    figures = score(shared, recording, tmp_path)
    assert figures["final_m"] <= 0.75
    assert (figures["inside_3sigma"], figures["misleading"]) == (1, 0)
    assert "fixed on" not in (tmp_path / "states.csv").read_text()


@pytest.mark.long
def test_the_rover_finds_its_craters_in_five_grey_levels_of_noise(shared, tmp_path):
    spoil = [sys.executable, shared / "spoil.py", "noisy_night", shared / "recordings/rover", tmp_path / "noisy"]
    subprocess.run(spoil, check=True)
    api.run(tmp_path / "noisy", tmp_path / "run", report=False)
    figures = score(shared, tmp_path / "noisy", tmp_path / "run")
    assert figures["final_m"] <= 1
    assert figures["inside_3sigma"] >= 0.9


@pytest.mark.long
@pytest.mark.parametrize(
    ("case", "after", "figure"),
    [("doppler_no_altimeter", 0, "drift_percent"), ("sun_sensor_no_heading", 10, "attitude_deg")],
)
def test_an_aid_gives_what_the_lander_lacks(shared, tmp_path, case, after, figure):
    spoil = [sys.executable, shared / "spoil.py", case, shared / "recordings/lander", tmp_path / case]
    subprocess.run(spoil, check=True)
    api.run(tmp_path / case, tmp_path / "run", report=False)
    figures = score(shared, tmp_path / case, tmp_path / "run", after)
    assert figures[figure] <= 0.3
    assert (figures["inside_3sigma"], figures["misleading"]) == (1, 0)


def kitti_start(recording):
    """The settings that start from the true pose at the end of the IMU's dropout."""
    first, start = np.loadtxt(recording / "truth.tum")[[0, 13]]
    pose = {"initial.position": start[1:4].tolist(), "initial.orientation_xyzw": start[4:].tolist()}
    return pose | {"replay.initial_time": float(start[0] - first[0]) - 1e-3}


@pytest.mark.slow
def test_the_rover_fuses_a_real_imu_with_its_visual_odometry(shared, tmp_path):
    recording = shared / "recordings/lander-kitti"
    site = yaml.safe_load((recording / "site.yaml").read_text())
    site["/**"]["ros__parameters"]["mission"] = "rover"
    (tmp_path / "site.yaml").write_text(yaml.safe_dump(site))
    api.run(recording, tmp_path / "run", site=tmp_path / "site.yaml", settings=kitti_start(recording), report=False)
    figures = api.evaluate(tmp_path / "run", recording / "truth.tum", report=False)
    assert figures["max_m"] < 0.4
    assert figures["tracking"] > 0.9
    assert figures["inside_3sigma"] == 1
    assert "gyroscope_bias_z" in (tmp_path / "run/sensor_errors.csv").read_text()


@pytest.mark.slow
def test_a_stereo_partners_principal_point_is_learned(shared):
    def shifted(value, _):
        is_right = isinstance(value, RawImage) and "right" in value.frame_id
        return replace(value, pixels=np.roll(value.pixels, -3, axis=1)) if is_right else value

    recording = shared / "recordings/lander-kitti"
    plain, flown = (replay_with(recording, kitti_start(recording), tamper) for tamper in (None, shifted))
    before, after = (run.estimates[-1].joint.mean["right_errors"][5] for run in (plain, flown))
    assert after - before == pytest.approx(-3, abs=1)
    assert (flown.errors.max() < 0.75, flown.inside_3sigma, flown.statuses[-1]) == (True, 1, "tracking")


@pytest.mark.parametrize(("features", "graph"), [(135, False), (165, False), (170, False), (140, True)])
@pytest.mark.slow
def test_stereo_gives_a_car_at_a_steady_speed_its_scale(shared, tmp_path, features, graph):
    """With 165 or 170 features, a track on the road slips in the second frame."""
    recording = shared / "recordings/lander-kitti"
    settings = kitti_start(recording) | {"tracking.features": features}
    api.run(recording, tmp_path, settings=settings, graph=graph, report=False)
    figures = api.evaluate(tmp_path, recording / "truth.tum", report=False)
    assert figures["max_m"] < 0.75
    assert figures["tracking"] > 0.9
    assert figures["misleading"] == 0


@pytest.mark.parametrize("features", [86, 114, 150, 156])
@pytest.mark.slow
def test_euroc_starts_whichever_features_are_drawn(shared, tmp_path, features):
    """A scale that is still unknown on the second frame must not pass for a wrong calibration."""
    api.run(shared / "recordings/lander-euroc", tmp_path, settings={"tracking.features": features}, end=1, report=False)
    statuses = [row.split(",")[1] for row in (tmp_path / "states.csv").read_text().splitlines()[1:]]
    assert "lost" not in statuses
    assert "tracking" in statuses
