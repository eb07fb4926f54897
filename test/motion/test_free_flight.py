import numpy as np
import pytest
import rebound

from nav_nodes.geometry.pose import Pose, rotation_matrix
from nav_nodes.motion import free_flight
from nav_nodes.motion.free_flight import CENTRE, MU, PUSH, SPIN
from support import finite_differences

SCALES = np.array([*[1e-4] * 3, *[10] * 3, 2, *[1e-7] * 3, *[0.01] * 6])
CONSTANTS = SCALES * np.array([-0.2, 0.3, 1.4, -1, 2, 0.5, 1.2, 0.3, -1, 0.6, 1, -2, 0.5, 0.2, 0.4, -1])
SECONDS = np.array([40_000.0, 41_000, 43_500])


def positions_at(seconds, constants):
    """In the map, by rebound."""
    simulation = rebound.Simulation()
    simulation.add(m=constants[MU])
    simulation.add(x=1400, y=100, vy=0.03, vz=0.025)

    def push(pointer):
        particle = pointer.contents.particles[1]
        particle.ax, particle.ay, particle.az = np.add((particle.ax, particle.ay, particle.az), constants[PUSH])

    simulation.additional_forces = push
    for at in seconds:
        simulation.integrate(at)
        yield constants[CENTRE] + rotation_matrix(-at * constants[SPIN]) @ simulation.particles[1].xyz


@pytest.fixture(scope="module")
def positions():
    return np.array(list(positions_at(SECONDS, CONSTANTS)))


def test_an_orbit_by_another_integrator_has_no_impulse(positions):
    gravity = CONSTANTS[MU] / 1400**2 * np.ptp(SECONDS) / 2
    assert np.linalg.norm(free_flight.impulse(CONSTANTS, SECONDS, positions)[0]) < 1e-4 * gravity


def test_coasting_follows_that_orbit():
    seconds = np.array([40_000.0, 41_000, 90_000])
    *known, last = positions_at(seconds, CONSTANTS)
    np.testing.assert_allclose(free_flight.coast(CONSTANTS, seconds, np.array(known)), last, atol=0.02, rtol=0)


def test_the_impulses_jacobians_match_finite_differences(positions):
    _, by_positions, by_constants = free_flight.impulse(CONSTANTS, SECONDS, positions)
    numeric = finite_differences(lambda step: free_flight.impulse(CONSTANTS + SCALES * step, SECONDS, positions)[0], 16)
    np.testing.assert_allclose(by_constants * SCALES, numeric, atol=1e-8)
    numeric = finite_differences(
        lambda step: free_flight.impulse(CONSTANTS, SECONDS, positions + step.reshape(3, 3))[0], 9, 1e-2
    )
    np.testing.assert_allclose(np.hstack(by_positions), numeric, atol=1e-11)


def test_the_attitudes_jacobian_matches_finite_differences():
    def pose(step):
        return Pose(free_flight.attitude(CONSTANTS + SCALES * step, 9e4, rotation_matrix([1, 2, -0.5]))[0], np.zeros(3))

    numeric = finite_differences(lambda step: pose(0).step_to(pose(step))[3:], 16)
    jacobian = free_flight.attitude(CONSTANTS, 9e4, rotation_matrix([1, 2, -0.5]))[1]
    np.testing.assert_allclose(jacobian * SCALES, numeric, atol=1e-6)
