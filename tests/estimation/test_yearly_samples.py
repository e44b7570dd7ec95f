"""Sampling error in yearly matrices, against simulated studies whose truth is known."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import demography as dm
from demography.environments.markov import alternating_chain
from demography.estimation.stages.yearly_samples import without_sampling_variance
from demography.examples import chthamalus


def study(rng, spread, sizes):
    """One stage. Survival is 0.6 and births 0.5 on average, and both vary among years with the sd `spread`."""
    rows = []
    for year, size in enumerate(sizes):
        survival, births = np.array([0.6, 0.5]) + spread * rng.uniform(-(3**0.5), 3**0.5, 2)
        fates = np.where(rng.random(size) < survival, "adult", "dead")
        offspring = 3 * rng.poisson(births / 3, size)  # three times the variance of Poisson's
        rows.append(pd.DataFrame({"year": 1900 + year, "stage": "adult", "fate": fates, "offspring": offspring}))
    return dm.read_study(pd.concat(rows, ignore_index=True), recruit_stage="adult")


def variance(models):
    return np.var([model.growth_rate for model in models.values()], ddof=1)


@pytest.mark.parametrize("spread", [0, 0.15])
def test_what_is_left_is_the_variance_among_the_true_years(spread):
    rng, before, after = np.random.default_rng(1), [], []
    for _ in range(12):
        found = study(rng, spread, [10, 20, 40] * 30)
        true = without_sampling_variance(found.models, found.sample_sizes, found.individuals.offspring_variance)
        before.append(variance(found.models))
        after.append(variance(true.models))
    noise = (0.24 - spread**2 + 1.5) * np.mean([1 / 10, 1 / 20, 1 / 40])
    assert np.mean(before) == pytest.approx(2 * spread**2 + noise, rel=0.15)
    assert np.mean(after) == pytest.approx(2 * spread**2, abs=0.15 * noise)


@given(st.integers(0, 10**6), st.integers(2, 6))
def test_the_years_stay_possible_and_keep_their_zeros(seed, years):
    rng = np.random.default_rng(seed)
    sizes, models = rng.integers(2, 8, (years, 3)), {}
    for year, own in enumerate(sizes):
        fates = np.array([rng.multinomial(size, rng.dirichlet([0.4] * 3)) / size for size in own]).T
        survival = np.vstack([np.zeros(3), fates[:2]])
        models[str(year)] = dm.MatrixModel(survival=survival, fecundity=np.outer([1, 0, 0], rng.poisson(own) / own))
    for model in without_sampling_variance(models, sizes, np.ones(3)).models.values():
        assert model.matrix.min() >= -1e-12
        assert model.survival.sum(axis=0).max() <= 1 + 1e-12
        assert not model.survival[0].any()
        assert not model.fecundity[1:].any()


def test_a_thin_year_widens_the_error_of_the_mean_of_the_years():
    sizes, weights = np.array([400, 400, 10]), np.array([0.5, 0.2, 0.3])
    found = study(np.random.default_rng(2), 0, sizes)
    chance = found.model.survival.item()
    survival = found.census(weights).resample(20_000, rng=1)[0]
    assert survival.var() == pytest.approx(chance * (1 - chance) * (weights**2 / sizes).sum(), rel=0.04)


def test_one_census_gives_every_year_the_same_error_and_needs_no_repair():
    years = dm.KernelSelection.periodic([dm.MatrixModel(survival=[[rate]], fecundity=[[0]]) for rate in (0.99, 0.61)])
    census = dm.Census.from_model(years.mean_model, [30])
    runs = dm.project(years, 1, 2, 2000, demographic=False, sampling_error=census, rng=1)
    first, second = runs.totals[:, 1], runs.totals[:, 2] / runs.totals[:, 1]
    usual = first < 1
    odds_ratios = (first[usual] / (1 - first[usual])) / (second[usual] / (1 - second[usual]))
    assert odds_ratios == pytest.approx(99 / (0.61 / 0.39))
    assert second.std() > 0.05
    assert not any(runs.repairs.values())


def test_a_post_breeding_matrix_is_resampled_as_its_records_would_be():
    census = chthamalus.census()
    rebuilt = dm.Census.from_model(census.model, census.individuals, sampling="quotas", timing="postbreeding")
    assert rebuilt.model.matrix == pytest.approx(census.model.matrix)
    errors = [dm.bootstrap(each, resamples=8000, rng=1).standard_error() for each in (census, rebuilt)]
    assert errors[1] == pytest.approx(errors[0], rel=0.04)


@given(st.integers(0, 10**6), st.integers(2, 8))
def test_an_alternating_chain_has_the_chances_and_the_correlation_asked_for(seed, kinds):
    rng = np.random.default_rng(seed)
    chances, quality = rng.dirichlet(np.full(kinds, 20)), rng.permutation(kinds).astype(float)
    chain, departures = alternating_chain(chances, quality, -0.3), quality - chances @ quality
    assert chain.min() >= 0
    assert chances @ chain == pytest.approx(chances)
    assert (chances * departures) @ chain @ departures / (chances @ departures**2) == pytest.approx(-0.3)
