"""What each kind of aid reads, written apart from its model. Each takes a generator and the sensor's true state."""

import numpy as np
from scipy.spatial.transform import Rotation

SUN = {"sun.azimuth_deg": 70.0, "sun.elevation_deg": 30.0}
BAROMETER = {"sensors.baro.kind": "barometer:Barometer", "barometer.datum_pressure": 745.0}
_TOWARDS_SUN = Rotation.from_euler("xz", [30, -70], degrees=True).apply([0, 1, 0])


def velocity(rng, sensor, scale=1.0):
    return np.append(scale * sensor.velocity @ sensor.rotation + 0.1 * rng.normal(size=3), np.zeros(9))


def sun_direction(rng, sensor):
    return Rotation.from_rotvec(0.1 * rng.normal(size=3), degrees=True).apply(_TOWARDS_SUN @ sensor.rotation)


def attitude(rng, sensor):
    return (sensor.rotation @ Rotation.from_rotvec(0.02 * rng.normal(size=3), degrees=True).as_matrix()).ravel()


def pressure(rng, sensor, bias=7.0):
    return np.array([745.0 * np.exp(-(sensor.position[2] + bias + 0.5 * rng.normal()) / 11_100)])


AIDS = {
    "doppler": (velocity, {"sensors.doppler.kind": "doppler"}),
    "sun_sensor": (sun_direction, {"sensors.sun_sensor.kind": "sun_sensor", **SUN}),
    "star_tracker": (attitude, {"star_tracker.sigma_deg": 0.02}),
    "baro": (pressure, BAROMETER),
}
"""By the sensor's name, that function and the site's keys."""
