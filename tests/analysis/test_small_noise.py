import tracemalloc

import numpy as np
import pandas as pd
import pytest

import demography as dm
from demography.environments.base import Environment
from demography.examples import carlina, saiga

NAMES = ("mean_term", "variance_term", "autocorrelation_term", "log_rate")


class Opaque(Environment):
    """Hides that an environment is finite, so that it has to be sampled."""

    def __init__(self, inner):
        vars(self)["inner"] = inner

    @property
    def typical_model(self):
        return self.inner.models[0]

    def years(self, chains, rng):
        return self.inner.years(chains, rng)


def terms(result):
    return [getattr(result, name) for name in NAMES]


def linear(year):
    return dm.MatrixModel([[0.2, year["births"]], [year["matures"], 0.5]])


@pytest.mark.parametrize(
    ("persistence", "expected"),
    [(0, [0.288966, -0.010860, 0, 0.278106]), (0.5, [0.288966, -0.010860, 0.000659, 0.278765])],
)
def test_saiga(persistence, expected):
    result = dm.small_noise(saiga.environment(persistence=persistence))
    assert terms(result) == pytest.approx(expected, abs=1e-6)
    assert result.by_lag.sum() == pytest.approx(result.autocorrelation_term, abs=1e-13)
    assert not any(result.standard_error.values())


def test_hudsonia(reference_data):
    matrices = [pd.read_csv(file, index_col=0).to_numpy() for file in sorted(reference_data.glob("hudsonia/*.csv"))]
    result = dm.small_noise(dm.KernelSelection(matrices, autocorrelation=0.5))
    assert terms(result) == pytest.approx([-0.034610, -0.001887, -0.000768, -0.037265], abs=1e-6)


@pytest.mark.parametrize(
    "order",
    [
        {},
        {"autocorrelation": 0.8},
        {"transition": [[0.1, 0.8, 0.1, 0], [0, 0.1, 0.9, 0], [0.2, 0, 0.1, 0.7], [0.9, 0, 0, 0.1]]},  # not reversible
        {"sequence": [0, 2, 3, 1, 0]},
    ],
)
def test_the_error_shrinks_faster_than_the_variance(order):
    matrices = np.random.default_rng(1).lognormal(sigma=1, size=(4, 3, 3)) * [[0, 1, 1], [1, 0, 0], [0, 1, 1]]
    mean = dm.KernelSelection(matrices, **order).mean_model.matrix
    relative = []
    for scale in (0.2, 0.05, 0.0125):
        environment = dm.KernelSelection(mean + scale * (matrices - mean), **order)
        result = dm.small_noise(environment)
        relative.append(abs(result.log_rate - dm.stochastic_growth(environment, rng=1).log_rate) / scale**2)
    assert relative[2] < relative[1] / 2.5 < relative[0] / 2.5**2
    # Leaving out the third term would leave an error of the order of σ².
    assert not order or abs(result.autocorrelation_term) / scale**2 > 5 * relative[2]


def test_each_lag_follows_the_formula():
    environment = saiga.environment(persistence=0.7)
    mean = environment.mean_model
    rate, v, w = mean.growth_rate, mean.reproductive_value, mean.stable_structure
    noise, power = (environment.matrices - mean.matrix) / rate, np.linalg.matrix_power
    for lag, value in enumerate(dm.small_noise(environment).by_lag[:4], 1):
        joint = environment.probabilities[:, None] * power(environment.transition, lag)
        damping = power(mean.matrix / rate, lag - 1) - np.outer(w, v)
        assert value == pytest.approx(
            sum(joint[a, b] * v @ noise[b] @ damping @ noise[a] @ w for a, b in np.ndindex(4, 4))
        )


def test_sampled_terms_are_right_and_so_are_their_errors():
    matrices = np.random.default_rng(1).lognormal(sigma=1, size=(3, 3, 3)) * [[0.2, 1, 1], [1, 0, 0], [0, 1, 1]]
    environment = dm.KernelSelection(matrices, autocorrelation=0.6)
    exact = dm.small_noise(environment)
    results = [dm.small_noise(Opaque(environment), 4_000, rng=seed) for seed in range(40)]
    for name in NAMES:
        scores = [(getattr(result, name) - getattr(exact, name)) / result.standard_error[name] for result in results]
        assert abs(np.mean(scores)) < 0.6
        assert 0.65 < np.std(scores) < 1.45
    for part in (lambda result: result.by_lag[:3], lambda result: result.by_entry_pair.to_numpy()):
        values = np.array([part(result) for result in results])
        assert (np.abs(values.mean(axis=0) - part(exact)) < 4 * values.std(axis=0) / np.sqrt(39)).all()


