"""Each aid's model, as the filter sees it."""

import numpy as np
import pytest
from aid_readings import AIDS

from nav_nodes.aids.aid import SensorState
from nav_nodes.aids.readings import AidObservation, error_block
from nav_nodes.errors import InputError
from nav_nodes.filter.state import FilterState
from nav_nodes.geometry.pose import Pose, rotation_matrix
from nav_nodes.missions import site_of
from nav_nodes.missions.vehicle import AddedSensors
from nav_nodes.motion.imu_state import Inertial
from nav_nodes.sensors.measurements import AidReading, ImuSample
from nav_nodes.starting.lag import Lag
from nav_nodes.world.body import FlatBody
from support import finite_differences, random_pose

LANDER = {
    "mission": "lander",
    "body.gravity": 1.6,
    "initial.position_sigma": 1,
    "initial.orientation_sigma_deg": 1,
    "initial.position": [0, 0, 9],
    "initial.orientation_xyzw": [0, 0, 0, 1],
}
IMU = {f"imu.{name}": 1e-4 for name in ("gyroscope_noise_density", "accelerometer_noise_density")}


def aid_named(name):
    site = site_of(LANDER | IMU | AIDS[name][1])
    return AddedSensors(site.mission.added).aids[name](site.parameters, FlatBody(1.6))


@pytest.mark.parametrize("seconds", [0, 0.05])
@pytest.mark.parametrize("name", AIDS)
def test_the_jacobian_agrees_with_finite_differences(name, seconds):
    rng, aid = np.random.default_rng(1), aid_named(name)
    sample = ImuSample(0, "imu", 0.3 * rng.normal(size=6))
    imu = Inertial(0, random_pose(rng), 3 * rng.normal(size=3), 0.01 * rng.normal(size=6), sample)
    errors = 1e-3 * rng.normal(size=3 * aid.is_directional + len(aid.errors))
    state = FilterState.unmapped(imu, **{error_block(name): errors})
    step = Pose(rotation_matrix(-seconds * sample.values[:3]), seconds**2 * rng.normal(size=3))
    lag = Lag(imu, seconds, step, seconds * rng.normal(size=3), np.array([0, 0, -1.6])) if seconds else None

    def observation(values):
        mount = random_pose(np.random.default_rng(2), 1.0)
        return AidObservation(name, aid, AidReading(0, name, values), mount, random_pose(np.random.default_rng(3)), lag)

    predicted = observation(None)._sensor(lag.earlier(imu)[0] if lag else imu)[0]
    model = observation(AIDS[name][0](rng, predicted)).model
    jacobian = model(state)[1].dense(state.size)
    numerical = -finite_differences(lambda error: model(state.corrected(error))[0], state.size)
    tolerance = 5e-3 if name == "sun_sensor" else 1e-6  # the axes across the Sun are taken as fixed
    np.testing.assert_allclose(jacobian, numerical, atol=tolerance * np.abs(numerical).max())


def test_a_sun_on_the_opposite_side_does_not_fit():
    sensor, aid = SensorState(0, np.zeros(3), np.eye(3), np.zeros(3)), aid_named("sun_sensor")
    seen = AIDS["sun_sensor"][0](np.random.default_rng(0), sensor)
    assert np.linalg.norm(aid.measure(5 * seen, sensor, np.zeros(2)).residuals) < 4
    assert np.linalg.norm(aid.measure(-seen, sensor, np.zeros(2)).residuals) > 1000


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"sensors.beam.kind": "sonar"}, "must be one of camera, altimeter"),
        ({"sensors.baro.kind": "absent:Aid"}, "add its folder to PYTHONPATH"),
        ({"sensors.baro.kind": "math:pi"}, "not a subclass of api.Aid"),
        ({"sensors.Aft-1.kind": "camera"}, "cannot have that name"),
        ({"sensors.nav.kind": "doppler"}, "cannot have that name"),
        ({"sensors.aft.partner": "bow"}, "sensors.aft.partner is 'bow', but must be one of camera, thermal"),
        ({"sensors.a.partner": "camera", "sensors.b.partner": "camera"}, "only one stereo pair"),
        ({"mission": "small_body", "sensors.doppler.topic": "/dvl"}, "takes no sensors but its own; leave out doppler"),
        ({"mission": "rover", "sensors.beam.kind": "altimeter"}, "takes no further altimeter; leave out beam"),
        ({"sensors.spare.kind": "imu"}, "a vehicle has only one"),
        ({"sensors.thermal.kind": "doppler"}, "sensors.thermal.kind must be camera"),
    ],
)
def test_a_sensor_that_cannot_be_added_is_named(values, message):
    with pytest.raises(InputError, match=message):
        site_of(LANDER | IMU | values)
