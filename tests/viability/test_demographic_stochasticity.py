import numpy as np
import pytest

import demography as dm

REPLICATES = 30_000
SURVIVAL = [[0, 0, 0], [0, 0, 0.3], [0, 0, 0.5]]


def one_year(noise, parents=20, fecundity=(1.5, 0, 0), paired=False):
    births = np.outer(fecundity, [0, 0, 1])
    model = dm.MatrixModel(survival=SURVIVAL, fecundity=births, stages=["young", "resting", "adult"])
    runs = dm.project(model, [0, 0, parents], 1, REPLICATES, demographic=noise, keep="stages", paired=paired, rng=1)
    return runs.counts[:, 1]


def assert_moments(values, mean, variance):
    assert values.mean() == pytest.approx(mean, abs=4 * np.sqrt(variance / REPLICATES) + 1e-9)
    assert values.var() == pytest.approx(variance, rel=0.04)


@pytest.mark.parametrize("paired", [False, True])
def test_fates_are_multinomial_and_births_poisson(paired):
    counts = one_year(True, paired=paired)
    expected = 20 * np.array([[1.5, 0, 0], [0, 0.21, -0.15], [0, -0.15, 0.25]])
    assert counts.mean(axis=0) == pytest.approx([30, 6, 10], abs=0.13)
    assert np.cov(counts.T) == pytest.approx(expected, rel=0.04, abs=0.3)


def test_each_rate_can_be_switched_off():
    fates = one_year(dm.DemographicNoise(rates="survival"))
    assert_moments(fates[:, 0], 30, 0)
    assert_moments(fates[:, 2], 10, 5)
    births = one_year(dm.DemographicNoise(rates="fecundity"))
    assert_moments(births[:, 0], 30, 30)
    assert (births[:, 1:] == [6, 10]).all()
    staying = one_year(dm.DemographicNoise(rates=np.diag([0, 0, 1])))
    assert (staying[:, :2] == [30, 6]).all()
    assert_moments(staying[:, 2], 10, 14 * 5 / 7 * 2 / 7)  # among the 14 that do not rest


def test_switching_every_rate_off_rounds_nothing():
    assert one_year(dm.DemographicNoise(rates=False), parents=1)[0] == pytest.approx([1.5, 0.3, 0.5])


@pytest.mark.parametrize("paired", [False, True])
def test_one_parent_has_the_given_distribution(paired):
    born = one_year(dm.DemographicNoise(offspring={"adult": {0: 0.4, 1: 0.3, 4: 0.3}}), 1, paired=paired)[:, 0]
    assert np.bincount(born.astype(int)) / REPLICATES == pytest.approx([0.4, 0.3, 0, 0, 0.3], abs=0.012)


def test_a_given_litter_is_thinned_to_the_fecundity():
    born = one_year(dm.DemographicNoise(offspring={"adult": {0: 0.5, 10: 0.5}}), 10**9)[:, 0]
    assert_moments(born, 1.5e9, 1e9 * (5 * 0.3 * 0.7 + 25 * 0.3**2))


def test_a_given_litter_follows_a_good_year():
    years = [dm.MatrixModel(survival=[[0]], fecundity=[[births]]) for births in (3.5, 0.5)]
    noise = dm.DemographicNoise(offspring={0: {2: 1}})
    runs = dm.project(dm.KernelSelection.periodic(years), [10], 1, REPLICATES, demographic=noise, rng=1)
    assert_moments(runs.final_sizes, 35, 20 * 0.75 * 0.25)


@pytest.mark.parametrize(
    ("fecundity", "width", "chances"),
    [
        (3, 4, [0, 0.2, 0.2, 0.2, 0.2, 0.2]),
        (1.25, 2, [0.25, 1 / 3, 1 / 3, 1 / 12]),
        (1, 10, [1 / 3] * 3),
        (0.25, 10, [0.75, 0.25]),
        (2, 0, [0, 0, 1]),
    ],
)
def test_uniform_offspring_keep_their_mean_and_never_go_negative(fecundity, width, chances):
    assert np.arange(len(chances)) @ np.array(chances) == pytest.approx(fecundity)
    born = one_year(dm.DemographicNoise(uniform={"adult": width}), 1, (fecundity, 0, 0))[:, 0]
    assert np.bincount(born.astype(int)) / REPLICATES == pytest.approx(chances, abs=0.012)


def test_a_wide_uniform_range_for_a_billion_parents():
    born = one_year(dm.DemographicNoise(uniform={"adult": 1000}), 10**9, (600, 0, 0))[:, 0]
    assert_moments(born, 6e11, 1e9 * (1001**2 - 1) / 12)


def test_a_litter_is_shared_among_the_stages_that_recruits_enter():
    counts = one_year(dm.DemographicNoise(rates="fecundity", offspring={"adult": {2: 1}}), 20, (1.5, 0.5, 0))
    assert (counts[:, :2].sum(axis=1) == 46).all()
    assert_moments(counts[:, 0], 30, 40 * 0.75 * 0.25)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"offspring": {"adult": {0: 0.5, 1: 0.5}}}, "average 0.5, below its fecundity of 1.5"),
        ({"offspring": {"adult": {0: 0.5, 4: 0.4}}}, "0.9, not 1"),
        ({"offspring": {"adult": {1.5: 1}}}, "whole number"),
        ({"offspring": {"adult": [0.5, 0.5]}}, "Map each number"),
        ({"offspring": {"young": {1: 1}}}, "no fecundity"),
        ({"offspring": "uniform"}, "mapping from parent stages"),
        ({"offspring": {"adult": {2: 1}}, "uniform": {2: 2}}, "two distributions"),
        ({"uniform": {"adult": -1}}, "at least 0"),
        ({"rates": "births"}, "not known"),
        ({"rates": np.full((3, 3), 0.5)}, "True and False"),
        ({"rates": {"survival": [0, 1, 1]}}, "twice"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        one_year(dm.DemographicNoise(**options))
