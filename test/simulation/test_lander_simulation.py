import numpy as np
import pytest

from nav_nodes.errors import InputError
from nav_nodes.geometry.pose import Pose
from nav_nodes.simulation.lander.scenario import FlightScenario
from nav_nodes.simulation.lander.simulate import site_values
from nav_nodes.simulation.lander.trajectory import Descent
from nav_nodes.simulation.scenarios import build_scenario


def test_a_flight_rests_and_then_moves_off_smoothly():
    descent, seconds = Descent(FlightScenario(duration=30, rest=5), 3), np.arange(0, 30, 0.005)
    samples, poses = descent.inertial(seconds, Pose.identity()), descent.poses(seconds)
    resting = samples[seconds < 4.99]
    np.testing.assert_allclose(resting[:, :3], 0, atol=1e-9)
    np.testing.assert_allclose(np.linalg.norm(resting[:, 3:], axis=1), 1.315)
    assert np.abs(np.diff(samples, axis=0)).max() < 0.02
    accelerations = [pose.rotation @ force - [0, 0, 1.315] for pose, force in zip(poses, samples[:, 3:], strict=True)]
    assert 0.005 * np.sum(accelerations, axis=0) == pytest.approx(descent.velocity(30), abs=0.01)
    assert poses[-1].position[2] == pytest.approx(45, abs=0.05)
    with pytest.raises(InputError, match="shorten the rest"):
        FlightScenario(duration=10, rest=9)


def test_a_consumer_imus_site_file_has_no_velocity_and_no_bias_sigmas():
    def keys(settings):
        scenario = build_scenario("lander", settings)
        return set(site_values(np.random.default_rng(0), scenario, Descent(scenario.flight, 0)))

    assert keys({}) - keys({"preset": "consumer_imu"}) == {
        "initial.velocity",
        "initial.velocity_sigma",
        "imu.gyroscope_bias_sigma",
        "imu.accelerometer_bias_sigma",
    }
