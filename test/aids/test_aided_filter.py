"""The inertial filter with aids, on readings made from the true motion."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from aid_readings import AIDS, pressure, velocity
from scipy.spatial.transform import Rotation

from nav_nodes.geometry.pose import Pose, rotation_matrix
from nav_nodes.sensors.measurements import AidReading
from unrendered import AID_MOUNT, fly_without_rendering


def fly(seed, names, site=None, readers=None, **options):
    """Each aid is turned from its stated mount by as much as the site allows."""
    rng, aids, site = np.random.default_rng([seed, 1]), {}, dict(site or {})
    for name in names:
        mount = AID_MOUNT @ Pose(rotation_matrix(np.radians(0.1) * rng.normal(size=3)), np.zeros(3))
        aids[name] = mount, (readers or {}).get(name, AIDS[name][0])
        site = AIDS[name][1] | site
    return fly_without_rendering(seed, 5, site=site, aids=aids, **options)[0]


def attitude_nees(estimate, truth):
    turn = Rotation.from_matrix(truth.rotation @ estimate.map_from_base.rotation.T).as_rotvec()
    return turn @ np.linalg.solve(estimate.covariance[3:, 3:], turn)


@pytest.mark.slow
def test_the_covariance_is_right_with_every_aid_at_once():
    runs = []
    for seed in range(12):
        bias, scale = np.random.default_rng(seed).normal([0, 1], [20, 0.001])
        readers = {"baro": partial(pressure, bias=bias), "doppler": partial(velocity, scale=scale)}
        runs.append(fly(seed, AIDS, readers=readers, seconds=16, altimeter=False))
    assert 0.5 < np.mean([run.nees.mean() / 3 for run in runs]) < 1.5
    assert 0.5 < np.mean([attitude_nees(run.estimates[-1], run.truth[-1]) / 3 for run in runs]) < 1.5
    assert not any(run.misleading for run in runs)
    assert all(run.statuses[-1] == "tracking" for run in runs)


def test_a_doppler_gives_the_scale_that_a_missing_altimeter_would():
    with_it, without = (fly(1, names, seconds=12, altimeter=False) for names in (["doppler"], []))
    assert with_it.sigmas[-1] < 0.7 * without.sigmas[-1]
    assert with_it.inside_3sigma == 1


def test_a_barometers_bias_is_learned():
    estimate = fly(0, ["baro"], seconds=8).estimates[-1]
    assert estimate.joint.mean["baro_errors"] == pytest.approx([7.0], abs=0.6)


@pytest.mark.parametrize(
    ("name", "spoil", "reason"),
    [
        ("doppler", lambda values: values * np.nan, "doppler_invalid"),
        ("doppler", lambda values: values + 1e200, "doppler_invalid"),
        ("doppler", lambda values: -values + np.eye(12)[0] * 5, "doppler_outlier"),
        ("sun_sensor", lambda values: 0 * values, "sun_sensor_invalid"),
        ("sun_sensor", lambda values: -values, "sun_sensor_outlier"),
        ("baro", lambda values: -values, "baro_invalid"),
    ],
)
def test_a_bad_reading_is_counted_and_does_no_harm(name, spoil, reason):
    def tamper(value, seconds):
        return (
            replace(value, values=spoil(value.values)) if isinstance(value, AidReading) and 4 < seconds < 4.4 else value
        )

    run = fly(0, [name], seconds=6, tamper=tamper)
    assert run.statistics["ekf_slam"].refused[reason] == 2
    assert (run.inside_3sigma, run.statuses[-1]) == (1, "tracking")


def test_an_aid_that_stops_is_named():
    run = fly(
        0, ["doppler"], seconds=12, tamper=lambda v, seconds: None if type(v) is AidReading and seconds > 5 else v
    )
    assert "the doppler has stopped" in run.estimates[-1].reason
    assert run.inside_3sigma == 1


WHEELS = {"sensors.odom.kind": "odometry"}
UNKNOWN_VELOCITY = {"initial.velocity": [0, 0, 0], "initial.velocity_sigma": 1000}


def test_wheels_give_the_start_its_scale():
    with_them, without = (
        fly_without_rendering(1, 5, 8, altimeter=False, site=site | UNKNOWN_VELOCITY, wheels=wheels)[0]
        for site, wheels in [(WHEELS, lambda _: 0.01), ({}, None)]
    )
    assert set(with_them.statuses[4:]) == {"tracking"}
    assert with_them.sigmas[-1] < 0.7 * without.sigmas[-1]
    assert with_them.errors[-1] < 0.02 * np.linalg.norm(with_them.truth[-1].position - with_them.truth[0].position)
    assert with_them.inside_3sigma == 1


def test_wheels_that_slip_beside_an_imu_are_counted_and_do_no_harm():
    gripping, slipping = (
        fly_without_rendering(1, 5, 16, site=WHEELS, wheels=lambda now, slip=slip: 0.01 + slip * (8 < now < 12))[0]
        for slip in (0, 0.4)
    )
    assert "wheels_slipped" not in gripping.statistics["ekf_slam"].refused
    assert slipping.statistics["ekf_slam"].refused["wheels_slipped"] >= 3
    assert np.linalg.norm(slipping.offsets[-1] - gripping.offsets[-1]) < 0.5 * gripping.sigmas[-1]
    assert slipping.estimates[-1].joint.mean["odometry_errors"][0] == pytest.approx(-0.01, abs=0.005)
