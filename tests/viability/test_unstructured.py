import numpy as np
import pytest
from scipy import stats

import demography as dm

SHAPES = {
    "lognormal": stats.lognorm(np.log1p(0.04 / 1.21) ** 0.5, scale=1.21 / 1.25**0.5),
    "uniform": stats.uniform(1.1 - 0.48**0.5 / 2, 0.48**0.5),
    "triangular": stats.triang(0.5, 1.1 - 0.96**0.5 / 2, 0.96**0.5),
}


def factors(model, initial=1e6, years=3):
    totals = dm.project_unstructured(model, initial, years, 40_000, rng=1).totals
    return (totals[:, 1:] / totals[:, :-1]).T


@pytest.mark.parametrize("autocorrelation", [-0.6, 0, 0.9])
@pytest.mark.parametrize("distribution", SHAPES)
def test_noise_has_the_shape_and_moments_asked_for(distribution, autocorrelation):
    """The paper's A1 would put the mean 0.04 too high, and its A9 would leave the range."""
    options = {"distribution": distribution, "autocorrelation": autocorrelation}
    first, second, third = factors(dm.UnstructuredModel(1.1, environmental_variance=0.04, **options))
    assert SHAPES[distribution].stats() == pytest.approx((1.1, 0.04))
    for year in (first, third):
        assert stats.kstest(year, SHAPES[distribution].cdf).pvalue > 1e-3
    scale = np.log if distribution == "lognormal" else np.asarray
    assert np.corrcoef(scale(second), scale(third))[0, 1] == pytest.approx(autocorrelation, abs=0.015)


@pytest.mark.parametrize("distribution", SHAPES)
def test_the_variances_add(distribution):
    model = dm.UnstructuredModel(1.1, environmental_variance=0.02, demographic_variance=1, distribution=distribution)
    assert stats.kstest(factors(model, 50, 1)[0], SHAPES[distribution].cdf).pvalue > 1e-3


def test_demographic_luck_is_not_autocorrelated():
    model = dm.UnstructuredModel(1, environmental_variance=1e-4, demographic_variance=1, autocorrelation=0.9)
    assert np.corrcoef(factors(model, 1e4, 2))[0, 1] == pytest.approx(0.45, abs=0.02)


def test_only_those_under_the_ceiling_add_to_the_variance():
    model = dm.UnstructuredModel(1.2, form="ceiling", capacity=100, demographic_variance=0.5)
    sizes = dm.project_unstructured(model, 1000, 1, 40_000, rng=1).final_sizes
    assert (sizes.mean(), sizes.var()) == (pytest.approx(120, abs=0.15), pytest.approx(50, rel=0.03))


def test_risk_against_the_random_walk():
    """Log size is a Gaussian walk. Siegmund's shift of 0.5826 σ allows for censuses being yearly."""
    variance = np.log1p(0.02)
    drift, distance = -variance / 2, np.log(5) + 0.5826 * variance**0.5
    below = stats.norm(scale=(50 * variance) ** 0.5).cdf
    exact = below(-distance - 50 * drift) + np.exp(-2 * drift * distance / variance) * below(50 * drift - distance)
    risk = dm.project_unstructured(dm.UnstructuredModel(1, environmental_variance=0.02), 100, 50, 40_000, rng=1).risk(
        20
    )
    assert risk.probability == pytest.approx(exact, abs=4 * risk.standard_error)


def test_observed_rates_are_drawn_evenly_and_may_persist():
    drawn = factors(dm.UnstructuredModel([1.6, 0.6, 1], order="random", autocorrelation=0.5))
    values, counts = np.unique(drawn[0].round(9), return_counts=True)
    assert values.tolist() == [0.6, 1, 1.6]
    assert stats.chisquare(counts).pvalue > 1e-3
    assert np.corrcoef(drawn)[1, 2] == pytest.approx(0.5, abs=0.02)


@pytest.mark.parametrize("form", ["ricker", "beverton_holt", "ceiling"])
def test_without_noise_every_replicate_is_the_deterministic_path(form):
    model = dm.UnstructuredModel([2.5, 0.7, 1.4], order="periodic", form=form, capacity=80, lag=2, allee=1)
    np.testing.assert_allclose(dm.project_unstructured(model, 30, 40, 2).totals, [model.project(30, 40)] * 2)


def test_impossible_draws_are_counted():
    model = dm.UnstructuredModel(1, environmental_variance=4 / 3, distribution="uniform")  # from -1 to 3
    runs = dm.project_unstructured(model, 100, 2, 10_000, rng=1)
    assert sum(runs.repairs.values()) == (runs.final_sizes == 0).sum() == pytest.approx(4375, abs=200)
    assert "negative growth factor" in repr(runs)


@pytest.mark.parametrize("distribution", SHAPES)
def test_the_extinct_stay_at_zero(distribution):
    model = dm.UnstructuredModel(
        30, form="ricker", capacity=5, allee=3, environmental_variance=0.5, survival=0.2, distribution=distribution
    )
    runs = dm.project_unstructured(model, 5000, 200, 200, rng=1)
    assert (np.diff(runs.totals == 0, axis=1).sum(axis=1) == 1).all()
    assert runs.extinction_probability() == 1


def test_large_requests_are_refused():
    with pytest.raises(ValueError, match="Make several calls"):
        dm.project_unstructured(dm.UnstructuredModel(1), 10, 1000, 10**6)
    with pytest.raises(ValueError, match="in year 28"):
        dm.project_unstructured(dm.UnstructuredModel(1e10), 10, 50, 1)
