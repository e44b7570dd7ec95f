"""Each method for counts, against a route that shares no code with it."""

from dataclasses import replace

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import optimize, stats

import demography as dm
from demography.estimation.counts import assumptions
from demography.estimation.counts.series import Counts
from demography.viability.diffusion import passage_chance


def walk(seed, count=30, span=36, error=0.0, mean=-0.01):
    rng = np.random.default_rng(seed)
    years = np.sort(rng.choice(span, count, replace=False))
    logs = 5 + rng.normal(mean, 0.15, span).cumsum()[years] + rng.normal(0, error, count)
    return Counts(years.astype(float), np.exp(logs))


def crowded(form, years, seed=1):
    """R = 1.8, K = 100 and σ = 0.2, from 5 individuals."""
    rng, sizes = np.random.default_rng(seed), [5.0]
    for _ in range(years - 1):
        sizes.append(CURVES[form](sizes[-1], 1.8, 100) * np.exp(rng.normal(0, 0.2)))
    return Counts(np.arange(float(years)), np.array(sizes))


CURVES = {
    "ricker": lambda size, rate, capacity: size * rate ** (1 - size / capacity),
    "beverton_holt": lambda size, rate, capacity: rate * size / (1 + (rate - 1) * size / capacity),
    "ceiling": lambda size, rate, capacity: rate * np.minimum(size, capacity),
}


def test_the_grizzlies_of_morris_and_doak(reference_data):
    fit = dm.fit_counts(dm.read_counts(reference_data / "grizzly.csv"))
    assert fit.trend.mean == pytest.approx((0.0213403, -0.01621, 0.05889), abs=5e-6)
    assert fit.trend.variance == pytest.approx((0.0130509, 0.008674, 0.021844), abs=5e-7)
    assert fit.risk(20, 50).probability == pytest.approx(0.001846, abs=5e-7)


def test_the_trend_with_gaps_is_a_weighted_regression():
    series = walk(1)
    gaps = np.diff(series.years)
    expected = sm.WLS(np.diff(np.log(series.counts)), gaps, weights=1 / gaps).fit()
    trend = dm.fit_counts(series).trend
    assert trend.mean == pytest.approx((expected.params[0], *expected.conf_int()[0]))
    assert trend.variance.value == pytest.approx(expected.scale)
    assert np.quantile(trend.draws.mean, [0.025, 0.975]) == pytest.approx(trend.mean[1:], abs=5e-4)


def test_the_state_space_fit_agrees_with_a_kalman_filter():
    """With a diffuse start for the level and the trend, the filter's likelihood is the restricted one."""
    series = walk(2, 50, 60, error=0.15)
    logs = np.full(int(series.span) + 1, np.nan)
    logs[(series.years - series.years[0]).astype(int)] = np.log(series.counts)
    model = sm.tsa.UnobservedComponents(logs, "local linear deterministic trend", use_exact_diffuse=True)
    best = optimize.minimize(lambda x: -model.loglike(np.exp(x)), [-4, -4], method="Nelder-Mead", tol=1e-8)
    trend, (level, slope) = dm.fit_counts(series).with_error, model.smooth(np.exp(best.x)).smoothed_state[:, -1]
    assert (trend.error_variance.value, trend.variance.value) == pytest.approx(np.exp(best.x), rel=1e-4)
    assert (np.log(trend.size), trend.mean.value) == pytest.approx((level, slope), rel=1e-4)
    # At each limit of σ², the best that the filter can do is worse by about χ²'s 3.84.
    for limit in trend.variance[1:]:
        profile = optimize.minimize_scalar(lambda x, at=limit: -model.loglike([x, at]), bounds=(0, 1))
        assert 3.5 < 2 * (profile.fun - best.fun) < 4.1


def test_known_errors_agree_with_the_likelihood_written_in_full():
    series = replace(walk(3, error=0.1), cv=np.linspace(0.02, 0.2, 30))
    times, logs = series.years - series.years[0], np.log(series.counts)
    design = sm.add_constant(times)

    def fitted(variance):
        covariance = variance * np.minimum.outer(times, times) + np.diag(np.log(1 + series.cv**2))
        line = sm.GLS(logs, design, covariance).fit()
        sizes = np.linalg.slogdet(covariance)[1] - np.linalg.slogdet(line.normalized_cov_params)[1]
        return sizes + line.ssr, line.params[1]

    best = optimize.minimize_scalar(lambda x: fitted(x)[0], bounds=(1e-4, 1), options={"xatol": 1e-9}).x
    trend = dm.fit_counts(series).with_error
    assert (trend.variance.value, trend.mean.value) == pytest.approx((best, fitted(best)[1]), rel=1e-4)


