"""A study's outcomes, statistics and paired comparisons. Every confidence interval is at 95 %."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import optimize, stats

from nav_nodes.campaigns.plan import Study, Variant
from nav_nodes.campaigns.trial import Result

_LEAST_INSIDE, _MOST_MISLEADING = 0.9, 0.01
_TAILS = (0.025, 0.975)
_STATISTICS: dict[str, Any] = {"mean": np.mean, "median": np.median, "least": np.min, "most": np.max}


def outcome(result: Result, fail_above: Mapping[str, float]) -> str:
    """Anything but `ok` is a failure."""
    if result.crash:
        return "crashed"
    if result.ended_lost or not all(result.figures.get(name, np.inf) <= limit for name, limit in fail_above.items()):
        return "diverged"
    is_misleading = result.figures.get("misleading", 0) > _MOST_MISLEADING
    return "overconfident" if is_misleading or result.figures.get("inside_3sigma", 1) < _LEAST_INSIDE else "ok"


def nees_band(runs: int, axes: int) -> np.ndarray:
    """The chi-square bounds on the mean NEES over that many independent runs of a consistent estimator."""
    return stats.chi2.ppf(_TAILS, runs * axes) / runs


def paired(values: Sequence[float], baseline: Sequence[float]) -> dict[str, Any]:
    """The mean difference by Student's t, and Cohen's d of the differences by the noncentral t."""
    differences = np.subtract(values, baseline)
    differences = differences[np.isfinite(differences)]
    count = len(differences)
    figures: dict[str, Any] = {"pairs": count} | ({"difference": float(differences.mean())} if count else {})
    if count < 2 or not (spread := float(differences.std(ddof=1))):
        return figures
    mean, root = figures["difference"], np.sqrt(count)
    interval = mean + stats.t.ppf(_TAILS, count - 1) * spread / root
    effect_interval = [_noncentrality(mean / spread * root, count - 1, 1 - tail) / root for tail in _TAILS]
    return figures | {"interval": interval.tolist(), "effect_size": mean / spread, "effect_interval": effect_interval}


def _noncentrality(observed: float, freedom: int, below: float) -> float:
    """The noncentrality at which P(t < observed) = below. SciPy's noncentral t fails far from 0."""
    scales = np.sqrt(stats.chi2.ppf((np.arange(2000) + 0.5) / 2000, freedom) / freedom)
    reach = 10 + 5 * abs(observed)
    return float(optimize.brentq(lambda shift: stats.norm.cdf(observed * scales - shift).mean() - below, -reach, reach))


def values_of(variant: Variant, results: Mapping[str, Result], figure: str) -> np.ndarray:
    """NaN for a run that has no such figure."""
    return np.array([results[trial.key].figures.get(figure, np.nan) for _, trial in variant.trials])


def summarise(study: Study, results: Mapping[str, Result]) -> dict[str, Any]:
    comparisons = [
        {"variant": variant.name, "baseline": study.variants[row].name}
        | paired(*(values_of(each, results, study.figures[0]).tolist() for each in (variant, study.variants[row])))
        for variant in study.variants
        for row in variant.baselines
    ]
    variants = [_variant(study, each, results) for each in study.variants]
    return {"figures": study.figures, "variants": variants, "comparisons": comparisons}


def _variant(study: Study, variant: Variant, results: Mapping[str, Result]) -> dict[str, Any]:
    own = [results[trial.key] for _, trial in variant.trials]
    failures, figures = sum(outcome(result, study.fail_above) != "ok" for result in own), {}
    for name in dict.fromkeys(name for result in own for name in result.figures):
        if len(known := (values := values_of(variant, results, name))[np.isfinite(values)]):
            figures[name] = {key: float(of(known)) for key, of in _STATISTICS.items()}
    interval = stats.binomtest(failures, len(own)).proportion_ci(method="wilson")
    return {
        "name": variant.name,
        "runs": len(own),
        "failures": failures,
        "failure_interval": list(map(float, interval)),
        "figures": figures,
    }
