"""The monitor's tests, on numbers whose distribution is known."""

import numpy as np
import pytest

from nav_nodes.geometry.pose import Pose
from nav_nodes.integrity import priors
from nav_nodes.integrity.evidence import Evidence
from nav_nodes.integrity.examiner import Examiner
from nav_nodes.integrity.innovations import InnovationWindow, Watch
from nav_nodes.integrity.monitor import IntegrityMonitor
from nav_nodes.navigation.calibration import ErrorPrior, with_priors
from nav_nodes.navigation.estimate import Estimate
from nav_nodes.navigation.state import NavigationState
from nav_nodes.navigation.status import Status
from nav_nodes.stage import Innovation

PRIORS = {"bias": [ErrorPrior("the_bias", 2.0, "sensor.bias_sigma")]}
CAMERA, ALTIMETER = Watch("camera", "the camera disagrees", is_vital=True), Watch("altimeter", "the altimeter does")


def state_at(second):
    pose = Pose(np.eye(3), np.array([10.0 * second, 0, 0]))
    return NavigationState.of_twist("map", second * 10**9, pose, np.array([10.0, 0, 0, 0, 0, 0]), 1e-4 * np.eye(12))


def disputed_share(nis, degrees):
    window, disputed = InnovationWindow(CAMERA), []
    for value in nis:
        window.add(Innovation("camera", value, degrees))
        disputed.append(window.is_disputed)
    return np.mean(disputed)


@pytest.mark.parametrize("degrees", [1, 3, 40])
def test_sound_innovations_are_not_disputed_even_with_outliers(degrees):
    rng = np.random.default_rng(0)
    nis = rng.chisquare(degrees, 3000)
    assert disputed_share(nis, degrees) == 0
    assert disputed_share(np.where(rng.random(3000) < 0.03, np.inf, nis), degrees) < 1e-3


@pytest.mark.parametrize("degrees", [3, 40])
def test_innovations_that_are_four_times_their_sigmas_are_disputed(degrees):
    assert disputed_share(16 * np.random.default_rng(0).chisquare(degrees, 500), degrees) > 0.9


def test_an_occasional_outlier_does_not_hide_innovations_that_are_all_too_large():
    nis = np.tile([9.0] * 7 + [1e3], 20)
    assert disputed_share(nis, 1) > 0.9


def learned(rng, bias, noise):
    """The posterior of one bias, after one reading of it."""
    state, gain = with_priors(state_at(0), PRIORS), 4 / (4 + noise**2)
    state.mean["bias"][:] = gain * (bias + noise * rng.normal())
    state.covariance[-1, -1] *= 1 - gain
    return state


@pytest.mark.parametrize("noise", [0.1, 2, 8])
def test_an_error_that_is_drawn_from_its_prior_seldom_seems_to_have_left_it(noise):
    rng = np.random.default_rng(1)
    departures = [priors.worst_departure(learned(rng, 2 * rng.normal(), noise), PRIORS, {}, 0) for _ in range(1500)]
    assert sum(map(bool, departures)) <= 3  # 3.5 sigmas are passed once in 2,000 draws
    assert not any(departure.is_alarming for departure in departures if departure)


def test_a_gross_error_is_measured_while_the_prior_still_holds_the_estimate_back():
    departure = priors.worst_departure(learned(np.random.default_rng(0), 100, 4), PRIORS, {}, 0)
    assert departure.estimate < 25
    assert departure.measured == pytest.approx(100, rel=0.15)
    assert departure.is_alarming


def judged(readings):
    """Each second has one sensor's normalised innovation squared."""
    monitor, rows = IntegrityMonitor((CAMERA, ALTIMETER), {}, {}, Examiner((), Evidence(None, None))), []
    for second, (sensor, nis) in enumerate(readings):
        monitor.hear([Innovation(sensor, nis)])
        rows.append(monitor.judge_row(Estimate.of(state_at(second), Status.TRACKING, ""), state_at(second)))
        monitor.restart = None
    return rows, "".join(row.status.value[0] for row in rows)


def test_a_contradicted_estimate_is_lost_and_widened_and_each_relapse_is_trusted_later():
    sound, wrong = [("camera", 1.0)], [("camera", 400.0)]
    rows, statuses = judged(30 * sound + 3 * wrong + 15 * sound + 3 * wrong + 25 * sound)
    assert statuses == 30 * "t" + "ddl" + 9 * "d" + 6 * "t" + "ddl" + 19 * "d" + 6 * "t"
    assert rows[32].reason == "the camera disagrees"
    assert rows[32].covariance[0, 0] == pytest.approx(400 * rows[29].covariance[0, 0])


def test_a_sensor_that_the_estimate_can_do_without_only_degrades_it():
    rows, statuses = judged(30 * [("altimeter", 1.0)] + 5 * [("altimeter", 400.0)] + 2 * [("altimeter", 1.0)])
    assert statuses == 32 * "t" + "ddd" + "tt"
    assert rows[33].reason == "the altimeter does"
