import numpy as np
import pandas as pd
import pytest

import demography as dm
from demography.examples import chthamalus

REPLICATES = 20_000


def census(survivors, individuals):
    return dm.Census.from_counts([[survivors]], [individuals], offspring=[0])


def yearly_growth(source, error, years=2, **options):
    totals = dm.project(
        source, [1], years, REPLICATES, demographic=False, sampling_error=error, rng=1, **options
    ).totals
    return totals[:, 1:] / totals[:, :-1]


def test_each_replicate_keeps_one_bootstrap_estimate_for_life():
    sample = census(60, 100)
    growth = yearly_growth(sample.model, sample)
    assert np.allclose(growth[:, 0], growth[:, 1])
    assert np.allclose(100 * growth, np.rint(100 * growth))
    assert growth.mean() == pytest.approx(0.6, abs=0.0015)
    assert growth.var() == pytest.approx(0.24 / 100, rel=0.04)


def test_a_change_to_the_model_survives_the_bootstrap():
    sample, harvested = census(60, 100), dm.MatrixModel(survival=[[0.3]], fecundity=[[0]])
    assert np.allclose(yearly_growth(harvested, sample), yearly_growth(sample.model, sample) / 2)
    assert np.allclose(yearly_growth(dm.MatrixModel([[0.3]]), sample), yearly_growth(harvested, sample))


def test_each_environment_has_its_own_bootstrap():
    samples = {"wet": census(320, 400), "dry": census(30, 100)}
    environment = dm.KernelSelection({name: one.model for name, one in samples.items()}, sequence=["wet", "dry", "wet"])
    growth = yearly_growth(environment, dict(reversed(samples.items())), years=3)
    assert growth.var(axis=0) == pytest.approx([0.16 / 400, 0.21 / 100, 0.16 / 400], rel=0.04)
    assert np.corrcoef(growth.T)[0] == pytest.approx([1, 0, 1], abs=0.03)


def test_ranges_are_uniform_and_the_environment_varies_around_each_estimate():
    model, error = dm.MatrixModel([[1.0]]), dm.SamplingRanges([[0.6]])
    alone = yearly_growth(model, error)[:, 0]
    assert np.quantile(alone, [0, 0.25, 1]) == pytest.approx([0.7, 0.85, 1.3], abs=0.008)
    noisy = dm.RateNoise.from_ranges(model, [[0.3]])
    assert np.cov(yearly_growth(noisy, error).T) == pytest.approx(0.03 + 0.0075 * np.eye(2), rel=0.04)
    shared = yearly_growth(noisy, error, fixed_sequence=True) - alone[:, None]
    assert np.allclose(shared, shared[0])
    struck = yearly_growth(dm.Catastrophes(model, probability=0.2, severity=0.5), error)[:, 0] / alone
    assert set(struck.round(9)) == {0.5, 1}


def test_impossible_estimates_are_repaired_and_counted():
    model = dm.MatrixModel(survival=[[0.9]], fecundity=[[0.1]])
    error = dm.SamplingRanges({"survival": [[0.4]], "fecundity": [[1]]})
    repairs = dm.project(model, [5], 1, REPLICATES, sampling_error=error, rng=1).repairs
    assert repairs["sampled models in which survival above 1 was scaled to 1"] == pytest.approx(5_000, abs=250)
    assert repairs["sampled models in which a negative rate was set to 0"] == pytest.approx(8_000, abs=280)


def test_the_bootstrap_band_covers_the_true_population():
    truth, rng, covered = chthamalus.census(), np.random.default_rng(1), []
    true_size = truth.model.project([8, 4, 3, 5], 10)[-1].sum()
    fates = np.vstack([truth.model.survival, 1 - truth.model.survival.sum(axis=0)]).T
    for _ in range(300):
        moved = rng.multinomial(truth.individuals, fates).T[:4]
        born = rng.poisson(truth.individuals * truth.model.fecundity[0])
        study = dm.Census.from_counts(moved, truth.individuals, offspring=born, sampling="quotas")
        runs = dm.project(study.model, [8, 4, 3, 5], 10, 400, demographic=False, sampling_error=study, rng=rng)
        low, high = np.quantile(runs.final_sizes, [0.05, 0.95])
        covered.append(low <= true_size <= high)
    assert np.mean(covered) == pytest.approx(0.9, abs=3 * np.sqrt(0.09 / 300))


def test_bad_sources():
    sample = census(6, 10)
    pair = dm.KernelSelection({"wet": sample.model, "dry": sample.model})
    built = dm.ParameterSelection(lambda year: dm.MatrixModel([[year["R"]]]), dm.ParameterTable({"R": [0.5, 2.0]}))
    for source, error, message in [
        (pair, [sample], "one Census for each"),
        (pair, {"wet": sample, "dray": sample}, "the environments are wet, dry"),
        (sample.model, True, "Give a Census"),
        (sample.model, chthamalus.census(), "same stages"),
        (built, [sample], "cannot act on a ParameterSelection"),
        (built, dm.NormalParameters({"r": 0}, {"r": 1}), "A name in sampling_error"),
    ]:
        with pytest.raises(ValueError, match=message):
            yearly_growth(source, error)


@pytest.mark.parametrize("storms", [False, True])
def test_a_replicate_keeps_its_error_in_a_parameter_and_its_lags_for_life(storms):
    def build(year):
        return dm.MatrixModel([[np.exp(year["r"] + year["r_lag1"])]])

    years = dm.ParameterSelection(build, dm.NormalParameters({"r": 0}, {"r": 0.1}), lags={"r": 1})
    years = dm.Catastrophes(years, probability=0.3, severity=0.5) if storms else years
    options = {"demographic": False, "rng": 1}
    exact = dm.project(years, 1, 5, 300, **options).totals
    unsure = dm.project(years, 1, 5, 300, sampling_error=pd.DataFrame({"r": [0.5, 0.7, 0.9]}), **options).totals
    errors = np.diff(np.log(unsure / exact)) / 2
    assert np.ptp(errors, axis=1).max() < 1e-12
    assert set(errors.round(9).ravel()) == {-0.2, 0, 0.2}


def test_a_fit_gives_the_years_of_a_parameter_selection_the_errors_that_it_gives_a_model():
    study = chthamalus.census()
    years = dm.ParameterSelection(lambda year: study.model, dm.NormalParameters({"idle": 0}, {"idle": 1}))
    options = {"demographic": False, "sampling_error": study, "rng": 1}
    built, plain = (dm.project(source, [8, 4, 3, 5], 3, 50, **options).totals for source in (years, study.model))
    assert built == pytest.approx(plain)
