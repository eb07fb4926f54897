from dataclasses import astuple, replace

import numpy as np
import pytest

from nav_nodes.geometry.orbits import Elements
from nav_nodes.motion import orbit_propagation as orbital
from nav_nodes.world.body import RoundBody
from support import finite_differences

OBLATE = RoundBody(4.9028e12, 1737.4e3, j2=0.02)
ORBIT = Elements(3414.5e3, 0.3678, *np.radians([114.146, 3.201, 26.059, 162.997]))
PERIOD = 2 * np.pi * np.sqrt(ORBIT.semi_major_axis**3 / OBLATE.mu)


def propagate(body, state, seconds):
    return orbital.propagate(lambda _, position: body.gravity_at(position), state, seconds)


def test_gravity_is_the_gradient_of_the_potential():
    def potential(position):
        r = np.linalg.norm(position)
        return OBLATE.mu / r * (1 - OBLATE.j2 * (OBLATE.radius / r) ** 2 * (3 * (position[2] / r) ** 2 - 1) / 2)

    position = np.array([1.2e6, -0.9e6, 1.4e6])
    acceleration, gradient = OBLATE.gravity_at(position)
    np.testing.assert_allclose(
        acceleration, finite_differences(lambda step: potential(position + step), 3, 1), rtol=1e-7
    )
    np.testing.assert_allclose(
        gradient, finite_differences(lambda step: OBLATE.gravity_at(position + step)[0], 3, 1), rtol=1e-6
    )


def test_a_kepler_orbit_closes_to_a_centimetre():
    start = ORBIT.state(OBLATE.mu)
    np.testing.assert_allclose(propagate(replace(OBLATE, j2=0), start, PERIOD)[0][:3], start[:3], atol=0.01, rtol=0)


def test_the_node_moves_at_the_textbook_rate():
    body = replace(OBLATE, j2=2e-4)
    moved = (
        Elements.of(propagate(body, ORBIT.state(body.mu), 3 * PERIOD)[0], body.mu).ascending_node - ORBIT.ascending_node
    )
    latus = ORBIT.semi_major_axis * (1 - ORBIT.eccentricity**2)
    assert moved == pytest.approx(
        -9 * np.pi * body.j2 * (body.radius / latus) ** 2 * np.cos(ORBIT.inclination), rel=0.01
    )


def test_the_transition_matrix_matches_finite_differences():
    start, scales = ORBIT.state(OBLATE.mu), np.repeat([1, 1e-3], 3)
    numeric = finite_differences(lambda step: propagate(OBLATE, start + step * scales, 3000)[0] / scales, 6, 10)
    np.testing.assert_allclose(propagate(OBLATE, start, 3000)[1] * scales / scales[:, None], numeric, atol=1e-4)


def test_elements_survive_a_round_trip_even_on_an_equatorial_circle():
    np.testing.assert_allclose(astuple(Elements.of(ORBIT.state(OBLATE.mu), OBLATE.mu)), astuple(ORBIT))
    circle = Elements(2e6, 0, 0, 0, 0, 1).state(OBLATE.mu)
    np.testing.assert_allclose(Elements.of(circle, OBLATE.mu).state(OBLATE.mu), circle, atol=1e-6)
