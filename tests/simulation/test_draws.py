import numpy as np
import pytest
from scipy import stats

from demography.simulation.viability.draws import CountSampler, binomial_quantile, poisson_quantile


def test_paired_draws_are_the_exact_quantiles():
    rng = np.random.default_rng(1)
    size = 60_000
    uniforms = np.concatenate(
        [rng.random(size - 4000), 10 ** rng.uniform(-9, -2, 2000), 1 - 10 ** rng.uniform(-9, -2, 2000)]
    )
    trials = np.floor(10 ** rng.uniform(0, 5, size))
    chances = rng.permutation(
        np.concatenate([rng.random(size // 2), rng.beta(0.2, 0.2, size // 2).clip(1e-9, 1 - 1e-9)])
    )
    counts = binomial_quantile(uniforms, trials, chances)
    assert (stats.binom.cdf(counts, trials, chances) >= uniforms).all()
    assert (stats.binom.cdf(counts - 1, trials, chances) < uniforms).all()
    few = slice(None, None, 15)  # so few all take the series
    assert np.array_equal(binomial_quantile(uniforms[few], trials[few], chances[few]), counts[few])
    means = 10 ** rng.uniform(-4, 5, size)
    assert np.array_equal(poisson_quantile(uniforms, means), stats.poisson.ppf(uniforms, means))


@pytest.mark.parametrize("trials", [1e13, 1e17, 1e22, 1e200])
def test_a_nearly_certain_fate_in_a_huge_class(trials):
    """Rescaled survival leaves a chance of dying of about 1e-16."""
    uniforms, sizes = np.linspace(0.001, 0.999, 200), np.full(200, trials)
    assert binomial_quantile(uniforms, sizes, 1 - 1e-16) == pytest.approx(trials, rel=1e-12)
    assert np.array_equal(binomial_quantile(uniforms, sizes, 3 / trials), stats.poisson.ppf(uniforms, 3))


@pytest.mark.parametrize("paired", [False, True])
def test_certain_outcomes(paired):
    draws = CountSampler(np.random.default_rng(1), paired)
    assert draws.binomial(np.array([0.0, 7, 7, 1e30]), np.array([0.5, 0, 1, 1])).tolist() == [0, 0, 7, 1e30]
    assert draws.poisson(np.zeros((2, 3))).tolist() == [[0] * 3] * 2


@pytest.mark.parametrize("paired", [False, True])
@pytest.mark.parametrize("size", [3, 5e3, 1e12, 9e15, 1e19, 1e25])
def test_moments_hold_at_every_size(size, paired):
    """NumPy's own Poisson variance is 45% too high at 9e15."""
    draws, count = CountSampler(np.random.default_rng(2), paired), 40_000
    sizes = np.full(count, float(size))
    for values, mean, variance in [
        (draws.poisson(sizes), size, size),
        (draws.binomial(sizes, 0.3), 0.3 * size, 0.21 * size),
        (draws.multinomial(sizes, np.tile([0.2, 0.3], (count, 1))).sum(axis=1), 0.5 * size, 0.25 * size),
    ]:
        scores = (values - mean) / np.sqrt(variance)
        assert abs(scores.mean()) < 4 / np.sqrt(count)
        assert scores.var() == pytest.approx(1, abs=4 * np.sqrt(2.4 / count))


@pytest.mark.parametrize("highest", [0, 1, 2, 5, 6, 8])
def test_a_sum_of_uniform_numbers_has_the_convolved_distribution(highest):
    count = 30_000
    sums = CountSampler(np.random.default_rng(3)).uniform_sum(np.full(count, 2.0), np.full(count, float(highest)), 8)
    exact = np.convolve(*[np.full(highest + 1, 1 / (highest + 1))] * 2)
    assert np.bincount(sums.astype(int)) / count == pytest.approx(exact, abs=4 * 0.5 / np.sqrt(count))


def test_rounding_keeps_each_mean_and_a_whole_total():
    amounts = np.array([0.4, 2.25, 0, 3, 1.35])
    rounded = CountSampler(np.random.default_rng(4)).rounded(np.repeat(amounts[:, None], 40_000, axis=1))
    assert (rounded.sum(axis=0) == 7).all()
    assert (np.abs(rounded - amounts[:, None]) < 1).all()
    assert rounded.mean(axis=1) == pytest.approx(amounts, abs=0.01)
