"""Years as random effects, a covariate beside them, and the sampling error that reaches λ, λs and the risk."""

import io
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import demography as dm
from demography.estimation.sizes.families import CHANCE, SIZE, newton
from demography.estimation.sizes.mixed_model import fit_years
from demography.examples import simulated_plants

from .studies import PLAIN, censuses, paired


def simulated(*arguments, rng=1):
    return pd.read_csv(io.StringIO(simulated_plants.simulate(*arguments, rng=rng)), comment="#")


@pytest.fixture(scope="module")
def fit():
    return dm.SizeFit(simulated(300, 8, 1.5), curves="auto", nodes=50)


def mixed(family, rows, response):
    rows = rows.dropna(subset=["size", response])
    design, (year, names) = np.c_[np.ones(len(rows)), rows["size"]], pd.factorize(rows.year, sort=True)
    values = rows[response].to_numpy(float)
    start = newton(family, values, design, np.ones(len(rows)), np.zeros(2))
    dispersion = np.var(values - design @ start) if family is SIZE else 1
    return fit_years(family, values, design, year, len(names), start, dispersion=dispersion)


def test_hypericum_matches_lme4(reference_data):
    plants = pd.read_csv(reference_data / "hypericum.csv", sep=";")
    survival, growth = mixed(CHANCE, plants, "surv"), mixed(SIZE, plants, "sizeNext")
    assert [*survival.coefficients, survival.sd] == pytest.approx([0.283346, 0.017093, 0.42437], rel=1e-3)
    assert survival.modes == pytest.approx([0.1639, 0.1369, 0.2854, 0.1234, -0.7344], abs=2e-4)
    found = [*growth.coefficients, growth.sd, growth.dispersion**0.5]
    assert found == pytest.approx([13.14216, 0.672193, 3.7215, 11.1761], rel=1e-4)


def test_a_normal_response_matches_the_mixed_model_of_statsmodels():
    rows = simulated(100, 8, 3).dropna(subset=["size", "next_size"])
    rows[["size", "next_size"]] = np.log(rows[["size", "next_size"]])
    ours, theirs = mixed(SIZE, rows, "next_size"), smf.mixedlm("next_size ~ size", rows, groups="year").fit(reml=False)
    assert ours.coefficients == pytest.approx(theirs.fe_params.to_numpy(), abs=1e-4)
    assert ours.standard_errors == pytest.approx(theirs.bse_fe.to_numpy(), rel=0.01)
    assert ours.modes == pytest.approx([effect.item() for effect in theirs.random_effects.values()], abs=1e-3)


def test_luck_is_not_taken_for_good_and_bad_years():
    """With ten like years of 30 plants, the sd of log λ is 0.118 from fixed effects and 0.021 from lme4."""
    spreads = {"auto": [], "linear": []}
    for rng in np.random.default_rng(1).spawn(6):
        years = [paired(censuses(PLAIN, 30, 1, rng)).assign(year=year) for year in range(2001, 2011)]
        records = dm.read_size_records(pd.concat(years).drop(columns="tag"), warn=False)
        for curves, found in spreads.items():
            found.append(np.log(dm.SizeFit(records, curves=curves).yearly_models().growth_rates).std(ddof=1))
    assert np.mean(spreads["auto"]) < 0.04 < 0.08 < np.mean(spreads["linear"])


def test_real_differences_between_years_are_kept():
    luck = np.array([[0.6, 0.5], [-0.6, 0], [0, -0.7], [0.3, 0.6]])
    table = censuses(PLAIN, 4000, 4, np.random.default_rng(1), luck=luck)
    yearly = dm.SizeFit(dm.read_size_records(table, id_column="tag", warn=False), curves="auto").yearly_models()
    truths = [replace(PLAIN, luck=tuple(effects)).growth_rate for effects in luck]
    assert (np.abs(yearly.growth_rates - truths) < np.ptp(yearly.intervals, axis=1) * 0.75).all()  # 3 standard errors
    assert np.ptp(yearly.intervals, axis=1).max() < 0.1 < np.ptp(truths)


def test_years_that_do_not_differ_still_give_both_methods():
    one = paired(censuses(PLAIN, 300, 1, np.random.default_rng(1))).drop(columns="tag")
    fit = dm.SizeFit(pd.concat([one.assign(year=year) for year in (2001, 2002, 2003)]), curves="auto")
    environments = fit.yearly_models().environments()
    rates = [dm.stochastic_growth(years, steps=1000, rng=1).rate for years in environments.values()]
    assert rates == pytest.approx([fit.model.growth_rate] * 2, abs=1e-3)


