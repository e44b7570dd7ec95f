"""The three analyses on environments that they know only through the common interface."""

import numpy as np
import pytest

import demography as dm

LESLIE = np.array([[0.2, 2.0], [0.4, 0.5]])
NOISY = dm.RateNoise.from_ranges(dm.MatrixModel(LESLIE), 0.3 * LESLIE, correlation=0.5, autocorrelation=0.6)


def test_small_rate_noise_agrees_with_the_approximation():
    growth, rough = dm.stochastic_growth(NOISY, 100_000, rng=1), dm.small_noise(NOISY, 100_000, rng=2)
    error = np.hypot(growth.standard_error, rough.standard_error["log_rate"])
    assert abs(growth.log_rate - rough.log_rate) < 4 * error < abs(rough.autocorrelation_term)
    # The variance and autocorrelation terms go with the square of the sds, so their elasticity is twice their sum.
    response = dm.stochastic_sensitivity(NOISY, 100_000, rng=3)
    expected = 2 * (rough.variance_term + rough.autocorrelation_term)
    assert response.elasticity_to_sd.sum() == pytest.approx(expected, rel=0.1)
    assert response.to_perturbation(lambda model: model.matrix).value == pytest.approx(1)


@pytest.mark.parametrize("calm", [dm.MatrixModel(LESLIE), dm.KernelSelection.periodic([LESLIE, 3 * LESLIE.T]), NOISY])
def test_catastrophes_that_strike_everyone_subtract_their_mean_log(calm):
    before = dm.stochastic_growth(calm, rng=1)
    after = dm.stochastic_growth(dm.Catastrophes(calm, probability=0.01, severity=0.9), 100, rng=2)
    error = np.hypot(before.standard_error, after.standard_error)
    assert after.log_rate == pytest.approx(before.log_rate + 0.01 * np.log(0.1), abs=4 * error + 1e-6)