def test_the_parts_add_up_and_match_the_covariances():
    environment = saiga.environment()
    result, mean = dm.small_noise(environment), environment.mean_model
    covariances = np.cov(environment.matrices.reshape(4, 9).T, aweights=environment.probabilities, ddof=0)
    pairs = -np.outer(mean.sensitivity, mean.sensitivity) * covariances / (2 * mean.growth_rate**2)
    assert result.variance_by_entry.ravel() == pytest.approx(pairs.diagonal())
    assert (result.variance_by_entry + result.covariance_by_entry).ravel() == pytest.approx(pairs.sum(axis=1))
    assert result.by_entry_pair.to_numpy().sum() == pytest.approx(result.variance_term)
    assert result.by_entry_pair.loc["1 year → 2 years", "2 years → 1 year"] == pytest.approx(pairs[3, 1])


def test_parameters_add_up_where_the_matrix_is_linear():
    table = pd.DataFrame({"births": [2, 1.5, 2.4], "matures": [0.4, 0.5, 0.2]})
    exact = dm.small_noise(dm.ParameterSelection(linear, table))
    assert exact.by_parameter.to_numpy().sum() == pytest.approx(exact.variance_term, rel=1e-6)
    assert exact.by_parameter.loc["births", "matures"] > 0  # a trade-off steadies growth
    normal = dm.NormalParameters(table.mean(), covariance=table.cov(ddof=0) / 4)
    sampled = dm.small_noise(dm.ParameterSelection(linear, normal), 2_000, rng=1)
    assert sampled.mean_term == pytest.approx(exact.mean_term, abs=1e-9)  # the control variates explain it all
    assert sampled.variance_term == pytest.approx(
        exact.variance_term / 4, abs=4 * sampled.standard_error["variance_term"]
    )
    assert sampled.by_parameter.to_numpy() == pytest.approx(exact.by_parameter.to_numpy() / 4, rel=0.003)


def test_an_ipm_with_little_noise_and_no_matrix_of_pairs():
    environment = carlina.environment(noise=0.1, autocorrelation=0.5, nodes=60)
    tracemalloc.start()
    result = dm.small_noise(environment, 3_000, rng=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 60**4 / 2
    growth = dm.stochastic_growth(environment, 5_000, rng=1)
    assert abs(result.log_rate - growth.log_rate) < 4 * np.hypot(
        result.standard_error["log_rate"], growth.standard_error
    )
    assert (result.variance_by_entry + result.covariance_by_entry).sum() == pytest.approx(result.variance_term)
    with pytest.raises(ValueError, match="up to 20 stages"):
        result.by_entry_pair  # noqa: B018


@pytest.mark.parametrize("matrix", [[[0, 4], [0.25, 0]], np.eye(2), [[1, 0], [0.1, 0.5]]])
def test_a_single_model_has_only_its_own_rate(matrix):
    result = dm.small_noise(dm.MatrixModel(matrix))
    assert terms(result) == pytest.approx([0] * 4, abs=1e-12)
    assert not result.variance_by_entry.any()


@pytest.mark.parametrize(
    ("matrices", "message"),
    [
        ([[[0, 4], [0.25, 0]], [[0, 3], [0.25, 0]]], "cycles with period 2"),
        ([np.diag([2, 1]), np.diag([1, 2])], "no single"),
        ([[[0, 0], [1, 0]]], "λ is 0"),
    ],
)
def test_it_is_refused_where_it_does_not_hold(matrices, message):
    with pytest.raises(ValueError, match=message):
        dm.small_noise(dm.KernelSelection(matrices))


def test_a_fatal_year_is_no_small_noise():
    with pytest.warns(dm.DemographyWarning, match="λs is 0"):
        dm.small_noise(dm.KernelSelection([[[1.1]], [[0]]], [0.999, 0.001]))