def test_the_table_of_normal_years_gives_the_growth_of_fresh_draws(fit):
    years = fit.yearly_models().environments()["parameter selection"]
    table = years.sample(20_000, rng=1).drop_duplicates()
    normal = dm.NormalParameters(table.mean().to_dict(), covariance=table.cov(ddof=0).to_numpy())
    fresh = dm.stochastic_growth(dm.ParameterSelection(years.build, normal), steps=1000, rng=1)
    assert dm.stochastic_growth(years, rng=1).log_rate == pytest.approx(fresh.log_rate, abs=4 * fresh.standard_error)


def test_a_covariate_recovers_its_effects_beside_the_years():
    slopes = dm.SizeFit(simulated(400, 30), curves="auto").covariate_models(3).slopes
    for rate, truth in {"survival": 0.35, "growth": 0.06 / 0.35, "reproduction": 0}.items():
        slope, error = slopes[rate]
        assert abs(slope - truth) < 3 * error < 0.2


def test_stochastic_elasticities_match_finite_differences(fit):
    yearly = fit.yearly_models()

    def log_rate(rate, factor):
        models = [
            rates.with_rates(**{rate: lambda z, rates=rates: factor * rates.at(rate, z)}).ipm(fit.mesh)
            for rates in yearly.rates.values()
        ]
        return dm.stochastic_growth(dm.KernelSelection(models), steps=5000, rng=1).log_rate

    found = yearly.elasticities(20_000, rng=1)
    for rate in ("survival", "offspring"):
        expected = (log_rate(rate, 1) - log_rate(rate, 0.999)) / -np.log(0.999)
        assert found.totals[rate] == pytest.approx(expected, abs=4 * found.errors[rate] + 1e-4)


@pytest.mark.parametrize("curves", ["auto", "linear"])
def test_individuals_are_resampled_with_all_their_rows(curves):
    """Nine copies of a plant say no more than the plant itself."""
    one = paired(censuses(PLAIN, 300, 1, np.random.default_rng(1)))
    copies = pd.concat([one.assign(year=year) for year in range(2001, 2010)])
    fit = dm.SizeFit(dm.read_size_records(one, id_column="tag"), curves=curves, nodes=40)
    records = dm.read_size_records(copies.drop(columns="tag"), warn=False)
    names = np.tile(one.tag.astype(str), 9)
    records = replace(records, transitions=replace(records.transitions, individual=names))  # the reader would refuse
    repeated = dm.SizeFit(records, curves=curves, nodes=40)
    errors = [dm.bootstrap(each, resamples=150, rng=1).standard_error() for each in (fit, repeated)]
    assert errors[1] == pytest.approx(errors[0], rel=0.3)  # by rows it would be a third


def test_varying_years_widen_the_interval_and_it_says_so(fit):
    pooled = dm.SizeFit(simulated(300, 8, 1.5).drop(columns="year"), curves="auto", nodes=50)
    wide, narrow = (dm.bootstrap(each, resamples=100, rng=1) for each in (fit, pooled))
    assert np.ptp(wide.interval()) > 2 * np.ptp(narrow.interval())
    assert "8 years" in wide.covers
    assert "only" in narrow.covers
    yearly = fit.yearly_models()
    growth = dm.stochastic_growth(dm.KernelSelection(yearly.models), rng=1)
    low, high = yearly.interval(growth, wide)
    assert low < growth.rate < high
    assert high / low >= wide.interval()[1] / wide.interval()[0]


def test_two_like_years_do_not_make_the_long_run_certain():
    one = paired(censuses(PLAIN, 300, 1, np.random.default_rng(1))).drop(columns="tag")
    fit = dm.SizeFit(pd.concat([one.assign(year=year) for year in (2001, 2002)]), curves="auto", nodes=40)
    yearly, resampled = fit.yearly_models(), dm.bootstrap(fit, resamples=200, rng=1)
    limits = yearly.interval(dm.stochastic_growth(dm.KernelSelection(yearly.models), rng=1), resampled)
    assert np.ptp(limits) == pytest.approx(np.ptp(resampled.interval()), rel=0.3)
    assert "two years" in yearly.covers


def test_a_projection_of_varying_years_carries_the_error_of_the_fit(fit):
    years, options = dm.KernelSelection(fit.yearly_models().models), {"demographic": False, "fixed_sequence": True}
    runs = dm.project(years, 100, 60, 200, sampling_error=fit, rng=1, **options)
    spread = np.log(runs.totals[:, 60] / runs.totals[:, 10]).std() / 50
    assert spread == pytest.approx(np.log(dm.bootstrap(fit, resamples=200, rng=2).samples()).std(), rel=0.25)
