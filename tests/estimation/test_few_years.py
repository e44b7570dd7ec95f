import numpy as np
import pytest
from scipy import stats

import demography as dm


def interval(models, rng=1):
    return dm.interval_from_years(models, dm.stochastic_growth(dm.KernelSelection(models), 2_000, rng=rng))


def test_without_stages_it_is_the_t_interval_of_the_log_rates():
    rates = np.array([0.7, 1.3, 1.0, 0.9, 1.25])
    expected = np.exp(stats.ttest_1samp(np.log(rates), 0).confidence_interval())
    assert interval([dm.MatrixModel([[rate]]) for rate in rates]) == pytest.approx(expected)


def test_it_covers_the_rate_of_all_years_from_five_of_them():
    rng = np.random.default_rng(1)
    pool = [[[0, rng.lognormal(0.3, 0.5)], [rng.beta(4, 6), rng.beta(12, 6)]] for _ in range(300)]
    truth = dm.stochastic_growth(dm.KernelSelection(pool), rng=rng).rate
    limits = [interval([pool[year] for year in rng.integers(300, size=5)], rng) for _ in range(200)]
    covered = np.mean([low < truth < high for low, high in limits])
    assert covered == pytest.approx(0.95, abs=3 * np.sqrt(0.95 * 0.05 / 200))


@pytest.mark.parametrize("rates", [[1.1], [1.1, 0]])
def test_one_year_or_a_fatal_one_gives_none(rates):
    with pytest.raises(dm.Undefined):
        interval([dm.MatrixModel([[rate]]) for rate in rates])
