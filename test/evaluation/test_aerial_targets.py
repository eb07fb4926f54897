"""The mission's accuracy targets, on recordings made independently of our simulator."""

import pytest

from nav_nodes import api
from support import score


@pytest.mark.parametrize("graph", [False, True])
@pytest.mark.parametrize(
    ("name", "after", "figure", "most", "tracking", "sigma"),
    [("aerial-louth", 10, "mean_m", 0.2, 0.9, 0.8), ("aerial-gale", 20, "rmse_m", 5, 0.8, 15)],
)
def test_targets(shared, tmp_path, graph, name, after, figure, most, tracking, sigma):
    recording = shared / "recordings" / name
    api.run(recording, tmp_path, graph=graph, report=False)
    figures = score(shared, recording, tmp_path, after)
    assert figures["coverage"] == 1
    assert figures[figure] <= most
    assert figures["tracking"] >= tracking
    assert figures["inside_3sigma"] >= 0.9
    assert figures["sigma_m"] <= sigma
