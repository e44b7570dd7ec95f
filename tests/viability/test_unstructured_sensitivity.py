import numpy as np
import pytest
from scipy import stats

import demography as dm


def test_one_year_against_the_lognormal():
    def chance(rate=1.1, size=100, environmental=0.05, demographic=3):
        spread = np.log1p((environmental + demographic / size) / rate**2) ** 0.5
        return stats.lognorm.cdf(85 / size, spread, scale=rate * np.exp(-(spread**2) / 2))

    model = dm.UnstructuredModel(1.1, environmental_variance=0.05, demographic_variance=3)
    result = dm.unstructured_risk_sensitivity(model, 100, 1, 200_000, threshold=85, fraction=0.1, rng=1)
    after = {
        "growth rate": chance(rate=0.99),
        "initial size": chance(size=90),
        "environmental variance": chance(environmental=0.045),
        "demographic variance": chance(demographic=2.7),
    }
    assert result.elasticity.keys() == after.keys()
    for name, changed in after.items():
        error = result.elasticity_error[name]
        assert result.elasticity[name] == pytest.approx((1 - changed / chance()) / 0.1, abs=4 * error)
        assert error < 0.05 * abs(result.elasticity[name])


def test_observed_rates_are_cut_together():
    model = dm.UnstructuredModel([0.6, 1.02, 1.5], order="random")
    result = dm.unstructured_risk_sensitivity(model, 100, 1, 20_000, threshold=99, rng=1)
    assert result.changed_probability["growth rate"] == pytest.approx(2 / 3, abs=0.015)
    assert result.parameters["growth rate"] == pytest.approx(1.04)


def test_a_cut_that_would_break_the_equation_is_refused():
    with pytest.raises(ValueError, match=r"fraction below 0\.0196"):
        dm.unstructured_risk_sensitivity(dm.UnstructuredModel(1.02, form="ricker", capacity=50), 20)
