"""The orbiter's filter against the Cramér-Rao bound, in its paper's experiment: 30 landmarks always in view."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from nav_nodes.aids.atlas.store import gate_matches
from nav_nodes.campaigns.experiments import bearings
from nav_nodes.campaigns.trial import Trial
from nav_nodes.simulation.orbiter.bearings import LandmarkField
from nav_nodes.simulation.scenarios import build_scenario
from support import finite_differences

SCENARIO = {
    "minutes": 150,
    "camera.period": 30,
    "orbit.semi_major_axis": 2037400,
    "orbit.eccentricity": 1e-6,
    "body.j2": 0,
    "body.spin_rate": 0,
    "prior.velocity_sigma": 100,
}
EXACT_FORCES = {"unknown_forces.roughness": 0, "unknown_forces.tide": 0}


def least_final_sigma(seed, options):
    """From all the bearings at once, with the first state and the landmarks as the unknowns."""
    scenario = build_scenario("orbiter", SCENARIO)
    mu, times = scenario.body.mu, np.arange(0, 60 * scenario.minutes, scenario.camera.period)
    points = LandmarkField.uniform(np.random.default_rng(seed), options.landmarks, scenario.body.radius).points

    def positions(change):
        def rates(_, state):
            return np.append(state[3:], -mu * state[:3] / np.linalg.norm(state[:3]) ** 3)

        start = scenario.orbit.elements.state(mu) + change
        return solve_ivp(rates, (0, times[-1]), start, "DOP853", times, rtol=1e-11).y[:3].T

    flown, by_start = positions(0), finite_differences(positions, 6, 0.01)
    by_unknowns = np.concatenate([by_start, np.broadcast_to(-np.eye(3), (len(times), 3, 3))], axis=2)
    information = np.diag(np.append(np.zeros(6), np.full(points.size, options.map_sigma**-2)))
    for number, rays in enumerate(points[:, None] - flown):
        squares = (rays**2).sum(axis=1)[:, None, None]
        weights = (np.eye(3) - rays[:, :, None] * rays[:, None] / squares) / squares / options.bearing_sigma**2
        unknowns = np.r_[:6, 6 + 3 * number + np.arange(3)]
        information[np.ix_(unknowns, unknowns)] += (by_unknowns.transpose(0, 2, 1) @ weights @ by_unknowns).sum(axis=0)
    return np.trace(by_start[-1] @ np.linalg.inv(information)[:6, :6] @ by_start[-1].T) ** 0.5


@pytest.mark.parametrize("map_sigma", [100.0, 1000.0, 10_000.0])
def test_the_filter_gets_all_that_a_map_has_to_give(map_sigma):
    options = bearings.Options(map_sigma=map_sigma)
    trial = Trial("bearings", "orbiter", "", "", SCENARIO, 0, None, [], EXACT_FORCES, {}, {})
    figures = bearings.run(trial, options, None, None).figures
    assert figures["final_sigma_m"] == pytest.approx(least_final_sigma(0, options), rel=0.1)
    assert figures["inside_3sigma"] > 0.95


@pytest.mark.parametrize(("offset", "expected"), [(0, 1e-4), (3e-3, 3e-3)])
def test_matches_are_taken_to_be_offset_only_if_they_scatter_more_than_their_noise(offset, expected):
    count, noise = 200, 1e-3
    innovations = np.hypot(offset, noise) * np.random.default_rng(0).normal(size=(count, 2, 1))
    own = np.tile(1e-4 * np.eye(2), (count, 1, 1))
    _, sigma = gate_matches(innovations, np.zeros((count, 2, 1)), own, np.full(count, noise), 1e-4, 13.8)
    assert sigma == pytest.approx(expected, rel=0.15)
