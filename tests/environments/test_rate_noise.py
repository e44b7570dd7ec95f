from itertools import islice

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import demography as dm
from demography.examples import chthamalus, saiga

CHAINS = 40_000
MODEL = dm.MatrixModel([[2, 5], [3, 0]], stages=["a", "b"])
WIDTHS = np.array([[1, 4], [2, 0]])


def rates(environment, years=1):
    """(years, rates, chains), with the three rates of MODEL column by column."""
    run = islice(environment.years(CHAINS, np.random.default_rng(1)), years)
    return np.array([year.matrix[:, [0, 1, 0], [0, 0, 1]].T for year in run])


@pytest.mark.parametrize("distribution", ["uniform", "normal"])
@pytest.mark.parametrize("correlation", [-0.4, 0, 0.6, 1, [[1, 0.6, -0.5], [0.6, 1, 0], [-0.5, 0, 1]]])
def test_ranges_give_the_moments_asked_for(distribution, correlation):
    noise = dm.RateNoise.from_ranges(
        MODEL, WIDTHS, distribution=distribution, correlation=correlation, autocorrelation=-0.6, truncation=1.5
    )
    first, second = rates(noise, 2)
    wanted = correlation + (1 - correlation) * np.eye(3) if np.ndim(correlation) == 0 else np.array(correlation)
    assert np.corrcoef(first) == pytest.approx(wanted, abs=0.016)
    assert np.corrcoef(first, second).diagonal(3) == pytest.approx(-0.6, abs=0.012)
    for year in (first, second):
        assert year.mean(axis=1) == pytest.approx([2, 3, 5], rel=0.005)
        assert year.std(axis=1) == pytest.approx(noise.standard_deviations, rel=0.012)
        assert (year.min(axis=1) >= [1.5, 2, 3]).all()
        assert (year.max(axis=1) <= [2.5, 4, 7]).all()


def test_uniform_rates_stay_uniform_under_strong_autocorrelation():
    """The paper's A9 would leave the range in 8% of years."""
    late = rates(dm.RateNoise.from_ranges(MODEL, WIDTHS, autocorrelation=0.9), 12)[-1, 2]
    assert stats.kstest(late, stats.uniform(3, 4).cdf).pvalue > 0.001


def test_normal_rates_are_reflected_at_their_limits():
    values = rates(dm.RateNoise.from_ranges(MODEL, WIDTHS, distribution="normal"))[0, 2]
    scores = np.random.default_rng(2).standard_normal(CHAINS)
    by_a12 = np.where(np.abs(scores) > 1.96, 2 * 1.96 * np.sign(scores) - scores, scores)
    assert stats.ks_2samp(values, 5 + 2 / 1.96 * by_a12).pvalue > 0.001


@pytest.mark.parametrize("distribution", ["uniform", "normal"])
def test_a_covariance_matrix_is_reproduced(distribution):
    covariance = np.array([[0.04, 0.03, -0.05], [0.03, 0.09, 0], [-0.05, 0, 0.25]])
    noise = dm.RateNoise.from_covariance(MODEL, covariance, distribution=distribution, autocorrelation=0.5)
    both = np.cov(*rates(noise, 2))
    assert both == pytest.approx(np.kron([[1, 0.5], [0.5, 1]], covariance), rel=0.03, abs=0.003)


def test_a_singular_covariance_keeps_its_constraint():
    values = rates(dm.RateNoise.from_covariance(MODEL, 0.04 * np.outer([1, -1, 0], [1, -1, 0])))[0]
    assert np.allclose(values[0] + values[1], 5)
    assert (values[2] == 5).all()
    assert values[0].std() == pytest.approx(0.2, rel=0.015)


def test_a_labelled_covariance_is_aligned_by_name():
    names = ["entry b → a", "entry a → a", "entry a → b"]
    noise = dm.RateNoise.from_covariance(MODEL, pd.DataFrame(np.diag([0.09, 0.01, 0.04]), names, names))
    assert dict(zip(noise.rates, noise.standard_deviations, strict=True)) == pytest.approx(
        dict(zip(names, [0.3, 0.1, 0.2], strict=True))
    )


