import numpy as np
import pytest
from scipy import stats

from nav_nodes.campaigns.statistics import nees_band, outcome, paired
from nav_nodes.campaigns.trial import Result


def test_a_paired_difference_agrees_with_scipys_test_and_skips_runs_with_no_figure():
    values, baseline = np.random.default_rng(0).normal(size=(2, 12))
    ours = paired([*values, np.nan], [*baseline, 1.0])
    theirs = stats.ttest_rel(values, baseline)
    assert ours["pairs"] == 12
    assert ours["interval"] == pytest.approx(list(theirs.confidence_interval()))
    assert ours["effect_size"] == pytest.approx(theirs.statistic / np.sqrt(12))


@pytest.mark.parametrize("effect", [0.0, 0.8, 20.0])
def test_the_interval_of_an_effect_size_holds_the_truth_19_times_in_20(effect):
    samples = effect + np.random.default_rng(1).normal(size=(200, 6))
    intervals = np.array([paired(sample, np.zeros(6))["effect_interval"] for sample in samples])
    assert 0.91 < np.mean((intervals[:, 0] < effect) & (effect < intervals[:, 1])) < 0.99


def test_too_few_pairs_give_no_interval():
    assert paired([1.0], [3.0]) == {"pairs": 1, "difference": -2}
    assert paired([1.0, 2.0], [1.0, 2.0]) == {"pairs": 2, "difference": 0}
    assert paired([np.nan], [1.0]) == {"pairs": 0}


@pytest.mark.parametrize(("runs", "axes"), [(1, 2), (25, 3)])
def test_the_band_holds_a_consistent_estimator_19_times_in_20(runs, axes):
    means = (np.random.default_rng(2).normal(size=(20_000, runs, axes)) ** 2).sum(axis=2).mean(axis=1)
    low, high = nees_band(runs, axes)
    assert (np.mean(means < low), np.mean(means > high)) == pytest.approx((0.025, 0.025), abs=0.004)


@pytest.mark.parametrize(
    ("result", "expected"),
    [
        (Result({"rmse_m": 1, "inside_3sigma": 1}), "ok"),
        (Result({"rmse_m": 3, "inside_3sigma": 1}), "diverged"),
        (Result({"rmse_m": np.nan}), "diverged"),
        (Result({"rmse_m": 1}, ended_lost=True), "diverged"),
        (Result({"rmse_m": 1, "inside_3sigma": 0.8}), "overconfident"),
        (Result(crash="ValueError()"), "crashed"),
    ],
)
def test_every_way_to_fail_is_an_outcome(result, expected):
    assert outcome(result, {"rmse_m": 2}) == expected
