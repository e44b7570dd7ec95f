"""The coverage and the false alarms quoted in docs/your-counts.md."""

from collections import defaultdict

import numpy as np
import pytest
from scipy import stats

import demography as dm
from demography.estimation.counts import assumptions
from demography.estimation.counts.series import Counts

pytestmark = pytest.mark.benchmark

SERIES, VARIANCE, AHEAD, FALL = 1_000, 0.02, 30, np.log(4)
# Counts, the years that they are spread over, μ, and the variance of the error.
CASES = {
    "30 exact counts": (30, 30, -0.01, 0),
    "12 exact counts in 16 years": (12, 16, -0.01, 0),
    "30 counts with error": (30, 30, -0.01, VARIANCE),
    "12 counts with error in 16 years": (12, 16, -0.01, VARIANCE),
    "30 counts with four times the error": (30, 30, -0.01, 4 * VARIANCE),
}


def true_risk(distance, mean):
    """The time of first passage has an inverse Gaussian distribution, for μ below 0."""
    if distance <= 0:
        return 1
    shape = distance**2 / VARIANCE
    return stats.invgauss.cdf(AHEAD, distance / -mean / shape, scale=shape)


def holds(limits, value):
    return limits[-2] <= value <= limits[-1]


@pytest.mark.parametrize("case", CASES)
def test_series_without_crowding(case, figure):
    count, span, mean, error = CASES[case]
    rng, found = np.random.default_rng(1), defaultdict(list)
    for _ in range(SERIES):
        years = np.sort(rng.choice(span, count, replace=False))
        logs = rng.normal(mean, VARIANCE**0.5, span).cumsum()[years]
        series = Counts(years.astype(float), np.exp(rng.normal(logs, error**0.5)))
        fit, threshold = dm.fit_counts(series), series.counts[-1] / np.exp(FALL)
        fits = {"exact": (fit, False), "error estimated": (fit, True)}
        if error:
            fits["error known"] = dm.fit_counts(series.with_cv(np.expm1(error) ** 0.5)), True
        truth = true_risk(logs[-1] - np.log(threshold), mean)
        for name, (each, with_error) in fits.items():
            trend, risk = (
                each.with_error if with_error else each.trend,
                each.risk(threshold, AHEAD, with_error=with_error),
            )
            found[f"{name}, covers μ"].append(holds(trend.mean, mean))
            found[f"{name}, covers σ²"].append(holds(trend.variance, VARIANCE))
            found[f"{name}, covers the risk"].append(holds(risk.interval, truth))
        found["covers the error's variance"].append(holds(fit.with_error.error_variance, error))
        found["alarm for outlying years"].append(not assumptions.outlying_years(series).passed)
        found["alarm for autocorrelation"].append(not assumptions.autocorrelation(series).passed)
        if np.sum(series.intervals == 1) >= 9:
            crowding = fit.density_dependence(199, rng=rng)
            found["AICc prefers crowding"].append(crowding.best != "exponential")
            found["the test for exact counts finds crowding"].append(crowding.p_exact <= 0.05)
            found["both tests find crowding"].append(crowding.p_value <= 0.05)
    for name, outcomes in found.items():
        figure(f"{case}: {name} (of {len(outcomes)})", 100 * np.mean(outcomes), "%")
    assert np.mean(found["error estimated, covers μ"]) > 0.9


@pytest.mark.parametrize(("log_rate", "start"), [(0.3, 100), (0.3, 10), (1, 100)])
def test_power_to_find_crowding(log_rate, start, figure):
    model = dm.UnstructuredModel(np.exp(log_rate), form="ricker", capacity=100, log_variance=VARIANCE)
    paths, rng = dm.project_unstructured(model, start, 29, 400, rng=1).totals, np.random.default_rng(2)
    fits = [dm.fit_counts(Counts(np.arange(30.0), path)).density_dependence(199, rng=rng) for path in paths]
    case = f"30 exact Ricker counts, ln R = {log_rate}, from {start}% of K"
    figure(f"{case}: the test for exact counts finds it", 100 * np.mean([fit.p_exact <= 0.05 for fit in fits]), "%")
    figure(f"{case}: both tests find it", 100 * np.mean([fit.p_value <= 0.05 for fit in fits]), "%")
    assert np.mean([fit.best != "exponential" for fit in fits]) > 0.5
