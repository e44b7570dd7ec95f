"""Models with many stages and few rates, whose replicates hold only the entries that can be above 0."""

import tracemalloc

import numpy as np
import pytest
from scipy import stats

import demography as dm
from demography.environments.year import Year
from demography.simulation.environments import sparse
from demography.simulation.viability import fates
from demography.simulation.viability.draws import CountSampler
from demography.viability.sampling_error import Transferred, sampler_of

from .test_fates import assert_multinomial_moments

STAGES = 14


def banded(stages=STAGES, scale=1.0):
    """Individuals stay, grow or shrink. Recruits enter two stages, and one stage has no survivors."""
    survival = np.diag(np.linspace(0.2, 0.45, stages)) + 0.4 * np.eye(stages, k=-1) + 0.1 * np.eye(stages, k=1)
    survival[:, -2] = 0
    fecundity = np.zeros((stages, stages))
    fecundity[0, 2:], fecundity[2, 5:] = 0.3, 0.1
    return dm.MatrixModel(survival=scale * survival, fecundity=scale * fecundity)


MODEL, YEARS = banded(), dm.KernelSelection([banded(scale=0.8), banded(scale=1.05)])
CENSUS = dm.Census.from_model(MODEL, [40] * STAGES)


@pytest.mark.parametrize("paired", [False, True])
@pytest.mark.parametrize("size", [8, 1e4, 1e18])
def test_fates_are_multinomial_by_each_replicates_own_matrix(size, paired):
    matrices = np.array([MODEL.survival, banded(scale=0.8).survival.T])
    matrices[1, :, 3] = 1 / STAGES  # one class leads everywhere
    counts, selected = np.full(STAGES, float(size)), np.arange(4_000) % 2
    draws = CountSampler(np.random.default_rng(1), paired)
    found = fates.share_out(np.tile(counts[:, None], 4_000), Year([matrices], selected=selected), draws).T
    for index, matrix in enumerate(matrices):
        assert_multinomial_moments(found[selected == index], counts, matrix)


def test_a_ring_of_sites_takes_one_draw_for_each_link_and_loses_nobody():
    movement = 0.8 * np.eye(200) + 0.1 * (np.roll(np.eye(200), 1, axis=0) + np.roll(np.eye(200), -1, axis=0))
    sizes, draws = [], CountSampler(np.random.default_rng(1))
    binomial = draws.binomial
    draws.binomial = lambda trials, chance: sizes.append(trials.size) or binomial(trials, chance)
    found = fates.share_out(np.full((200, 10), 500.0), Year([movement[None]]), draws)
    assert sizes == [200 * 10] * 3
    assert (found.sum(axis=0) == 200 * 500).all()


def test_a_sparse_stack_acts_as_its_array():
    whole = YEARS.matrices
    entries = sparse.Entries(STAGES, whole.any(axis=0))
    stack, factors = entries.stack(entries.of(whole)), np.random.default_rng(1).random((2, STAGES, STAGES))
    for work in [
        lambda each: each * factors[0] + each / factors[:, :1],
        lambda each: factors * each,
        lambda each: each[np.array([1, 1, 0])].sum(axis=1, keepdims=True),
        lambda each: each[:, 2, 3] + each[1].max() + each.sum() + each.max(axis=(1, 2)),
        lambda each: Year([each, each]).project(factors[:, 0]),
        lambda each: Year([each]).project_back(factors[:, 0]),
    ]:
        assert np.asarray(work(stack)) == pytest.approx(work(whole))


def anonymous_census():
    moved = np.rint(40 * MODEL.survival)
    recruits = {MODEL.stages[0]: 90, MODEL.stages[2]: 30}
    return dm.Census.from_counts(moved, [40] * STAGES, recruits=recruits, breeders=[9] * STAGES, timing="prebreeding")


SCENARIOS = {
    "one matrix": lambda: (MODEL, {}),
    "anonymous recruits": lambda: (MODEL, {"sampling_error": anonymous_census()}),
    "one census for all years": lambda: (YEARS, {"sampling_error": Transferred(MODEL, CENSUS, by_fate=True)}),
    "a census for each year": lambda: (YEARS, {"sampling_error": [CENSUS, anonymous_census()]}),
    "one run of years": lambda: (YEARS, {"fixed_sequence": True}),
    "catastrophes": lambda: (dm.Catastrophes(YEARS, probability=0.3, severity=np.linspace(0, 0.9, STAGES)), {}),
    "density": lambda: (MODEL, {"density_dependence": dm.DensityDependence(MODEL, "ricker", coefficient=0.001)}),
    "density on some entries": lambda: (
        YEARS,
        {"density_dependence": dm.DensityDependence(MODEL, "ricker", coefficient=0.01, rates=np.eye(STAGES) > 0)},
    ),
}


