"""The coverage and the false alarms quoted in docs/your-counts.md."""

from collections import Counter, defaultdict

import numpy as np
import pandas as pd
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


def simulated(rng, count, span, mean, error):
    """A series, and its true log sizes."""
    years = np.sort(rng.choice(span, count, replace=False))
    logs = rng.normal(mean, VARIANCE**0.5, span).cumsum()[years]
    return Counts(years.astype(float), np.exp(rng.normal(logs, error**0.5))), logs


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("check", [assumptions.outlying_years, assumptions.autocorrelation])
def test_alarms_where_no_error_is_stated(check, case, figure):
    rng = np.random.default_rng(1)
    alarms = np.mean([not check(simulated(rng, *CASES[case])[0]).passed for _ in range(SERIES)])
    figure(f"{case}: alarm for {check.__name__}", 100 * alarms, "%")
    assert alarms < 0.04 or CASES[case][-1]


@pytest.mark.parametrize("case", CASES)
def test_series_without_crowding(case, figure):
    mean, error = CASES[case][2:]
    rng, found = np.random.default_rng(1), defaultdict(list)
    for _ in range(SERIES):
        series, logs = simulated(rng, *CASES[case])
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


# Counts, their span, σ², the CV of their error, whether that is stated, and how they are written.
SOUND = {
    "12 counts in 16 years": (12, 16, VARIANCE, 0, False, "whole"),
    "20 counts": (20, 20, VARIANCE, 0, False, "whole"),
    "40 counts": (40, 40, VARIANCE, 0, False, "whole"),
    "20 densities near 6": (20, 20, VARIANCE, 0, False, "density"),
    "20 values of an index from 1": (20, 20, 0.001, 0, False, "index"),
    "20 counts with a stated error of 15%": (20, 20, VARIANCE, 0.15, True, "whole"),
    "30 counts with a stated error of 30%": (30, 30, VARIANCE, 0.3, True, "whole"),
    "20 counts with a stated error of 15%, and no other scatter": (20, 20, 0, 0.15, True, "whole"),
    "20 counts with an unstated error of 5%": (20, 20, VARIANCE, 0.05, False, "whole"),
    "20 maxima of 1 to 3 visits, which differ by 5%": (20, 20, VARIANCE, 0.05, False, "visits"),
    "20 sums of 3 sites": (20, 20, VARIANCE, 0.05, False, "sites"),
}


def failed_checks(rng, count, span, variance, cv, is_stated, form):
    """The checks that fail for one simulated table with five unrelated columns, as the notebook makes them."""
    years = np.sort(rng.choice(span, count, replace=False))
    logs = rng.normal(-0.01, variance**0.5, span).cumsum()[years]
    times = {"visits": rng.integers(1, 4, count), "sites": 3}.get(form, 1)
    years, logs = np.repeat(years, times), np.repeat(logs, times)
    sizes, rows = np.exp(rng.normal(logs, np.log1p(cv**2) ** 0.5)), len(years)
    written = {"density": np.round(6 * sizes, 2), "index": np.round(sizes, 4), "logs": np.round(np.log(500 * sizes), 2)}
    table = pd.DataFrame({"year": 1980 + years, "count": written.get(form, np.rint(500 * sizes))}).assign(
        rain=rng.gamma(9, 70, rows).round(),
        observer=rng.choice(list("ABC"), rows),
        wind=rng.integers(0, 6, rows),
        cloudy=rng.integers(0, 2, rows),
        remark=rng.choice(["", "late", "fog"], rows, p=[0.8, 0.1, 0.1]),
    )
    if form == "sites":
        table["site"] = ["Fen", "Moor", "Scree"] * count
    combine = {"visits": "max", "sites": "sum"}.get(form, "refuse")
    series = dm.read_counts(table, combine=combine, observation_cv=cv * is_stated)
    return [check.name for check in dm.fit_counts(series).checks() if not check.passed]


@pytest.mark.parametrize("case", SOUND)
def test_sound_series_seldom_fail_any_check(case, figure):
    rng = np.random.default_rng(1)
    failed = [failed_checks(rng, *SOUND[case]) for _ in range(SERIES)]
    figure(f"{case}: some check fails", 100 * np.mean(list(map(bool, failed))), "%", at_most=10)
    assert np.mean(list(map(bool, failed))) <= 0.1, Counter(name for names in failed for name in names)


def test_a_large_error_that_is_not_stated_is_a_real_doubt(figure):
    rng = np.random.default_rng(1)
    failed = np.mean([bool(failed_checks(rng, 20, 20, VARIANCE, 0.15, False, "whole")) for _ in range(SERIES)])
    figure("20 counts with an unstated error of 15%: some check fails", 100 * failed, "%")
    assert failed > 0.1


@pytest.mark.parametrize("variance", [VARIANCE, 0.1])
def test_rounded_logarithms_are_noticed(variance, figure):
    rng = np.random.default_rng(1)
    noticed = np.mean(["logarithms" in failed_checks(rng, 20, 20, variance, 0, False, "logs") for _ in range(SERIES)])
    figure(f"20 logarithms of about 500, to two decimals, σ² = {variance}: noticed", 100 * noticed, "%")
    assert noticed > 0.3
