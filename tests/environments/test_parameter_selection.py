import pickle
from functools import partial
from itertools import islice

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import demography as dm
from demography.examples import carlina
from demography.findings import warn

MEANS, SDS = {"a": 1.0, "b": -2.0}, {"a": 0.5, "b": 2.0}
TABLE = pd.DataFrame({"a": [0.1, 0.5, 0.3, -0.2], "b": [1.0, 2.0, 3.0, 4.0]})


def build(year):
    return dm.MatrixModel([[np.exp(year["a"])]])


def draws(parameters, years=2, chains=50_000, **options):
    """Values with shape (years, names, chains)."""
    environment = dm.ParameterSelection(build, parameters, **options)
    return np.array(
        list(islice(environment.parameter_models.parameters.draws(chains, np.random.default_rng(1)), years))
    ).transpose(0, 2, 1)


def test_normal_parameters_keep_their_moments_under_autocorrelation():
    normal = dm.NormalParameters(MEANS, SDS, correlations={("a", "b"): 0.6}, autocorrelation={"a": 0.7, "b": 0.2})
    values = draws(normal, years=12)
    for year in (values[0], values[-1]):
        assert year.mean(axis=1) == pytest.approx([1, -2], abs=0.04)
        assert year.std(axis=1) == pytest.approx([0.5, 2], rel=0.015)
        assert np.corrcoef(year)[0, 1] == pytest.approx(0.6, abs=0.015)
    assert np.corrcoef(values[-1], values[-2]).diagonal(2) == pytest.approx([0.7, 0.2], abs=0.02)


@pytest.mark.parametrize(("options", "kept"), [({}, 0.9999), ({"truncate": 0.8}, 0.8), ({"truncate": None}, 1)])
def test_truncation_gives_a_truncated_normal(options, kept):
    normal = dm.NormalParameters(MEANS, SDS, autocorrelation=0.5, **options)
    values, limit = draws(normal, chains=100_000)[1, 0], stats.norm.ppf(0.5 + kept / 2)
    expected = stats.truncnorm(-limit, limit, 1, 0.5)
    assert np.abs(values - 1).max() <= 0.5 * limit
    assert stats.kstest(values, expected.cdf).pvalue > 0.001
    assert normal.covariance(0)[0, 0] == pytest.approx(expected.var())


def test_a_labelled_covariance_is_taken_by_name_and_may_be_singular():
    covariance = pd.DataFrame([[4, 1], [1, 0.25]], index=["b", "a"], columns=["b", "a"])
    a, b = draws(dm.NormalParameters(pd.Series(MEANS), covariance=covariance), chains=50)[0]
    assert b + 2 == pytest.approx(4 * (a - 1), abs=1e-6)
    assert a.std() > 0.3


def test_resampling_keeps_rows_together():
    a, b = draws(TABLE)[0]
    assert set(zip(a, b, strict=True)) == set(TABLE.itertuples(index=False, name=None))
    assert np.bincount(b.astype(int))[1:] / len(b) == pytest.approx([0.25] * 4, abs=0.01)


@pytest.mark.parametrize(
    "parameters",
    [
        TABLE,
        dm.ParameterTable(TABLE, order="cycle"),
        dm.NormalParameters(MEANS, SDS, correlations={("a", "b"): 0.6}, autocorrelation={"a": 0.7, "b": 0.2}),
    ],
)
def test_lags_are_the_years_before(parameters):
    environment = dm.ParameterSelection(build, parameters, lags={"a": 2, "b": 1})
    years = environment.sample(12_000, rng=1)
    for name, lag in [("a", 1), ("a", 2), ("b", 1)]:
        assert years[f"{name}_lag{lag}"][lag:].tolist() == years[name][:-lag].tolist()
    scale = np.outer(years.std(), years.std())
    assert environment.parameter_models.parameters.covariance / scale == pytest.approx(
        years.corr().to_numpy(), abs=0.06
    )
    assert not environment.is_independent


def test_a_lagged_series_starts_where_it_has_a_past():
    series = dm.ParameterTable(TABLE, order="cycle")
    environment = dm.ParameterSelection(
        lambda year: dm.MatrixModel([[year["b"] + year["b_lag1"] / 10]]), series, lags={"b": 1}
    )
    years = islice(environment.years(1, np.random.default_rng(1)), 5)
    assert [year.matrix.item() for year in years] == pytest.approx([2.1, 3.2, 4.3, 1.4, 2.1])


def test_a_climate_series_combines_with_year_effects():
    sources = [dm.ParameterTable(TABLE[["b"]], order="cycle"), dm.NormalParameters({"a": 0}, {"a": 1})]
    environment = dm.ParameterSelection(build, sources)
    years = environment.sample(6, rng=1)
    assert (years["b"].tolist(), years["a"].nunique(), environment.period) == ([1, 2, 3, 4, 1, 2], 6, 4)
    assert "mean 2.5" in repr(environment)


@pytest.mark.parametrize("noise", [1, 3])
def test_the_batched_route_is_the_plain_one(noise):
    fast = carlina.environment(noise=noise, autocorrelation=0.5)
    plain = dm.ParameterSelection(carlina.model, carlina.parameters(noise=noise, autocorrelation=0.5))
    first, second = (next(environment.years(40, np.random.default_rng(1))) for environment in (fast, plain))
    counts = np.random.default_rng(2).random((40, 100))
    np.testing.assert_allclose(first.project(counts), np.einsum("cij,cj->ci", second.matrix, counts), rtol=1e-10)
    np.testing.assert_allclose(first.parts, second.parts, rtol=1e-10, atol=1e-100)


