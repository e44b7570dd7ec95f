"""The 95% interval of stochastic_growth covers the truth. `make bench` repeats this with many more seeds."""

import numpy as np
import pytest
from scipy import stats

import demography as dm
from demography.examples import saiga


def patches(exchange):
    mixing = np.array([[1 - exchange, exchange], [exchange, 1 - exchange]])
    return dm.KernelSelection([mixing * [1.15, 0.9], mixing * [0.88, 1.1], mixing * [1.0, 1.04]])


def parameters(autocorrelation):
    def matrices(year):
        births, matures = 2 * np.exp(year["a"]), 1 / (1 + np.exp(-year["b"]))
        return np.moveaxis([[0.2 + 0 * births, births], [matures, 0.5 + 0 * births]], (0, 1), (-2, -1))

    normal = dm.NormalParameters({"a": 0, "b": 0}, {"a": 0.5, "b": 1}, autocorrelation=autocorrelation)
    return dm.ParameterSelection(lambda year: dm.MatrixModel(matrices(year)), normal, batch=matrices)


RARE = dm.KernelSelection([[[0.2, 2], [0.4, 0.5]], [[0.1, 1], [0.5, 0.6]], [[0, 0], [0.01, 0.1]]], [0.6, 0.395, 0.005])
CASES = {
    "saiga, iid, 5,000 steps": (saiga.environment(), {"steps": 5_000}),
    "saiga, iid, 10 steps": (saiga.environment(), {"steps": 10}),
    "saiga, autocorrelation 0.9, 10 steps": (saiga.environment(persistence=0.9), {"steps": 10}),
    "saiga, size without control variates": (
        saiga.environment(),
        {"steps": 2_000, "measure": "size", "control_variates": False},
    ),
    "saiga, run to a standard error": (saiga.environment(), {"standard_error": 2e-8}),
    "two patches that exchange 5% a year, 1,000 steps": (patches(0.05), {"steps": 1_000}),
    "a disaster once in 200 years, 100 steps": (RARE, {"steps": 100}),
    "parameter selection, iid, 10 steps": (parameters(0), {"steps": 10}),
    "parameter selection, autocorrelation 0.9, 1,000 steps": (parameters(0.9), {"steps": 1_000}),
}
SLOW_CASES = {
    "saiga, iid, 300,000 steps": (saiga.environment(), {"steps": 300_000}),
    "saiga, autocorrelation 0.99, 10 steps": (saiga.environment(persistence=0.99), {"steps": 10}),
    "parameter selection, autocorrelation 0.99, 1,000 steps": (parameters(0.99), {"steps": 1_000}),
    "two patches that exchange 0.5% a year, 1,000 steps": (patches(0.005), {"steps": 1_000}),
}


def coverage(environment, options, seeds, long_run):
    truth = dm.stochastic_growth(environment, long_run, rng=10**6).log_rate
    intervals = np.array([dm.stochastic_growth(environment, rng=seed, **options).interval for seed in range(seeds)])
    return np.mean((intervals[:, 0] <= truth) & (truth <= intervals[:, 1]))


@pytest.mark.parametrize("case", CASES)
def test_the_interval_covers(case):
    assert coverage(*CASES[case], seeds=50, long_run=400_000) >= stats.binom.ppf(0.001, 50, 0.95) / 50
