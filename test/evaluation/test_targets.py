"""Each mission's accuracy targets, on recordings made independently of our simulator."""

import pytest

from nav_nodes import api
from support import score

# The recording: the settling time, the most that each figure may be, and the least share of rows tracking.
TARGETS = {
    "aerial-louth": (10, {"mean_m": 0.2, "sigma_m": 0.8}, 0.9),
    "aerial-gale": (20, {"rmse_m": 5, "sigma_m": 15}, 0.8),
    "rover": (0, {"final_m": 1, "max_m": 10, "sigma_m": 10}, 0.9),
    "lander": (0, {"drift_percent": 0.3, "sigma_m": 4}, 0.9),
    "lander-village": (0, {"drift_percent": 1}, 0.8),
    "lander-euroc": (0, {"rmse_m": 0.1}, 0.9),
    "orbiter": (18000, {"rmse_m": 1000, "sigma_m": 4000}, 0.7),  # it coasts through the night
    "small-body": (45000, {"rmse_m": 10, "attitude_deg": 1, "sigma_m": 40}, 0.9),
    "small-body rbpf": (45000, {"rmse_m": 60, "attitude_deg": 5}, 0.9),
}


@pytest.mark.parametrize(
    ("name", "graph"),
    [
        *((name, False) for name in TARGETS if "small-body" not in name),
        *((name, True) for name in ("aerial-gale", "rover", "lander", "small-body")),
        *(pytest.param(name, True, marks=pytest.mark.long) for name in ("lander-euroc", "orbiter", "small-body rbpf")),
    ],
)
def test_targets(shared, tmp_path, graph, name):
    recording, (after, limits, tracking) = shared / "recordings" / name.split()[0], TARGETS[name]
    settings = {"small_body.estimator": "rbpf"} if name.endswith("rbpf") else {}
    api.run(recording, tmp_path, graph=graph, settings=settings, report=False)
    figures = score(shared, recording, tmp_path, after)
    assert figures["coverage"] == 1
    assert figures["tracking"] >= tracking
    assert figures["inside_3sigma"] >= 0.9
    assert figures["misleading"] == 0
    for figure, most in limits.items():
        assert figures[figure] <= most
    assert api.evaluate(tmp_path, recording / "truth.tum", after=after)["rmse_m"] == pytest.approx(
        figures["rmse_m"], abs=1e-3
    )