@pytest.mark.parametrize("name", SCENARIOS)
def test_each_replicate_meets_the_same_rates_as_with_whole_matrices(name, monkeypatch):
    source, options = SCENARIOS[name]()
    options = {"sampling_error": CENSUS, "demographic": False, "rng": 1} | options
    environment = dm.KernelSelection([source]) if source is MODEL else source
    assert not sampler_of(options["sampling_error"], environment).entries(environment).is_whole
    ours = dm.project(source, 300, 6, 30, **options)
    monkeypatch.setattr(sparse, "FEWEST_CLASSES", 1_000)
    whole = dm.project(source, 300, 6, 30, **options)
    assert ours.final_sizes == pytest.approx(whole.final_sizes, rel=1e-12)
    assert ours.repairs == whole.repairs


def test_ranges_are_uniform_and_are_repaired_below_0():
    widths = np.zeros((STAGES, STAGES))
    widths[0, 1], widths[1, 0] = 0.4, 0.1
    environment = dm.KernelSelection([MODEL])
    sampler = sampler_of(dm.SamplingRanges({"survival": widths}), environment)
    years, repairs = sampler.years(environment, 2_000, np.random.default_rng(1), slice(None))
    survival = next(years(1, np.random.default_rng(2))).parts[0]
    assert isinstance(survival, sparse.SparseStack)
    assert stats.kstest(survival[:, 1, 0], stats.uniform(0.35, 0.1).cdf).pvalue > 0.001
    assert stats.kstest(survival[:, 0, 1][survival[:, 0, 1] > 0], stats.uniform(0, 0.3).cdf).pvalue > 0.001
    assert sum(repairs.values()) == np.count_nonzero(survival[:, 0, 1] == 0) == pytest.approx(500, abs=80)


@pytest.mark.parametrize("paired", [False, True])
def test_the_risk_is_that_of_the_branching_process_averaged_over_resamples(paired):
    census = dm.Census.from_model(MODEL, [8] * STAGES, sampling="quotas")
    survival, fecundity = census.resample(4_000, rng=2)
    lost = np.zeros((4_000, 1, STAGES))  # the chance that one individual's line has ended
    for _ in range(12):
        lost = (1 + (lost - 1) @ survival) * np.exp((lost - 1) @ fecundity)
    exact = lost[:, 0, 3] ** 2
    runs = dm.project(MODEL, 2 * np.eye(STAGES)[3], 12, 8_000, sampling_error=census, paired=paired, rng=1)
    error = np.sqrt(exact.var() / 4_000 + exact.mean() * (1 - exact.mean()) / 8_000)
    assert runs.risk().probability == pytest.approx(exact.mean(), abs=4 * error)


@pytest.mark.parametrize("noise", [{"rates": "fecundity"}, {"rates": "survival"}, {"uniform": {"6": 1}}])
def test_other_kinds_of_demographic_noise_are_drawn_as_from_whole_matrices(noise, monkeypatch):
    options = {"sampling_error": CENSUS, "demographic": dm.DemographicNoise(**noise), "paired": True, "rng": 1}
    ours = dm.project(YEARS, 300, 4, 30, **options)
    monkeypatch.setattr("demography.viability.sampling_error.is_sparse", lambda possible: False)
    assert np.array_equal(ours.final_sizes, dm.project(YEARS, 300, 4, 30, **options).final_sizes)


def test_no_replicate_holds_a_whole_matrix(monkeypatch):
    monkeypatch.setenv("DEMOGRAPHY_CORES", "1")
    model = banded(150)
    years = dm.Catastrophes(dm.KernelSelection([model, model]), probability=0.2, severity=0.5)
    options = {"sampling_error": dm.Census.from_model(model, [50] * 150), "rates": {"births": "fecundity"}, "rng": 1}
    dm.risk_sensitivity(years, [2] * 150, 1, 20, threshold=235, **options)  # which imports all that it needs
    tracemalloc.start()
    try:
        dm.risk_sensitivity(years, [2] * 150, 2, 300, threshold=235, **options)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 300 * 150**2 * 8  # one part of each replicate's matrix