@pytest.mark.parametrize("unbiased", [False, True])
def test_a_covariance_is_estimated_from_fewer_years_than_rates(unbiased):
    noise = dm.RateNoise.from_models([[[2, 5], [3, 0]], [[2.2, 4.6], [3.6, 0]]], unbiased=unbiased)
    values = rates(noise)[0]
    assert values.mean(axis=1) == pytest.approx([2.1, 3.3, 4.8], abs=0.01)
    assert np.cov(values) == pytest.approx(np.cov([[2, 2.2], [3, 3.6], [5, 4.6]], ddof=int(unbiased)), rel=0.03)


def test_estimates_are_weighted_by_the_probabilities():
    years = saiga.environment()
    noise = dm.RateNoise.from_models(years.models, probabilities=years.probabilities)
    covariance = np.cov(years.matrices.transpose(0, 2, 1).reshape(4, -1).T, aweights=years.probabilities, ddof=0)
    assert noise.standard_deviations**2 == pytest.approx(covariance.diagonal()[covariance.diagonal() > 1e-20])


def test_the_printed_ranges_need_repair_in_8_percent_of_years():
    noise = chthamalus.environment()
    assert noise.repair_rates["survival above 1 was scaled to 1"] == pytest.approx(0.08, abs=0.006)
    assert "about 8." in repr(noise)


@given(st.integers(0, 10**6), st.sampled_from(["uniform", "normal"]))
def test_every_year_is_a_possible_model(seed, distribution):
    rng, model = np.random.default_rng(seed), chthamalus.model()
    widths = 3 * rng.random((4, 4)) * (model.matrix > 0) * (rng.random((4, 4)) < 0.5)
    noise = dm.RateNoise.from_ranges(model, widths, distribution=distribution, correlation=rng.random())
    survival, fecundity = next(noise.years(50, rng)).parts
    assert min(survival.min(), fecundity.min()) >= 0
    assert survival.sum(axis=1).max() <= 1 + 1e-9
    assert not (survival + fecundity)[:, model.matrix == 0].any()


def test_stochastic_growth_against_the_integral():
    growth = dm.stochastic_growth(dm.RateNoise.from_ranges(dm.MatrixModel([[1.1]]), [[1.0]]), steps=40_000, rng=1)
    assert growth.log_rate == pytest.approx(integrate.quad(np.log, 0.6, 1.6)[0], abs=4 * growth.standard_error)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: dm.RateNoise(MODEL, WIDTHS), "from_ranges"),
        (lambda: dm.RateNoise.from_ranges(MODEL.matrix, WIDTHS), "Give a MatrixModel"),
        (lambda: dm.RateNoise.from_ranges(chthamalus.model(), chthamalus.ranges().T), "where the rate is 0"),
        (lambda: dm.RateNoise.from_ranges(MODEL, -WIDTHS), "full width"),
        (lambda: dm.RateNoise.from_ranges(MODEL, [1, 2]), "each of 2 stages"),
        (lambda: dm.RateNoise.from_ranges(MODEL, WIDTHS, correlation=-0.8), "at least -0.5"),
        (lambda: dm.RateNoise.from_ranges(MODEL, WIDTHS, correlation=2 * np.eye(3)), "diagonal"),
        (lambda: dm.RateNoise.from_ranges(MODEL, WIDTHS, autocorrelation=1), "below 1"),
        (lambda: dm.RateNoise.from_ranges(MODEL, WIDTHS, distribution="gamma"), "not known"),
        (lambda: dm.RateNoise.from_ranges(dm.MatrixModel(survival=[[0.5]], fecundity=[[1]]), [[0.1]]), "either"),
        (lambda: dm.RateNoise.from_covariance(MODEL, np.eye(4)), "entry a → a; entry a → b; entry b → a"),
        (lambda: dm.RateNoise.from_covariance(MODEL, 1.9 * np.eye(3) - 0.9), "impossible"),
        (lambda: dm.RateNoise.from_models([MODEL]), "at least two"),
    ],
)
def test_bad_input(build, message):
    with pytest.raises(ValueError, match=message):
        build()