def test_a_tiny_known_error_gives_the_exact_answer():
    fit = dm.fit_counts(walk(4).with_cv(1e-5))
    assert fit.with_error.mean == pytest.approx(fit.trend.mean, abs=1e-3)
    assert fit.risk(with_error=True).interval == pytest.approx(fit.risk().interval, abs=0.01)
    assert not fit.error_matters()


def test_scatter_about_a_steady_trend_changes_the_answer():
    years = np.arange(20.0)
    fit = dm.fit_counts(Counts(years, 100 * np.exp(0.3 * (-1) ** years)))
    assert fit.with_error.variance[:2] == (0, 0)
    assert fit.error_matters()
    assert "cannot separate" in fit.separation
    assert fit.risk(with_error=True).interval[1] > 0


def test_an_error_that_is_larger_than_the_scatter_fails_a_check():
    def passes(cv):
        return {check.name: check.passed for check in dm.fit_counts(walk(5).with_cv(cv)).checks()}["Stated error"]

    assert passes(0.05)
    assert not passes(0.5)


@pytest.mark.parametrize(("mean", "variance"), [(-0.05, 0.02), (0.03, 0.02), (-0.05, 1e-5)])
def test_the_risk_is_an_inverse_gaussian_distribution(mean, variance):
    times, shape = np.arange(1, 80), 2**2 / variance
    expected = stats.invgauss.cdf(times, 2 / abs(mean) / shape, scale=shape) * np.exp(-4 * max(mean, 0) / variance)
    assert passage_chance(2, mean, variance, times) == pytest.approx(expected, abs=1e-10)


def test_the_band_covers_the_true_risk():
    truth, covered = stats.invgauss.cdf(20, 0.15**2 / 0.01, scale=1 / 0.15**2), []
    for series in (walk(seed, 12, 15) for seed in range(300)):
        lower, upper = dm.fit_counts(series).risk(series.counts[-1] / np.e, 20).interval
        covered.append(lower <= truth <= upper)
    assert stats.binomtest(sum(covered), 300, 0.95).pvalue > 0.001


def test_the_engine_sees_a_lower_threshold_than_the_diffusion():
    """Looking once a year is like moving the threshold away by -ζ(1/2) σ / √(2π), or 0.5826 σ."""
    model = dm.UnstructuredModel(np.exp(-0.01), log_variance=0.04)
    risk = dm.project_unstructured(model, 100, 50, 40_000, rng=1).risk(20)
    assert risk.interval[1] < passage_chance(np.log(5), -0.01, 0.04, 50)
    shifted = passage_chance(np.log(5) + 0.5826 * 0.2, -0.01, 0.04, 50)
    assert risk.probability == pytest.approx(shifted, abs=4 * risk.standard_error)


def test_a_population_at_its_threshold_is_lost_already():
    series = walk(1)
    assert dm.fit_counts(series).risk(series.counts[-1], 5).table().to_numpy().min() == 1


@pytest.mark.parametrize("form", CURVES)
def test_each_form_agrees_with_least_squares(form):
    series = crowded(form, 40)
    before, after = series.counts[:-1], np.log(series.counts[1:])
    best = optimize.least_squares(
        lambda x: after - np.log(CURVES[form](before, *x)), [1.8, 100], xtol=1e-14, ftol=1e-14
    )
    crowding = dm.fit_counts(series).density_dependence(99, rng=1)
    model = crowding.models[form]
    assert (model.growth_rate, model.capacity, model.log_variance) == pytest.approx((*best.x, best.cost / 18.5), 1e-4)
    likelihood = stats.norm.logpdf(best.fun, scale=best.fun.std()).sum()
    assert crowding.aicc[form] == pytest.approx(sm.tools.eval_measures.aicc(likelihood, 39, 3), abs=1e-4)
    assert crowding.is_supported