def test_a_warning_from_many_years_comes_once():
    def wary(year):
        if year["a"] > 1.2:
            warn("large size", f"Size {year['a']} is large.")
        return build(year)

    with pytest.warns(dm.DemographyWarning, match="In some years.*is large") as caught:
        dm.stochastic_growth(dm.ParameterSelection(wary, dm.NormalParameters(MEANS, SDS)), 300, rng=1)
    assert len(caught) == 1


def test_it_can_be_pickled():
    environment = carlina.environment(nodes=30)
    assert pickle.loads(pickle.dumps(environment)).sample(3, rng=1).equals(environment.sample(3, rng=1))


@pytest.mark.parametrize(
    ("batch", "message"),
    [
        (lambda years: np.exp(years["a"]), "shapes"),
        (lambda years: np.full((len(years["a"]), 1, 1), np.e), "but build gives"),
        (lambda years: -np.exp(years["a"])[:, None, None], "impossible rate"),
    ],
)
def test_a_wrong_batch_is_refused(batch, message):
    with pytest.raises(ValueError, match=message):
        dm.ParameterSelection(build, dm.NormalParameters(MEANS, SDS), batch=batch)


@pytest.mark.parametrize("batch", [None, lambda years: (years["a"][:, None, None], 0 * years["a"][:, None, None])])
def test_an_impossible_year_is_named_by_either_route(batch):
    normal = dm.NormalParameters({"a": 0.85}, {"a": 0.05})
    environment = dm.ParameterSelection(
        lambda year: dm.MatrixModel(survival=[[year["a"]]], fecundity=[[0]]), normal, batch=batch
    )
    with pytest.raises(ValueError, match=r"year with a = 1\.0.*logit"):
        dm.stochastic_growth(environment, rng=1)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: dm.NormalParameters([1, 2], SDS), "name and mean"),
        (lambda: dm.NormalParameters(MEANS), "Give sds"),
        (lambda: dm.NormalParameters(MEANS, {"c": 1}), "not known"),
        (lambda: dm.NormalParameters(MEANS, {"a": -1}), "zero or more"),
        (lambda: dm.NormalParameters(MEANS, SDS, correlations={("a", "b"): 1.2}), "out of range"),
        (lambda: dm.NormalParameters(MEANS, SDS, correlations={("a", "b"): 0, ("b", "a"): 1}), "each once"),
        (lambda: dm.NormalParameters(MEANS, SDS, correlations=[[4, 0], [0, 1]]), "ones on its diagonal"),
        (lambda: dm.NormalParameters(MEANS, covariance=[[1, 2], [2, 1]]), "impossible"),
        (lambda: dm.NormalParameters(MEANS, SDS, autocorrelation=1), "below 1"),
        (lambda: dm.NormalParameters(MEANS, SDS, correlations={("a", "b"): 0.9}, autocorrelation={"a": 0.9}), "closer"),
        (lambda: dm.NormalParameters(MEANS, SDS, truncate=99.99), "share that is kept"),
        (lambda: dm.ParameterTable({"a": [1, None]}), "row 2 of column 'a'"),
        (lambda: dm.ParameterTable({"a": ["1", "wet"]}), "'wet'"),
        (lambda: dm.ParameterTable(np.ones((3, 2))), "no names"),
        (lambda: dm.ParameterSelection(build, {"a": (0, 0.3)}), "a mean and an sd, or two years"),
        (lambda: dm.ParameterSelection(build, MEANS), "cannot be read"),
        (lambda: dm.ParameterSelection(build, [dm.ParameterTable(TABLE), TABLE]), "'a' 2 times"),
        (lambda: dm.ParameterSelection(build, TABLE, lags={"c": 1}), "not known"),
        (lambda: dm.ParameterSelection(build, {"aa": [1, 2, 3]}), "Did you mean 'aa'"),
        (lambda: dm.ParameterSelection(lambda year: [[1]], TABLE), "returned a list"),
        (lambda: dm.ParameterSelection(build({"a": 0}), TABLE), "must be functions"),
        (
            lambda: dm.small_noise(dm.ParameterSelection(lambda year: dm.MatrixModel(np.eye(int(year["b"]))), TABLE)),
            "same",
        ),
    ],
)
def test_bad_input_is_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_a_series_warns_wherever_it_would_start_again():
    series = dm.ParameterTable({"R": [1.2, 1.1, 1.0, 0.9]}, order="sequence")
    years = dm.ParameterSelection(
        lambda year: dm.MatrixModel(survival=[[0]], fecundity=[[year["R"]]]), series, lags={"R": 1}
    )
    assert dm.project(years, 100, 3, 2, demographic=False).final_sizes == pytest.approx(99)
    stormy = dm.Catastrophes(years, probability=0.1, severity=0.5)
    for ask in (
        lambda: dm.project(years, 100, 4, 2, rng=1),
        lambda: dm.project(stormy, 100, 4, 2, rng=1),
        lambda: years.sample(4),
        lambda: dm.yearly_growth(years, 4),
        *(
            partial(analysis, years)
            for analysis in (dm.stochastic_growth, dm.small_noise, dm.stochastic_sensitivity, dm.life_history)
        ),
    ):
        with pytest.warns(dm.DemographyWarning) as caught:
            ask()
        assert caught[0].message.finding.name == "series repeats"