@pytest.mark.parametrize("form", CURVES)
def test_gaps_leave_the_fit_of_a_form_true(form):
    found = []
    for seed in range(12):
        whole, years = crowded(form, 150, seed), np.arange(150)
        kept = (years < 12) | (years % 3 == 0)
        series = Counts(whole.years[kept], whole.counts[kept])
        model = dm.fit_counts(series).density_dependence(99, rng=1).models[form]
        found.append([model.growth_rate, model.capacity, model.log_variance])
    assert stats.ttest_1samp(found, [[1.8, 100, 0.04]]).pvalue.min() > 0.001


@pytest.mark.parametrize("form", CURVES)
@pytest.mark.parametrize("size", [10, 400])
def test_the_projected_model_is_the_fitted_one_at_any_size(form, size):
    model = dm.UnstructuredModel(1.8, form=form, capacity=100, log_variance=0.04)
    logs = np.log(dm.project_unstructured(model, size, 1, 20_000, rng=1).final_sizes)
    assert stats.kstest(logs, stats.norm(np.log(CURVES[form](size, 1.8, 100)), 0.2).cdf).pvalue > 0.001


def test_log_variance_is_the_only_environment():
    with pytest.raises(ValueError, match=r"log_variance is 0\.1"):
        dm.UnstructuredModel(1.1, log_variance=0.1, environmental_variance=0.1)


def test_observation_error_fools_aicc_but_not_the_test():
    fits = [dm.fit_counts(walk(seed, 25, 25, error=0.3)).density_dependence(99, rng=seed) for seed in range(20)]
    assert sum(fit.best != "exponential" for fit in fits) >= 15
    assert sum(fit.is_supported for fit in fits) <= stats.binom.ppf(0.999, 20, 0.05)


def test_what_the_counts_cannot_give_is_undefined():
    with pytest.raises(dm.Undefined, match="0 steps of one year"):
        dm.fit_counts(replace(walk(1), years=np.arange(0.0, 60, 2))).density_dependence()
    with pytest.raises(dm.Undefined, match="no variance"):
        dm.fit_counts(Counts(np.arange(6.0), 2 ** np.arange(6.0)))


@pytest.mark.parametrize("check", [assumptions.outlying_years, assumptions.autocorrelation])
def test_false_alarms_are_one_in_forty(check):
    alarms = sum(not check(walk(seed, 15, 20)).passed for seed in range(1_000))
    assert stats.binomtest(alarms, 1_000, 0.025).pvalue > 0.001


def test_a_true_error_is_seldom_called_too_large():
    logs = np.random.default_rng(1).normal(0, np.log1p(0.2**2) ** 0.5, (500, 20))
    alarms = sum(not assumptions.stated_error(Counts(np.arange(20.0), np.exp(row)).with_cv(0.2)).passed for row in logs)
    assert stats.binomtest(alarms, 500, 0.025).pvalue > 0.001


def test_a_stated_error_explains_the_rises_that_are_undone():
    series = walk(1, 60, 60, error=1)
    assert not assumptions.autocorrelation(series).passed
    assert assumptions.autocorrelation(series.with_cv(np.expm1(1) ** 0.5)).passed
    assert not assumptions.autocorrelation(series.with_cv(0.01)).passed


def test_the_checks_name_what_is_wrong():
    series = walk(1, 30, 30)
    slip = assumptions.outlying_years(replace(series, counts=series.counts * np.where(series.years == 12, 10, 1)))
    crash = assumptions.outlying_years(replace(series, counts=series.counts / np.where(series.years > 12, 10, 1)))
    assert "in 12 is far from those on both sides" in slip.message
    assert "in 13 is far beyond" in crash.message
    smoothed = replace(series, counts=np.exp(np.sin(series.years / 3)))
    assert "come in runs" in assumptions.autocorrelation(smoothed).message
    assert "undone" in assumptions.autocorrelation(walk(1, 60, 60, error=1)).message


def test_the_reach_ends_where_the_band_grows_wide_or_at_the_span():
    fit = dm.fit_counts(walk(1))
    reach = fit.reach()
    assert np.ptp(fit.risk(years=reach).interval) <= 0.2 < np.ptp(fit.risk(years=reach + 1).interval)
    assert [fit.checks(years=years)[-1].passed for years in (2 * fit.series.span, 2 * fit.series.span + 1)] == [
        True,
        False,
    ]
    assert [dm.fit_counts(fit.series.latest(number)).checks(5)[-1].passed for number in (10, 9)] == [True, False]
    assert f"can see {reach} ahead" in fit.reach_in_words()
    assert fit.reach(1e-30) == fit.series.span
